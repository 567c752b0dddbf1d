"""How much listeners differ: the nine of the DTU EEG, beside simulated ones who hear the same.

    python benchmarks/individuals.py DTU

Each listener's response function is the cross-correlation of their EEG with the envelope's onsets,
from 0 to 300 ms. Its leading singular vectors are their scalp pattern and their time course. A
latency is the shift at which that time course best fits the others'. A strength is the root of the
power that the listener's model predicts. Accuracies are among ten fragments of 5 s, so chance is
10%, and the control runs the signal backwards.
"""

import warnings
from itertools import combinations

import numpy as np
from scipy import signal

import rtdecode as rd
from dtu import SFREQ, STARTS, Person, accuracy, parser, people
from rtdecode_sim import Listener

N_LAGS = round(0.3 * SFREQ)
UPSAMPLING = 16
STRENGTH = 1.5  # at which simulated listeners are about as well decoded as these real ones


def simulated(envelope, seeds, **how):
    listeners = {str(seed): Listener("eeg", SFREQ, STRENGTH, seed, **how) for seed in seeds}
    found = []
    for name, listener in listeners.items():
        trials = [listener.hear(envelope - envelope.min()) for _ in range(10)]
        found.append(Person(name, [x - x.mean(axis=1, keepdims=True) for x in trials], envelope))
    return found


def pattern_and_course(person):
    band = signal.butter(2, (2, 10), "bandpass", fs=SFREQ, output="sos")
    eeg = signal.sosfiltfilt(band, np.mean(person.eeg, axis=0), axis=0)
    onsets = np.diff(person.envelope, prepend=person.envelope[0]).clip(min=0)
    response = np.array([np.roll(onsets - onsets.mean(), lag) @ eeg for lag in range(N_LAGS)])
    courses, _, patterns = np.linalg.svd(response, full_matrices=False)
    return patterns[0], courses[:, 0]


def latencies(patterns, courses):
    """Return each listener's latency in ms, relative to the mean time course."""
    typical = np.linalg.svd(patterns)[2][0]
    fine = signal.resample_poly(courses * np.sign(patterns @ typical)[:, None], UPSAMPLING, 1, 1)
    shifts = np.arange(-2 * UPSAMPLING, 2 * UPSAMPLING + 1)
    fits = np.array([np.roll(fine, -shift, axis=1) @ fine.mean(axis=0) for shift in shifts])
    return 1000 * shifts[fits.argmax(axis=0)] / (UPSAMPLING * SFREQ)


def describe(name, group, next_day=None):
    patterns, courses = map(np.array, zip(*map(pattern_and_course, group), strict=True))
    alike = np.median([abs(a @ b) for a, b in combinations(patterns, 2)])
    models = [
        {start: rd.train(person.training(start), progress=False) for start in STARTS}
        for person in group
    ]
    strengths = [np.sqrt(by_start[0].rule.powers.sum()) for by_start in models]

    def right(tested, **how):
        answers = []
        for by_start, person in zip(models, tested, strict=True):
            for start, model in by_start.items():
                answers += person.answers(model, start, **how)
        return accuracy(answers)

    others = np.mean([right(group[shift:] + group[:shift]) for shift in (1, 2)])
    later = "" if next_day is None else f", their next day {right(next_day):.0%}"
    print(
        f"{name}: patterns' |r| {alike:.2f}, latency SD {latencies(patterns, courses).std():.0f} "
        f"ms, strength SD {np.log(strengths).std():.2f} in log units. A model gets its own "
        f"listener {right(group):.0%}{later}, another {others:.0%}, and the control "
        f"{right(group, backwards=True):.0%}.",
        flush=True,
    )


def main():
    real = people(parser(__doc__).parse_args().data)
    envelope = real[0].envelope
    warnings.simplefilter("ignore")
    describe("Real", real)
    describe("Simulated, alike", simulated(envelope, range(12)))
    describe(
        "Simulated, individual",
        simulated(envelope, range(12), individual=True),
        simulated(envelope, range(12), individual=True, day=2),
    )


if __name__ == "__main__":
    main()
