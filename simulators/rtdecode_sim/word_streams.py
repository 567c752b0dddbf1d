"""Streams of one short word each, as the options of an auditory BCI are."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtdecode.speech.audio import read_mono
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

FOLDER = Path(__file__).parent / "words"
SFREQ = 16_000  # Hz
GAPS = (0.05, 0.55)  # seconds: the range of the silence between two words
AUDIBLE = 0.02  # of a word's peak; what is fainter at its ends is cut off
LEVEL_TIME = 0.03  # seconds over which a word's level is measured
EVENING_FLOOR = 0.15  # of its highest level, below which it is not turned up much
PEAK = 0.2  # of full scale, so that several streams together stay within it


@cache
def word(text: str) -> Array:
    """Return a word's waveform at `SFREQ`, with no silence around it."""
    known = sorted(path.stem for path in FOLDER.glob("*.ogg"))
    if text not in known:
        raise InputError(f'There is no word "{text}". The words are {", ".join(known)}.')
    sound = read_mono(FOLDER / f"{text}.ogg", SFREQ)
    sound = sound / np.abs(sound).max()
    audible = np.flatnonzero(np.abs(sound) > AUDIBLE)
    sound = sound[audible[0] : audible[-1] + 1]
    # Even out its level, or a word with one loud peak would evoke far less than another.
    level = uniform_filter1d(np.abs(sound), round(LEVEL_TIME * SFREQ))
    evened = sound / (level + EVENING_FLOOR * level.max())
    return (PEAK * evened / np.abs(evened).max()).astype(np.float32)


def word_stream(
    text: str, seconds: float, seed: int | None = None, gaps: tuple[float, float] = GAPS
) -> tuple[Array, int]:
    """Return one word, said again and again at random times.

    Parameters
    ----------
    text : str
        One of "yes", "no", "more", "help", "food", "drink", "bread", "fruit", "water" and "tea".
    seconds : float
        The stream's length.
    seed : int, optional
        The same seed gives the same timing. By default it is new each time.
    gaps : (float, float)
        The range of the silence between two words, in seconds.

    Returns
    -------
    waveform : array of float32, shape (round(seconds × sfreq),)
    sfreq : int
        Its rate, which is 16,000 Hz. The pair can be given as an option of a trial.
    """
    sound = word(text)
    rng = np.random.default_rng(seed)
    n_samples = round(check_positive("seconds", seconds) * SFREQ)
    stream = np.zeros(n_samples + len(sound), np.float32)
    start = round(rng.uniform(0, gaps[1]) * SFREQ)
    while start < n_samples:
        stream[start : start + len(sound)] = sound
        start += len(sound) + round(rng.uniform(*gaps) * SFREQ)
    return stream[:n_samples], SFREQ
