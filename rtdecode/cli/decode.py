"""rtdecode decode"""

from rtdecode.cli.options import Given, ModelPath, RecordingPath
from rtdecode.options.commands import DecodeFlags


def decode(model: ModelPath, recording: RecordingPath, flags: DecodeFlags, given: Given) -> None:
    """Decode a recording, just as it would have been decoded live.

    One that `run` made keeps its candidates and options, which apply unless others are given.
    """
    from rtdecode.cli.watching import announce_console, watch_recording
    from rtdecode.files.overwriting import check_outputs, keeping_earlier
    from rtdecode.files.reading import read_recording
    from rtdecode.models.file import load_model

    tables = [flags.files.events, flags.decoding.stimulus_table]
    check_outputs([flags.jsonl, flags.save_adapted], [model, recording, *tables, flags.candidates])
    speed = flags.speed or (None if flags.outputs.web is None else 1.0)
    loaded = load_model(model)
    read = read_recording(recording, flags.files)
    announce_console(flags.outputs.web, flags.jsonl)
    chosen = {name: value for name, value in vars(flags.decoding).items() if name in given}
    adapted = watch_recording(
        loaded, read, flags.candidates, chosen, flags.jsonl, speed, flags.outputs.web
    )
    if flags.save_adapted is not None:
        with keeping_earlier(flags.save_adapted):
            adapted.save(flags.save_adapted)
