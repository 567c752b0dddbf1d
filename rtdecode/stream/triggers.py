"""Reading codes from a trigger channel, apart from the other bits that share its line.

A *change* begins where the channel leaves its value, and ends once it has settled again.
`TriggerReader` reduces each change to the *steps* that the port made, undoing any low-pass filter.
`Port` then reads each step as a code, or as none.

*Status bits* have been high all along, and belong to no code. A code is either a *pulse*, which
goes back to zero, or *held* until the next code. A button's bit may rise while a code is up, or a
code while a button is down: that is an *overlap*.
"""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from rtdecode.support.arrays import Array

LOW_BYTE = 0xFF
HIGH_BYTE = 0xFF00
LONGEST_PULSE = 1.0  # seconds; a value that lasts longer is a held code
NO_CHANGE = -1  # Brain Products' connectors send this wherever the code stays as it was
MASK = 0xFFFF  # BioSemi and others report their status in the bits above
SETTLED = 0.025  # seconds at one value that end a change
LONGEST_CHANGE = 1.0  # seconds; a change that has not settled by then is read as it stands
N_STEPS_OF_RAMP = 6  # a change through more values than this is a ramp, not a row of codes
FAST_SFREQ = 500  # Hz; from this rate on, a code's lines may be seen to rise a sample apart
LARGEST_OVERSHOOT = 1.5  # a filtered change that peaks at so many times its end was a pulse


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
    """Decode the steps of a trigger port as codes. `TriggerReader` describes the parameters."""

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
        """Return whether a value has bits besides the status bits, and `of` has them all."""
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
        """Reinterpret supposed status bits as a code that was on as the signal began."""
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
    """Return whether the low byte is one that no port idles with: neither zero, nor open lines."""
    return bits & LOW_BYTE != 0 and not _are_top_lines(bits & LOW_BYTE)


def _includes(bits: int, part: int) -> bool:
    return (bits & part) == part


def _is_release(overlap: _Overlap | None, remaining: int, expects_pulses: bool) -> bool:
    """Return whether bits that fell were one side of an overlap, so that no new code remains."""
    if overlap is None or remaining not in overlap:
        return False
    return expects_pulses or _are_apart(overlap.held, overlap.added)


def _are_top_lines(bits: int) -> bool:
    """Return whether bits run unbroken to the top of the low byte, as unconnected lines do."""
    filled_below_lowest = bits | (bits - 1)
    return filled_below_lowest == LOW_BYTE


def _are_apart(one: int, other: int) -> bool:
    """Return whether one value lies in the low byte and the other above it, as two devices' do."""
    return min(one, other) <= LOW_BYTE and not max(one, other) & LOW_BYTE


class _Plateau(NamedTuple):
    """A value, and the sample at which it begins, counted from the start of a change."""

    start: int
    value: float


