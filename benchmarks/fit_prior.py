"""Fit the pretrained model to the DTU data, and write it into the package."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from unittest import mock

import numpy as np

import dtu
from rtdecode.methods.matched import pretrained
from rtdecode.methods.matched.listener import MatchedOptions, Penalty, WhitenedListener
from rtdecode.methods.matched.response import weighted_sums
from rtdecode.models.linalg.covariance import output_energy, signs_of_peaks
from rtdecode.support.display import Progress
from rtdecode.training.training_set import read_training_set

OPTIONS = MatchedOptions(shapes=False)
RIDGE = 0.02
N_SHAPES = 5
N_MEAN_COMPONENTS = 8
N_SCALP_DIRECTIONS = 16
DIGITS = 4
CREDIT = (
    "Pooled over the EEG of nine listeners, recorded by S. A. Fuglsang, D. D. E. Wong and "
    "J. Hjortkjaer (Zenodo record 1199011), as preprocessed by B. Accou et al. "
    "(github.com/exporl/vlaai). We have not confirmed the terms of these data for commercial use."
)


class Member:
    """A listener's response, without the stretch from `start` s if that is given."""

    def __init__(self, person: dtu.Person, start: int | None = None) -> None:
        trials = person.training(dtu.PASSAGE + dtu.GUARD if start is None else start)
        training = read_training_set(trials, OPTIONS, Progress("", False))
        stages = training.speech_stages(OPTIONS.band)
        listener = WhitenedListener(training, training.trials, stages, OPTIONS)
        sums = weighted_sums(listener.data, listener.lags, listener.data.training_rows())
        fitted = listener.solve(sums, Penalty(RIDGE))
        self.temporal = fitted.temporal
        self.response = fitted.matrix() @ listener.axes.T  # on the electrodes
        self.covariance = sums.ff / sums.weight
        self.feature_gains = stages[-1].gains
        self.autocovariance = autocovariance(listener.data, len(listener.lags))


def autocovariance(data, n_lags):
    """Return lags × features × features. The zeros between trials keep its matrix definite."""
    f = data.speech.astype(float)
    by_lag = [f[lag:].T @ f[: len(f) - lag] for lag in range(n_lags)]
    return np.array(by_lag) / data.is_labelled.sum()


def pooled_shapes(members: Sequence[Member], covariance: np.ndarray):
    """Return the leading shapes and their power, with every listener brought to the same power."""
    powers = np.array([output_energy(each.temporal, covariance).sum() for each in members])
    gains = np.sqrt(powers.mean() / powers / len(members))
    stacked = np.hstack([gain * each.temporal for gain, each in zip(gains, members, strict=True)])
    shapes, shape_powers = pretrained.uncorrelated(stacked, covariance)
    shapes = shapes[:, :N_SHAPES]
    return shapes * signs_of_peaks(shapes), float(shape_powers[:N_SHAPES].sum())


def leading(matrix: np.ndarray, n_kept: int):
    """Return a symmetric matrix's largest eigenvalues, and their eigenvectors as rows."""
    values, vectors = np.linalg.eigh(matrix)
    vectors = vectors[:, ::-1][:, :n_kept]
    return values[::-1][:n_kept], (vectors * signs_of_peaks(vectors)).T


def fit(members: Sequence[Member]) -> pretrained.Pretrained:
    covariance = np.mean([each.covariance for each in members], axis=0)
    shapes, power = pooled_shapes(members, covariance)

    responses = np.array([each.response for each in members])
    mean = responses.mean(axis=0)
    mean_powers, patterns = leading(mean.T @ covariance @ mean, N_MEAN_COMPONENTS)
    over_scalp = np.mean([each.T @ covariance @ each for each in responses - mean], axis=0)
    variances, directions = leading(over_scalp, N_SCALP_DIRECTIONS)

    n_features = len(OPTIONS.features)
    return pretrained.Pretrained(
        features=OPTIONS.features,
        electrodes=tuple(dtu.electrodes()),
        rate=dtu.SFREQ,
        shapes=shapes.reshape(-1, n_features, N_SHAPES),
        power=power,
        mean_taps=(mean @ patterns.T).reshape(-1, n_features, N_MEAN_COMPONENTS),
        mean_patterns=patterns,
        mean_power=float(mean_powers.sum()),
        scalp_root=np.sqrt(variances / variances.sum())[:, None] * directions,
        feature_gains=members[0].feature_gains,  # all heard the same speech
        autocovariance=members[0].autocovariance,
    )


@contextmanager
def using(fitted: pretrained.Pretrained) -> Iterator[None]:
    """Let training take this for the built-in model, and check that it did."""
    with mock.patch.object(pretrained, "built_in", return_value=fitted) as patched:
        yield
    assert patched.called, "the model that has seen the test data may have been used"


def fair_folds(people: Sequence[dtu.Person], starts=dtu.STARTS) -> Iterator[tuple[dtu.Person, int]]:
    """Yield each listener and stretch, while the pretrained model in use has seen neither."""
    for start in starts:
        members = {person.name: Member(person, start) for person in people}
        for person in people:
            with using(fit([members[name] for name in members if name != person.name])):
                yield person, start


def without_each_listener(people: Sequence[dtu.Person]) -> Iterator[dtu.Person]:
    """Yield each listener, while the pretrained model in use has seen only the others."""
    members = {person.name: Member(person) for person in people}
    for person in people:
        with using(fit([members[name] for name in members if name != person.name])):
            yield person


def as_json(fitted: pretrained.Pretrained) -> str:
    """Return the file's text, with a line for each row of an array."""
    entries = [f'"credit": {json.dumps(CREDIT)}']
    for name, value in asdict(fitted).items():
        if isinstance(value, np.ndarray):
            digits = 2 * DIGITS if name == "autocovariance" else DIGITS  # it is nearly singular
            rounded = np.vectorize(lambda x, digits=digits: float(f"{x:.{digits}g}"))(value)
            text = "[\n  " + ",\n  ".join(json.dumps(row) for row in rounded.tolist()) + "\n ]"
        else:
            text = json.dumps(value)
        entries.append(f'"{name}": {text}')
    return "{\n " + ",\n ".join(entries) + "\n}\n"


if __name__ == "__main__":
    everyone = dtu.people(dtu.parser(__doc__).parse_args().data)
    path = Path(pretrained.__file__).with_suffix(".json")
    path.write_text(as_json(fit([Member(person) for person in everyone])), "utf-8")
    print(f"Wrote {path}.")
