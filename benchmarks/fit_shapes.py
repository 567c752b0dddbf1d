"""Fit the usual shapes of the response to the DTU data, and write them into the package."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import dtu
from rtdecode.methods.matched import listener, prior
from rtdecode.methods.matched.listener import MatchedOptions, Penalty, WhitenedListener
from rtdecode.methods.matched.response import weighted_sums
from rtdecode.support.display import Progress
from rtdecode.training.training_set import read_training_set

OPTIONS = MatchedOptions(shapes=False)
RIDGE = 0.02
CREDIT = (
    "Fitted to the EEG of nine listeners, recorded by S. A. Fuglsang, D. D. E. Wong and "
    "J. Hjortkjaer (Zenodo record 1199011), as preprocessed by B. Accou et al. "
    "(github.com/exporl/vlaai)."
)


class Member:
    """A listener's whitening and sums, without the stretch from `start` s if that is given."""

    def __init__(self, person: dtu.Person, start: int | None = None) -> None:
        trials = person.training(dtu.PASSAGE + dtu.GUARD if start is None else start)
        training = read_training_set(trials, OPTIONS, Progress("", False))
        stages = training.speech_stages(OPTIONS.band)
        self.listener = WhitenedListener(training, training.trials, stages, OPTIONS)
        data = self.listener.data
        self.sums = weighted_sums(data, self.listener.lags, data.training_rows())


def fit(members: Sequence[Member]) -> prior.Shapes:
    covariance = np.mean([member.sums.ff / member.sums.weight for member in members], axis=0)
    responses = [member.listener.solve(member.sums, Penalty(RIDGE)).temporal for member in members]
    return prior.Shapes.pooled(responses, covariance, OPTIONS.features, dtu.SFREQ)


@contextmanager
def using(fitted: prior.Shapes) -> Iterator[None]:
    """Let training take these shapes for the built-in ones."""
    with mock.patch.object(listener, "built_in", lambda: fitted):
        yield


def fair_folds(people: Sequence[dtu.Person]) -> Iterator[tuple[dtu.Person, int]]:
    """Yield each listener and stretch, while the shapes in use have seen neither."""
    for start in dtu.STARTS:
        members = {person.name: Member(person, start) for person in people}
        for person in people:
            with using(fit([members[name] for name in members if name != person.name])):
                yield person, start


def as_json(fitted: prior.Shapes) -> str:
    """Return the file's text, with a line for each feature of each shape."""
    described = []
    for shape in fitted.taps.T:
        lines = [
            f'  "{name}": {json.dumps(taps.round(6).tolist())}'
            for name, taps in zip(fitted.features, shape, strict=True)
        ]
        described.append(" {\n" + ",\n".join(lines) + "\n }")
    head = json.dumps({"credit": CREDIT, "rate": fitted.rate, "power": round(fitted.power, 5)})
    return head.removesuffix("}") + ', "shapes": [\n' + ",\n".join(described) + "\n]}\n"


if __name__ == "__main__":
    everyone = dtu.people(dtu.parser(__doc__).parse_args().data)
    path = Path(prior.__file__).with_suffix(".json")
    path.write_text(as_json(fit([Member(person) for person in everyone])), "utf-8")
    print(f"Wrote {path}.")
