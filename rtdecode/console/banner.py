"""The console's banner: how the run stands, or how it ended."""

from typing import NamedTuple

from rtdecode.console.alarms import Alarm
from rtdecode.console.event_text import UNTIL_SURE
from rtdecode.console.snapshot import ConsoleState, Outcome
from rtdecode.models.verdict import WHAT_TO_CHECK, is_at_chance


class Banner(NamedTuple):
    light: str  # one word
    tone: str  # "good", "bad" or "wait"
    lines: list[Alarm]  # each with what to do, if anything


def banner(state: ConsoleState) -> Banner:
    outcome = state.outcome
    if outcome is not None:
        return (_of_calibration if state.calibration else _of_run)(outcome, state)
    if state.alarms:
        return Banner("ALARM", "bad", state.alarms)
    if not state.status["signal_time"]:
        return Banner("WAIT", "wait", [Alarm("No signal yet.", "Start the amplifier's program.")])
    played = " Playing has ended." if state.has_played_all else ""
    if state.is_learning:
        text = state.learning or f"Still learning. {UNTIL_SURE}"
        return Banner("LEARNING", "wait", [Alarm(text + played, "Keep the speech playing.")])
    text = state.learning or "The signal is coming, with no fault."
    return Banner("OK", "good", [Alarm(text + played)])


def _of_run(outcome: Outcome, state: ConsoleState) -> Banner:
    error = outcome["error"]
    if error is not None:
        return Banner("FAILED", "bad", [Alarm(error), *_about_recording(outcome)])
    first_sentences = [alarm.text.split(". ")[0].rstrip(".") for alarm in state.alarms]
    unresolved = [Alarm(f"At its end: {sentence}.") for sentence in first_sentences]
    lines = [Alarm("The run has ended."), *_about_recording(outcome), *unresolved]
    return Banner("ENDED", "wait", lines)


def _of_calibration(outcome: Outcome, state: ConsoleState) -> Banner:
    error = outcome["error"]
    saved = outcome["saved"]
    if saved is not None:
        has_failed = is_at_chance(saved["quality"])
        verdict = Alarm(" ".join(saved["verdict"]), WHAT_TO_CHECK if has_failed else "")
        lines = [Alarm(f'Saved to "{saved["path"]}".'), verdict, *([Alarm(error)] if error else [])]
        return Banner("SAVED", "bad" if has_failed or error else "good", lines)
    if error is None:
        return Banner("TRAINING", "wait", [Alarm("The recording is over. Training the model...")])
    kept = [
        line._replace(remedy="Calibrate again or, if it is long enough, use `rtdecode train`.")
        for line in _about_recording(outcome)
    ]
    return Banner("FAILED", "bad", [Alarm(f"No model was saved. {error}"), *state.alarms, *kept])


def _about_recording(outcome: Outcome) -> list[Alarm]:
    recording = outcome["recording"]
    if recording is None or recording in (outcome["error"] or ""):
        return []
    return [Alarm(f"The recording {recording}")]
