"""rtdecode replay"""

from dataclasses import asdict

from rtdecode.cli.options import RecordingPath
from rtdecode.cli.output import stopped_by_signals
from rtdecode.options.commands import ReplayFlags
from rtdecode.support.display import say


def replay(recording: RecordingPath, flags: ReplayFlags) -> None:
    """Send a recording over LSL as if it were live.

    It starts once another program has connected.
    """
    from rtdecode.io.reading import read_recording
    from rtdecode.stream.config import configure
    from rtdecode.stream.fieldtrip.connection import SCHEME
    from rtdecode_sim import Faults, Replay

    configure(flags.network)
    faults = Faults(**asdict(flags.faults))
    read = read_recording(recording, flags.files)
    ch_info = read.signal.ch_info
    name = flags.name or recording.stem
    player = Replay(read, name, flags.speed, faults, flags.imitate)
    with stopped_by_signals(player.stop):
        where = f'"{name}"' if name.startswith(SCHEME) else f'"{name}" and "{name}-markers"'
        say(
            f"Offering {where}: {ch_info.n_channels} channels at {ch_info.sfreq:g} Hz, "
            f"{read.signal.n_samples / ch_info.sfreq:.1f} s, {len(read.markers)} markers. Waiting "
            "for a consumer..."
        )
        player.run()
    say("The replay is over.")
