"""Speech for a simulated listener."""

import io
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from rtdecode.dsp.resample import resample
from rtdecode.speech.audio import read_mono
from rtdecode.speech.envelope import envelope_of
from rtdecode.support.arrays import Array

FOLDER = Path(__file__).parent / "sentences"
RATE = 64.0  # Hz, at which syllables are cut and joined
HIGHEST_DIP = 0.25  # a minimum of the envelope, at its standard level, must be lower to be a cut
SHORTEST_SYLLABLE = 8  # samples from one cut to the next
SPEEDS = (0.8, 1.25)  # the range of a syllable's speed, as a factor
LEVELS = (0.7, 1.3)  # and that of its level
CROWD_SECONDS = 15
CROWD_SFREQ = 16_000  # Hz, as the sentences have
SPARE = 1  # second that is made beyond the end, and cut off after resampling


def sentences() -> dict[str, Path]:
    """Return 72 English sentences, read by a speech synthesiser.

    Returns
    -------
    dict of str to Path
        Each sentence's audio file (Ogg, mono, 16 kHz), by its text.
    """
    texts = (FOLDER / "sentences.txt").read_text(encoding="utf-8").splitlines()
    return {text: FOLDER / f"{number:02d}.ogg" for number, text in enumerate(texts, 1)}


def crowd_as_wav() -> bytes:
    """Return a masker: all the sentences at once, each beginning at another moment."""
    crowd = np.zeros(CROWD_SECONDS * CROWD_SFREQ)
    rng = np.random.default_rng(0)
    for path in sentences().values():
        sound = read_mono(path, CROWD_SFREQ)
        np.add.at(crowd, (rng.integers(len(crowd)) + np.arange(len(sound))) % len(crowd), sound)
    file = io.BytesIO()
    soundfile.write(file, 0.5 * crowd / np.abs(crowd).max(), CROWD_SFREQ, format="WAV")
    return file.getvalue()


def babble(seconds: float, sfreq: float = RATE, seed: int = 0) -> Array:
    """Return an envelope of any length that has the rhythm of speech and never repeats.

    It is made of the sentences' syllables, in random order and at random speeds and levels.

    Parameters
    ----------
    seconds : float
        Its length.
    sfreq : float
        Its sampling rate in Hz.
    seed : int
        The same seed gives the same envelope, and another gives unrelated speech.

    Returns
    -------
    array, shape (round(seconds × sfreq),)
        The envelope, in no particular unit and never negative.
    """
    rng = np.random.default_rng(seed)
    syllables = _syllables()
    parts = []
    n_left = (seconds + SPARE) * RATE
    while n_left > 0:
        syllable = syllables[rng.integers(len(syllables))]
        speed = rng.uniform(*SPEEDS)
        level = rng.uniform(*LEVELS)
        positions = np.arange(0, len(syllable) - 1, speed)
        parts.append(level * np.interp(positions, np.arange(len(syllable)), syllable))
        n_left -= len(positions)
    envelope = resample(np.concatenate(parts)[:, None], RATE, sfreq)[:, 0]
    return np.maximum(envelope[: round(seconds * sfreq)], 0)


@cache
def _syllables() -> list[Array]:
    """Return the sentences' envelopes, cut at their dips."""
    syllables = []
    for path in sentences().values():
        envelope = envelope_of(path, RATE, RATE, path.name)
        for start, stop in pairwise(_cuts(envelope)):
            if stop - start > 1:
                syllables.append(envelope[start:stop])
    return syllables


def _cuts(envelope: Array) -> list[int]:
    """Return the samples that part an envelope's syllables, with 0 and its length."""
    inner = envelope[1:-1]
    is_minimum = (inner < envelope[:-2]) & (inner <= envelope[2:])
    dips = np.flatnonzero(is_minimum & (inner < HIGHEST_DIP)) + 1
    cuts = [0]
    for dip in dips.tolist():
        if dip - cuts[-1] >= SHORTEST_SYLLABLE:
            cuts.append(dip)
    return [*cuts, len(envelope)]
