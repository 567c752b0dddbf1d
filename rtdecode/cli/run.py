"""rtdecode run"""

from rtdecode.cli.options import ModelArgument
from rtdecode.options.commands import RunFlags


def run(model: ModelArgument, flags: RunFlags) -> None:
    """Decode a live stream."""
    from rtdecode.cli.watching import check_console, first_model, lsl_scope, save_last_model, watch
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.live.live_run import LiveRun

    check_outputs(
        [flags.jsonl, flags.save_adapted, flags.outputs.record],
        [model, flags.auto.prior, flags.candidates, flags.decoding.stimulus_table],
    )
    check_console(flags.outputs.web)
    with lsl_scope(flags.network):
        live = LiveRun(
            first_model(model, flags),
            flags.candidates,
            flags.streams,
            flags.decoding,
            flags.outputs,
        )

    def save() -> None:
        save_last_model(live.session, flags.save_adapted, flags.outputs.record)

    watch(live, flags.jsonl, at_end=save)
