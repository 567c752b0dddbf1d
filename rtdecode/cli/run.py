"""rtdecode run"""

from rtdecode.cli.options import ModelPath
from rtdecode.options.commands import RunFlags


def run(model: ModelPath, flags: RunFlags) -> None:
    """Decode a live stream."""
    from rtdecode.cli.watching import announce_console, lsl_scope, watch_live
    from rtdecode.files.overwriting import check_outputs, keeping_earlier
    from rtdecode.live.live_run import LiveRun
    from rtdecode.models.file import load_model

    check_outputs(
        [flags.jsonl, flags.save_adapted, flags.outputs.record],
        [model, flags.candidates, flags.decoding.stimulus_table],
    )
    announce_console(flags.outputs.web, flags.jsonl)
    with lsl_scope(flags.network):
        live = LiveRun(
            load_model(model), flags.candidates, flags.streams, flags.decoding, flags.outputs
        )
    try:
        watch_live(live, flags.jsonl)
    finally:
        if flags.save_adapted is not None:
            with keeping_earlier(flags.save_adapted):
                live.session.engine.model.save(flags.save_adapted)
