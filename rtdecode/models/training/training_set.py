"""The trials that a model is to be fitted to, at its rate and with its features."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtdecode.dsp.bandpass import Bandpass
from rtdecode.dsp.stage import Stage
from rtdecode.models.model import Model
from rtdecode.models.training.conditioning import condition, fit_speech_stages
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.leaks import warn_of_leaks
from rtdecode.models.training.options import MIN_FOLDS, USUAL, MethodOptions
from rtdecode.models.training.repeats import FoldMap, fold_edges
from rtdecode.models.training.resampling import (
    ResampledTrial,
    Sensors,
    resample_trials,
    sensors_of,
    with_speech_indices,
)
from rtdecode.models.training.units import on_one_scale
from rtdecode.models.trial import Trial
from rtdecode.sensors import channels
from rtdecode.speech.descriptors import OWN, Descriptor, make_descriptor
from rtdecode.speech.envelope import Speech, own_features, source_of
from rtdecode.speech.features import NAMES, EnvelopeFeatures
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.progress import Progress

MAX_LAGGED_FEATURES = 16  # for a method that lags them; more are reduced
MAX_NARROW = 4  # columns of a feature that is never reduced on its own
MAX_BAND_EDGE = 0.4  # of the rate
SHORTEST_ITEM = 0.5  # seconds of new speech that are dealt to a fold of their own
SHORTEST_STRETCH = 3.0  # seconds of a divided item in one fold
LONGEST_ITEM = 8.0  # seconds; a longer trial may lie in several folds


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Trials at `rate` Hz, with one set of channels and on one scale, but not yet filtered.

    Attributes
    ----------
    envelope_features : tuple of str
        The features that are derived from the envelope, such as "onsets".
    descriptors : tuple of Descriptor
        The features that need the audio or its annotations. Their columns follow the others.
    """

    trials: Sequence[ResampledTrial]
    rate: float
    sensors: Sensors
    envelope_features: tuple[str, ...]
    descriptors: tuple[Descriptor, ...]
    n_folds: int
    progress: Progress

    @property
    def columns(self) -> dict[str, slice]:
        """Where each feature stands among the columns of the prepared speech."""
        widths = dict.fromkeys(self.envelope_features, 1)
        widths |= {descriptor.name: descriptor.width for descriptor in self.descriptors}
        columns = {}
        start = 0
        for name, width in widths.items():
            columns[name] = slice(start, start + width)
            start += width
        return columns

    @property
    def wide_groups(self) -> dict[str, slice]:
        """The features with many columns, if all of them together are too many to be lagged."""
        columns = self.columns
        if max(group.stop for group in columns.values()) <= MAX_LAGGED_FEATURES:
            return {}
        return {name: each for name, each in columns.items() if each.stop - each.start > MAX_NARROW}

    @property
    def speech_index(self) -> Array:
        """The speech indices of all the trials, end to end."""
        return np.concatenate([trial.speech_index for trial in self.trials])

    @property
    def fold_map(self) -> FoldMap:
        """Which speech is in which fold, for every listener.

        With several levels of a condition, their items are dealt to the folds in turn, so that no
        fold is one level. A long item that is its level's only one is divided among them all.
        """
        speech_index = self.speech_index
        if not len(speech_index):
            return FoldMap(speech_index, self.n_folds)
        if len({trial.level for trial in self.trials}) == 1:
            return FoldMap(self._edges_among(speech_index), self.n_folds)
        items = self._new_speech()
        n_items = Counter(level for level, _, _ in items)
        edges: list[int] = []
        for level, start, stop in items:
            is_long = stop - start >= self.n_folds * SHORTEST_STRETCH * self.rate
            if (is_long and n_items[level] == 1) or len(items) < MIN_FOLDS:
                edges += np.linspace(start, stop, self.n_folds + 1)[1:-1].astype(int).tolist()
            edges.append(stop)
        return FoldMap(np.array(edges[:-1], int), self.n_folds)

    def with_levels(self, levels: Sequence[int]) -> "TrainingSet":
        """Return the trials in order of their levels of a condition, given by their `number`."""
        trials = [replace(trial, level=levels[trial.number]) for trial in self.trials]
        trials.sort(key=lambda trial: trial.level)
        return replace(self, trials=with_speech_indices(trials, self.rate))

    def _new_speech(self) -> list[tuple[int, int, int]]:
        """Return the level of each trial that brings new speech, with its start and its stop."""
        items = []
        start = 0
        for trial in self.trials:
            stop = int(trial.speech_index.max(initial=-1)) + 1
            if stop - start >= SHORTEST_ITEM * self.rate:
                items.append((trial.level, start, stop))
                start = stop
        return items

    def _edges_among(self, speech_index: Array) -> Array:
        """Return the edges that divide these samples among the folds.

        Where there are enough short items, none is divided, so that each can be tested whole.
        """
        edges = fold_edges(speech_index, self.n_folds)
        spans = [trial.speech_index[[0, -1]] for trial in self.trials if trial.has_speech]
        starts, ends = np.transpose(spans)
        moved = edges.copy()
        for number, edge in enumerate(edges):
            is_divided = (
                (starts < edge) & (edge <= ends) & (ends - starts < LONGEST_ITEM * self.rate)
            )
            if is_divided.any():
                bounds = starts[is_divided].min(), ends[is_divided].max() + 1
                moved[number] = min(bounds, key=lambda bound: abs(bound - edge))
        all_edges = np.r_[speech_index.min(), moved, speech_index.max()]
        return moved if (np.diff(all_edges) > self.rate / 2).all() else edges

    @property
    def has_candidates(self) -> bool:
        """Whether the speech of any trial is only known to be one of several."""
        return any(trial.one_of for trial in self.trials)

    def by_listener(self) -> dict[str | None, list[ResampledTrial]]:
        names = dict.fromkeys(trial.listener for trial in self.trials)
        return {name: [trial for trial in self.trials if trial.listener == name] for name in names}

    def with_sound_delay(self, n_samples: int) -> "TrainingSet":
        """Return the trials in step, if their sound came so late. What has no partner is cut."""
        brain_start = max(n_samples, 0)
        speech_start = max(-n_samples, 0)
        candidates = {
            id(each): each[speech_start:] for trial in self.trials for each in trial.one_of
        }
        trials = []
        for trial in self.trials:
            brain = trial.brain[brain_start:]
            kept = slice(speech_start, speech_start + len(brain))
            moved = replace(
                trial,
                brain=brain,
                speech=trial.speech[kept],
                speech_index=trial.speech_index[kept],
                ignored=tuple(talker[kept] for talker in trial.ignored),
                one_of=tuple(candidates[id(each)] for each in trial.one_of),
            )
            if len(brain):
                trials.append(moved)
        return replace(self, trials=trials)

    def speech_stages(
        self, band: tuple[float, float] | None, max_features: int | None = None
    ) -> tuple[Stage, ...]:
        """Fit the stages that give the speech's features.

        Parameters
        ----------
        band : tuple of float, or None
            The pass band in Hz. With None, the features are only centred.
        max_features : int, optional
            More columns than this are reduced to so many, by principal components.
        """
        features = self.first_speech_stage()
        bandpass = None if band is None else self.bandpass(band)
        wide = list(self.wide_groups.values())
        return fit_speech_stages(self.trials, features, bandpass, max_features, wide)

    def first_speech_stage(self) -> EnvelopeFeatures:
        """Return the stage that gives the `columns`, which must all vary in time."""
        for descriptor in self.descriptors:
            if descriptor.is_static:
                raise InputError(
                    f'"{descriptor.name}" does not vary in time. Only the method "kernel" takes '
                    "such features, and then no others."
                )
        return EnvelopeFeatures(self.envelope_features, self.rate)

    def prepare(
        self,
        band: tuple[float, float],
        speech_stages: tuple[Stage, ...] | None = None,
        trials: Sequence[ResampledTrial] | None = None,
    ) -> Dataset:
        """Condition both sides, and lay the trials end to end.

        Parameters
        ----------
        band : tuple of float
            The pass band in Hz.
        speech_stages : tuple of Stage, optional
            By default, those that give all the features in the same band.
        trials : sequence of ResampledTrial, optional
            Some of the trials, such as one listener's; by default all.
        """
        speech_stages = speech_stages or self.speech_stages(band)
        return condition(
            trials or self.trials,
            self.sensors,
            self.rate,
            self.bandpass(band),
            speech_stages,
            self.fold_map,
        )

    def bandpass(self, band: tuple[float, float]) -> Bandpass:
        low, high = band
        if not 0 < low < MAX_BAND_EDGE * self.rate:
            raise InputError(f"The band must start between 0 and {MAX_BAND_EDGE * self.rate:g} Hz.")
        return Bandpass.between(low, high, self.rate)


