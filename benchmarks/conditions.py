"""How often `evaluate --by` is wrong about conditions and thresholds. All is simulated.

python benchmarks/conditions.py [LISTENERS]
"""

import sys
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import rtdecode as rd
from rtdecode.evaluation.levels import group_by_column
from rtdecode_sim import Listener, babble

SFREQ = 64.0
EVERY = 4  # of the cap's 64 channels, one in so many is used
SNRS = (-12, -8, -4, 0, 6)
STRENGTH = 2.5
THRESHOLDS = (-7.0, -3.0)  # the range from which each listener's is drawn
GROUP = 10  # listeners
# The seconds of a trial, the trials at each level, and whether the levels take turns.
DESIGNS = {
    "sentences in blocks": (4, 12, False),
    "sentences interleaved": (4, 12, True),
    "one story a level": (48, 1, False),
}


def by_level(listener, seed, design, is_noisy):
    seconds, n_trials, are_interleaved = DESIGNS[design]
    snrs = np.tile(SNRS, n_trials) if are_interleaved else np.repeat(SNRS, n_trials)
    trials = []
    for number, snr in enumerate(snrs):
        speech = babble(seconds, SFREQ, 1000 * seed + number)
        brain = listener.hear(speech, after=0.6, snr=snr if is_noisy else np.inf)[:, ::EVERY]
        trials.append(rd.Trial(brain, speech, SFREQ, metadata={"snr": snr}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluation = rd.evaluate(trials, by="snr", windows=[2], candidates=[2], progress=False)
    above_floor = [row["tracking"] > row["noise_floor"] for row in evaluation.trials]
    return evaluation.results[0]["by"], np.mean(above_floor)


def of_noise(design, seed):
    planted = np.random.default_rng(seed).uniform(*THRESHOLDS)
    listener = Listener("eeg", SFREQ, STRENGTH, seed, threshold=planted)
    return by_level(listener, seed, design, is_noisy=True)[0], planted


def of_equal_levels(design, strength, seed):
    return by_level(Listener("eeg", SFREQ, strength, seed), seed, design, is_noisy=False)


def over(n_listeners, measure):
    return zip(*Parallel(-1)(delayed(measure)(seed) for seed in range(n_listeners)), strict=True)


def groups_of(results, n_groups=200):
    """Return groups that are drawn from the listeners, and so overlap."""
    rng = np.random.default_rng(0)
    drawn = [rng.choice(len(results), GROUP, replace=False) for _ in range(n_groups)]
    return [group_by_column([results[index] for index in members]) for members in drawn]


def coverage(results, planted):
    fixed = [
        (by["threshold"], x) for by, x in zip(results, planted, strict=True) if by["threshold"]
    ]
    covered = np.mean([found["low"] <= x <= found["high"] for found, x in fixed])
    width = np.median([found["high"] - found["low"] for found, _ in fixed])
    return (
        f"fixed for {len(fixed)} of {len(results)}, covered in {covered:.1%}, {width:.1f} dB wide"
    )


def different(results):
    return f"{np.mean([by['p_value'] < 0.05 for by in results]):.1%}"


def main(n_listeners):
    for design in DESIGNS:
        results, planted = over(n_listeners, partial(of_noise, design))
        groups = groups_of(results)
        print(f"{design}: the threshold is {coverage(results, planted)}", flush=True)
        print(f"  in groups of {GROUP}: {coverage(groups, [np.mean(planted)] * len(groups))}")
        for strength in (STRENGTH, 0):
            results, above = over(n_listeners, partial(of_equal_levels, design, strength))
            print(
                f"  equal levels, strength {strength}: called different for {different(results)} "
                f"and in {different(groups_of(results))} of groups; a threshold for "
                f"{sum(by['threshold'] is not None for by in results)}; {np.mean(above):.1%} of "
                "trials above their floor",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
