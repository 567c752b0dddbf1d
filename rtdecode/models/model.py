"""A model: a brain filter, a speech filter and a score rule."""

import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.resample import latency
from rtdecode.dsp.screen import Screen
from rtdecode.dsp.stage import Stage, chain_width, require, run_stages
from rtdecode.models.calibration import Calibration
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation, LinearEvidence, Median, Pattern, Rule
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.envelope import Speech
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notebook import preformatted

DEFAULT_RATE = 64.0  # Hz at which most methods work, and at which sound is aligned without a model
INTERPOLATION_AHEAD = 2  # samples, for an onset that falls between two of the model's


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained decoder, as `train` and `load_model` return it and a `Decoder` runs it.

    Attributes
    ----------
    method : str
        The method that fitted it.
    sfreq : float
        The sampling rate of the signal that it was trained on, in Hz. It decodes a signal at any
        rate that is high enough.
    n_channels : int
        How many channels that signal has.
    ch_names : tuple of str or None
        Their names, if the trials had any.
    quality : dict
        What cross-validation found: the `accuracy` among `candidates` in a `window` of seconds,
        with its 95% interval from `low` to `high`, its `chance` level, the `control` with the
        signal reversed, the `correlation` of the first pair of variates, the `seconds` tested,
        and the `decision_time` in seconds among ten candidates at a 5% error rate, or None at
        chance. The verdict rests on the `p_value`; `accuracy_p_value` and `control_p_value` may
        qualify it. A group's has its number of `listeners`, and those `following` when tested
        alone. Empty if nothing could be held out. Older files lack some of these.
    settings : dict
        The options in effect, with the values that cross-validation chose.

    Notes
    -----
    The other members are for rtdecode itself. The `brain` and `speech` filters both run at `rate`,
    and each yields a few time series, the variates. Brain variate t + `lag` belongs with speech
    variate t. The `rule` scores how well they agree, and `calibration` turns scores into evidence.
    """

    method: str
    sfreq: float
    n_channels: int
    ch_names: tuple[str, ...] | None
    rate: float
    brain: tuple[Stage, ...]
    speech: tuple[Stage, ...]
    lag: int
    rule: Rule
    calibration: Calibration
    quality: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    record: TrainingRecord = field(default_factory=TrainingRecord)
    descriptors: tuple[Descriptor, ...] = ()  # what the speech filter takes beside the envelope

    def __post_init__(self) -> None:
        limits.check_signal("the model", self.n_channels, self.sfreq)
        names_fit = self.ch_names is None or len(self.ch_names) == self.n_channels
        require(names_fit, "the channel names do not match the number of channels")
        require(1 <= self.rate <= self.sfreq, "the working rate is out of range")
        require(-self.rate <= self.lag <= 10 * self.rate, "the delay is out of range")
        require(self.brain and self.speech, "a filter is missing")
        n_speech_columns = 1 + sum(descriptor.width for descriptor in self.descriptors)
        n_speech_variates = chain_width(self.speech, n_speech_columns)
        require(n_speech_variates == self.n_variates, "the two filters do not match")
        if self.ignored_speech:
            n_of_ignored = chain_width(self.ignored_speech, n_speech_columns)
            require(n_of_ignored == self.n_variates, "the filter of ignored speech does not match")
        for memory in self.record.memories:
            shape = (memory.envelope.size, self.n_variates)
            is_sound = memory.envelope.ndim == 1 and memory.additions.shape == shape
            require(is_sound, "the remembered responses have the wrong shape")
        if self.record.envelope_filter is not None:
            require(self.record.envelope_filter.width(self.n_variates) == 1, "a filter is damaged")
        require(0 <= self.record.envelope_delay <= self.rate, "a filter's delay is out of range")
        kernels = self.record.kernels
        require(kernels is None or kernels.ndim == 3, "the kernels have the wrong shape")
        units = self.record.output_units
        require(
            units is None or units.shape == (2, self.n_variates), "the outputs' units are damaged"
        )
        self.rule.check(self.n_variates)
        require(self.calibration.slope > 0, "the calibration's slope is not above 0")
        require(abs(self.calibration.tempering) <= 1, "the calibration is out of range")

    @property
    def delay(self) -> float:
        """The most seconds of signal that a decision waits for after its window's end."""
        n_samples = max(self.lag, 0) + INTERPOLATION_AHEAD
        return n_samples / self.rate + latency(self.sfreq, self.rate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, for `load_model` to read.

        Parameters
        ----------
        path : path
            By custom it ends in ".rtd". A file that is there already is replaced, but only once
            the new one is whole.
        """
        from rtdecode.models.file import save_model

        save_model(self, Path(path))

    def transform(self, brain: Any, sfreq: float | None = None) -> Any:
        """Return the brain's variates: the time series that a Decoder compares with the speech.

        Parameters
        ----------
        brain : mne.io.Raw, mne.Epochs, Trial, array of shape (n_samples, n_channels), or a list
            An array has its channels in the model's order. Other channels are matched by name.
        sfreq : float, optional
            An array's sampling rate in Hz, if it is not the model's.

        Returns
        -------
        array, shape (n_samples, n_variates)
            At the input's rate, and moved back by the model's delay, so that row t belongs with
            the speech at t. It is 0 where the signal is missing, as it is at its very end. Epochs
            give epochs × samples × variates, and a list gives a list.
        """
        from rtdecode.live.transform import transform

        return transform(self, brain, sfreq, as_speech=False)

    def predict(self, brain: Any, sfreq: float | None = None) -> Any:
        """Reconstruct the speech's envelope from the brain.

        A backward model, such as "trf", gives its own features, just as it computes them live.
        Any other gives the compressed envelope, by a further filter on its variates. Both are in
        the model's band, and have a variance of about 1. An imported decoder gives its own output,
        and the mean of that where the signal is missing.

        Parameters
        ----------
        brain, sfreq
            As for `transform`.

        Returns
        -------
        array, shape (n_samples,)
            Timed as by `transform`. A backward model of several features gives a column for each.
        """
        from rtdecode.live.transform import transform

        return transform(self, brain, sfreq, as_speech=True)

    def target(self, speech: Speech, sfreq: float | None = None) -> Any:
        """Return what `predict` would give if it were perfect, to compare its output with.

        Parameters
        ----------
        speech : path or array
            An audio file, or an envelope or features at `sfreq`.
        sfreq : float, optional
            The rate of the result in Hz, if it is not the model's.

        Returns
        -------
        array, shape (n_samples,)
            From the speech's start to its end, with columns wherever `predict` has them.
        """
        from rtdecode.live.transform import target

        return target(self, speech, sfreq)

    def response(self) -> Any:
        """Return each channel's response to the compressed envelope, whatever the method.

        Returns
        -------
        mne.Evoked
            A forward TRF by ridge regression on the first 10 min of training. Its times are the
            lags from −0.1 to 0.5 s, and its values are in each channel's own unit. No prior on
            the response's shape enters it, unless the speech had to be guessed; then it warns.
        """
        from rtdecode.models import evoked

        return evoked.response(self)

    def weights(self) -> dict[str, Any]:
        """Return a backward model's weights. They cancel noise, so they are no map of the response.

        Returns
        -------
        dict of str to mne.Evoked
            For each feature, the weight of each band-passed channel at each lag after the sound.
            A feature of several columns has the keys "name 1", "name 2" and so on.
        """
        from rtdecode.models import evoked

        return evoked.weights(self)

    def kernels(self) -> dict[str, Any]:
        """Return the response functions of a forward model: "forward-ridge" or "boosting".

        Returns
        -------
        dict of str to mne.Evoked
            By feature as for `weights`: each channel's or source's response to one standard
            deviation of that feature, at each lag.
        """
        from rtdecode.models import evoked

        return evoked.kernels(self)

    @property
    def is_backward(self) -> bool:
        return is_backward(self.speech[-1], self.rule)

    @property
    def n_variates(self) -> int:
        return chain_width(self.brain, self.n_channels)

    @property
    def ignored_speech(self) -> tuple[Stage, ...]:
        """The speech filter for a talker who is not attended; empty if none was trained on."""
        last = self.record.ignored
        return () if last is None else (*self.speech[:-1], last)

    def at_sfreq(self, sfreq: float, what: str) -> "Model":
        """Return the model for a signal at another rate. `what` begins the error message."""
        if sfreq < self.rate:
            raise InputError(
                f"{what} is sampled at {sfreq:g} Hz, and the model needs {self.rate:g} Hz or more. "
                f"Raise the amplifier's rate, or train with rate={math.floor(sfreq)}."
            )
        return replace(self, sfreq=float(sfreq))

    @property
    def used(self) -> Array:
        """Which channels the model reads: those that were alive in training."""
        first = self.brain[0]
        if isinstance(first, Screen):
            return first.steps > 0
        return np.ones(self.n_channels, bool)

    def brain_variates(self, brain: Array) -> tuple[Array, Array]:
        """Run the brain filter on a whole signal.

        Parameters
        ----------
        brain : array, shape (n_samples, n_channels)
            At the model's `rate`.

        Returns
        -------
        variates : array, shape (n_samples, n_variates)
            Moved back by `lag`, so that row t belongs with the speech's row t.
        weights : array, shape (n_samples,)
            How much each row counts. Those that the signal does not reach do not.
        """
        weights = np.ones(len(brain), np.float32)
        variates = run_stages(self.brain, brain, weights)
        return moved_back(variates, weights, self.lag)

    def evidence(self, scores: Array, count: float) -> Array:
        """Return the log-likelihood ratios of scores that rest on `count` samples."""
        return self.calibration.evidence(self.rule.totals(scores, count), count, self.rate)

    @cached_property
    def linear_evidence(self) -> LinearEvidence:
        """The evidence of single samples, which search and attention add up freely."""
        return self.linear_evidence_by(self.rule)

    def linear_evidence_by(self, rule: Rule) -> LinearEvidence:
        """Return it for a rule like the model's own, such as that of one of its folds."""
        if isinstance(rule, Pattern):
            raise InputError(
                "Search, attention and tracking the delay need features that vary in time."
            )
        if isinstance(rule, Median):  # a median does not add up, so the mean stands in
            calibration = self.record.calibration_of_mean or self.calibration
            return calibration.linear(Correlation(rule.shares))
        return self.calibration.linear(rule)

    def channel_name(self, index: int) -> str:
        return self.ch_names[index] if self.ch_names else str(index + 1)

    def __repr__(self) -> str:
        return f"<Model {self.method}: {self.n_channels} channels at {self.sfreq:g} Hz>"

    def _repr_html_(self) -> str:
        from rtdecode.models.summary import model_lines

        return preformatted([repr(self), *model_lines(self)])


def is_backward(last_speech_stage: Stage, rule: Rule) -> bool:
    """Tell whether each brain variate reconstructs one of the speech's features, as it is."""
    if not (isinstance(last_speech_stage, Lagged) and isinstance(rule, Correlation)):
        return False
    taps = last_speech_stage.taps
    return np.array_equal(taps, np.eye(taps.shape[1])[None])


def moved_back(variates: Array, weights: Array, lag: int) -> tuple[Array, Array]:
    """Return both with row t + `lag` as row t, and 0 wherever there is no weight."""
    rows = np.arange(len(weights)) + lag
    weights = weights.take(rows, mode="clip") * ((rows >= 0) & (rows < len(weights)))
    variates = variates.take(rows, axis=0, mode="clip")
    variates[weights == 0] = 0
    return variates, weights


def check_model(model: object, user: str) -> None:
    """Refuse what is no model. `user` begins the message, as "A Decoder" does."""
    if not isinstance(model, Model):
        raise InputError(f"{user} needs a Model, from rtdecode.train or rtdecode.load_model.")