def read_training_set(
    trials: Sequence[Trial], options: MethodOptions, progress: Progress
) -> TrainingSet:
    """Read trials at the rate, and with the features, of the options or else of their prior."""
    is_of_one = len({trial.listener for trial in trials}) == 1
    if not (options.infers_speech and is_of_one):
        trials = without_candidates(trials, "Only `matched`, for one listener,")
    prior = options.prior_model
    if prior is None:
        rate = float(min(options.rate, *(trial.sfreq for trial in trials)))
        speech = [trial.speech for trial in trials if not trial.one_of]
        speech += [item for trial in trials for item in trial.one_of]
        names = feature_names(options, speech)
        envelope_features = tuple(name for name in names if name in NAMES)
        descriptors = tuple(
            make_descriptor(name, speech, options.lexicon, options.vectors)
            for name in names
            if name not in NAMES
        )
    else:
        _check_prior_suits(prior, trials)
        features = prior.speech[0]
        assert isinstance(features, EnvelopeFeatures)
        rate = prior.rate
        envelope_features = features.names
        descriptors = prior.descriptors
    sensors = sensors_of(trials)
    resampled = resample_trials(trials, rate, descriptors, progress)
    if options.remembers:
        resampled = _each_signal_once(resampled)
        if all(trial.ignored for trial in resampled) and prior is None:
            warnings.warn(
                "Nothing is remembered, since every trial has several talkers. The response to "
                "their mixture belongs to none of them.",
                stacklevel=3,
            )
    resampled = on_one_scale(resampled, sensors.types, rate)
    if not any(trial.one_of for trial in resampled):
        warn_of_leaks(resampled, rate, sensors.names)
    return TrainingSet(
        resampled, rate, sensors, envelope_features, descriptors, options.folds, progress
    )


