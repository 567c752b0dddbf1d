"""Choosing the channels of a recording that are to be its brain signal."""

from collections.abc import Mapping, Sequence

from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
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
        The recording, some of whose channels may be marked as bad.
    reserved : mapping of int to str
        The channels that serve another purpose, with that purpose.
    picks, exclude : sequence of str
        Channel names or types to use (by default all brain channels), and those to leave out.
    may_be_all : bool
        If true, it is no error if no channel is left.
    """
    ch_info = recording.signal.ch_info
    reasons = ch_info.other_channels(list(reserved)) | dict(reserved)
    if picks:
        chosen: set[int] = set()
        for pick in picks:
            chosen |= _picked(ch_info, pick, reserved, reasons)
        unchosen = [index for index in range(ch_info.n_channels) if index not in chosen]
        reasons = {index: reasons.get(index, "not picked") for index in unchosen}
    for name in exclude:
        excluded = _of_type(ch_info, name) or {
            channels.find_one(name, ch_info.labels, ch_info.what)
        }
        reasons |= dict.fromkeys(excluded, "excluded")
    reasons = dict.fromkeys(recording.bads, "marked bad") | reasons
    if len(reasons) == ch_info.n_channels and not may_be_all:
        causes = ", ".join(f"{len(names)} {why}" for why, names in ch_info.named(reasons).items())
        raise InputError(f"{ch_info.what} has no channel left to be the brain signal: {causes}.")
    return reasons


def by_name_or_type(ch_info: ChannelInfo, name: str) -> set[int]:
    """Return the channels of this type or else the one with this name, if there are any."""
    by_name = set(channels.find([name], ch_info.labels, ch_info.what)) - {channels.ABSENT}
    return _of_type(ch_info, name) or by_name


def _picked(
    ch_info: ChannelInfo, pick: str, reserved: Mapping[int, str], reasons: Mapping[int, str]
) -> set[int]:
    """Return the channels that a type or a name stands for.

    A name gets whatever it names. A type brings no reserved channel with it, and no auxiliary
    input unless it has nothing else.
    """
    typed = _of_type(ch_info, pick) - set(reserved)
    if not typed:
        return {channels.find_one(pick, ch_info.labels, ch_info.what)}
    without_auxiliary = {index for index in typed if reasons.get(index) != "auxiliary"}
    return without_auxiliary or typed


def _of_type(ch_info: ChannelInfo, kind: str) -> set[int]:
    kinds = ("mag", "grad", "meg") if kind.lower() == "meg" else (kind.lower(),)
    return {index for index, ch_type in enumerate(ch_info.ch_types) if ch_type in kinds}
