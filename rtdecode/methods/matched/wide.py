"""The matched filter with wide groups of features, such as a speech model's layers.

`directions` reduces each group to the few directions that predict the brain. This module fits the
matched filter to those, and validates it by nested cross-validation.

A group's directions are fitted to the brain, so they are fitted anew for every set of training
folds: without each fold for its test, and without each two for the settings of that test. The
narrow features keep their usual penalty. Each group gets its own number of directions and its own
ridge, by what it adds to them. It may get none, and then costs nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import Stage
from rtdecode.methods.matched.directions import N_DIRECTIONS, Directions, Spreads
from rtdecode.methods.matched.listener import HEAD_START, Penalty, WhitenedListener
from rtdecode.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    best_setting,
    fit_response,
    weighted_sums,
)
from rtdecode.methods.matched.single import MatchedMethod
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.conditioning import with_speech_of
from rtdecode.training.cross_validation import FoldSums
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds
from rtdecode.training.held_out import HeldOut, held_out_by_readout
from rtdecode.training.readout import Fit
from rtdecode.training.training_set import TrainingSet

NARROW = "the others"  # what the report calls the narrow features together
CLEAR = 3.0  # standard deviations of held-out response, below which no share of it is reported


class Use(NamedTuple):
    """How a wide group enters a fit."""

    n_directions: int
    ridge: float


UNUSED = Use(0, 0.0)
USES = (UNUSED, *(Use(*pair) for pair in product((1, 2, 4, N_DIRECTIONS), (0.1, 1.0, 10.0))))


class Choice(NamedTuple):
    """One setting: the narrow features' penalty, and the use of each wide group."""

    penalty: Penalty | None  # of the narrow features; None leaves them out
    uses: tuple[Use, ...]  # of each group


class _Reduced(NamedTuple):
    """The reduced features' sums, with directions that were fitted without some folds."""

    matrix: Array  # all the columns × the narrow ones and each group's directions
    of_training: WeightedSums
    of_tests: dict[int, WeightedSums]  # by the numbers of the folds that were left out
    responses: dict[Choice, LowRankResponse]  # that have been fitted so far


