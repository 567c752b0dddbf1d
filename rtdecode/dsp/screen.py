"""Screening channels for faults, and the whole signal for a change of unit.

Both rest on the size of the step from one sample to the next, which no offset affects.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.scale import median_size
from rtdecode.dsp.stage import Array, finite, inlined, kernel, require

STATES = ("good", "missing", "flat", "railed", "noisy")
GOOD, MISSING, FLAT, RAILED, NOISY = range(len(STATES))

FLAT_BELOW, FLAT_FOR = 1e-3, 0.125  # of the usual step; seconds
NOISY_ABOVE = 8.0  # times the median channel's steps
RAIL_BEYOND = 100.0  # usual steps from where the channel used to be
SMOOTHING, RECOVERY = 0.25, 1.0  # seconds
FAR, FAR_FOR = 4.0, 5.0  # a scale this many times off, for these seconds, is corrected

_LAST, _ORIGIN, _RESTING, _ACTIVITY, _STILL, _CONSTANT, _WAIT, _SCRATCH = range(8)
_GAIN, _LEVEL, _SEEN, _OFF_FOR, _CHANGES = range(5)


@dataclass(frozen=True, eq=False)
class Screen:
    """Express channels in units of their usual step, and turn faulty ones to NaN.

    A channel whose usual step is 0 is not used, and comes out as 0.
    """

    steps: Array
    rate: float

    @classmethod
    def fit(cls, trials: list[Array], rate: float) -> "Screen":
        with np.errstate(invalid="ignore"):
            return cls(median_size(np.concatenate([np.diff(x, axis=0) for x in trials])), rate)

    def width(self, n_inputs: int) -> int:
        require(self.steps.shape == (n_inputs,), "the channel scales have the wrong shape")
        require(self.steps.min() >= 0 < self.steps.max(), "no channel is in use")
        require(1 <= self.rate <= 1e6, "the screening rate is out of range")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningScreen":
        return RunningScreen(self)


class RunningScreen:
    def __init__(self, settings: Screen) -> None:
        steps = settings.steps.astype(np.float64)
        self._units = np.divide(1, steps, np.zeros_like(steps), where=steps > 0)
        self._rate = float(settings.rate)
        self._channels = np.zeros((8, len(steps)))
        self._channels[[_LAST, _ORIGIN, _RESTING]] = np.nan
        self._overall = np.array([1.0, 1.0, 0.0, 0.0, 0.0])
        self.states = np.zeros(len(steps), np.int64)
        self.changes = 0  # rises whenever `states` or `gain` changes

    @property
    def gain(self) -> float:
        """The factor that brings the signal to the scale that the model was trained on."""
        return float(self._overall[_GAIN])

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty(samples.shape)
        self.changes = _screen(
            samples, self._units, self._rate, self._channels, self._overall, self.states, out
        )
        return out


@kernel
def _screen(
    samples: Array,
    units: Array,
    rate: float,
    channels: Array,
    overall: Array,
    states: Array,
    out: Array,
) -> int:
    review_every = max(int(SMOOTHING * rate), 1)
    for t in range(len(samples)):
        row, gain = samples[t], overall[_GAIN]
        present, moving = _measure(row, units, rate, channels, overall)
        if moving:
            overall[_SEEN] += 1
            if overall[_SEEN] <= review_every or overall[_SEEN] % review_every == 0:
                _review_scale(channels, overall, rate, review_every)
            gain = overall[_GAIN] if overall[_SEEN] == 1 else gain
        if present:
            _judge(row, units, rate, channels, overall, states)
        # A new gain is a step in the offset, so later filters are made to start afresh.
        factor = gain if present and overall[_SEEN] and gain == overall[_GAIN] else np.nan
        for c in range(len(row)):
            value = row[c] * units[c] * factor if states[c] == GOOD else np.nan
            out[t, c] = value if units[c] > 0 else 0.0
    return int(overall[_CHANGES])


@inlined
def _measure(
    row: Array, units: Array, rate: float, channels: Array, overall: Array
) -> tuple[int, int]:
    """Update each channel's record; count those that have a value, and those that moved."""
    last, origin, activity = channels[_LAST], channels[_ORIGIN], channels[_ACTIVITY]
    still, constant = channels[_STILL], channels[_CONSTANT]
    pace = max(1 / (SMOOTHING * rate), 1 / (overall[_SEEN] + 1))
    tiny = FLAT_BELOW / overall[_GAIN]
    present = moving = 0
    for c in range(len(row)):
        x = row[c] * units[c]
        is_there = finite(x) & (units[c] > 0)
        x = x if is_there else np.nan
        origin[c] = origin[c] if origin[c] == origin[c] else x
        step = abs(x - last[c])
        moved = step > 1e-6 * abs(x - origin[c])  # by more than the resampler's rounding
        activity[c] += pace * (step - activity[c]) if moved else 0.0
        constant[c] = 0.0 if moved else constant[c] + 1
        still[c] = 0.0 if (moved & (step > tiny)) | (step != step) else still[c] + 1
        last[c] = x
        present += is_there
        moving += moved
    return present, moving


