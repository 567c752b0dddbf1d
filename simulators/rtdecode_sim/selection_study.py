"""The stimuli and the table of the selection study that `rtdecode init` writes.

Each of four options is a stream of its own word, in a voice of its own pitch. Its file has ten
stretches of 15 s, and a trial plays one stretch of each. No stretch is attended in two trials, so
the later blocks test the model on timing that it was not trained on.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from rtdecode.support.arrays import Array
from rtdecode_sim.word_streams import SFREQ, word, word_stream

# Each option's ear, and the factor by which its voice is sped up, and so raised.
OPTIONS = {
    "yes": ("left", 0.85),
    "no": ("right", 1.2),
    "more": ("left", 1.2),
    "help": ("right", 0.85),
}
TRIAL = 15  # seconds
N_STRETCHES = 10
N_CALIBRATED = 6  # stretches of each option that are attended in the calibration
N_CUED = 2  # and in the cued block
N_UNCUED = 4  # trials of rest in the calibration, and in each of the blocks "rest" and "free"
BETWEEN_WORDS = 0.15  # seconds, in a cue or a feedback
HEADINGS = ("marker", "block", "option_label", "speech", "start", "duration", "channel", "attended")


def write_selection_study(folder: Path) -> None:
    """Write selection.csv, and the folders words, cues and feedback."""
    for name in ("words", "cues", "feedback"):
        (folder / name).mkdir()
    for seed, (option, (_, speed)) in enumerate(OPTIONS.items()):
        stream, _ = word_stream(option, speed * TRIAL * N_STRETCHES + 1, seed)
        stream = _sped_up(stream, speed)[: TRIAL * N_STRETCHES * SFREQ]
        soundfile.write(folder / "words" / f"{option}.flac", stream, SFREQ)
        voiced = _sped_up(word(option), speed)
        _write_phrase(folder / "cues" / f"{option}.flac", word("listen"), voiced)
        _write_phrase(folder / "feedback" / f"{option}.flac", voiced, word("chosen"))
    for name in ("rest", "free"):
        _write_phrase(folder / "cues" / f"{name}.flac", word(name))
    _write_phrase(folder / "feedback" / "none.flac", word("none"), word("chosen"))
    with (folder / "selection.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([HEADINGS, *_rows()])


def _sped_up(sound: Array, speed: float) -> Array:
    return np.interp(np.arange(0, len(sound) - 1, speed), np.arange(len(sound)), sound)


def _write_phrase(path: Path, *words: Array) -> None:
    gap = np.zeros(round(BETWEEN_WORDS * SFREQ))
    soundfile.write(path, np.concatenate([part for each in words for part in (each, gap)]), SFREQ)


def _rows() -> Iterator[tuple[object, ...]]:
    later = range(N_CALIBRATED, N_CALIBRATED + N_CUED)
    blocks = {
        "calibration": [(n, option) for n in range(N_CALIBRATED) for option in OPTIONS]
        + [(n, "rest") for n in range(N_UNCUED)],
        "cued": [(n, option) for n in later for option in OPTIONS],
        "rest": [(N_CALIBRATED + n, "rest") for n in range(N_UNCUED)],
        "free": [(later.stop + n % 2, "free") for n in range(N_UNCUED)],
    }
    for block, trials in blocks.items():
        for number, (stretch, task) in enumerate(trials, 1):
            for place, (option, (ear, _)) in enumerate(OPTIONS.items()):
                # The ignored options take other stretches, so that no two trials sound the same.
                own = stretch if option == task else (stretch + number * place) % N_STRETCHES
                attended = task if task not in OPTIONS else "yes" if option == task else "no"
                speech = f"words/{option}.flac"
                yield f"{block}{number}", block, option, speech, own * TRIAL, TRIAL, ear, attended
