"""The variates of signal that a model was not fitted on, trial by trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import run_stages
from rtdecode.models.model import Model
from rtdecode.models.rules import Correlation, Likelihood, Rule
from rtdecode.support.arrays import Array, reciprocal, true_runs
from rtdecode.training.dataset import Hearing
from rtdecode.training.folds import Fold
from rtdecode.training.ignored import GAINS, slope, with_rivals
from rtdecode.training.readout import Readout
from rtdecode.training.repeats import Recall, fair_gains
from rtdecode.training.resampling import ResampledTrial

RUN_IN = 10  # seconds of signal before a test stretch, for the filters to settle as they do live


class Passage(NamedTuple):
    """An unbroken stretch of one trial that was held out.

    Attributes
    ----------
    hearing : Hearing
    start : int
        The samples from the trial's onset to the stretch.
    u : array, shape (n_samples, n_variates)
        The brain's variates, in the speech's time.
    w : array, shape (n_samples,)
        How much each sample counts; 0 where it is missing.
    talkers : array, shape (n_samples, n_variates, n_talkers), or None
        If several spoke at once: what is expected if each is attended, the true one first.
    """

    hearing: Hearing
    start: int
    u: Array
    w: Array
    talkers: Array | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.w)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What one fold tests, and the speech to mistake it for.

    Attributes
    ----------
    passages : list of Passage
    hearings : sequence of Hearing
        All the trials with speech, held out or not.
    v : array, shape (n_rows, n_variates)
        The variates of their speech, in the rows that the hearings name.
    rule : Rule
    lag : int
        The samples by which the brain filter looks ahead of the speech.
    rate : float
    """

    passages: list[Passage]
    hearings: Sequence[Hearing]
    v: Array
    rule: Rule
    lag: int
    rate: float

    @property
    def seconds(self) -> float:
        return sum(len(passage.w) for passage in self.passages) / self.rate

    def heard(self, passage: Passage) -> Array:
        """Return the variates of the speech that was attended in a passage."""
        return self.v[passage.hearing.first_row :][passage.start : passage.stop]

    def with_fair_foils(self) -> "HeldOut":
        """Give the speech that was trained on the mean energy of that which was held out.

        A filter that is fitted to very many features gives more for the speech that it has seen.
        Such foils would lose to the true speech by their energy alone, whatever the brain does.
        """
        is_speech = np.zeros(len(self.v), bool)
        is_tested = np.zeros(len(self.v), bool)
        for hearing in self.hearings:
            is_speech[hearing.first_row :][: len(hearing)] = True
        for passage in self.passages:
            is_tested[passage.hearing.first_row :][passage.start : passage.stop] = True
        is_trained = is_speech & ~is_tested
        if not (is_tested.any() and is_trained.any()):
            return self
        tested, trained = (np.mean(self.v[rows] ** 2, axis=0) for rows in (is_tested, is_trained))
        v = self.v.copy()
        v[is_trained] *= np.sqrt(tested * reciprocal(trained))
        return replace(self, v=v)

    def backwards(self) -> "HeldOut":
        """Return the control in which all the held-out signal runs from its end to its start."""
        edges = np.cumsum([len(passage.w) for passage in self.passages])[:-1]
        u = np.concatenate([passage.u for passage in self.passages])[::-1].copy()
        w = np.concatenate([passage.w for passage in self.passages])[::-1].copy()
        parts = zip(self.passages, np.split(u, edges), np.split(w, edges), strict=True)
        return replace(self, passages=[passage._replace(u=u, w=w) for passage, u, w in parts])


def held_out_by_readout(readout: Readout, fold: Fold) -> HeldOut:
    """Run a readout that was fitted without a fold on that fold."""
    data = fold.data
    n_lags = len(readout.brain.taps)
    is_usable = fold.rows & data.usable(n_lags)
    # The brain filter need only see these rows, and the samples that their lags reach.
    is_read = np.convolve(is_usable, np.ones(n_lags))[n_lags - 1 :] > 0
    usable_u = run_stages([readout.brain], data.brain[is_read])[is_usable[is_read]]
    n_usable_before: Array = np.cumsum(is_usable) - is_usable
    v = run_stages([readout.speech], data.speech)

    passages = []
    for hearing in data.hearings:
        rows = hearing.first_row + readout.lag + np.arange(len(hearing.speech_index))
        rows = rows[rows < len(is_usable)]
        for start, stop in true_runs(data.fold_numbers[rows] == fold.number):
            tested = rows[start:stop]
            u = np.zeros((len(tested), usable_u.shape[1]), np.float32)
            u[is_usable[tested]] = usable_u[n_usable_before[tested[is_usable[tested]]]]
            w = data.weights[tested] * is_usable[tested]
            talkers = None
            if hearing.ignored:
                ignored = [run_stages([readout.speech], talker) for talker in hearing.ignored]
                attended = v[hearing.first_row :][: len(hearing.speech_index)]
                talkers = np.stack([attended, *ignored], axis=2)[start:stop]
            passages.append(Passage(hearing, int(start), u, w, talkers))
    return HeldOut(passages, data.hearings, v, readout.rule, readout.lag, data.rate)


