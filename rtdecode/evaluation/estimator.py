"""Training and scoring by scikit-learn's conventions, with trials as the samples."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator, GroupKFold
from sklearn.utils.validation import check_is_fitted

from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.trial import Trial, check_trials
from rtdecode.speech.envelope import envelope_of
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.options import check_count, check_positive
from rtdecode.support.workers import one_core
from rtdecode.training.held_out import held_out_by_model
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.quality import N_MISMATCHED, accuracy_of
from rtdecode.training.repeats import QUIET, speech_indices
from rtdecode.training.train import train
from rtdecode.training.training_set import read_for_model

SHARED = 1.0  # seconds of sound, or half of a shorter trial's, by which two trials repeat speech


class Estimator(BaseEstimator):  # type: ignore[misc]
    """A fitting method as a scikit-learn estimator, whose X is a list of Trial.

    Trials hold their own speech, so there is no y. Cross-validate with `SpeechKFold`.

    Parameters
    ----------
    method : str
        As for `train`.
    window : float
        The decision window: the seconds of signal that each answer of `score` rests on.
    candidates : int
        The number of candidates for each answer, from 2 to 20. Chance is 1 over that.
    **options
        The method's options, such as `lags` and `features`. `set_params` takes any of them.

    Attributes
    ----------
    model_ : Model
        Once it is fitted.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> from sklearn.model_selection import cross_val_score
    >>> listener = Listener("eeg", sfreq=64.0, strength=4)
    >>> trials = [listener.trial(babble(30, 64.0, seed)) for seed in range(3)]
    >>> scores = cross_val_score(rd.Estimator(), trials, cv=rd.SpeechKFold(3))
    >>> bool(scores.mean() > 0.9)
    True
    """

    def __init__(
        self, method: str = "matched", *, window: float = 2.0, candidates: int = 2, **options: Any
    ) -> None:
        self.method = method
        self.window = window
        self.candidates = candidates
        self._options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with the method's options that were given.

        Parameters
        ----------
        deep : bool
            Is not used, as no parameter is an estimator.

        Returns
        -------
        dict
        """
        return super().get_params(deep=False) | self._options

    def set_params(self, **params: Any) -> Self:
        """Set parameters, or the method's options. Those are checked by `fit`.

        Parameters
        ----------
        **params
            As for the constructor.

        Returns
        -------
        Estimator
            Itself.
        """
        own = {name: params.pop(name) for name in params.keys() & super().get_params(deep=False)}
        self._options = self._options | params
        super().set_params(**own)
        return self

    def fit(self, X: Iterable[Trial], y: Any = None) -> Self:
        """Train a model.

        Parameters
        ----------
        X : iterable of Trial
        y : None
            Is not used, and gets a warning if it is given.

        Returns
        -------
        Estimator
            Itself.
        """
        if y is not None:
            warn(
                "y is not used, as the trials hold their own speech. So permuting it, as "
                "permutation_test_score does, changes nothing and gives p = 1. For a p-value, use "
                "rtdecode.evaluate."
            )
        trials = check_trials(X)
        self.model_ = train(trials, self.method, **{"progress": False, **self._options})
        self._heard = [envelope for envelope in _envelopes(trials) if len(envelope)]
        return self

    def predict(self, X: Iterable[Trial]) -> list[Array]:
        """Reconstruct the speech, as `Model.predict` does.

        Parameters
        ----------
        X : iterable of Trial

        Returns
        -------
        list of array
            One for each trial.
        """
        check_is_fitted(self)
        return self.model_.predict(list(check_trials(X)))

    def score(self, X: Iterable[Trial], y: None = None) -> float:
        """Return the match-mismatch accuracy, with mismatched segments from the same set of trials.

        Parameters
        ----------
        X : iterable of Trial
            Trials with several talkers are decided among those.
        y : None
            Is not used.

        Returns
        -------
        float
            The accuracy.

        Warns
        -----
        UserWarning
            If their signal or their speech was trained on, which flatters the score.
        """
        check_is_fitted(self)
        model = self.model_
        window = check_positive("window", self.window)
        if not 2 <= check_count("candidates", self.candidates) <= N_MISMATCHED + 1:
            raise InputError(f"A score is among 2 to {N_MISMATCHED + 1} candidates.")
        trials = check_trials(X)
        if any(trial.speech is None for trial in trials):
            raise InputError("To be scored, each trial needs its speech.")
        with one_core():
            tested = read_for_model(model, trials, MIN_FOLDS, Progress("", False)).trials
            accuracy = accuracy_of(held_out_by_model(model, tested), window, self.candidates)
        if accuracy is None:
            raise InputError(
                f"These trials give no window of {window:g} s among {self.candidates} candidates. "
                "Use more trials in each fold, a shorter window, or fewer candidates."
            )
        n_trained = len(self._heard)
        is_repeat = _repeats([*self._heard, *_envelopes(trials)])[:n_trained, n_trained:]
        if any(trial.digests.are_among(set(model.record.trial_digests)) for trial in tested):
            warn("These trials were trained on, so their score is too high.")
        elif is_repeat.any():
            warn(
                "These trials repeat speech that was trained on, which flatters their score. Give "
                "cv=rtdecode.SpeechKFold()."
            )
        return accuracy


