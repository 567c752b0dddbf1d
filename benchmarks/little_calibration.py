"""Real EEG after a short calibration or none: ten candidates, so chance is 10%."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

import dtu
import rtdecode as rd
from fit_prior import fair_folds

EIGHT_CHANNELS = slice(1, None, 8)  # by position, as the files name none


def unlabelled(person: dtu.Person, start: int, n_candidates: int) -> list[rd.Trial]:
    """Return the other stretches as items, whose candidates are shifts of the passage."""
    rng = np.random.default_rng(start)
    step = len(person.envelope) // n_candidates
    shifts = [np.roll(person.envelope, number * step) for number in range(n_candidates)]
    trials = []
    for first in set(dtu.STARTS) - {start}:
        begin = first + dtu.GUARD * (first == start + dtu.STRETCH)
        end = first + dtu.STRETCH - dtu.GUARD * (first + dtu.STRETCH == start)
        rows = slice(begin * dtu.SFREQ, end * dtu.SFREQ)
        for eeg in person.eeg:
            one_of = [shifts[index][rows] for index in rng.permutation(n_candidates)]
            trials.append(rd.Trial(eeg[rows], None, dtu.SFREQ, one_of=one_of))
    return trials


def late(person: dtu.Person) -> dtu.Person:
    """Return the listener as if the sound had come 94 ms after its onsets."""
    return replace(person, eeg=[np.roll(eeg, 6, axis=0) for eeg in person.eeg])


def with_eight_channels(person: dtu.Person) -> dtu.Person:
    return replace(person, eeg=[eeg[:, EIGHT_CHANNELS] for eeg in person.eeg])


def as_recorded(person: dtu.Person) -> dtu.Person:
    return person


# How each condition changes the listener, and what it trains on.
CONDITIONS = {
    "6 min": (as_recorded, lambda person, start: person.training(start)),
    "3 min": (as_recorded, lambda person, start: person.training(start, 5)),
    "76 s": (as_recorded, lambda person, start: person.training(start, 2)),
    "eight channels": (with_eight_channels, lambda person, start: person.training(start)),
    "one of two": (as_recorded, lambda person, start: unlabelled(person, start, 2)),
    "one of ten": (as_recorded, lambda person, start: unlabelled(person, start, 10)),
    "one of two, late": (late, lambda person, start: unlabelled(person, start, 2)),
}


def measure(people: list[dtu.Person], conditions: list[str], uses_shapes: bool) -> None:
    real = defaultdict(list)
    control = defaultdict(list)
    models = defaultdict(list)
    for recorded, start in fair_folds(people):
        for name in conditions:
            change, trials_of = CONDITIONS[name]
            person = change(recorded)
            model = rd.train(trials_of(person, start), shapes=uses_shapes, progress=False)
            real[name] += person.answers(model, start)
            control[name] += person.answers(model, start, backwards=True)
            models[name].append(model)
    for name in conditions:
        qualities = [model.quality for model in models[name]]
        print(
            f"{name}: {dtu.accuracy(real[name]):.1%}, control {dtu.accuracy(control[name]):.1%}, "
            f"calibration error {dtu.calibration_error(real[name]):.3f}. Of {len(qualities)} "
            f"models, {sum(quality['p_value'] < 0.05 for quality in qualities)} follow, "
            f"{sum(model.settings['shapes'] > 0 for model in models[name])} use the shapes and "
            f"{sum('sound_delay' in model.settings for model in models[name])} find a delay; they "
            f"report {np.mean([quality['accuracy'] for quality in qualities]):.1%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = dtu.parser(__doc__)
    parser.add_argument("conditions", nargs="*", default=list(CONDITIONS))
    parser.add_argument("--no-shapes", action="store_true", help="only for labelled conditions")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "There is no sign")  # those models are counted
    measure(dtu.people(arguments.data), arguments.conditions, not arguments.no_shapes)
