"""What a result means: whether the brain follows the speech, and whether the controls held."""

import math
from collections.abc import Iterator

from rtdecode.evaluation.results import EVERYONE
from rtdecode.evaluation.schema import CONTROLS, AccuracyRow, Result
from rtdecode.evaluation.statistics import binomial_p_value, n_independent, repeated_share
from rtdecode.models.verdict import FOLLOWS_BELOW, follows_text

CONTROL_FAILS_BELOW = 0.01  # the p-value, once corrected for all of a result's rows and controls


def verdict(result: Result) -> Iterator[str]:
    """Yield sentences on the strongest row, corrected for the others, and on the time to decide."""
    q_values = [row["q_value"] for row in result["accuracy"] if row["q_value"] is not None]
    if not q_values:
        return
    yield follows_text(min(q_values), is_group=result["listener"] == EVERYONE)
    if min(q_values) >= FOLLOWS_BELOW or not result.get("early"):
        return
    early = result["early"]
    decision = f"A decision among {result['early_candidates']}"
    median_trial = early["trials"] // 2  # the undecided ones are the slowest
    if median_trial < early["decided"]:
        yield f"{decision} typically takes {early['times'][median_trial]:.1f} s."
    else:
        yield f"{decision} typically takes more than {result['early_limit']:g} s."


def control_warnings(result: Result, test: str) -> Iterator[str]:
    """Yield a sentence for each control that is further above chance than luck explains."""
    rows = result["accuracy"]
    threshold = CONTROL_FAILS_BELOW / (len(rows) * len(CONTROLS))
    for control in CONTROLS:
        tested = []
        for row in rows:
            accuracy = row[control]
            if accuracy is not None:
                p_value = binomial_p_value(accuracy, _n_counted(row, result, test), row["chance"])
                tested.append((p_value, accuracy, row["chance"]))
        if tested and min(tested)[0] < threshold:
            _, accuracy, chance = min(tested)
            yield (
                f"The {control} control is above chance: {accuracy:.0%} against {chance:.0%}. "
                "Something other than a response to the speech helps, such as the items' lengths."
            )


def _n_counted(row: AccuracyRow, result: Result, test: str) -> int:
    if test == "pairs":  # n items give n (n − 1) / 2 pairs, but no more than n independent ones
        return math.ceil(math.sqrt(2 * row["tests"]))
    return n_independent(row["tests"], repeated_share(result))
