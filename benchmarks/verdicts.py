"""How often a verdict is wrong, and how often an interval holds the truth. All is simulated.

    python benchmarks/verdicts.py [LISTENERS] [--permutations]

`evaluate` gives the verdict of `train`, so this tests both.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import rtdecode as rd
from rtdecode_sim import Listener, babble

SFREQ = 64.0
EVERY = 8  # of the cap's 64 channels, one in so many is used
# The seconds of an item, the number of items, and how often each is heard.
DESIGNS = {
    "40 sentences of 4 s": (4, 40, 1),
    "12 sentences of 4 s, four times": (4, 12, 4),
    "3 stories of 50 s": (50, 3, 1),
    "1 story of 50 s, four times": (50, 1, 4),
}
WEAK = 1.5  # a strength that gives about 40% on so few channels
N_NEW_TRIALS = 400
N_PERMUTATIONS = 99


def hear(listener, envelope):
    return listener.hear(envelope, after=0.6)[:, ::EVERY]


def session(listener, seed, design):
    seconds, n_items, n_presentations = DESIGNS[design]
    items = [babble(seconds, SFREQ, 1000 * seed + k) for k in range(n_items)]
    return [rd.Trial(hear(listener, item), item, SFREQ) for item in items * n_presentations]


def train(trials):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rd.train(trials, progress=False)


def of_no_response(design, seed):
    """Return whether the listener seems to follow, and whether the interval holds chance."""
    quality = train(session(Listener("eeg", SFREQ, 0, seed), seed, design)).quality
    return quality["p_value"] < 0.05, quality["low"] <= quality["chance"] <= quality["high"]


def of_a_response(design, seed):
    """Return the reported and the live accuracy, whether the interval holds that, and its width."""
    listener = Listener("eeg", SFREQ, WEAK, seed)
    model = train(session(listener, seed, design))
    quality = model.quality
    seconds = min(DESIGNS[design][0], 5)
    window = quality["window"]  # which for an item goes on a little after its end
    lead_in = 0 if DESIGNS[design][0] < 7 else 2  # a story is tested clear of its onset
    n_right = 0
    for first in range(0, N_NEW_TRIALS, 10):
        seeds = 10**6 + 1000 * seed + first + np.arange(10)
        offered = {str(k): babble(lead_in + seconds, SFREQ, k) for k in seeds}
        decoder = rd.Decoder(model, offered, window=window)
        for name, envelope in offered.items():
            decoder.reset()
            made = decoder.push(hear(listener, envelope)) + decoder.flush()
            n_right += [each for each in made if each.time <= lead_in + window][-1].best == name
    live = n_right / N_NEW_TRIALS
    low, high = quality["low"], quality["high"]
    return quality["accuracy"], live, low <= live <= high, high - low


def against_a_permutation(seed):
    """Return the reported p-value, and that of refitting with the sentences shuffled."""
    trials = session(Listener("eeg", SFREQ, WEAK / 2, seed), seed, "40 sentences of 4 s")
    reported = train(trials).quality["p_value"]
    rng = np.random.default_rng(seed)
    n_as_good = 0
    for _ in range(N_PERMUTATIONS):
        others = [trials[index] for index in rng.permutation(len(trials))]
        shuffled = [replace(a, speech=b.speech) for a, b in zip(trials, others, strict=True)]
        n_as_good += train(shuffled).quality["p_value"] <= reported
    return reported, (1 + n_as_good) / (1 + N_PERMUTATIONS)


def over(n_listeners, measure):
    return np.array(Parallel(-1)(delayed(measure)(seed) for seed in range(n_listeners)), float)


def main(n_listeners):
    for design in DESIGNS:
        follows, covers = over(n_listeners, partial(of_no_response, design)).mean(axis=0)
        low, high = stats.binom.interval(0.95, n_listeners, 0.05)
        print(
            f"No response, {design}: p < 0.05 in {follows:.1%} of {n_listeners} (expected "
            f"{low / n_listeners:.1%} to {high / n_listeners:.1%}); coverage {covers:.1%}",
            flush=True,
        )
    for design in DESIGNS:
        n_responders = n_listeners // 5
        reported, live, covers, width = over(n_responders, partial(of_a_response, design)).mean(0)
        print(
            f"A response, {design}: reported {reported:.1%}, live {live:.1%} (chance 10%); "
            f"coverage {covers:.0%} of {n_responders}; {100 * width:.0f} points wide",
            flush=True,
        )


def permutations():
    for reported, permuted in sorted(over(6, against_a_permutation).tolist()):
        print(f"Reported p = {reported:.3f}; by {N_PERMUTATIONS} refits p = {permuted:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("listeners", nargs="?", type=int, default=200)
    parser.add_argument("--permutations", action="store_true", help="check p by refitting too")
    arguments = parser.parse_args()
    main(arguments.listeners)
    if arguments.permutations:
        permutations()
