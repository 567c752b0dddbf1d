"""Choosing the channels of a recording that are to be its brain signal."""

from collections.abc import Mapping, Sequence

from rtdecode.signals import channels
from rtdecode.signals.info import Layout
from rtdecode.signals.recording import Recording
from rtdecode.support.errors import InputError


def left_out(
    recording: Recording,
    reserved: Mapping[int, str],
    picks: Sequence[str] = (),
    exclude: Sequence[str] = (),
    may_be_all: bool = False,
) -> dict[int, str]:
    """Return the channels that are not used, each with the reason.

    Parameters
    ----------
    recording : Recording
        Whose channels, of which some may be marked as bad.
    reserved : mapping of int to str
        The channels that serve another purpose, with that purpose.
    picks, exclude : sequence of str
        Channel names or types to use, by default all of the brain's, and not to use.
    may_be_all : bool
        It is no error if no channel is left.
    """
    layout = recording.signal.layout
    reasons = layout.other_channels(list(reserved)) | dict(reserved)
    if picks:
        chosen: set[int] = set()
        for pick in picks:
            chosen |= _picked(layout, pick, reserved, reasons)
        unchosen = [index for index in range(layout.n_channels) if index not in chosen]
        reasons = {index: reasons.get(index, "not picked") for index in unchosen}
    for name in exclude:
        excluded = _of_type(layout, name) or {channels.find_one(name, layout.labels, layout.what)}
        reasons |= dict.fromkeys(excluded, "excluded")
    reasons = dict.fromkeys(recording.bads, "marked bad") | reasons
    if len(reasons) == layout.n_channels and not may_be_all:
        causes = ", ".join(f"{len(names)} {why}" for why, names in layout.named(reasons).items())
        raise InputError(f"{layout.what} has no channel left to be the brain signal: {causes}.")
    return reasons


def _picked(
    layout: Layout, pick: str, reserved: Mapping[int, str], reasons: Mapping[int, str]
) -> set[int]:
    """Return the channels that a type or a name stands for.

    A name gets whatever it names. A type brings no reserved channel with it, and no auxiliary
    input unless it has nothing else.
    """
    typed = _of_type(layout, pick) - set(reserved)
    if not typed:
        return {channels.find_one(pick, layout.labels, layout.what)}
    without_auxiliary = {index for index in typed if reasons.get(index) != "auxiliary"}
    return without_auxiliary or typed


def _of_type(layout: Layout, kind: str) -> set[int]:
    kinds = ("mag", "grad", "meg") if kind.lower() == "meg" else (kind.lower(),)
    return {index for index, ch_type in enumerate(layout.ch_types) if ch_type in kinds}