def read_for_model(
    model: Model, trials: Sequence[Trial], n_folds: int, progress: Progress
) -> TrainingSet:
    """Read trials at a model's rate, with its features and with its channels in its order."""
    like = Trial(np.zeros((model.n_channels, model.n_channels)), None, model.sfreq, model.ch_names)
    for number, trial in enumerate(trials, 1):
        n_channels = trial.brain.shape[1]
        if not (trial.ch_names and model.ch_names):
            if n_channels != model.n_channels:
                raise InputError(
                    f"Trial {number} has {n_channels} channels, and the model {model.n_channels}."
                )
            continue
        picks = channels.find(model.ch_names, trial.ch_names, f"Trial {number}")
        if picks.count(channels.ABSENT) > model.n_channels / 2:
            raise InputError(
                f"Trial {number} lacks most of the model's channels: {first_few(model.ch_names)}."
            )
    resampled = resample_trials(trials, model.rate, model.descriptors, progress, like=[like])
    return TrainingSet(
        resampled, model.rate, sensors_of([like]), (), model.descriptors, n_folds, progress
    )


def feature_names(options: MethodOptions, speech: Sequence[Speech | None]) -> tuple[str, ...]:
    """Return the features to train with. By default, any of the user's own are among them."""
    usual = type(options).features
    names = options.features
    if names == usual and any(own_features(item, "The speech") is not None for item in speech):
        has_sound = all(
            getattr(source_of(item), "speech", None) is not None
            for item in speech
            if item is not None
        )
        names = (USUAL, OWN) if has_sound else (OWN,)
    return tuple(
        dict.fromkeys(each for name in names for each in (usual if name == USUAL else [name]))
    )


def without_candidates(trials: Sequence[Trial], who: str) -> Sequence[Trial]:
    """Leave out the trials whose speech is one of several, and tell `who` alone can use them."""
    kept = [trial for trial in trials if not trial.one_of]
    if len(kept) == len(trials):
        return trials
    reason = f"{who} can use a trial whose speech is only known to be one of several"
    if all(trial.speech is None for trial in kept):
        raise InputError(f"{reason}, and no other trial has speech.")
    n_left_out = len(trials) - len(kept)
    warnings.warn(f"{reason}, so {n_left_out} of {len(trials)} were left out.", stacklevel=4)
    return kept


def _each_signal_once(trials: Sequence[ResampledTrial]) -> list[ResampledTrial]:
    """Leave out copies, whose noise a memory would take for a response that hearings share."""
    seen: set[str] = set()
    distinct = []
    for trial in trials:
        if not (trial.has_speech and trial.digests.are_among(seen)):
            distinct.append(trial)
        if trial.has_speech:
            seen |= trial.digests.all
    if len(distinct) < len(trials):
        warnings.warn(
            f"{len(trials) - len(distinct)} of the {len(trials)} trials have the same signal as an "
            "earlier one, and are left out. Was a recording given twice?",
            stacklevel=4,
        )
    return distinct


def _check_prior_suits(prior: Model, trials: Sequence[Trial]) -> None:
    if len({trial.listener for trial in trials}) > 1:
        raise InputError("With a prior, all trials must come from one listener.")
    sfreq = min(trial.sfreq for trial in trials)
    if prior.rate > sfreq:
        raise InputError(f"The prior works at {prior.rate:g} Hz, and these data have {sfreq:g} Hz.")
