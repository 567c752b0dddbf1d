"""What a simulated brain responds to. All but the first are null controls.

    speech      the attended speech, and more weakly the other talkers
    onset       each item's start alone, always in the same way
    offset      each item's end alone
    mixture     the sound at the ear, the same whoever is attended
    drift       nothing, while each sensor drifts slowly, and differently in each trial
    electrical  nothing, while the sensors pick up a copy of the sound, as from an implant

With the first, a strength of 0 gives no response at all.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode_sim.sources import COMPRESSION, Peak, drive_of

Response = Literal["speech", "onset", "offset", "mixture", "drift", "electrical"]

NOISE_WIDTH = 2.0  # dB over which the sigmoid's odds grow e-fold
EVOKED_AREA = 1.0  # the drive's integral over the pulse at a start or an end, in seconds
ELECTRICAL_WIDTH = 0.002  # seconds
ELECTRICAL_HEIGHT = 4.0  # relative to the response's size
DRIFT_SIZE = 3.0  # times a sensor's standard deviation, for a trial's level and for its change


class Heard(NamedTuple):
    """What reaches a listener, with a value for each of some moments."""

    envelope: Array  # of all the talkers together
    drive: Array  # what a cortex that attends would follow
    is_playing: Array  # whether an item has begun and not yet ended


def audibility(snr: float, threshold: float) -> float:
    """Return the share of the response that noise leaves: half at the `threshold`, in dB."""
    return (1 + math.tanh((snr - threshold) / (2 * NOISE_WIDTH))) / 2


def followed(response: Response, heard: Heard, rate: float) -> Array:
    """Return what drives the auditory dipoles. Its first sample does not know of any change."""
    if response == "speech":
        return heard.drive
    if response == "mixture":
        return drive_of(heard.envelope, rate)
    if response == "electrical":
        return heard.envelope**COMPRESSION
    if response == "drift":
        return np.zeros(len(heard.drive))
    is_playing = heard.is_playing.astype(int)
    changes = np.diff(is_playing, prepend=is_playing[0])
    return EVOKED_AREA * rate * (changes == (1 if response == "onset" else -1))


def electrical_peaks(delay: float) -> tuple[Peak, ...]:
    """Return what takes the place of the auditory peaks: a single sharp one."""
    peak = Peak(delay, ELECTRICAL_WIDTH, ELECTRICAL_HEIGHT)
    return peak, peak._replace(height=0.0), peak._replace(height=0.0)


def drifts(rng: np.random.Generator, signal: Array, onsets: Array) -> Array:
    """Return samples × channels of straight lines, with a new level and slope from each onset."""
    parts = []
    for trial in np.split(signal, onsets):
        level, change = DRIFT_SIZE * rng.standard_normal((2, signal.shape[1]))
        parts.append(level + np.linspace(0, 1, len(trial))[:, None] * change)
    return signal.std(axis=0) * np.concatenate(parts)
