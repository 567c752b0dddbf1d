"""Nora et al. (2020) on simulated MEG: telling two left-out words apart, and at which lags."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

import rtdecode as rd
from rtdecode_sim import Listener, sentences

folder = tempfile.TemporaryDirectory()
words = [Path(folder.name, f"word {number}.wav") for number in range(30)]
for word, sentence in zip(words, sentences().values(), strict=False):
    sound, rate = soundfile.read(sentence)
    piece = sound[rate : round(1.7 * rate)]  # 0.7 s out of a sentence stands for a word
    soundfile.write(word, piece * np.hanning(len(piece)) ** 0.2, rate)

listeners = [Listener("meg", 100.0, seed=seed) for seed in range(6)]
cohort = {
    str(number): [listener.trial(word, after=0.5) for word in words * 20]
    for number, listener in enumerate(listeners)
}
test = {"pairs": True, "permutations": 20, "sensor_groups": {"gradiometers": ["grad"]}}


def tested(features: str, **options: object) -> rd.Evaluation:
    evaluation = rd.evaluate(cohort, "kernel", features=features, **test | options)
    row = evaluation.rows[-1]
    print(
        f"{features}, {options}: {row['accuracy']:.0%} (chance 50%, permuted "
        f"{row['mismatched']:.0%}, reversed {row['reversed']}, p = {row['p_value']})"
    )
    return evaluation


tested("auditory-envelope")
tested("spectrum")
tested("envelope", lags=(-0.08, 0))
convolution = tested("spectrogram", permutations=0)
regression = tested("spectrogram", permutations=0, model="regression")
(paired,) = convolution.paired_tests(regression)
print(f"Convolution less regression: {paired['difference']:+.0%}, p = {paired['p_value']:.2g}")

inverse, _ = listeners[0].inverse_operator()  # all the simulated heads have the same shape
x, y, _ = inverse["src"][0]["rr"].T
parcels = {"temporal": np.flatnonzero(x > 0.05), "occipital": np.flatnonzero(y < -0.045)}
by_parcel = rd.evaluate(
    cohort, "kernel", features="auditory-envelope", pairs=True, parcels=parcels, inverse=inverse
)
for row in by_parcel.rows[-len(parcels) :]:
    print(f"{row['sensors']} sources: {row['accuracy']:.0%} (permuted {row['mismatched']:.0%})")

windows = [
    (-0.42, -0.34),
    (-0.08, 0.0),
    *((first, first + 0.08) for first in np.arange(0.02, 0.4, 0.08)),
]
sweep = rd.evaluate(cohort, "kernel", features="auditory-envelope", lag_windows=windows, **test)
for row in sweep.rows[-len(windows) :]:
    print(
        f"{row['first_lag']:.2f} to {row['last_lag']:.2f} s: {row['accuracy']:.0%}, q = "
        f"{row['q_value']:.2g}"
    )
figure = rd.plots.accuracy(sweep)
figure.supxlabel("Simulated MEG, with its strongest peak at 100 ms", size=9)
figure.savefig("nora.png")
