"""What a result means: whether the brain follows the speech, and whether the controls held."""

import math
from collections.abc import Iterator

from rtdecode.evaluation.answers import CONTROLS
from rtdecode.evaluation.schema import AccuracyRow, Result
from rtdecode.evaluation.statistics import n_independent
from rtdecode.models.validation.inference import binomial_p_value
from rtdecode.models.verdict import (
    CONTROL_FAILS_BELOW,
    FOLLOWS_BELOW,
    caveats,
    control_text,
    follows,
)

OLD_STATISTICS = (
    "This result is from version 0.1, whose test claimed a response too often. Evaluate again."
)


def verdict(result: Result, test: str) -> Iterator[str]:
    """Yield sentences on the test that was fixed beforehand, and on the time to decide."""
    if "p_value" not in result:
        yield OLD_STATISTICS
    p_value = result.get("p_value")
    if p_value is None:
        return
    is_in_doubt = any(control_warnings(result, test))
    yield from follows(result, is_in_doubt)
    if p_value >= FOLLOWS_BELOW or is_in_doubt or not result.get("early"):
        return
    early = result["early"]
    decision = f"A decision among {result['early_candidates']}"
    median_trial = early["trials"] // 2  # the undecided ones are the slowest
    if median_trial < early["decided"]:
        yield f"{decision} typically takes {early['times'][median_trial]:.1f} s."
    else:
        yield f"{decision} typically takes more than {result['early_limit']:g} s."


def control_warnings(result: Result, test: str) -> Iterator[str]:
    """Yield training's caveats, and one for any other control that is above chance beyond luck."""
    of_training = caveats(result.get("quality", {}))
    yield from of_training
    rows = result["accuracy"]
    threshold = CONTROL_FAILS_BELOW / (len(rows) * len(CONTROLS))  # Bonferroni's correction
    for control in CONTROLS:
        tested = []
        for row in rows:
            accuracy = row[control]
            if accuracy is not None:
                p_value = binomial_p_value(accuracy, n_counted(row, result, test), row["chance"])
                tested.append((p_value, accuracy, row["chance"]))
        is_told = any(f"The {control} control" in sentence for sentence in of_training)
        if tested and min(tested)[0] < threshold and not is_told:
            _, accuracy, chance = min(tested)
            yield control_text(control, accuracy, chance)


def n_counted(row: AccuracyRow, result: Result, test: str) -> float:
    """Return how many independent answers a row is worth."""
    if test == "pairs":  # n items give n (n − 1) / 2 pairs, but no more than n independent ones
        return math.ceil(math.sqrt(2 * row["tests"]))
    return row.get("effective_tests") or n_independent(row["tests"], result)
