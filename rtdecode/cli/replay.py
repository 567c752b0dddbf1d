"""rtdecode replay"""

from typing import Annotated

from typer import Option

from rtdecode.cli.fault_flags import FaultFlags
from rtdecode.cli.options import Network, RecordingPath
from rtdecode.cli.output import say, stopped_by_signals
from rtdecode.files.options import FileOptions


def replay(
    *,
    recording: RecordingPath,
    name: Annotated[
        str | None,
        Option(
            "--name",
            metavar="NAME",
            help="Publish NAME and NAME-markers, or serve fieldtrip://127.0.0.1:PORT. By "
            "default, the file's stem.",
        ),
    ] = None,
    speed: Annotated[float, Option(metavar="X", help="Times real time.")] = 1.0,
    file_options: FileOptions,
    fault_flags: FaultFlags,
    network: Network = False,
    imitate: Annotated[
        str | None,
        Option(metavar="PROGRAM", help="Fill a FieldTrip buffer as neuromag2ft or ctf2ft does."),
    ] = None,
) -> None:
    """Stream a recording as if it were live, once a consumer has connected."""
    from rtdecode.stream.config import configure
    from rtdecode.stream.fieldtrip.connection import SCHEME
    from rtdecode_sim import Replay

    configure(network)
    faults = fault_flags.faults()
    read = file_options.read(recording)
    layout = read.signal.layout
    name = name or recording.stem
    player = Replay(read, name, speed, faults, imitate)
    with stopped_by_signals(player.stop):
        where = f'"{name}"' if name.startswith(SCHEME) else f'"{name}" and "{name}-markers"'
        say(
            f"Offering {where}: {layout.n_channels} channels at {layout.sfreq:g} Hz, "
            f"{read.signal.n_samples / layout.sfreq:.1f} s, {len(read.markers)} markers. Waiting "
            "for a consumer..."
        )
        player.run()
    say("The replay is over.")
