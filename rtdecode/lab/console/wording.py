"""The console's words. The page and the terminal both show these, and have none of their own."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

from rtdecode.decoding.selections import block_lines
from rtdecode.lab.console.alarms import Alarm
from rtdecode.lab.console.event_text import (
    UNTIL_SURE,
    minutes_and_seconds,
    past_the_target,
    percent,
)
from rtdecode.lab.console.state import (
    CalibrationProgress,
    Conclusion,
    ConsoleState,
    ShownAnswer,
    TrialResult,
)
from rtdecode.models.summary import WHAT_TO_CHECK, is_at_chance

FOLLOWS = 0.8  # the probability above which the brain is said to follow; below 1 − this, not to
OF_TRIAL = "since the onset"


class Banner(NamedTuple):
    """The status at the top of the console."""

    light: str  # one word
    tone: str  # "good", "bad" or "wait"
    lines: list[Alarm]  # each with what to do, if anything


def banner(state: ConsoleState) -> Banner:
    """Return the status to show: how the run ended, its alarms, or that all is well."""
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


def _of_run(outcome: Conclusion, state: ConsoleState) -> Banner:
    error = outcome["error"]
    if error is not None:
        return Banner("FAILED", "bad", [Alarm(error), *_about_recording(outcome)])
    first_sentences = [alarm.text.split(". ")[0].rstrip(".") for alarm in state.alarms]
    unresolved = [Alarm(f"At its end: {sentence}.") for sentence in first_sentences]
    lines = [Alarm("The run has ended."), *_about_recording(outcome), *unresolved]
    return Banner("ENDED", "wait", lines)


def _of_calibration(outcome: Conclusion, state: ConsoleState) -> Banner:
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


def _about_recording(outcome: Conclusion) -> list[Alarm]:
    recording = outcome["recording"]
    if recording is None or recording in (outcome["error"] or ""):
        return []
    return [Alarm(f"The recording {recording}")]


class TrialWords(TypedDict):
    cells: list[str]  # its number, how it ended, and its answer
    is_wrong: bool


class RankedWords(TypedDict):
    name: str
    share: float
    text: str  # that probability
    detail: str  # a talker's ear and gain
    is_leader: bool


class Words(TypedDict):
    """All the text that the console shows."""

    light: str  # such as OK or ALARM
    tone: str  # "good", "bad" or "wait"
    banner: list[str]
    remedies: list[str]  # for each line of the banner; empty where there is none
    question: str  # above the large answer
    answer: str
    probability: str
    meaning: str  # of that probability
    verdict: str
    following: str
    ranked_title: str
    rows: list[RankedWords]
    chart_title: str
    charts_evidence: bool  # else the chart has probabilities
    score: str
    blocks: list[str]  # a line of figures for each block of selections
    trials: list[TrialWords]
    figures: dict[str, str]  # of the stream and the feedback, by their labels


def words(state: ConsoleState) -> Words:
    """Put the console's state into words."""
    light, tone, lines = banner(state)
    answer = state.answer
    shown = Words(
        light=light,
        tone=tone,
        banner=[line.text for line in lines],
        remedies=[line.remedy for line in lines],
        question=_question(state),
        answer=_idle(state),
        probability="",
        meaning="",
        verdict="",
        following="",
        ranked_title=_ranked_title(state),
        rows=_rows(state),
        chart_title=_chart_title(state),
        charts_evidence=state.mode == "identify" and not _is_of_talkers(state),
        score=_score(state),
        blocks=block_lines(state.blocks),
        trials=[_trial(trial, state.mode) for trial in state.trials],
        figures=_figures(state),
    )
    if state.calibration is not None:
        _say_calibration(shown, state.calibration, state)
    elif state.outcome is not None:
        _say_result(shown, state)
    elif state.lacks_signal:
        shown["answer"] = "No signal"
    elif state.is_learning:
        shown["answer"] = "Still learning"
    elif answer is not None:
        _say_answer(shown, answer, state)
    return shown


