"""rtdecode streams"""

from typing import Annotated

from typer import Option

from rtdecode.cli import options as o
from rtdecode.cli.output import say, tell


def streams(
    wait: Annotated[float, Option(metavar="S", min=1, max=600, help="The seconds to look.")] = 2.0,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    network: o.Network = False,
) -> None:
    """List the LSL streams that can be seen."""
    from json import dumps

    from rtdecode.stream.config import configure
    from rtdecode.stream.discovery import search

    scope = configure(network)
    found = [
        {
            "name": i.name(),
            "type": i.type(),
            "n_channels": i.channel_count(),
            "sfreq": i.nominal_srate(),
            "host": i.hostname(),
            "source_id": i.source_id(),
        }
        for i in search(wait)
    ]
    if json:
        print(dumps(found))
    for stream in [] if json else found:
        rate = f"{stream['sfreq']:g} Hz" if stream["sfreq"] else "no regular rate"
        channels = f"{stream['n_channels']} channel{'s' * (stream['n_channels'] != 1)}"
        say(f'"{stream["name"]}": {stream["type"]}, {channels}, {rate}, on {stream["host"]}')
    if not found:
        tell(f"No streams. {scope}")
