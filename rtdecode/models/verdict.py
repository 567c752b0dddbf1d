"""Whether a brain follows the speech, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

FOLLOWS_BELOW = 0.05  # the p-value below which the brain is said to follow the speech
CLEARLY_BELOW = 0.001
CONTROL_FAILS_BELOW = 0.005  # the p-value of a control's accuracy
SURE_Z = 2.5  # standard errors by which an accuracy is surely above chance
CHECKS = (
    "each marker names the speech that was played and comes at its onset",
    "the channels are the brain's and have good contact",
    "the listener attended",
)
MORE_MAY_DO = "A weak response may only need more minutes of listening."
WHAT_TO_CHECK = "Check that {}, that {}, and that {}. ".format(*CHECKS) + MORE_MAY_DO
SMALLEST_P = 1e-300


def follows(figures: Mapping[str, Any], is_in_doubt: bool = False) -> list[str]:
    """Return sentences on how surely a brain, or a group as a whole, follows the speech.

    `figures` has the test's "p_value". A group's also has its number of "listeners", and how many
    of them are "following" when each is tested alone.
    """
    p_value = figures["p_value"]
    n_listeners = figures.get("listeners")
    who = "this group" if n_listeners else "this brain"
    if is_at_chance(figures):
        sentence = f"There is no sign that {who} follows the speech (p = {p_value:.2g})."
    elif is_in_doubt:
        sentence = f"It is in doubt whether {who} follows the speech, since a control failed."
    elif p_value < CLEARLY_BELOW:
        sentence = f"{who.capitalize()} clearly follows the speech (p < {CLEARLY_BELOW})."
    elif p_value < FOLLOWS_BELOW:
        sentence = f"{who.capitalize()} probably follows the speech (p = {p_value:.2g})."
    else:
        sentence = f"These listeners are too few to tell of people in general (p = {p_value:.2g})."
    if not n_listeners:
        return [sentence]
    return [sentence, f"Alone, {figures['following']} of the {n_listeners} listeners follow it."]


def is_at_chance(figures: Mapping[str, Any]) -> bool:
    """Tell whether a test against chance was made, and failed. A group passes if each one does."""
    each_follows = figures.get("listeners") and figures["following"] == figures["listeners"]
    return bool(figures.get("p_value", 0) >= FOLLOWS_BELOW and not each_follows)


def caveats(quality: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each reason why an accuracy may not be the speech's doing."""
    found = []
    if quality.get("control_p_value", 1) < CONTROL_FAILS_BELOW:
        found.append(control_text("reversed", quality["control"], quality["chance"]))
    # The test is the more sensitive of the two, unless it is blind to the accuracy's source.
    z_of_accuracy = z_score(quality.get("accuracy_p_value") or 1)
    if z_of_accuracy > max(SURE_Z, 2 * z_score(quality.get("p_value", 1))):
        found.append(
            f"The accuracy of {quality['accuracy']:.0%} seems to come from the items' lengths, by "
            "the response to their ends, and not from what is said. Items of one length would tell."
        )
    return found


def control_text(control: str, accuracy: float, chance: float) -> str:
    return (
        f"The {control} control is above chance: {accuracy:.0%} against {chance:.0%}. Something "
        "other than a response to the speech helps, such as the items' lengths."
    )


def model_verdict(quality: Mapping[str, Any]) -> list[str]:
    """Return the sentences that sum up a model's `quality`: none, if it holds no p-value."""
    p_value = quality.get("p_value")
    if not isinstance(p_value, int | float):
        return []
    doubts = caveats(quality)
    sentences = [*follows(quality, bool(doubts)), *doubts]
    seconds = quality.get("decision_time")
    if isinstance(seconds, int | float) and not doubts:
        about = max(round(seconds), 1)
        sentences.append(f"A decision among ten, at a 5% error rate, takes about {about} s.")
    return sentences


def z_score(p_value: Any) -> Any:
    """Return how many standard deviations above the mean a one-sided p-value stands for."""
    return -special.ndtri(np.clip(p_value, SMALLEST_P, 0.999))
