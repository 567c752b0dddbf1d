"""The options that every method has."""

from dataclasses import dataclass
from typing import Annotated, Any

from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.speech import descriptors, envelope, vocoder
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, File, Interval, Kind, Options, Positive, as_list, option

MIN_RATE = 16.0  # Hz
MIN_FOLDS = 3
MAX_FOLDS = 100

USUAL = "usual"  # among the features, it stands for those that the method has by default
RIDGE_GRID = "The regularisation. Cross-validation chooses among several values."


def _check_features(_: str, given: Any) -> tuple[str, ...]:
    """Return each feature's name once, with the vocoder's parts in place of "vocoder"."""
    names: list[Any] = []
    for name in as_list(given) or [None]:
        names += vocoder.PARTS if name == "vocoder" else [name]
    known = (USUAL, *envelope.NAMES, *descriptors.NAMES)
    for name in names:
        if name not in known and not descriptors.is_descriptor(str(name)):
            hint = " Give several as a list." if "," in str(name) else ""
            raise InputError(
                f'There is no feature "{name}".{hint} Choose from {", ".join(known)}, vocoder, '
                "word:COLUMN, file:NAME."
            )
    return tuple(dict.fromkeys(map(str, names)))


def _check_prior(_: str, prior: object) -> Model:
    if not isinstance(prior, Model):
        raise InputError("A prior must be a Model, from rtdecode.train or rtdecode.load_model.")
    return prior


FeatureNames = Annotated[tuple[str, ...], Kind("names", _check_features, list[str])]
Prior = Annotated[Model, Kind("model", _check_prior)]


@dataclass(frozen=True)
class MethodOptions(Options):
    """The options common to all methods. Subclasses add others, and may change the defaults."""

    rate: Positive = option(
        DEFAULT_RATE, "The rate in Hz that the model works at, and at most the signal's."
    )
    band: Interval = option(
        (1.0, 20.0), "The pass band in Hz, of first order at both ends, up to 0.4 of the rate."
    )
    lags: Interval = option(
        (0.0, 0.5), "The first and last lag of the brain after the sound, within 1 s."
    )
    features: FeatureNames = option(("envelope",), "What the model takes from the speech.")
    lexicon: File | None = option(None, "A table of words, for features such as word-frequency.")
    vectors: File | None = option(None, "A table of word vectors, for the feature semantic.")
    folds: Count = option(5, "The folds of the cross-validation within training.")

    def check(self) -> None:
        if self.rate < MIN_RATE or not MIN_FOLDS <= self.folds <= MAX_FOLDS:
            raise InputError(
                f"rate must be {MIN_RATE:g} Hz or more, and folds {MIN_FOLDS} to {MAX_FOLDS}."
            )

    @property
    def remembers(self) -> bool:
        """Whether the model keeps the responses to items."""
        return False

    @property
    def infers_speech(self) -> bool:
        """Whether the method learns from trials whose speech is only known to be one of several."""
        return False

    @property
    def prior_model(self) -> Model | None:
        """The model to build on, for a method that has the option `prior`."""
        return getattr(self, "prior", None)
