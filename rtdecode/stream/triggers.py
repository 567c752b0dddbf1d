"""Reading codes from a trigger channel.

A *change* begins where the channel leaves its value, and ends once it has settled again. Each
change is reduced to the *steps* that the port made, undoing any low-pass filter. `trigger_port`
then reads each step as a code, or as none.
"""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from rtdecode.stream.trigger_port import NO_CHANGE, Port, Step, Trigger, is_odd_at_rest
from rtdecode.support.arrays import Array

__all__ = ["Trigger", "TriggerReader"]

MASK = 0xFFFF  # BioSemi and others report their status in the bits above
SETTLED = 0.025  # seconds at one value that end a change
LONGEST_CHANGE = 1.0  # seconds; a change that has not settled by then is read as it stands
N_STEPS_OF_RAMP = 6  # a change through more values than this is a ramp, not a row of codes
FAST_SFREQ = 500  # Hz; from this rate on, a code's lines may be seen to rise a sample apart
LARGEST_OVERSHOOT = 1.5  # a filtered change that peaks at so many times its end was a pulse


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
        self._opening = np.zeros(0)  # the first samples, until they tell which kind of channel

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
        """Tell whether a value is only the first lines of the next, which rise a sample apart."""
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
