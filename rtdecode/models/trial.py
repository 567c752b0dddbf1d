"""A stretch of brain signal and the speech heard during it."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecode.signals.info import Coils
from rtdecode.signals.mne_objects import is_mne_signal, trial_fields
from rtdecode.speech.envelope import Speech, rate_of, speech_columns
from rtdecode.speech.own import Features
from rtdecode.support import limits
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.metadata import Metadata, check_metadata

AFTERMATH = 0.5  # seconds of response that count after the speech has ended


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """A stretch of brain signal with the speech that was heard, to train or to evaluate on.

    Parameters
    ----------
    brain : mne.io.Raw, one of mne.Epochs, or array of shape (n_samples, n_channels)
        In any unit, starting as the speech starts. NaN marks what is missing. An array on disk,
        such as a memmap or an HDF5 dataset, is read in pieces. An MNE object gives its good brain
        channels with their rate, names, types, positions and projectors, without what is
        annotated as bad. It is never modified. An epoch's speech starts at its time 0.
    speech : path, array, Features or None
        An audio file, the speech's envelope at `sfreq`, or samples × features of your own at that
        rate. An array may be a .npy file. Features have their own rate. None if the speech is not
        known.
    sfreq : float
        The sampling rate in Hz, which an array needs.
    ch_names : sequence of str, optional
        The channels' names, by which trials and streams are matched to each other.
    listener : str, optional
        Whose brain it is, where trials come from several people.
    projections : array, shape (n_vectors, n_channels), optional
        Vectors to project out of the signal, in training and live, as MNE's SSP does.
    ch_types : sequence of str, optional
        Each channel's type as MNE names it.
    positions : array, shape (n_channels, 3), optional
        In metres, to the right, forward and up. They serve scalp maps and source models.
    ignored : sequence of path or array
        Other talkers, who began at the same time. `speech` is then the attended one, or None in a
        trial of rest, where all the talkers were ignored.
    one_of : sequence of path or array
        In place of `speech`: candidates, of which one was heard or attended, though nobody says
        which. The default method learns from such trials too.
    metadata : dict, optional
        The trial's conditions, such as {"snr": -5}, for `evaluate` to list and to compare. An
        epoch brings its own row of `Epochs.metadata`.
    marker : str, optional
        The marker that began it.
    coils : optional
        The geometry of MEG sensors, for plots. It comes from an MNE object, or from another
        trial's `coils`; what it holds is not for use.

    Examples
    --------
    >>> import numpy as np
    >>> import rtdecode as rd
    >>> rd.Trial(np.zeros((5000, 64)), "story.wav", sfreq=500.0)
    <Trial: 10.0 s of 64 channels>
    """

    brain: Any
    speech: Speech | None
    sfreq: float = math.nan
    ch_names: Sequence[str] | None = None
    listener: str | None = None
    projections: ArrayLike | None = None
    ch_types: Sequence[str] | None = None
    positions: ArrayLike | None = None
    ignored: Sequence[Speech] = ()
    one_of: Sequence[Speech] = ()
    metadata: Metadata = field(default_factory=dict, kw_only=True)
    marker: str | None = field(default=None, kw_only=True)
    coils: Coils | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "metadata", check_metadata(self.metadata))
        if is_mne_signal(self.brain):
            self._take_fields_of_mne_object()
        elif self.sfreq is None or self.sfreq is math.nan:
            raise InputError("A trial that is no MNE Raw needs its sampling rate, as sfreq.")
        if not hasattr(self.brain, "dtype"):
            object.__setattr__(self, "brain", np.asarray(self.brain))
        self._check_brain()
        if self.ch_names is not None:
            self._check_names(tuple(map(str, self.ch_names)))
        self._check_sensors()
        if not isinstance(self.ignored, list | tuple):
            object.__setattr__(self, "ignored", (self.ignored,))
        self._check_candidates()
        if self.ignored and self.one_of:
            raise InputError("A trial has ignored talkers or one_of, not both.")
        for speech in (self.speech, *self.ignored):
            if speech is not None and not isinstance(speech, str | os.PathLike):
                self._check_length(speech)

    def _check_candidates(self) -> None:
        one_of: Any = self.one_of
        is_one = isinstance(one_of, str | os.PathLike) or getattr(one_of, "ndim", 0) == 1
        one_of = (one_of,) if is_one else tuple(() if one_of is None else one_of)
        object.__setattr__(self, "one_of", one_of)
        if not one_of:
            return
        if self.speech is not None:
            raise InputError("A trial has its speech or one_of, not both. Give None as its speech.")
        if len(one_of) < 2:
            raise InputError("one_of needs two candidates or more. Give a single one as speech.")
        # Candidates may differ in length, so only the nearest must be as long as the trial.
        arrays = [item for item in one_of if not isinstance(item, str | os.PathLike)]
        if len(arrays) == len(one_of):
            self._check_length(min(arrays, key=self._n_apart))

    def _take_fields_of_mne_object(self) -> None:
        fields = trial_fields(self.brain)
        is_rate_given = self.sfreq is not None and self.sfreq is not math.nan
        if is_rate_given and not math.isclose(self.sfreq, fields["sfreq"], rel_tol=1e-3):
            raise InputError(f"The signal is at {fields['sfreq']:g} Hz, not {self.sfreq:g} Hz.")
        for name in ("ch_names", "projections", "ch_types", "positions"):
            if getattr(self, name) is not None:
                raise InputError(f"An MNE object brings its own {name}. Set them there.")
        fields["metadata"] = {**fields.get("metadata", {}), **self.metadata}
        fields["marker"] = self.marker or fields.get("marker")
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _check_brain(self) -> None:
        shape = self.brain.shape
        if len(shape) != 2 or self.brain.dtype.kind not in "fiu" or not shape[0]:
            raise InputError(
                "A trial's brain signal must be real numbers, samples × channels, "
                f"but is {self.brain.dtype} of shape {shape}."
            )
        n_samples, n_channels = shape
        if n_channels > max(n_samples, limits.CHANNELS):
            raise InputError(f"A trial must be samples × channels: is {shape} transposed?")
        limits.check_signal("a trial", n_channels, self.sfreq)

    def _check_sensors(self) -> None:
        n_channels = self.brain.shape[1]
        if self.coils is not None and len(self.coils.kinds) != n_channels:
            object.__setattr__(self, "coils", None)  # `replace` has made a trial of other channels
        if self.projections is not None and np.shape(self.projections)[1:] != (n_channels,):
            raise InputError(f"A trial's projections must be vectors × {n_channels} channels.")
        if self.ch_types is not None and np.shape(self.ch_types) != (n_channels,):
            raise InputError(
                f"A trial's ch_types must name a type for each of {n_channels} channels."
            )
        if self.positions is not None and np.shape(self.positions) != (n_channels, 3):
            raise InputError(f"A trial's positions must be {n_channels} channels × 3.")

    def _check_names(self, names: tuple[str, ...]) -> None:
        if len(names) != self.brain.shape[1]:
            raise InputError(f"A trial has {self.brain.shape[1]} channels but {len(names)} names.")
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise InputError(f"A trial has several channels named {first_few(repeated)}.")
        object.__setattr__(self, "ch_names", names)

    def _n_apart(self, speech: Speech) -> float:
        """Return by how many of the signal's samples some speech is longer or shorter than it."""
        n_samples = len(speech_columns(speech, "A trial's speech"))
        return abs(n_samples * self.sfreq / rate_of(speech, self.sfreq) - self.brain.shape[0])

    def _check_length(self, speech: Speech) -> None:
        n_brain, n_channels = self.brain.shape
        if self._n_apart(speech) <= max(3 * self.sfreq, 0.05 * n_brain):  # 3 s, or 5%
            return
        n_speech, n_features = speech_columns(speech, "A trial's speech").shape
        if isinstance(speech, Features):
            raise InputError(
                f"A trial has {n_brain / self.sfreq:.1f} s of brain signal, but its speech is "
                f"{speech!r}. Are they samples × features, and is that their rate?"
            )
        hint = ""
        if n_features > n_speech:
            hint = "Are the features transposed? "
        elif n_speech == n_channels:
            hint = "Is the brain signal transposed? "
        elif n_speech > 4 * n_brain:
            hint = "Is the speech a waveform? Give the path of its audio file. "
        raise InputError(
            f"A trial has {n_brain} samples of brain signal and {n_speech} of envelope. "
            f"{hint}An envelope must be at the brain signal's rate, {self.sfreq:g} Hz. "
            "For another rate, give rtdecode.Features(values, sfreq)."
        )

    def __repr__(self) -> str:
        n_samples, n_channels = self.brain.shape
        return f"<Trial: {n_samples / self.sfreq:.1f} s of {n_channels} channels>"


