"""rtdecode decode"""

from rtdecode.cli.options import Given, ModelArgument, RecordingPath
from rtdecode.options.commands import DecodeFlags


def decode(
    model: ModelArgument, recording: RecordingPath, flags: DecodeFlags, given: Given
) -> None:
    """Decode a recording, just as it would have been decoded live.

    One that `run` made keeps its candidates and options, which apply unless others are given.
    """
    from rtdecode.cli.watching import check_console, first_model, save_last_model, watch
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.io.reading import read_recording
    from rtdecode.live.offline import ReplayRun

    others = [flags.auto.prior, flags.files.events, flags.decoding.stimulus_table]
    check_outputs([flags.jsonl, flags.save_adapted], [model, recording, *others, flags.candidates])
    speed = flags.speed or (None if flags.outputs.web is None else 1.0)
    loaded = first_model(model, flags.auto)
    read = read_recording(recording, flags.files)
    check_console(flags.outputs.web)
    chosen = {name: value for name, value in vars(flags.decoding).items() if name in given}
    replay = ReplayRun(loaded, read, flags.candidates, chosen, flags.outputs, speed)
    watch(replay, flags.jsonl, is_paced=speed is not None)
    save_last_model(replay.session.engine.model, flags.save_adapted)
