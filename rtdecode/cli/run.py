"""rtdecode run"""

from rtdecode.cli.options import Candidates, Jsonl, ModelPath, Network, SaveAdapted
from rtdecode.live.options import DecodingOptions, OutputOptions, StreamOptions


def run(
    *,
    model: ModelPath,
    streams: StreamOptions,
    candidates: Candidates = None,
    jsonl: Jsonl = None,
    outputs: OutputOptions,
    options: DecodingOptions,
    save_adapted: SaveAdapted = None,
    network: Network = False,
) -> None:
    """Decode a live stream."""
    from rtdecode.cli.overwriting import check_outputs, keeping_earlier
    from rtdecode.cli.watching import announce_console, lsl_scope, watch_live
    from rtdecode.live.live_run import LiveRun
    from rtdecode.models.file import load_model

    check_outputs(
        [jsonl, save_adapted, outputs.record], [model, candidates, options.stimulus_table]
    )
    announce_console(outputs.web, jsonl)
    with lsl_scope(network):
        live = LiveRun(load_model(model), candidates, streams, options, outputs)
    try:
        watch_live(live, jsonl)
    finally:
        if save_adapted is not None:
            with keeping_earlier(save_adapted):
                live.session.engine.model.save(save_adapted)
