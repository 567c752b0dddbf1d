"""The variates of signal that a model was not fitted on, trial by trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import run_stages
from rtdecode.models.model import Model
from rtdecode.models.rules import Correlation, Likelihood, Rule
from rtdecode.models.talkers import hypotheses_of, with_rivals
from rtdecode.support.arrays import Array, reciprocal, true_runs
from rtdecode.training.dataset import Presentation
from rtdecode.training.folds import Fold
from rtdecode.training.ignored import GAINS, slope
from rtdecode.training.readout import Readout
from rtdecode.training.repeats import Recall, fair_gains
from rtdecode.training.resampling import ResampledTrial

RUN_IN = 10  # seconds of signal before a test stretch, for the filters to settle as they do live


class Segment(NamedTuple):
    """A test segment: an unbroken stretch of one trial that was held out.

    Attributes
    ----------
    presentation : Presentation
    start : int
        The samples from the trial's onset to the stretch.
    u : array, shape (n_samples, n_variates)
        The brain's variates, in the speech's time.
    w : array, shape (n_samples,)
        How much each sample counts; 0 where it is missing.
    talkers : array, shape (n_samples, n_variates, n_talkers), or None
        If several spoke at once: what is expected if each is attended, the true one first.
    hypotheses : array, shape (n_samples, n_variates, n_talkers + 1), or None
        Likewise, with rest last, as `models.talkers` has them for the evidence.
    """

    presentation: Presentation
    start: int
    u: Array
    w: Array
    talkers: Array | None = None
    hypotheses: Array | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.w)

    def part(self, start: int, stop: int) -> "Segment":
        """Return its rows `start` to `stop` as a segment."""
        series = (self.u, self.w, self.talkers, self.hypotheses)
        u, w, talkers, hypotheses = (None if x is None else x[start:stop] for x in series)
        assert u is not None and w is not None
        return Segment(self.presentation, self.start + start, u, w, talkers, hypotheses)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One fold's test segments, and the speech from which mismatched candidates are drawn.

    Attributes
    ----------
    segments : list of Segment
    presentations : sequence of Presentation
        All the trials with speech, held out or not.
    v : array, shape (n_rows, n_variates)
        The variates of their speech, each presentation's from its `first_row` on.
    rule : Rule
    lag : int
        The samples by which the brain filter looks ahead of the speech.
    rate : float
    is_cross_validated : bool
        Whether this signal has trained the models of other folds, whose signal trained this one.
    """

    segments: list[Segment]
    presentations: Sequence[Presentation]
    v: Array
    rule: Rule
    lag: int
    rate: float
    is_cross_validated: bool = True

    @property
    def seconds(self) -> float:
        """How much of the signal is usable."""
        return sum(int(np.count_nonzero(segment.w)) for segment in self.segments) / self.rate

    def heard(self, segment: Segment) -> Array:
        """Return the variates of the speech that was attended in a segment."""
        return self.v[segment.presentation.first_row :][segment.start : segment.stop]

    def with_fair_mismatches(self) -> "HeldOut":
        """Scale the variates of the training speech to the mean energy of the held-out speech.

        A filter that is fitted to very many features gives more for the speech that it has seen.
        Such mismatched candidates would lose to the true speech by their energy alone, whatever the
        brain does.
        """
        is_speech = np.zeros(len(self.v), bool)
        is_tested = np.zeros(len(self.v), bool)
        for presentation in self.presentations:
            is_speech[presentation.first_row :][: len(presentation)] = True
        for segment in self.segments:
            is_tested[segment.presentation.first_row :][segment.start : segment.stop] = True
        is_trained = is_speech & ~is_tested
        if not (is_tested.any() and is_trained.any()):
            return self
        tested, trained = (np.mean(self.v[rows] ** 2, axis=0) for rows in (is_tested, is_trained))
        v = self.v.copy()
        v[is_trained] *= np.sqrt(tested * reciprocal(trained))
        return replace(self, v=v)

    def backwards(self) -> "HeldOut":
        """Return the time-reversed control: all the held-out signal, from its end to its start."""
        edges = np.cumsum([len(segment.w) for segment in self.segments])[:-1]
        u = np.concatenate([segment.u for segment in self.segments])[::-1].copy()
        w = np.concatenate([segment.w for segment in self.segments])[::-1].copy()
        parts = zip(self.segments, np.split(u, edges), np.split(w, edges), strict=True)
        return replace(self, segments=[segment._replace(u=u, w=w) for segment, u, w in parts])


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

    segments = []
    for presentation in data.presentations:
        rows = presentation.first_row + readout.lag + np.arange(len(presentation.speech_index))
        rows = rows[rows < len(is_usable)]
        for start, stop in true_runs(data.fold_numbers[rows] == fold.number):
            tested = rows[start:stop]
            u = np.zeros((len(tested), usable_u.shape[1]), np.float32)
            u[is_usable[tested]] = usable_u[n_usable_before[tested[is_usable[tested]]]]
            w = data.weights[tested] * is_usable[tested]
            talkers = None
            if presentation.ignored:
                ignored = [run_stages([readout.speech], talker) for talker in presentation.ignored]
                attended = v[presentation.first_row :][: len(presentation.speech_index)]
                talkers = np.stack([attended, *ignored], axis=2)[start:stop]
            segments.append(Segment(presentation, int(start), u, w, talkers))
    return HeldOut(segments, data.presentations, v, readout.rule, readout.lag, data.rate)


