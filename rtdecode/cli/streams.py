"""rtdecode streams"""

from json import dumps
from typing import Any

from rtdecode.options.commands import StreamsFlags
from rtdecode.support.display import inform, say


def streams(flags: StreamsFlags) -> None:
    """List the LSL streams that can be seen."""
    from rtdecode.stream.config import configure
    from rtdecode.stream.lsl import search

    scope = configure(flags.network)
    found = search(flags.wait)
    if flags.json:
        print(dumps([_fields(info) for info in found]))
    else:
        for info in found:
            say(_line(info))
    if not found:
        inform(f"No streams. {scope}")


def _fields(info: Any) -> dict[str, Any]:
    return {
        "name": info.name(),
        "type": info.type(),
        "n_channels": info.channel_count(),
        "sfreq": info.nominal_srate(),
        "host": info.hostname(),
        "source_id": info.source_id(),
    }


def _line(info: Any) -> str:
    rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "no regular rate"
    channels = "1 channel" if info.channel_count() == 1 else f"{info.channel_count()} channels"
    return f'"{info.name()}": {info.type()}, {channels}, {rate}, on {info.hostname()}'
