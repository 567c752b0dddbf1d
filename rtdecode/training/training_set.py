"""The trials that a model is to be fitted to, at its rate and with its features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.stage import Stage
from rtdecode.models.channel_selection import magnetometers_of
from rtdecode.models.model import Model
from rtdecode.models.trial import Trial
from rtdecode.signals import channels
from rtdecode.speech.descriptors import OWN, Descriptor, make_descriptor
from rtdecode.speech.envelope import NAMES, EnvelopeFeatures, Speech, own_features, source_of
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.notices import warn
from rtdecode.training.conditioning import condition, fit_speech_stages
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Splitter
from rtdecode.training.options import USUAL, MethodOptions
from rtdecode.training.resampling import (
    ResampledTrial,
    Sensors,
    magnetometers_in,
    named_by_place,
    on_one_scale,
    resample_trials,
    sensors_of,
    with_speech_indices,
)
from rtdecode.training.stimulus_artefact import warn_of_artefacts

MAX_LAGGED_FEATURES = 16  # for a method that lags them; more are reduced
MAX_NARROW = 4  # columns of a feature that is never reduced on its own
MAX_BAND_EDGE = 0.4  # of the rate


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Trials at `rate` Hz, with one set of channels and on one scale, but not yet filtered.

    Attributes
    ----------
    envelope_features : tuple of str
        The features that are derived from the envelope, such as "onsets".
    descriptors : tuple of Descriptor
        The features that need the audio or its annotations. Their columns follow the others.
    fixed_splitter : Splitter or None
        Set where the folds must stay as they were before the trials were moved by a delay.
    """

    trials: Sequence[ResampledTrial]
    rate: float
    sensors: Sensors
    envelope_features: tuple[str, ...]
    descriptors: tuple[Descriptor, ...]
    n_folds: int
    progress: Progress
    fixed_splitter: Splitter | None = None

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
    def splitter(self) -> Splitter:
        """Which speech is in which fold, for every listener."""
        return self.fixed_splitter or Splitter.for_trials(self.trials, self.n_folds, self.rate)

    def with_levels(self, levels: Sequence[int]) -> "TrainingSet":
        """Sort the trials by their level of a condition. `levels` is indexed by trial `number`."""
        trials = [replace(trial, level=levels[trial.number]) for trial in self.trials]
        trials.sort(key=lambda trial: trial.level)
        return replace(self, trials=with_speech_indices(trials, self.rate))

    @property
    def has_candidates(self) -> bool:
        """Whether the speech of any trial is only known to be one of several."""
        return any(trial.one_of for trial in self.trials)

    def by_listener(self) -> dict[str | None, list[ResampledTrial]]:
        names = dict.fromkeys(trial.listener for trial in self.trials)
        return {name: [trial for trial in self.trials if trial.listener == name] for name in names}

    def with_sound_delay(self, n_samples: int) -> "TrainingSet":
        """Realign the trials for a sound that came `n_samples` late. What has no partner is cut."""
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
        return replace(self, trials=trials, fixed_splitter=self.splitter)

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
        """Preprocess the brain signal and the speech, and concatenate the trials.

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
            self.splitter,
        )

    def bandpass(self, band: tuple[float, float]) -> Bandpass:
        """Return the band-pass filter for `band` in Hz, and refuse a lower edge out of range."""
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
    known = None if prior is None else magnetometers_of(prior)
    trials = named_by_place(trials, known or magnetometers_in(trials[0]))
    if prior is None:
        rate = float(min(options.rate, *(trial.sfreq for trial in trials)))
        speech = [trial.speech for trial in trials if not trial.one_of]
        speech += {id(item): item for trial in trials for item in trial.one_of}.values()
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
            warn(
                "Nothing is remembered, since every trial has several talkers. The response to "
                "their mixture belongs to none of them."
            )
    resampled = on_one_scale(resampled, sensors.types, rate)
    if not any(trial.one_of for trial in resampled):
        warn_of_artefacts(resampled, rate, sensors.names)
    return TrainingSet(
        resampled, rate, sensors, envelope_features, descriptors, options.folds, progress
    )


def read_for_model(
    model: Model, trials: Sequence[Trial], n_folds: int, progress: Progress
) -> TrainingSet:
    """Read trials at a model's rate, with its features and with its channels in its order."""
    trials = named_by_place(trials, magnetometers_of(model))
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
    as_read = [replace(trial, brain=trial.brain * model.used) for trial in resampled]
    warn_of_artefacts(as_read, model.rate, model.ch_names)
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
    """Leave out the trials whose speech is one of several, with a warning.

    The message says that only `who` can use them. It is an error if no other trial has speech.
    """
    kept = [trial for trial in trials if not trial.one_of]
    if len(kept) == len(trials):
        return trials
    reason = f"{who} can use a trial whose speech is only known to be one of several"
    if all(trial.speech is None for trial in kept):
        raise InputError(f"{reason}, and no other trial has speech.")
    n_left_out = len(trials) - len(kept)
    warn(f"{reason}, so {n_left_out} of {len(trials)} were left out.")
    return kept


def _each_signal_once(trials: Sequence[ResampledTrial]) -> list[ResampledTrial]:
    """Leave out duplicate trials, whose noise a memory would take for a repeatable response."""
    seen: set[str] = set()
    distinct = []
    for trial in trials:
        if not (trial.has_speech and trial.digests.are_among(seen)):
            distinct.append(trial)
        if trial.has_speech:
            seen |= trial.digests.all
    if len(distinct) < len(trials):
        warn(
            f"{len(trials) - len(distinct)} of the {len(trials)} trials have the same signal as an "
            "earlier one, and are left out. Was a recording given twice?"
        )
    return distinct


def _check_prior_suits(prior: Model, trials: Sequence[Trial]) -> None:
    if len({trial.listener for trial in trials}) > 1:
        raise InputError("With a prior, all trials must come from one listener.")
    sfreq = min(trial.sfreq for trial in trials)
    if prior.rate > sfreq:
        raise InputError(f"The prior works at {prior.rate:g} Hz, and these data have {sfreq:g} Hz.")
