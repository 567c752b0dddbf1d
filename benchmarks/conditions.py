"""How often `evaluate --by` is wrong about conditions and thresholds.

    python benchmarks/conditions.py thresholds | equal | items [--listeners N]
    python benchmarks/conditions.py real --data DTU

All but the last are simulated.
"""

import argparse
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import dtu
import rtdecode as rd
from rtdecode.evaluation.answers import Outcome
from rtdecode.evaluation.group_levels import group_by_column
from rtdecode_sim import Listener, babble

SFREQ = 64.0
EVERY = 4  # of the cap's 64 channels, one in so many is used
SNRS = (-12, -8, -4, 0, 6)
STRENGTH = 2.5
THRESHOLDS = (-7.0, -3.0)  # the range from which each listener's is drawn
NOISE_DELAY = 0.05  # seconds by which the response is later in the worst noise
GROUP = 10  # listeners
# The seconds of a trial, the trials at each level, and whether the levels take turns.
DESIGNS = {
    "sentences in blocks": (4, 12, False),
    "sentences interleaved": (4, 12, True),
    "one story a level": (48, 1, False),
}
N_ITEMS = 8  # of 4 s, which are each heard so many times
ITEM_SPREAD = 0.3  # of the logarithm of how well each is followed


def evaluated(trials, column):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rd.evaluate(trials, by=column, windows=[2], candidates=[2], progress=False)


def by_noise(listener, seed, design, is_noisy):
    seconds, n_trials, are_interleaved = DESIGNS[design]
    snrs = np.tile(SNRS, n_trials) if are_interleaved else np.repeat(SNRS, n_trials)
    trials = []
    for number, snr in enumerate(snrs):
        speech = babble(seconds, SFREQ, 1000 * seed + number)
        brain = listener.hear(speech, after=0.6, snr=snr if is_noisy else np.inf)[:, ::EVERY]
        trials.append(rd.Trial(brain, speech, SFREQ, metadata={"snr": snr}))
    return evaluated(trials, "snr").results[0]


def in_noise(design, seed):
    planted = np.random.default_rng(seed).uniform(*THRESHOLDS)
    listener = Listener("eeg", SFREQ, STRENGTH, seed, threshold=planted, noise_delay=NOISE_DELAY)
    return by_noise(listener, seed, design, is_noisy=True), planted


def of_equal_levels(design, strength, seed):
    return by_noise(Listener("eeg", SFREQ, strength, seed), seed, design, is_noisy=False)


def by_lot(is_dealt_to_items, seed):
    """Return the result of a label that is dealt by lot, to repeated items or to their trials."""
    rng = np.random.default_rng(seed)
    listener = Listener("eeg", SFREQ, STRENGTH, seed)
    lots = rng.permutation(np.arange(N_ITEMS**2) % 2).reshape(N_ITEMS, N_ITEMS)
    if is_dealt_to_items:
        lots[:] = rng.permutation(np.arange(N_ITEMS) % 2)[:, None]
    trials = []
    for item, of_item in enumerate(lots):
        speech = babble(4, SFREQ, 1000 * seed + item)
        snr = -5 + rng.normal(0, 4 * ITEM_SPREAD)  # near the threshold, where 4 dB are a factor e
        for lot in of_item:
            brain = listener.hear(speech, after=0.6, snr=snr)[:, ::EVERY]
            trials.append(rd.Trial(brain, speech, SFREQ, metadata={"lot": "ab"[lot]}))
    return evaluated(trials, "lot").results[0]


def over(cases, measure):
    return Parallel(-1)(delayed(measure)(case) for case in cases)


def groups_of(results, n_groups=200):
    """Return groups that are drawn from the listeners, and so overlap."""
    rng = np.random.default_rng(0)
    groups = []
    for _ in range(n_groups):
        members = [results[index] for index in rng.choice(len(results), GROUP, replace=False)]
        by = group_by_column(list(map(Outcome, members)), [each["by"] for each in members])
        groups.append({"by": by})
    return groups


def coverage(results, planted):
    thresholds = [result["by"]["threshold"] for result in results]
    fixed = [(found, x) for found, x in zip(thresholds, planted, strict=True) if found]
    covered = np.mean([found["low"] <= x <= found["high"] for found, x in fixed])
    width = np.median([found["high"] - found["low"] for found, _ in fixed])
    bias = np.mean([found["midpoint"] - x for found, x in fixed])
    return (
        f"fixed for {len(fixed)} of {len(results)}, covered in {covered:.1%}, {width:.1f} dB wide "
        f"and {bias:+.1f} dB off"
    )


def different(results):
    return f"{np.mean([result['by']['p_value'] < 0.05 for result in results]):.1%}"


def thresholds(seeds):
    for design in DESIGNS:
        results, planted = zip(*over(seeds, partial(in_noise, design)), strict=True)
        groups = groups_of(results)
        print(f"{design}: the threshold is {coverage(results, planted)}")
        in_groups = coverage(groups, [np.mean(planted)] * len(groups))
        print(f"  in groups of {GROUP}: {in_groups}", flush=True)


def equal(seeds):
    for design in DESIGNS:
        for strength in (STRENGTH, 0):
            results = over(seeds, partial(of_equal_levels, design, strength))
            rows = [row for result in results for row in result["trials"]]
            above = np.mean([row["tracking"] > row["noise_floor"] for row in rows])
            print(
                f"{design}, strength {strength}: called different for {different(results)} and in "
                f"{different(groups_of(results))} of groups; a threshold for "
                f"{sum(each['by']['threshold'] is not None for each in results)}; {above:.1%} of "
                "trials above their floor",
                flush=True,
            )


def items(seeds):
    for what in ("items", "trials"):
        results = over(seeds, partial(by_lot, what == "items"))
        print(f"Labels dealt to {what}: called different for {different(results)}", flush=True)


def of_a_split(folder, first_half):
    """Return the group's result, with the passage's ten items split into two levels."""
    length = dtu.FRAGMENT * dtu.SFREQ
    trials = []
    for person in dtu.people(folder):
        for number, start in enumerate(range(0, len(person.envelope), length)):
            item = slice(start, start + length)
            about = {"listener": person.name, "metadata": {"lot": number in first_half}}
            for eeg in person.eeg:
                trials.append(rd.Trial(eeg[item, ::EVERY], person.envelope[item], SFREQ, **about))
    return evaluated(trials, "lot").results


def real(folder):
    splits = [(0, *others) for others in combinations(range(1, 10), 4)]
    each = over(splits, partial(of_a_split, folder))
    groups = [results[-1] for results in each]
    alone = [result for results in each for result in results[:-1]]
    in_accuracy = np.mean([group["by"]["contrasts"][-1]["p_value"] < 0.05 for group in groups])
    print(
        f"Of {len(splits)} splits, the group's tracking differs in {different(groups)} and its "
        f"accuracy in {in_accuracy:.1%}; a listener's tracking in {different(alone)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    simulated = {measure.__name__: measure for measure in (thresholds, equal, items)}
    parser.add_argument("parts", nargs="*", default=list(simulated))
    parser.add_argument("--listeners", type=int, default=150)
    parser.add_argument("--data", type=Path, help="the folder of DTU files, for the part `real`")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part == "real":
            real(arguments.data)
        else:
            simulated[part](range(arguments.listeners))
