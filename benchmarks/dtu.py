"""The DTU EEG data, in folds that hold out a stretch of its one passage of speech.

Nine listeners each heard the same 50 s ten times (Fuglsang et al., Zenodo record 1199011, as
preprocessed by Accou et al. in github.com/exporl/vlaai). Files are named DTU_S<n>_<trial>.npz.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

import rtdecode as rd

SFREQ = 64  # Hz
PASSAGE = 50  # seconds of speech in all
STRETCH = 10  # seconds that a fold holds out
FRAGMENT = 5  # seconds that an answer rests on
GUARD = 1  # seconds on each side of a stretch that are not trained on
STARTS = range(0, PASSAGE, STRETCH)


@dataclass(frozen=True)
class Person:
    name: str
    eeg: list[np.ndarray]
    envelope: np.ndarray
    ch_names: list[str] | None = None

    def training(self, start: int, n_trials: int = 10, labelled: bool = True) -> list[rd.Trial]:
        """Return the trials, less the stretch that starts at `start` s and its guards."""
        spans = [(0, start - GUARD), (start + STRETCH + GUARD, PASSAGE)]
        parts = [slice(a * SFREQ, b * SFREQ) for a, b in spans if b > a]
        return [
            rd.Trial(
                eeg[part],
                self.envelope[part] if labelled else None,
                SFREQ,
                self.ch_names,
                self.name,
            )
            for eeg in self.eeg[:n_trials]
            for part in parts
        ]

    def fragments(self, first: int, last: int) -> dict[str, np.ndarray]:
        """Return seconds `first` to `last` of the passage, named "0", and nine shifts of it."""
        return {
            str(shift): np.roll(self.envelope, shift * SFREQ)[first * SFREQ : last * SFREQ]
            for shift in range(0, PASSAGE, FRAGMENT)
        }

    def answers(
        self, model: rd.Model, start: int, backwards: bool = False
    ) -> list[tuple[bool, float]]:
        """Return, for each 5 s of a held-out stretch, whether it was right and how sure."""
        first = max(start - GUARD, 0)
        last = min(start + STRETCH + GUARD, PASSAGE)
        decoder = rd.Decoder(model, self.fragments(first, last), window=FRAGMENT, hop=1)
        ends = (start + FRAGMENT - first, start + STRETCH - first)
        answers = []
        for eeg in self.eeg:
            decoder.reset()
            signal = (eeg[::-1] if backwards else eeg)[first * SFREQ : last * SFREQ]
            decisions = decoder.push(signal) + decoder.flush()
            answers += [(d.best == "0", d.probabilities.max()) for d in decisions if d.time in ends]
        return answers


def electrodes(n_channels: int = 64) -> list[str]:
    """Return the names of a BioSemi cap's electrodes. The files have those of 64, in this order."""
    return mne.channels.make_standard_montage(f"biosemi{n_channels}").ch_names


def people(folder: Path) -> list[Person]:
    names = sorted({path.name.split("_")[1] for path in folder.glob("DTU_S*_*.npz")})
    if not names:
        raise SystemExit(f"There are no DTU files in {folder}.")
    files = {
        name: [np.load(path) for path in sorted(folder.glob(f"DTU_{name}_*.npz"))] for name in names
    }
    return [
        Person(name, [f["eeg"] for f in paths], paths[0]["envelope"][:, 0])
        for name, paths in files.items()
    ]


def accuracy(answers: list[tuple[bool, float]]) -> float:
    return float(np.mean([right for right, _ in answers]))


def calibration_error(answers: list[tuple[bool, float]]) -> float:
    right, confidence = np.array(answers).T
    bins = np.minimum(10 * confidence, 9).astype(int)
    return float(np.abs(np.bincount(bins, right - confidence)).sum() / len(answers))


def parser(description: str) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, help="the folder of DTU files")
    return arguments