def _say_answer(shown: Words, answer: ShownAnswer, state: ConsoleState) -> None:
    """Fill in the answer. Its large probability keeps one meaning during and after a trial."""
    is_over = _is_between_trials(state)
    last = state.trials[-1] if is_over and state.trials else None
    if last is not None and last["unfinished"]:
        shown["answer"] = last["unfinished"].capitalize()
        return
    if state.of_trial is not None and answer["has_evidence"] and not answer["of_talkers"]:
        answer = state.of_trial
        shown["meaning"] = OF_TRIAL
    elif state.mode == "search":
        shown["meaning"] = "that this is the place"
    elif not is_over:
        shown["meaning"] = "now" if answer["of_talkers"] else f"by the last {state.window:g} s"
    shown["answer"], probability = answer["ranked"][0]
    if answer["tracking"] < 1 - FOLLOWS and shown["meaning"] == OF_TRIAL:
        shown["answer"], probability = "None of them", 1 - answer["tracking"]
    if answer["nobody"] > 0.5 and shown["meaning"] == "now":
        shown["answer"], probability = "Nobody", answer["nobody"]
    is_selection = answer["of_talkers"] and answer["has_evidence"]
    if is_selection and last is not None and last["after"] is None:
        shown["answer"] = "No selection"
    shown["probability"] = percent(probability) if shown["meaning"] else ""
    shown["verdict"] = state.verdict or ""
    shown["following"] = _following(answer)


def _say_result(shown: Words, state: ConsoleState) -> None:
    """Sum up the run, as its last trial may have been broken off."""
    trials = state.trials
    shown["question"] = "The whole run"
    if state.known:
        shown["answer"] = f"{state.right} of {state.known} trials right"
        shown["following"] = f"Chance is {_chance(state)}. Undecided ones count by their guess."
    else:
        n_trials = trials[-1]["trial"] if trials else 0
        counted = f"{n_trials} trial{'' if n_trials == 1 else 's'}"
        shown["answer"] = "Ended" if state.mode == "search" else counted


def _rows(state: ConsoleState) -> list[RankedWords]:
    """Return the leading candidates. Talkers keep their places, each with their ear and gain."""
    answer = state.answer
    if answer is None:
        return []
    rows = []
    for name, share in sorted(answer["ranked"]) if answer["of_talkers"] else answer["ranked"]:
        details = [f"{state.ears[name]} ear"] if name in state.ears else []
        if name in state.gains:
            details.append(f"{20 * math.log10(max(state.gains[name], 1e-5)):z.0f} dB")
        is_leader = name == answer["ranked"][0][0]
        rows.append(
            RankedWords(
                name=name,
                share=share,
                text=percent(share),
                detail=", ".join(details),
                is_leader=is_leader,
            )
        )
    return rows


def _is_of_talkers(state: ConsoleState) -> bool:
    if state.answer:
        return state.answer["of_talkers"]
    return state.mode == "attention" or state.talkers > 1


def _is_between_trials(state: ConsoleState) -> bool:
    return state.answer is not None and state.trial is None and state.mode != "search"


def _question(state: ConsoleState) -> str:
    if state.mode == "search":
        return "Place"
    if _is_between_trials(state):
        return "The last trial"
    return "Attending to" if _is_of_talkers(state) else "Hearing"


def _idle(state: ConsoleState) -> str:
    is_listening = state.trial or state.mode == "search"
    return "Listening..." if is_listening else "Waiting for an onset"


def _following(answer: ShownAnswer) -> str:
    verb = "may follow"
    if answer["tracking"] > FOLLOWS:
        verb = "follows"
    elif answer["tracking"] < 1 - FOLLOWS:
        verb = "does not follow"
    what = "one talker above the others" if answer["of_talkers"] else "this speech"
    return f"The brain {verb} {what} ({percent(answer['tracking'])})"


def _ranked_title(state: ConsoleState) -> str:
    count = state.talkers or state.candidates
    if state.answer:
        count = state.answer["candidates"]
    plural = "" if count == 1 else "s"
    if state.mode == "search":
        return f"{count:,} recording{plural}"
    counted = f"{count:,} {'talker' if _is_of_talkers(state) else 'candidate'}{plural}"
    if _is_between_trials(state):
        return f"{counted}, over the whole trial"
    if _is_of_talkers(state):
        return counted
    condition = "" if count == 1 else ", if one is heard"
    return f"{counted}, over the last {state.window:g} s{condition}"


def _chart_title(state: ConsoleState) -> str:
    if state.mode == "search":
        return "Probability of the likeliest place"
    if _is_of_talkers(state):
        return "Probability of being attended"
    return "Evidence since the onset (log odds)"


def _score(state: ConsoleState) -> str:
    if state.chance is None:
        return "A search has no trials" if state.mode == "search" else "Trials"
    share = state.right / state.known
    counted = f"{state.right} of {state.known} trials right"
    return f"{counted} ({share:.0%}; chance {_chance(state)})"