class MatchedWide(MatchedMethod[Fold, Choice]):
    """The matched filter for one listener, whose features have wide groups.

    The features change with the training folds, so a fold stands for its own sums. The narrow
    features come first in every reduced Dataset. If there are none, a column of zeros does.
    """

    sums_add_up = False

    def prepare(self, training: TrainingSet) -> Dataset:
        options = self.options
        self._training = training
        self._groups = training.wide_groups
        self._unreduced = training.first_speech_stage(), training.bandpass(options.band)
        self._spreads = Spreads(training, self._unreduced)
        if not self._spreads.gains.any():
            raise InputError("The speech is silent or constant in every trial.")

        is_narrow = np.ones(len(self._spreads.gains), bool)
        for group in self._groups.values():
            is_narrow[group] = False
        self._to_narrow = np.diag(self._spreads.gains)[:, is_narrow]
        self._has_narrow = bool(self._to_narrow.any())
        descriptors = tuple(each for each in training.descriptors if each.name not in self._groups)
        narrow = replace(training, descriptors=descriptors)
        if not self._has_narrow:
            self._to_narrow = np.zeros((len(is_narrow), 1))
            narrow = replace(training, envelope_features=("envelope",), descriptors=())
        self._n_narrow = self._to_narrow.shape[1]
        self._n_columns = self._n_narrow + len(self._groups) * N_DIRECTIONS
        self.listener = WhitenedListener(
            narrow, training.trials, self._stages(self._to_narrow), options
        )

        self._penalties: Sequence[Penalty | None] = [None]
        if self._has_narrow:
            self._penalties = self.listener.penalties(options)
        # Beside this one, each group is tried.
        with_head_start = [each for each in self._penalties if each and each.head_start]
        self._usual = [*with_head_start, self._penalties[len(self._penalties) // 2]][0]
        return self.listener.data

    def folds(self, data: Dataset) -> list[Fold]:
        lags = self.listener.lags
        folds = self._folds = split_into_folds(data)
        self._narrow_sums = FoldSums(folds, lambda fold: weighted_sums(data, lags, fold.rows))
        self._directions = Directions(self._training, self._unreduced, self._spreads, folds, lags)
        self._reduced: dict[tuple[Fold, ...], _Reduced] = {}
        self._held_out_agreements: list[Array] = []
        return folds

    def sums(self, fold: Fold) -> Fold:
        return fold

    def score(self, training: tuple[Fold, ...], test: Fold) -> Array:
        """Return settings × 2 of agreements: each penalty alone, then each use of each group."""
        unused = (UNUSED,) * len(self._groups)
        choices = [Choice(penalty, unused) for penalty in self._penalties]
        for number, use in product(range(len(unused)), USES):
            choices.append(Choice(self._usual, (*unused[:number], use, *unused[number + 1 :])))
        return self._agreements(training, choices, test)

    def hold_out(self, training: tuple[Fold, ...], choice: Choice, test: Fold) -> HeldOut:
        """Test a choice, and keep for `fit` what each group adds to it."""
        lessened = [choice, *self._without_each(choice)]
        self._held_out_agreements.append(self._agreements(training, lessened, test))

        reduced = self._reduce(training)
        readout = self._solve(reduced.of_training, choice).readout(self.listener.lags)
        tested = replace(test, data=self._data_through(reduced.matrix))
        held_out = held_out_by_readout(readout, tested)
        return held_out if set(choice.uses) == {UNUSED} else held_out.with_fair_mismatches()

    def _stages(self, matrix: Array) -> tuple[Stage, ...]:
        """Return the speech stages that reduce the columns by `matrix` and then band-pass them.

        The two commute, and in this order the band-pass has few columns to filter.
        """
        features, bandpass = self._unreduced
        return features, Fir(matrix[None]), bandpass

    def _data_through(self, matrix: Array) -> Dataset:
        data = replace(self.listener.data, speech_stages=self._stages(matrix))
        return with_speech_of(data, self._training.trials, self._training.splitter)

    def _reduce(self, folds: tuple[Fold, ...]) -> _Reduced:
        """Fit the groups' directions to these training folds, and sum up the reduced features."""
        if folds in self._reduced:
            return self._reduced[folds]
        spatial = np.zeros((len(self.listener.covariance), 0))
        if self._usual is not None:
            of_narrow = WeightedSums.total([self._narrow_sums(fold) for fold in folds])
            spatial = self.listener.solve(of_narrow, self._usual).spatial
        parts = [self._to_narrow]
        for group, directions in zip(
            self._groups.values(), self._directions.of(folds, spatial), strict=True
        ):
            parts.append(np.zeros((len(self._to_narrow), N_DIRECTIONS)))
            parts[-1][group] = directions
        matrix = np.hstack(parts)
        data = self._data_through(matrix)
        lags = self.listener.lags
        of_training = weighted_sums(data, lags, np.any([fold.rows for fold in folds], axis=0))
        trained_on = {fold.number for fold in folds}
        left_out = [fold for fold in self._folds if fold.number not in trained_on]
        of_tests = {}
        for test in left_out:
            for other in left_out:  # an inner test must keep its gap to the outer one
                test = test.trimmed(other.number)
            of_tests[test.number] = weighted_sums(data, lags, test.rows)
        self._reduced[folds] = _Reduced(matrix, of_training, of_tests, responses={})
        return self._reduced[folds]

    def _agreements(
        self, training: tuple[Fold, ...], choices: Sequence[Choice], test: Fold
    ) -> Array:
        """Return choices × 2: how each agrees with `test`, once fitted to `training`."""
        reduced = self._reduce(training)
        agreements = np.zeros((len(choices), 2))
        for number, choice in enumerate(choices):
            if len(self._picks(choice)):
                if choice not in reduced.responses:
                    reduced.responses[choice] = self._solve(reduced.of_training, choice)
                agreements[number] = reduced.responses[choice].agreement(
                    reduced.of_tests[test.number]
                )
        return agreements

    def choose(self, scores: list[Array]) -> Choice:
        total = np.sum(scores, axis=0)
        of_penalties = total[: len(self._penalties)]
        of_groups = total[len(self._penalties) :].reshape(len(self._groups), len(USES), 2)
        head_starts = np.array([each.head_start if each else 0 for each in self._penalties])
        penalty = self._penalties[best_setting([of_penalties], head_starts)]
        for_unused = HEAD_START * np.array([use is UNUSED for use in USES])
        uses = [USES[best_setting([of_group], for_unused)] for of_group in of_groups]
        if penalty is None and set(uses) == {UNUSED}:
            # Even a listener with no response needs a model, so the best use of any is taken.
            group, use = divmod(best_setting([of_groups[:, 1:].reshape(-1, 2)]), len(USES) - 1)
            uses[group] = USES[1 + use]
        return Choice(penalty, tuple(uses))

    def _picks(self, choice: Choice) -> Array:
        """Return the columns of a reduced Dataset that a choice uses."""
        picks = list(range(0 if choice.penalty is None else self._n_narrow))
        for number, use in enumerate(choice.uses):
            first = self._n_narrow + number * N_DIRECTIONS
            picks += range(first, first + use.n_directions)
        return np.array(picks, int)

    def _solve_picked(self, sums: WeightedSums, choice: Choice) -> tuple[LowRankResponse, float]:
        """Return the response to a choice's own columns, and the ridge of the first of those."""
        listener = self.listener
        picks = self._picks(choice)
        ridges = [use.ridge for use in choice.uses for _ in range(use.n_directions)]
        shapes = None
        if choice.penalty is not None:
            of_narrow = sums.of_features(np.arange(self._n_narrow), self._n_columns)
            ridge, shapes = listener.prior(of_narrow, choice.penalty)
            ridges = [ridge] * self._n_narrow + ridges
        if shapes is not None:
            shapes = _among(shapes, np.arange(self._n_narrow), len(picks))
        picked = sums.of_features(picks, self._n_columns)
        n_components = self.options.n_components
        response = fit_response(
            picked, listener.covariance, listener.times, np.array(ridges), n_components, shapes
        )
        return response, ridges[0]

    def _solve(self, sums: WeightedSums, choice: Choice) -> LowRankResponse:
        """Return the response to all the reduced columns; 0 for those that are not used."""
        response, _ = self._solve_picked(sums, choice)
        return replace(
            response, temporal=_among(response.temporal, self._picks(choice), self._n_columns)
        )

    def _without_each(self, choice: Choice) -> list[Choice]:
        """Return a choice without each group in turn, and last without the narrow features."""
        uses = choice.uses
        fewer = [(*uses[:number], UNUSED, *uses[number + 1 :]) for number in range(len(uses))]
        return [*(choice._replace(uses=each) for each in fewer), choice._replace(penalty=None)]

    def _shares(self, agreements: Array) -> dict[str, float]:
        """Return the share of the held-out evidence, z², that is lost without each group."""
        uv, vv = agreements.T
        z_of_all, *z_without = (uv / np.sqrt(vv + 1e-30)).clip(min=0).tolist()
        names = [*self._groups, NARROW] if self._has_narrow else list(self._groups)
        if z_of_all < CLEAR or len(names) < 2:
            return {}
        return {
            name: round(1 - (z / z_of_all) ** 2, 3)
            for name, z in zip(names, z_without, strict=False)
        }

    def fit(self, training: tuple[Fold, ...], choice: Choice) -> Fit:
        """Fit to all the folds, and keep only the columns that are used."""
        reduced = self._reduce(training)
        picks = self._picks(choice)
        response, ridge = self._solve_picked(reduced.of_training, choice)
        sums = reduced.of_training.of_features(picks, self._n_columns)
        fit = self.listener.as_fit(response, sums, choice.penalty or Penalty(), ridge)
        uses = zip(self._groups, choice.uses, strict=True)
        settings = fit.settings | {"groups": {name: use._asdict() for name, use in uses}}
        shares = self._shares(np.sum(self._held_out_agreements, axis=0))
        if shares:
            settings["adds"] = shares
        data = self._data_through(reduced.matrix[:, picks])
        return replace(fit, settings=settings, data=data)


def _among(values: Array, picks: Array, n_features: int) -> Array:
    """Return (lags · picks) × outputs as (lags · `n_features`) × outputs, with 0 for the others."""
    n_outputs = values.shape[1]
    by_lag = values.reshape(-1, len(picks), n_outputs)
    widened = np.zeros((len(by_lag), n_features, n_outputs))
    widened[:, picks] = by_lag
    return widened.reshape(-1, n_outputs)
