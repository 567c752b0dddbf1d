"""Telling the codes on a trigger port from the other bits that share its lines.

*Status bits* have been high all along, and belong to no code. A code is either a *pulse*, which
goes back to zero, or *held* until the next code. A button's bit may rise while a code is up, or a
code while a button is down: that is an *overlap*.
"""

from collections.abc import Iterator
from typing import NamedTuple

LOW_BYTE = 0xFF
HIGH_BYTE = 0xFF00
LONGEST_PULSE = 1.0  # seconds; a value that lasts longer is a held code
NO_CHANGE = -1  # Brain Products' connectors send this wherever the code stays as it was


class Trigger(NamedTuple):
    """A code that begins at `sample`.

    Where it overlaps other bits, it can be read with or without them. `code` is then the likelier
    reading, and `alternative` the other.
    """

    sample: int
    code: int
    alternative: int | None = None


class Step(NamedTuple):
    """The channel takes `value` from `sample` on. `lasts` if that is how the change ends."""

    sample: int
    value: float
    lasts: bool


class _Overlap(NamedTuple):
    held: int  # the bits that were up
    added: int  # those that joined them


class Port:
    """The lines of a trigger port. `TriggerReader` describes the parameters."""

    def __init__(self, sfreq: float, mask: int, has_status_bits: bool) -> None:
        self.mask = mask
        self._has_status_bits = has_status_bits
        self._n_pulse = round(LONGEST_PULSE * sfreq)
        self._status = 0  # the bits that have been high all along
        self._has_changed = False
        self._code = 0  # the other bits, as they stand
        self._since = 0  # the sample at which they last changed
        self._overlap: _Overlap | None = None  # if that change made one
        self._has_pulsed = False  # a code has gone back to zero
        self._holds_codes = False  # a code has given way to an unrelated one

    def open(self, value: float) -> None:
        """Take the channel's first value."""
        if value == NO_CHANGE:
            return
        if self._has_status_bits:
            self._status = int(value) & self.mask
        else:
            self._code = int(value) & self.mask

    def is_part(self, value: float, of: float) -> bool:
        """Tell whether a value has bits besides the status bits, and `of` has them all."""
        part = self._bits(value) & ~self._status
        return part != 0 and _includes(self._bits(of), part)

    def announce(self, sample: int, code: int) -> Iterator[Trigger]:
        """Take a value that the device sends anew for every code, also for the same one."""
        if code == self._code:
            self._code = 0
        yield from self._change_to(code, sample, lasts=True)

    def take(self, step: Step) -> Iterator[Trigger]:
        """Yield the codes that a step of the channel shows."""
        bits = self._bits(step.value)
        if not self._has_status_bits:
            if bits > self._code:
                yield Trigger(step.sample, bits)
            self._code = bits
            return
        fallen_status = self._status & ~bits
        if not self._has_changed and fallen_status & LOW_BYTE:
            yield from self._revise_status(bits, step.sample)
        self._has_changed = True
        self._status &= bits
        for trigger in self._change_to(bits & ~self._status, step.sample, step.lasts):
            low_status = self._status & LOW_BYTE
            if low_status and trigger.alternative is None:  # they may be a code that was held
                trigger = trigger._replace(alternative=trigger.code | low_status)
            yield trigger

    def _revise_status(self, bits: int, sample: int) -> Iterator[Trigger]:
        """What seemed status bits was a code, which was on as the signal began."""
        if sample < self._n_pulse:
            yield Trigger(0, self._status & ~bits)
        kept = self._status & bits & LOW_BYTE
        risen = bits & ~self._status & LOW_BYTE
        if risen and not _are_top_lines(kept):
            self._status &= ~LOW_BYTE
            self._holds_codes = True

    def _change_to(self, code: int, sample: int, lasts: bool) -> Iterator[Trigger]:
        """Read a change of the bits other than the status bits."""
        before = self._code
        if code == before:
            return
        overlap = self._overlap
        was_brief = sample - self._since < self._n_pulse
        expects_pulses = was_brief or (self._has_pulsed and not self._holds_codes)
        self._code = code
        self._since = sample
        self._overlap = None

        kept = code & before
        added = code & ~before
        if code == 0:
            self._has_pulsed = True
        elif before == 0:
            yield Trigger(sample, code)
        elif kept == before:  # bits only rose
            yield self._begin_overlap(kept, added, sample, expects_pulses)
        elif kept == code:  # bits only fell
            if lasts and not _is_release(overlap, code, expects_pulses):
                yield Trigger(sample, code)
        elif overlap is not None and kept in overlap and _are_apart(kept, added):
            # One of two devices has gone on to another code.
            yield self._begin_overlap(kept, added, sample, expects_pulses)
        else:
            self._holds_codes = True
            yield Trigger(sample, code)

    def _begin_overlap(self, held: int, added: int, sample: int, expects_pulses: bool) -> Trigger:
        """Read bits that rise while others are up: a button and a code, or two codes in a row."""
        self._overlap = _Overlap(held, added)
        if _are_apart(held, added):
            return Trigger(sample, added, alternative=held | added)
        return Trigger(sample, held | added, alternative=added if expects_pulses else None)

    def _bits(self, value: float) -> int:
        # A small negative value is an inverted code; a large one is a high bit read as a sign.
        is_inverted = -(LOW_BYTE + 1) < value < 0 and not self._status & HIGH_BYTE
        return int(-value if is_inverted else value) & self.mask


def is_odd_at_rest(bits: int) -> bool:
    """Tell whether the low byte is one that no port idles with: neither zero, nor open lines."""
    return bits & LOW_BYTE != 0 and not _are_top_lines(bits & LOW_BYTE)


def _includes(bits: int, part: int) -> bool:
    return (bits & part) == part


def _is_release(overlap: _Overlap | None, remaining: int, expects_pulses: bool) -> bool:
    """Tell whether bits that fell were one side of an overlap, so that no new code remains."""
    if overlap is None or remaining not in overlap:
        return False
    return expects_pulses or _are_apart(overlap.held, overlap.added)


def _are_top_lines(bits: int) -> bool:
    """Tell whether bits run unbroken to the top of the low byte, as unconnected lines do."""
    filled_below_lowest = bits | (bits - 1)
    return filled_below_lowest == LOW_BYTE


def _are_apart(one: int, other: int) -> bool:
    """Tell whether one value lies in the low byte and the other above it, as two devices' do."""
    return min(one, other) <= LOW_BYTE and not max(one, other) & LOW_BYTE
