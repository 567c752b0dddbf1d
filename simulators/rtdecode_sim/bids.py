"""A simulated study as a BIDS data set: listeners who hear stories in two sessions."""

import csv
import os
import warnings
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_count
from rtdecode_sim.listener import Listener
from rtdecode_sim.speech import sentences

SFREQ = 128.0  # Hz, of the EEG
SESSIONS = (1, 2)
N_STORIES = 3  # of each session
N_SENTENCES = 6  # of each story
WORD_SECONDS = (0.2, 0.55)  # the range of the made-up words' lengths
WORD_RESPONSE = 6.0  # the size of each word's impulse
PAUSE = 2.0  # seconds of silence after each story
AGES = (19, 60)


def write_bids_study(folder: str | os.PathLike[str], n_listeners: int = 6) -> Path:
    """Write a BIDS data set of simulated EEG, to try the commands on.

    Each listener has two sessions of the task "story", with three stories of about half a minute
    in each. The EEG follows the sound, and the onsets of words. The words' times are made up, and
    lie beside each story as NAME_words.tsv. Writing BrainVision files needs the package pybv.

    Parameters
    ----------
    folder : path
        The data set's folder, which must not exist yet.
    n_listeners : int
        How many participants it has.

    Returns
    -------
    pathlib.Path
        That folder.
    """
    root = Path(folder)
    if root.exists():
        raise InputError(f'"{root}" exists already. Give a new folder.')
    if find_spec("pybv") is None:
        raise InputError("Writing the study needs the package pybv: pip install pybv")
    labels = [f"{number:02d}" for number in range(1, check_count("n_listeners", n_listeners) + 1)]
    rng = np.random.default_rng(0)
    (root / "stimuli").mkdir(parents=True)
    stories = [_write_story(root, number, rng) for number in range(N_STORIES * len(SESSIONS))]
    for seed, label in enumerate(labels):
        for session in SESSIONS:
            listener = Listener("eeg", SFREQ, strength=2.0, seed=seed, day=session)
            heard = stories[(session - 1) * N_STORIES :][:N_STORIES]
            _write_session(root, label, session, listener, heard)
    ages = rng.integers(*AGES, len(labels)).tolist()
    names = [f"sub-{label}" for label in labels]
    _write_table(
        root / "participants.tsv", ["participant_id", "age"], zip(names, ages, strict=True)
    )
    (root / "participants.json").unlink(missing_ok=True)  # it describes MNE-BIDS's own columns
    return root


def _write_story(root: Path, number: int, rng: np.random.Generator) -> tuple[Path, Array]:
    """Write a story and its table of words. Return its file, and the words as impulses."""
    paths = list(sentences().values())[number * N_SENTENCES :][:N_SENTENCES]
    sounds, rates = zip(*map(soundfile.read, paths), strict=True)
    sound = np.concatenate(sounds)
    path = root / "stimuli" / f"story{number + 1}.wav"
    soundfile.write(path, sound, rates[0])

    seconds = len(sound) / rates[0]
    edges = np.cumsum(rng.uniform(*WORD_SECONDS, round(seconds / WORD_SECONDS[0]))).round(3)
    edges = edges[edges < seconds]
    rows = [("word", start, stop) for start, stop in pairwise(edges.tolist())]
    _write_table(path.with_name(f"{path.stem}_words.tsv"), ["word", "onset", "offset"], rows)
    impulses = np.zeros(round(seconds * SFREQ))
    impulses[np.rint(edges[:-1] * SFREQ).astype(int)] = WORD_RESPONSE
    return path, impulses


def _write_session(
    root: Path, label: str, session: int, listener: Listener, stories: Sequence[tuple[Path, Array]]
) -> None:
    import mne
    import mne_bids

    parts = [listener.hear(path, words=words, after=PAUSE) for path, words in stories]
    onsets = np.cumsum([0, *map(len, parts[:-1])]) / SFREQ
    raw = mne.io.RawArray(np.concatenate(parts).T, listener.info, verbose="error")
    bids_path = mne_bids.BIDSPath(label, str(session), "story", datatype="eeg", root=root)
    with warnings.catch_warnings(action="ignore"):
        mne_bids.write_raw_bids(
            raw, bids_path, format="BrainVision", allow_preload=True, verbose="error"
        )
    rows = [(onset, "n/a", path.name) for onset, (path, _) in zip(onsets, stories, strict=True)]
    events = bids_path.copy().update(suffix="events", extension=".tsv").fpath
    _write_table(events, ["onset", "duration", "stim_file"], rows)


def _write_table(path: Path, headings: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([headings, *rows])