class TriggerReader:
    """Yield each code that begins on a channel, whose samples are given in order.

    Parameters
    ----------
    sfreq : float
        The sampling rate in Hz.
    mask : int or None
        The bits that are codes; by default the lower 16.
    has_status_bits : bool
        Whether bits that have been high all along are left out of the codes. Otherwise a code is
        the channel's value after each rise, as `mne.find_events` has it.

    Attributes
    ----------
    n_spilled : int
        By how much the status bits spill into those of the codes, after a filter; usually 0.
    """

    def __init__(self, sfreq: float, mask: int | None = None, has_status_bits: bool = True) -> None:
        self._n_settled = max(round(SETTLED * sfreq), 2)
        self._n_longest = round(LONGEST_CHANGE * sfreq)
        self._lines_rise_apart = sfreq >= FAST_SFREQ
        self._port = Port(sfreq, MASK if mask is None else mask, has_status_bits)
        self._n_samples = 0  # samples so far
        self._level = np.nan  # the value since the last change
        self._first_level = np.nan
        self._last_value = np.nan
        self._unsettled = np.zeros(0)  # the samples of a change that has not settled yet
        self._rests_at_no_change = False
        self.n_spilled = 0
        self._opening = np.zeros(0)  # the first samples, until they show which kind of channel

    def skip(self, n_samples: int) -> Iterator[Trigger]:
        """Pass over samples that are missing, in which the channel is taken to have stood still."""
        n_held = min(n_samples, self._n_settled)
        yield from self.read(np.full(n_held, np.nan))
        self._n_samples += n_samples - n_held

    def read(self, values: Array) -> Iterator[Trigger]:
        """Take the next samples. Where one is NaN, the value before it holds."""
        self._n_samples += len(values)
        values = self._filled(values)
        if np.isnan(self._level):
            values = self._open(values)
        if self._rests_at_no_change:
            yield from self._announced_codes(values)
        elif len(values):
            for step in self._steps(values):
                yield from self._port.take(step)

    def _filled(self, values: Array) -> Array:
        """Return the values with the latest finite one in place of each that is not."""
        is_finite = np.isfinite(values)
        if not is_finite.all():
            with_previous = np.r_[self._last_value, values]
            own_places = np.where(is_finite, np.arange(1, len(with_previous)), 0)
            values = with_previous[np.maximum.accumulate(own_places)]
        if len(values):
            self._last_value = float(values[-1])
        return values

    def _open(self, values: Array) -> Array:
        """Learn how the channel rests from its first two values. Return the samples to read."""
        values = np.r_[self._opening, values[np.isfinite(values)]]
        if len(values) < 2:
            self._opening = values
            return values[:0]
        opens_with_a_code = values[0] > 0 and values[1] == NO_CHANGE
        self._rests_at_no_change = bool(values[0] == NO_CHANGE or opens_with_a_code)
        self._level = NO_CHANGE if self._rests_at_no_change else float(np.round(values[0]))
        self._first_level = self._level
        self._port.open(self._level)
        return values

    def _announced_codes(self, values: Array) -> Iterator[Trigger]:
        """Read a channel that holds a value only at the samples where the port changes."""
        first_sample = self._n_samples - len(values)
        is_new = np.diff(values, prepend=self._level) != 0
        for index in np.flatnonzero(is_new & (values != NO_CHANGE)).tolist():
            value = round(float(values[index]))
            # Below −1, the lines idle high and a code pulls some of them low.
            bits = value if value >= 0 else ~value
            yield from self._port.announce(first_sample + index, bits & self._port.mask)
        if len(values):
            self._level = float(values[-1])

    def _steps(self, values: Array) -> Iterator[Step]:
        """Yield the steps of each change, once the channel has settled after it."""
        rest = np.concatenate([self._unsettled, values]) if len(self._unsettled) else values
        self._unsettled = np.zeros(0)
        while True:
            off_level = np.flatnonzero(np.abs(rest - self._level) > 0.5)
            if not len(off_level):
                return
            rest = rest[off_level[0] :]
            change = self._first_change(rest)
            if change is None:
                self._unsettled = rest.astype(np.float64)
                return
            yield from self._steps_of_change(change, first_sample=self._n_samples - len(rest))
            self._level = float(np.round(change[-1]))
            rest = rest[len(change) :]

    def _first_change(self, values: Array) -> Array | None:
        """Return the samples until the channel has settled, or None if that is yet to come."""
        change = values[: self._n_longest].astype(np.float64)
        starts = _run_starts(change)
        lengths = np.diff(starts, append=len(change))
        settled_starts = starts[lengths >= self._n_settled]
        if len(settled_starts):
            return change[: settled_starts[0] + self._n_settled]
        return None if len(change) < self._n_longest else change

    def _steps_of_change(self, change: Array, first_sample: int) -> Iterator[Step]:
        plateaus = self._plateaus(change)
        start = None  # of the step, which may be earlier than its plateau's
        for plateau, following in zip_longest(plateaus, plateaus[1:]):
            if start is None:
                start = plateau.start
            if following is not None and self._is_still_rising(plateau, following):
                continue
            value = plateau.value - self.n_spilled
            yield Step(first_sample + start, value, lasts=following is None)
            start = None

    def _is_still_rising(self, plateau: _Plateau, following: _Plateau) -> bool:
        """Return whether a value is only the first lines of the next, which rise a sample apart."""
        if not self._lines_rise_apart or following.start != plateau.start + 1:
            return False
        return self._port.is_part(plateau.value, of=following.value)

    def _plateaus(self, change: Array) -> list[_Plateau]:
        """Return the values that the port took during a change."""
        starts = _run_starts(change)
        directions = np.sign(np.diff(change[starts], prepend=self._level))
        is_monotonic = abs(directions.sum()) == len(starts)
        is_ramp = len(starts) > N_STEPS_OF_RAMP or (is_monotonic and len(starts) > 2)
        has_fractions = (change != np.round(change)).any()
        self._allow_for_spill(is_surely_filtered=is_ramp or bool(has_fractions))
        if is_ramp or has_fractions:
            return self._unfiltered(change)
        return [_Plateau(int(start), float(change[start])) for start in starts]

    def _allow_for_spill(self, is_surely_filtered: bool) -> None:
        """Read codes from the resting level, if a filter has made that no pattern of bits.

        A gain that is not exactly 1 does so to a channel that has high status bits. The pulse of a
        low code may then be too small to show the filter, so two odd bytes are taken to show it.
        """
        resting = int(self._level)
        if self._level != self._first_level or abs(resting) <= MASK:
            return
        if is_odd_at_rest(resting) and (is_surely_filtered or is_odd_at_rest(resting >> 8)):
            self.n_spilled = resting & MASK
            self._port.open(resting - self.n_spilled)

    def _unfiltered(self, change: Array) -> list[_Plateau]:
        """Return the one edge, or the two of a pulse, that a low-pass filtered change stands for.

        A code is the height of its pulse, and begins where the pulse is at half that height.
        """
        heights = change - self._level
        peak_height = heights[np.abs(heights).argmax()]
        final_value = float(np.round(change[-1]))
        final_height = final_value - self._level
        if abs(peak_height) < LARGEST_OVERSHOOT * abs(final_height):
            return [_Plateau(_first_at_half(heights, final_height), final_value)]

        top = np.flatnonzero(heights / peak_height >= 0.5)
        quarter = len(top) // 4
        middle_half = top[quarter : len(top) - quarter]
        code = float(np.round(np.median(change[middle_half])))
        start = _first_at_half(heights, (code - self._level) or peak_height)
        # At least two samples after the start, so that the two are not read as one rising code.
        end = max(int(top[-1]), start) + 2
        return [_Plateau(start, code), _Plateau(end, final_value)]


def _run_starts(change: Array) -> Array:
    """Return where each run of samples begins that round to the same whole number."""
    return np.r_[0, np.flatnonzero(np.diff(np.round(change))) + 1]


def _first_at_half(heights: Array, full_height: float) -> int:
    return int((heights / full_height >= 0.5).argmax())
