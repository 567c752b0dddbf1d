"""The interface of a fitting method.

A method never holds out data itself. It says how to fit a set of training data, and
`cross_validation` calls it once without each fold, and once with them all. There are two routes:

`Method`
    is given the data with the test fold erased. Take this one.
`SharedSumsMethod`
    first reduces each fold to sums, and is then given those of the training folds. This saves
    passes over the data, and lets cross-validation choose among settings such as ridges.

Only training without labels is a `SelfValidatingMethod`, as its folds depend on its own guesses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from rtdecode.models.model import Model
from rtdecode.support.arrays import Array
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds
from rtdecode.training.held_out import HeldOut, held_out_by_readout
from rtdecode.training.options import MethodOptions
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import TrainingSet

OptionsT = TypeVar("OptionsT", bound=MethodOptions)
SumsT = TypeVar("SumsT")
ChoiceT = TypeVar("ChoiceT")


class SoundDelays(NamedTuple):
    """The sound's delay in samples, as found from all the data and without each fold."""

    of_all: int
    without_fold: Mapping[int, int]  # by the fold's number


class Fitted(NamedTuple):
    """A method's fit and its held-out folds, from which a model is assembled.

    Attributes
    ----------
    method : BaseMethod
        The instance that made the fit.
    training : TrainingSet
        With guessed speech, wherever that was one of several.
    data : Dataset
        The same, prepared and with the delay taken out.
    fit : Fit
    held_out : list of HeldOut
    delay : int
        The samples by which the sound came late.
    p_value : float or None
        The p-value against chance, if the held-out folds cannot give it as their speech is guessed.
    test_prior : callable
        Returns the p-value of the method's prior alone, or None if it has none. That needs no
        folds, so it can be sure sooner.
    """

    method: "BaseMethod[Any]"
    training: TrainingSet
    data: Dataset
    fit: Fit
    held_out: list[HeldOut]
    delay: int
    p_value: float | None = None
    test_prior: Callable[[], float | None] = lambda: None


class BaseMethod(Generic[OptionsT]):
    """The base class of all methods. An instance prepares one set of data."""

    options_type: ClassVar[type[MethodOptions]] = MethodOptions

    def __init__(self, options: OptionsT) -> None:
        self.options = options

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the class's docstring, which the help and the manual show."""
        return (cls.__doc__ or "").partition("\n")[0]

    @classmethod
    def for_training(cls, training: TrainingSet, options: OptionsT) -> "BaseMethod[Any]":
        """Return the instance to train with. A method that has variants chooses one here."""
        return cls(options)

    def prepare(self, training: TrainingSet) -> Dataset:
        """Preprocess the data. By default, both sides are band-passed and scaled.

        This sees every fold. So it may learn from the brain signal alone, as PCA and ICA do, or
        from the speech alone, but must never relate the one to the other.
        """
        return training.prepare(self.options.band)

    def find_delays(self, data: Dataset, expected: int) -> SoundDelays:
        """Find whether the sound came late or early, so that the speech can be moved to fit.

        By default it is not looked for, as suits a method that serves to measure latencies.
        """
        return SoundDelays(0, {})

    def folds(self, data: Dataset) -> list[Fold]:
        """Return the folds to hold out. With none, the Fit must bring its own calibration."""
        return split_into_folds(data)

    def readout_of_prior(self) -> Readout | None:
        """Return the readout of a prior alone, which owes nothing to the trials' speech."""
        return None

    def completed(self, model: Model, training: TrainingSet) -> Model:
        """Add to the calibrated model any parts that can only be fitted once it is whole."""
        return model


class Method(BaseMethod[OptionsT], ABC):
    """A method that is fitted anew to each set of training data."""

    @abstractmethod
    def fit(self, data: Dataset) -> Fit:
        """Fit to the data's `training_rows`."""

    def fit_for_testing(self, data: Dataset) -> Readout:
        """Fit a readout that will only be tested on the erased fold, and may be made cheaper."""
        return self.fit(data).readout


class SharedSumsMethod(BaseMethod[OptionsT], ABC, Generic[OptionsT, SumsT, ChoiceT]):
    """A method whose folds share work, through sums (sufficient statistics) of each fold.

    `score` and the fits may relate the brain to the speech only through the sums that they are
    given. The contract's tests hold every method to that.

    Attributes
    ----------
    sums_add_up : bool
        Whether the sums of some rows can be subtracted from those of a fold. If not, `sums` is
        called for each trimmed fold, and had better be quick.
    tests_with_choice : bool
        False if `fit_for_testing` takes nothing from the choice that could fit a fold by chance.
        The choice then need not be made anew without each fold.
    """

    sums_add_up: ClassVar[bool] = True
    tests_with_choice: ClassVar[bool] = True

    @abstractmethod
    def sums(self, fold: Fold) -> SumsT:
        """Reduce a fold's rows to what a fit needs of them."""

    @abstractmethod
    def score(self, training: tuple[SumsT, ...], test: SumsT) -> Array:
        """Fit each setting to the `training` folds, and return how well it does on `test`."""

    @abstractmethod
    def choose(self, scores: list[Array]) -> ChoiceT:
        """Return the best setting, given what `score` returned for each fold."""

    @abstractmethod
    def fit(self, training: tuple[SumsT, ...], choice: ChoiceT) -> Fit:
        """Fit the chosen setting to the `training` folds. For the model, this is called last."""

    def fit_for_testing(self, training: tuple[SumsT, ...], choice: ChoiceT) -> Readout:
        """Fit a readout that will only be tested on the fold that `training` lacks."""
        return self.fit(training, choice).readout

    def hold_out(self, training: tuple[SumsT, ...], choice: ChoiceT, test: Fold) -> HeldOut:
        """Fit the chosen setting to the `training` folds, and run it on the `test` fold."""
        return held_out_by_readout(self.fit_for_testing(training, choice), test)


class SelfValidatingMethod(BaseMethod[OptionsT], ABC):
    """A method that makes its own folds, and its own test against chance."""

    @abstractmethod
    def fit_and_validate(self, training: TrainingSet, expected_delay: int) -> Fitted:
        """Fit and validate. `expected_delay` is in samples, and holds unless another is clear."""