@inlined
def _judge(
    row: Array, units: Array, rate: float, channels: Array, overall: Array, states: Array
) -> None:
    last, resting, activity = channels[_LAST], channels[_RESTING], channels[_ACTIVITY]
    still, wait = channels[_STILL], channels[_WAIT]
    usual = 1 / overall[_GAIN]
    # The first few steps say too little about a channel to call it noisy.
    loud = NOISY_ABOVE * max(overall[_LEVEL], usual) if overall[_SEEN] > 3 else np.inf
    flat_for, pace = max(FLAT_FOR * rate, 6.0), 1 / (4 * rate)
    suspects = 0
    for c in range(len(row)):
        sound = (last[c] == last[c]) & (still[c] < flat_for) & (activity[c] <= loud)
        sound &= states[c] == GOOD
        suspects += (units[c] > 0) & ~sound
        moved_to = resting[c] + pace * (last[c] - resting[c])
        resting[c] = (moved_to if moved_to == moved_to else last[c]) if sound else resting[c]
    if suspects == 0:
        return
    for c in range(len(row)):
        if units[c] == 0:
            continue
        state, wait[c] = states[c], wait[c] - 1
        if last[c] != last[c]:
            state, wait[c] = MISSING, RECOVERY * rate
        elif still[c] >= flat_for:
            far = abs(last[c] - resting[c]) > RAIL_BEYOND * usual and last[c] != 0
            state, wait[c] = RAILED if far else FLAT, RECOVERY * rate
        elif activity[c] > (loud / 2 if state == NOISY else loud):
            state = NOISY if state == GOOD or wait[c] <= 0 else state
            wait[c] = RECOVERY * rate if state == NOISY else wait[c]
        elif wait[c] <= 0:
            state = GOOD
        overall[_CHANGES] += state != states[c]
        states[c] = state


@inlined
def _review_scale(channels: Array, overall: Array, rate: float, review_every: int) -> None:
    voters, n = channels[_SCRATCH], 0
    for c in range(channels.shape[1]):
        if channels[_CONSTANT, c] < 4 and channels[_ACTIVITY, c] > 0:
            voters[n] = channels[_ACTIVITY, c]
            n += 1
    if n == 0:
        return
    level, gain = _median(voters[:n]), overall[_GAIN]
    overall[_LEVEL] = level
    prefix = 1000.0 ** -math.floor(math.log10(level) / 3 + 0.5)
    if overall[_SEEN] <= review_every:
        gain = prefix
    elif 1 / FAR < level * gain < FAR:
        overall[_OFF_FOR] = 0
    else:
        overall[_OFF_FOR] += review_every / rate
        if overall[_OFF_FOR] >= FAR_FOR:
            decade = 10.0 ** -math.floor(math.log10(level) + 0.5)
            gain = decade if 1 / 1.5 < level * decade < 1.5 else 1 / level
            overall[_OFF_FOR] = 0
    overall[_CHANGES] += gain != overall[_GAIN]
    overall[_GAIN] = gain


@inlined
def _median(values: Array) -> float:
    """Return the lower median. Counting vectorises and allocates nothing, unlike sorting."""
    low, high, middle = -np.inf, np.inf, (len(values) - 1) // 2
    for guess in values:
        if low < guess < high:
            below = equal = 0
            for c in range(len(values)):
                below += values[c] < guess
                equal += values[c] == guess
            if below > middle:
                high = guess
            elif below + equal <= middle:
                low = guess
            else:
                return guess
    return values[0]