@dataclass(frozen=True, eq=False)
class Origin:
    """The recording that some trials were cut from, and what was said when it was read.

    Attributes
    ----------
    n_trials : int
        How many it gave.
    input_summary, warnings : tuple of str
    """

    n_trials: int
    input_summary: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MarkedTrial(Trial):
    """A trial that was cut from a recording, with the further details that its marker gave.

    Attributes
    ----------
    names : tuple of str
        Of its speech, and then of the ignored talkers.
    live_at : float or None
        If those are microphones, the second of the recording at which it begins.
    pause : float or None
        The seconds from the end of its sound to the next onset, if there is one.
    origin : Origin or None
    """

    names: tuple[str, ...] = ()
    live_at: float | None = None
    pause: float | None = None
    origin: Origin | None = None


def check_trials(trials: Iterable[Trial]) -> Sequence[Trial]:
    """Return one trial, or several, as a list."""
    is_single = isinstance(trials, Trial) or is_mne_signal(trials)
    listed: list[Any] = [trials] if is_single else list(trials)
    if any(map(is_mne_signal, listed)):
        raise InputError(
            "An MNE object does not say what was heard. Give rtdecode.read_trials(raw, speech), "
            "which reads its annotations or events, or [rtdecode.Trial(raw, speech)]."
        )
    if not listed or not all(isinstance(trial, Trial) for trial in listed):
        raise InputError("Give a list of one or more rtdecode.Trial objects.")
    return listed
