"""The table of answers, from which accuracies and their statistics are computed.

An answer is one choice among candidates. The table is a pandas DataFrame with a row for each
answer, and these columns:

    test          REAL, one of the controls REVERSED and MISMATCHED, or STOPPING, ABSENT or REST
    window        the decision window: the seconds of signal that the answer rests on
    candidates    the number of candidates, matched and mismatched
    repeats       the number of trials that were pooled for it
    against_all   whether its candidates are all the segments of the speech
    trial         the trial that was tested, counted from 1; 0 if several were pooled
    cluster       the same for answers on the same speech, if they are cross-validated
    correct       from 0 to 1: the mean over the possible draws of its mismatched candidates
    drawn_correct the same for one such draw
    confidence    the probability that the winner of that draw was given
    time          with dynamic stopping, the seconds until a candidate was named; NaN for never
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
import pandas as pd
from scipy import special

from rtdecode.support.arrays import Array
from rtdecode.training.match_mismatch import probability_correct

REAL: Final = "real"
REVERSED: Final = "reversed"  # the signal, or else the speech, runs backwards
MISMATCHED: Final = "mismatched"  # the signal is of a moment at which other speech was heard
STOPPING: Final = "stopping"  # dynamic stopping: a trial ends as soon as the error rate allows
ABSENT: Final = "absent"  # the same trial, with the matched candidate left out
REST: Final = "rest"  # dynamic stopping in a trial whose talkers were all ignored
CONTROLS: Final = (REVERSED, MISMATCHED)

# Answers that agree in these columns make up one row of the accuracy table.
ROW_KEYS: list[str] = ["window", "candidates", "repeats", "against_all"]
DEFAULTS = {
    "test": REAL,
    "window": np.nan,
    "candidates": 0,
    "repeats": 1,
    "against_all": False,
    "trial": 0,
    "cluster": np.nan,
    "correct": np.nan,
    "drawn_correct": np.nan,
    "confidence": np.nan,
    "time": np.nan,
}


def answer_table(answers: Iterable[Mapping[str, Any]] = ()) -> pd.DataFrame:
    """Return answers as a table. Each may leave out the columns that do not apply to it."""
    table = pd.DataFrame([DEFAULTS | dict(answer) for answer in answers], columns=list(DEFAULTS))
    return table.astype({name: type(default) for name, default in DEFAULTS.items()})


def graded(evidence: Array, n_candidates: int) -> dict[str, Any]:
    """Grade one answer among `n_candidates`: return its columns of correctness and confidence.

    `evidence` holds log-likelihood ratios: the matched candidate's, and then those of the
    mismatched ones in random order.
    """
    drawn = evidence[:n_candidates]
    return {
        "candidates": n_candidates,
        "correct": probability_correct(evidence, n_candidates),
        "drawn_correct": probability_correct(drawn, n_candidates),
        "confidence": float(special.softmax(drawn).max()),
    }


@dataclass(frozen=True, eq=False)
class Outcome:
    """The raw output of one listener's test under one condition, before any statistics.

    Attributes
    ----------
    details : dict
        Those fields of a `Result` that do not come from the answers. A test of pairs has no single
        answers, and so has its "accuracy" here. With 0 "seconds", there was nothing to test.
    answers : DataFrame
    """

    details: dict[str, Any]
    answers: pd.DataFrame = field(default_factory=answer_table)
