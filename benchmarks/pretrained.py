"""The pretrained model on real EEG, refitted without the tested listener and the tested speech.

There are ten candidates, so chance is 10%. Each condition is "CAP:TRAINING", such as "64:76 s".
"""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

import dtu
import rtdecode as rd
from fit_prior import fair_folds

EVERY = dtu.electrodes()
MASTOIDS = ["P9", "P10"]  # the nearest that this cap has
# The hearings of the passage that are trained on, and whether their speech is known.
TRAININGS = {"no speech": (10, False), "38 s": (1, True), "76 s": (2, True), "6 min": (10, True)}


def with_cap(person, names, reference=None):
    """Return the listener with some electrodes, against their average or a `reference`."""
    picks, of_reference = ([EVERY.index(name) for name in x] for x in (names, reference or names))
    eeg = [x[:, picks] - x[:, of_reference].mean(axis=1, keepdims=True) for x in person.eeg]
    return replace(person, eeg=eeg, ch_names=list(names))


def shuffled(person):
    rng = np.random.default_rng(int(person.name[1:]))
    return replace(person, ch_names=rng.permutation(EVERY).tolist())


CAPS = {
    "64": lambda person: with_cap(person, EVERY),
    "32": lambda person: with_cap(person, dtu.electrodes(32)),
    "16": lambda person: with_cap(person, dtu.electrodes(16)),
    "mastoid": lambda person: with_cap(person, [x for x in EVERY if x not in MASTOIDS], MASTOIDS),
    "shuffled": shuffled,
    "inverted": lambda person: replace(person, eeg=[-x for x in person.eeg], ch_names=EVERY),
}


def of_stretch(folder, start, conditions):
    """Return each condition's answers, and those of its control. "unnamed" hides the names."""
    warnings.filterwarnings("ignore", "There is no sign")
    answers = defaultdict(list)
    for recorded, _ in fair_folds(dtu.people(folder), [start]):
        for condition in conditions:
            cap, training = condition.split(":")
            person = CAPS[cap.removesuffix(" unnamed")](recorded)
            if cap.endswith("unnamed"):
                person = replace(person, ch_names=None)
            model = rd.train(person.training(start, *TRAININGS[training]), progress=False)
            answers[condition, "real"] += person.answers(model, start)
            answers[condition, "control"] += person.answers(model, start, backwards=True)
    return answers


def main() -> None:
    parser = dtu.parser(__doc__)
    usual = [f"{cap}:{each}" for cap in ("64", "16", "mastoid") for each in TRAININGS]
    unnamed = [each.replace(":", " unnamed:") for each in usual if "no speech" not in each]
    unsuited = ["shuffled:6 min", "inverted:6 min"]
    parser.add_argument("conditions", nargs="*", default=usual + unnamed + unsuited)
    arguments = parser.parse_args()
    jobs = (delayed(of_stretch)(arguments.data, x, arguments.conditions) for x in dtu.STARTS)
    each = Parallel(-1)(jobs)
    for condition in arguments.conditions:
        real, control = (
            [a for x in each for a in x[condition, kind]] for kind in ("real", "control")
        )
        print(
            f"{condition}: {dtu.accuracy(real):.1%}, control {dtu.accuracy(control):.1%}, "
            f"calibration error {dtu.calibration_error(real):.3f}, "
            f"stated {np.mean([stated for _, stated in real]):.1%}"
        )


if __name__ == "__main__":
    main()
