"""Whether a brain follows the speech, in words."""

from collections.abc import Mapping
from typing import Any

from rtdecode.models.validation.inference import z_score

FOLLOWS_BELOW = 0.05  # the p-value below which the brain is said to follow the speech
CLEARLY_BELOW = 0.001
CONTROL_FAILS_BELOW = 0.005  # the p-value of a control's accuracy
SURE_Z = 2.5  # standard errors by which an accuracy is surely above chance
WHAT_TO_CHECK = (
    "Check that each marker names the speech that was played and comes at its onset, that the "
    "channels are the brain's and have good contact, and that the listener attended. A weak "
    "response may only need more minutes of listening."
)


def follows_text(p_value: float, is_group: bool = False) -> str:
    """Return a sentence that says how surely a brain, or a group as a whole, follows the speech."""
    who = "this group" if is_group else "this brain"
    if p_value < CLEARLY_BELOW:
        return f"{who.capitalize()} clearly follows the speech (p < {CLEARLY_BELOW})."
    if p_value < FOLLOWS_BELOW:
        return f"{who.capitalize()} probably follows the speech (p = {p_value:.2g})."
    return f"There is no sign that {who} follows the speech (p = {p_value:.2g})."


def is_at_chance(quality: Mapping[str, Any]) -> bool:
    """Tell whether a model's `quality` was tested against chance, and did not beat it."""
    return bool(quality.get("p_value", 0) >= FOLLOWS_BELOW)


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


def qualified(p_value: float, has_caveats: bool, is_group: bool = False) -> str:
    """Return `follows_text`, unless there is a reason not to trust what it would claim."""
    if p_value >= FOLLOWS_BELOW or not has_caveats:
        return follows_text(p_value, is_group)
    who = "this group" if is_group else "this brain"
    return (
        f"It is in doubt whether {who} follows the speech: the test passed, but a control failed."
    )


def model_verdict(quality: Mapping[str, Any]) -> list[str]:
    """Return the sentences that sum up a model's `quality`: none, if it holds no p-value."""
    p_value = quality.get("p_value")
    if not isinstance(p_value, int | float):
        return []
    doubts = caveats(quality)
    sentences = [qualified(p_value, bool(doubts)), *doubts]
    seconds = quality.get("decision_time")
    if isinstance(seconds, int | float) and not doubts:
        about = max(round(seconds), 1)
        sentences.append(f"A decision among ten, at a 5% error rate, takes about {about} s.")
    return sentences