def with_talker_variates(folds: Sequence[HeldOut]) -> list[HeldOut]:
    """Add the response to the ignored talkers to each talker's prediction, as is done live.

    That response is taken to be g times the attended one. A fold's g comes from the other folds.
    """
    is_linear = isinstance(folds[0].rule, Correlation | Likelihood)
    completed = []
    for fold in folds:
        others = [segment for other in folds if other is not fold for segment in other.segments]
        gain = _ignored_gain(others) if is_linear else None
        segments = []
        for segment in fold.segments:
            attended = segment.talkers
            if attended is not None:
                ignored = None if gain is None else gain * attended
                segment = _with_talkers(segment, attended, ignored)
            segments.append(segment)
        completed.append(replace(fold, segments=segments))
    return completed


def _with_talkers(segment: Segment, attended: Array, ignored: Array | None) -> Segment:
    talkers = attended if ignored is None else with_rivals(attended, ignored)
    return segment._replace(talkers=talkers, hypotheses=hypotheses_of(attended, ignored))


def _ignored_gain(segments: Sequence[Segment]) -> float:
    """Return g in u ≈ β (v + g Σ v̄), for the attended talker's v and the others' v̄."""
    parts = []
    for segment in segments:
        if segment.talkers is not None:
            # Folds may differ in their number of variates, so all of them go into one column.
            talkers = segment.talkers.reshape(segment.u.size, 1, -1)
            w = np.repeat(segment.w, segment.u.shape[1])
            parts.append((segment.u.reshape(-1, 1), w, talkers[..., 0], talkers[..., 1:].sum(2)))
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
    presentations = []
    segments = []
    variates = []
    first_row = 0
    recall = Recall(model.record.memories if only_remembered else (), model.rate)
    for number, trial in enumerate(trials):
        presentation = Presentation.of(trial, first_row)
        first_row += len(trial.speech)
        v = run_stages(model.speech, trial.speech)
        is_tested = np.ones(len(v), bool) if tested is None else tested[number].copy()
        if only_remembered:
            of_sound = v
            v = recall.added_to(of_sound, trial.envelope)
            is_tested &= _between_first_and_last((v != of_sound).any(axis=1))
        presentations.append(presentation)
        variates.append(v)
        if not is_tested.any():
            continue
        attended, ignored = talker_variates(model, trial, recall) if trial.ignored else (None, None)
        for start, stop in true_runs(is_tested):
            first = max(start - round(RUN_IN * model.rate), 0)
            u, w = model.brain_variates(trial.brain[first : stop + max(model.lag, 0)])
            rows = slice(start - first, stop - first)
            segment = Segment(presentation, int(start), u[rows], w[rows])
            if attended is not None:
                of_ignored = None if ignored is None else ignored[start:stop]
                segment = _with_talkers(segment, attended[start:stop], of_ignored)
            segments.append(segment)
    v = np.concatenate(variates)
    return HeldOut(
        segments, presentations, v, model.rule, model.lag, model.rate, is_cross_validated=False
    )


def _between_first_and_last(mask: Array) -> Array:
    return np.logical_or.accumulate(mask) & np.logical_or.accumulate(mask[::-1])[::-1]


def talker_variates(
    model: Model, trial: ResampledTrial, recall: Recall
) -> tuple[Array, Array | None]:
    """Return the response to each talker when attended and when ignored, as a Decoder has them.

    Both are samples × variates × talkers. The second is None if the model has not learnt it.
    """
    talkers = trial.ignored if trial.is_at_rest else (trial.speech, *trial.ignored)
    attended = np.stack([run_stages(model.speech, talker) for talker in talkers], axis=2)
    energies = (attended**2).sum(axis=(0, 1))
    for number, talker in enumerate(talkers):
        attended[:, :, number] = recall.added_to(attended[:, :, number], talker[:, 0])
    attended *= fair_gains(((attended**2).sum(axis=(0, 1)) + 1e-30) / (energies + 1e-30))
    if not model.ignored_speech:
        return attended, None
    ignored = np.stack([run_stages(model.ignored_speech, talker) for talker in talkers], axis=2)
    return attended, ignored