def with_ignored_responses(folds: Sequence[HeldOut]) -> list[HeldOut]:
    """Let each talker's variates predict the response to the others too, as they will live.

    That response is taken to be g times the attended one. A fold's g comes from the other folds.
    """
    if not isinstance(folds[0].rule, Correlation | Likelihood):
        return list(folds)
    completed = []
    for fold in folds:
        others = [other for other in folds if other is not fold]
        gain = _ignored_gain([passage for other in others for passage in other.passages])
        passages = [
            passage
            if passage.talkers is None
            else passage._replace(talkers=with_rivals(passage.talkers, gain * passage.talkers))
            for passage in fold.passages
        ]
        completed.append(replace(fold, passages=passages))
    return completed


def _ignored_gain(passages: Sequence[Passage]) -> float:
    """Return g in u ≈ β (v + g Σ v̄), for the attended talker's v and the others' v̄."""
    parts = []
    for passage in passages:
        if passage.talkers is not None:
            # Folds may differ in their number of variates, so all of them go into one column.
            talkers = passage.talkers.reshape(passage.u.size, 1, -1)
            w = np.repeat(passage.w, passage.u.shape[1])
            parts.append((passage.u.reshape(-1, 1), w, talkers[..., 0], talkers[..., 1:].sum(2)))
    if not parts:
        return 0.0
    u, w, attended, ignored = map(np.concatenate, zip(*parts, strict=True))
    beta = slope(u, attended, w)
    return float(np.clip(slope(u / beta - attended, ignored, w), *GAINS)) if beta > 0 else 0.0


def held_out_by_model(
    model: Model,
    trials: Sequence[ResampledTrial],
    tested: Sequence[Array] | None = None,
    only_remembered: bool = False,
) -> HeldOut:
    """Run a whole model on trials with speech.

    Parameters
    ----------
    model : Model
    trials : sequence of ResampledTrial
    tested : sequence of array of bool, optional
        Which samples of each trial's speech the model was not fitted on; by default all.
    only_remembered : bool
        Test only the speech that the model remembers, and with its memory.
    """
    hearings = []
    passages = []
    variates = []
    first_row = 0
    recall = Recall(model.record.memories if only_remembered else (), model.rate)
    for number, trial in enumerate(trials):
        hearing = Hearing.of(trial, first_row)
        first_row += len(trial.speech)
        v = run_stages(model.speech, trial.speech)
        is_tested = np.ones(len(v), bool) if tested is None else tested[number].copy()
        if only_remembered:
            of_sound = v
            v = recall.added_to(of_sound, trial.envelope)
            is_tested &= _between_first_and_last((v != of_sound).any(axis=1))
        hearings.append(hearing)
        variates.append(v)
        if not is_tested.any():
            continue
        talkers = _if_each_is_attended(model, trial, recall) if trial.ignored else None
        for start, stop in true_runs(is_tested):
            first = max(start - round(RUN_IN * model.rate), 0)
            u, w = model.brain_variates(trial.brain[first : stop + max(model.lag, 0)])
            rows = slice(start - first, stop - first)
            of_passage = None if talkers is None else talkers[start:stop]
            passages.append(Passage(hearing, int(start), u[rows], w[rows], of_passage))
    return HeldOut(passages, hearings, np.concatenate(variates), model.rule, model.lag, model.rate)


def _between_first_and_last(mask: Array) -> Array:
    return np.logical_or.accumulate(mask) & np.logical_or.accumulate(mask[::-1])[::-1]


def _if_each_is_attended(model: Model, trial: ResampledTrial, recall: Recall) -> Array:
    """Return samples × variates × talkers, as a Decoder has them."""
    talkers = (trial.speech, *trial.ignored)
    attended = np.stack([run_stages(model.speech, talker) for talker in talkers], axis=2)
    energies = (attended**2).sum(axis=(0, 1))
    for number, talker in enumerate(talkers):
        attended[:, :, number] = recall.added_to(attended[:, :, number], talker[:, 0])
    attended *= fair_gains(((attended**2).sum(axis=(0, 1)) + 1e-30) / (energies + 1e-30))
    if not model.ignored_speech:
        return attended
    ignored = np.stack([run_stages(model.ignored_speech, talker) for talker in talkers], axis=2)
    return with_rivals(attended, ignored)