def _chance(state: ConsoleState) -> str:
    to_two_digits = float(f"{100 * (state.chance or 0):.2g}")
    return f"{to_two_digits:g}%"


def _trial(trial: TrialResult, mode: str) -> TrialWords:
    """Return a trial's row. One that was not identified is undecided, whatever its best guess."""
    answer = trial["answer"] or ""
    is_wrong = trial["right"] is False
    truth = f", but it was {trial['heard']}" if is_wrong else ""
    if trial["unfinished"]:
        cells = [trial["unfinished"], ""]
    elif trial["at_rest"] and mode == "identify":
        is_wrong = trial["after"] is not None
        cells = ["at rest", "no selection"]
        if is_wrong:
            cells = ["FALSE", f"{answer} after {trial['after']:g} s, at rest"]
    elif trial["after"] is None and mode == "identify":
        cells = ["undecided", f"best guess {answer}{', rightly' if trial['right'] else truth}"]
    else:
        mark = {True: "right", False: "WRONG", None: "answered"}[trial["right"]]
        when = "" if trial["after"] is None else f" after {trial['after']:g} s"
        forced = ", forced" if trial["is_forced"] else ""
        cells = [mark, f"{answer}{when}{forced}{truth}"]
    return TrialWords(cells=[str(trial["trial"]), *cells], is_wrong=is_wrong)


def _figures(state: ConsoleState) -> dict[str, str]:
    status = state.status
    figures = {}
    if state.tracking_index is not None:
        figures["Tracking index"] = f"{state.tracking_index:z.2f}"
    if state.sound_delay is not None:
        figures["Sound's delay"] = f"{1000 * state.sound_delay:+z.0f} ms"
    if "sfreq" not in status:
        return figures
    figures["Rate"] = f"{status['sfreq']:.2f} Hz"
    figures["Drift"] = f"{round(status['drift_ppm']):+d} ppm"
    figures["Dropped"] = f"{status['dropped']:,} samples"
    if status["buffer"] is not None:
        figures["Buffer"] = f"{status['buffer']:.0%} full"
    if status["latency"] is not None:
        figures["Latency"] = f"{1000 * status['latency']:.1f} ms"
    figures["Model's delay"] = f"{1000 * state.delay:.0f} ms"
    if status["audio_level"] is not None:
        figures["Audio level"] = f"{status['audio_level']:.0%}"
    if status["audio_delay"] is not None:
        delay = 1000 * status["audio_delay"]
        figures["Alignment"] = f"{delay:+z.0f} ms, match {status['audio_match']:.2f}"
    return figures


def _say_calibration(shown: Words, progress: CalibrationProgress, state: ConsoleState) -> None:
    """Fill in a calibration session's running accuracy or, once saved, the final model's."""
    shown["chart_title"] = "The running figure: accuracy by seconds of speech"
    outcome = state.outcome
    if outcome is not None and outcome["saved"] is not None:
        shown["question"] = "The saved model"
        shown["answer"] = "Not measured"
        _say_accuracy(shown, outcome["saved"]["quality"])
        return
    shown["question"] = "Calibrating"
    if outcome is not None:
        shown["answer"] = "No model" if outcome["error"] else "Training..."
        return
    planned = progress["planned"]
    elapsed = minutes_and_seconds(state.status["signal_time"])[:-2]
    if planned is not None:
        elapsed += f" of {minutes_and_seconds(planned)[:-2]}"
    until = "Ctrl-C" if progress["target"] is None else f"{progress['target']:.0%} or Ctrl-C"
    shown["answer"] = "No signal: paused" if state.lacks_signal else "Too early to tell"
    shown["following"] = f"{elapsed} recorded. It ends early at {until}."
    if progress["looks"] and not state.lacks_signal:
        latest = progress["looks"][-1]
        _say_accuracy(shown, latest)
        shown["meaning"] = "so far"
        if past_the_target(latest):
            shown["following"] = f"{elapsed} recorded.{past_the_target(latest)}"


def _say_accuracy(shown: Words, figures: Mapping[str, Any]) -> None:
    if not figures:
        return
    shown["answer"] = f"right among {figures['candidates']} in {figures['window']:g} s"
    shown["probability"] = f"{figures['accuracy']:.0%}"
    shown["verdict"] = (
        f"95% CI {100 * figures['low']:.0f}-{figures['high']:.0%}. Chance is "
        f"{figures['chance']:.0%}; the control, with time reversed, gives "
        f"{figures['control']:.0%}."
    )