class SpeechKFold(BaseCrossValidator):  # type: ignore[misc]
    """Split trials into folds, so that trials that share any speech are in the same fold.

    Repeated speech is detected from the envelopes, whatever its name, even if it overlaps in part.

    Parameters
    ----------
    n_splits : int
        The number of folds.
    """

    # Under metadata routing, scikit-learn passes on only what is asked for in this way.
    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(self, n_splits: int = 5) -> None:
        self.n_splits = n_splits

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups
            Are not used.

        Returns
        -------
        int
        """
        return self.n_splits

    def split(
        self, X: Iterable[Trial], y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Divide the trials into a training set and a test set for each fold.

        Parameters
        ----------
        X : iterable of Trial
        y
            Is not used.
        groups : array, shape (n_trials,), optional
            Trials with the same value stay together too.

        Returns
        -------
        iterator of (array, array)
            For each fold, the indices of the training trials and of the test trials.
        """
        is_linked = _repeats(_envelopes(check_trials(X)))
        if groups is not None:
            is_linked |= np.asarray(groups)[:, None] == np.asarray(groups)
        n_sets, numbers = connected_components(is_linked, directed=False)
        if not 2 <= check_count("n_splits", self.n_splits) <= n_sets:
            raise InputError(
                f"The trials make {n_sets} sets that share no speech, so they give no "
                f"{self.n_splits} folds. Cut long trials into parts, or use rtdecode.evaluate, "
                "which divides them."
            )
        return GroupKFold(self.n_splits).split(numbers, groups=numbers)


def _envelopes(trials: Sequence[Trial]) -> list[Array]:
    """Return the envelope of each trial's speech; an empty array if the speech is not known."""
    envelopes = []
    for number, trial in enumerate(trials, 1):
        envelope = np.zeros(0, np.float32)
        if trial.speech is not None:
            envelope = envelope_of(
                trial.speech, trial.sfreq, DEFAULT_RATE, f"The speech of trial {number}"
            )
        envelopes.append(envelope[: round(trial.brain.shape[0] / trial.sfreq * DEFAULT_RATE)])
    return envelopes


def _repeats(envelopes: list[Array]) -> Array:
    """Return trials × trials: whether each two share speech."""
    heard = [envelope for envelope in envelopes if len(envelope)]
    found = iter(speech_indices(heard, DEFAULT_RATE))
    sounding = [
        np.unique(next(found)[each >= QUIET]) if len(each) else np.zeros(0, int)
        for each in envelopes
    ]
    lengths = np.array([len(indices) for indices in sounding])
    places = np.repeat(np.arange(len(sounding)), lengths), np.concatenate(sounding)
    shape = len(sounding), places[1].max(initial=0) + 1
    has_sample = coo_array((np.ones(lengths.sum()), places), shape).tocsr()
    n_shared = (has_sample @ has_sample.T).toarray()
    return n_shared > np.minimum(SHARED * DEFAULT_RATE, np.minimum.outer(lengths, lengths) / 2)
