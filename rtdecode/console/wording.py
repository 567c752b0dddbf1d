"""The console's words. The page and the terminal both show these, and have none of their own."""

import math
from typing import TypedDict

from rtdecode.console.event_text import minutes_and_seconds, percent
from rtdecode.console.snapshot import Answer, CalibrationProgress, Snapshot, TrialResult

FOLLOWS = 0.8  # the probability above which the brain is said to follow, and 1 − it not to


class TrialWords(TypedDict):
    cells: list[str]  # its number, right or wrong, how soon, and its answer
    is_wrong: bool


class Words(TypedDict):
    light: str  # OK, ALARM or WAIT
    banner: list[str]
    question: str  # above the large answer
    answer: str
    probability: str
    verdict: str
    following: str
    ranked_title: str
    ranked: list[str]  # each candidate's probability
    chart_title: str
    charts_evidence: bool  # else the chart has probabilities
    score: str
    trials: list[TrialWords]
    figures: dict[str, str]  # of the stream and the feedback, by their labels


def words(state: Snapshot) -> Words:
    light, banner = _banner(state)
    answer = state["answer"]
    shown = Words(
        light=light,
        banner=banner,
        question=_question(state),
        answer=_idle(state) if answer is None else answer["ranked"][0][0],
        probability="" if answer is None else percent(answer["ranked"][0][1]),
        verdict=state["verdict"] or "",
        following="" if answer is None else _following(answer),
        ranked_title=_ranked_title(state),
        ranked=[percent(share) for _, share in answer["ranked"]] if answer else [],
        chart_title=_chart_title(state),
        charts_evidence=state["mode"] == "identify" and not _is_of_talkers(state),
        score=_score(state),
        trials=[_trial(trial, state["mode"]) for trial in state["trials"]],
        figures=_figures(state),
    )
    if state["calibration"] is not None:
        _say_calibration(shown, state["calibration"], state["status"]["signal_time"])
    return shown


def _banner(state: Snapshot) -> tuple[str, list[str]]:
    if state["alarms"]:
        return "ALARM", state["alarms"]
    if not state["status"]["signal_time"]:
        return "WAIT", ["No signal yet."]
    good = "The signal is coming." if state["calibration"] else "The signal is good."
    return "OK", [f"{good} Playing has ended." if state["has_played_all"] else good]


def _is_of_talkers(state: Snapshot) -> bool:
    if state["answer"]:
        return state["answer"]["of_talkers"]
    return state["mode"] == "attention" or state["talkers"] > 1


def _is_between_trials(state: Snapshot) -> bool:
    return state["answer"] is not None and state["trial"] is None and state["mode"] != "search"


def _question(state: Snapshot) -> str:
    if state["mode"] == "search":
        return "Place"
    if _is_between_trials(state):
        return "The last trial"
    return "Attending to" if _is_of_talkers(state) else "Hearing"


def _idle(state: Snapshot) -> str:
    is_listening = state["trial"] or state["mode"] == "search"
    return "Listening..." if is_listening else "Waiting for an onset"


def _following(answer: Answer) -> str:
    verb = "may follow"
    if answer["tracking"] > FOLLOWS:
        verb = "follows"
    elif answer["tracking"] < 1 - FOLLOWS:
        verb = "does not follow"
    return f"The brain {verb} this speech ({percent(answer['tracking'])})"


def _ranked_title(state: Snapshot) -> str:
    count = state["talkers"] or state["candidates"]
    if state["answer"]:
        count = state["answer"]["candidates"]
    plural = "" if count == 1 else "s"
    if state["mode"] == "search":
        return f"{count:,} recording{plural}"
    counted = f"{count:,} {'talker' if _is_of_talkers(state) else 'candidate'}{plural}"
    if _is_between_trials(state):
        return f"{counted}, over the whole trial"
    return counted if _is_of_talkers(state) else f"{counted}, over the last {state['window']:g} s"


def _chart_title(state: Snapshot) -> str:
    if state["mode"] == "search":
        return "Probability of the likeliest place"
    if _is_of_talkers(state):
        return "Probability of being attended"
    return "Evidence since the onset (log odds)"


def _score(state: Snapshot) -> str:
    if state["chance"] is None:
        return "A search has no trials" if state["mode"] == "search" else "Trials"
    share = state["right"] / state["known"]
    chance = float(f"{100 * state['chance']:.2g}")
    return f"{state['right']} of {state['known']} trials right ({share:.0%}; chance {chance:g}%)"


def _trial(trial: TrialResult, mode: str) -> TrialWords:
    is_wrong = trial["right"] is False
    mark = {True: "right", False: "WRONG", None: ""}[trial["right"]]
    when = "undecided" if mode == "identify" else ""
    if trial["after"] is not None:
        when = f"in {trial['after']:g} s"
    answer = (trial["answer"] or "") + (f", but was {trial['heard']}" if is_wrong else "")
    return TrialWords(cells=[str(trial["trial"]), mark, when, answer], is_wrong=is_wrong)


def _figures(state: Snapshot) -> dict[str, str]:
    status = state["status"]
    figures = {}
    if state["tracking_index"] is not None:
        figures["Tracking index"] = f"{state['tracking_index']:z.2f}"
    if state["sound_delay"] is not None:
        figures["Sound's delay"] = f"{1000 * state['sound_delay']:+z.0f} ms"
    if state["gains"]:
        decibels = [20 * math.log10(max(gain, 1e-5)) for gain in state["gains"].values()]
        figures["Gains"] = " and ".join(f"{level:z.0f}" for level in decibels) + " dB"
    if "sfreq" not in status:
        return figures
    figures["Rate"] = f"{status['sfreq']:.2f} Hz"
    figures["Drift"] = f"{round(status['drift_ppm']):+d} ppm"
    figures["Dropped"] = f"{status['dropped']:,} samples"
    if status["buffer"] is not None:
        figures["Buffer"] = f"{status['buffer']:.0%} full"
    if status["latency"] is not None:
        figures["Latency"] = f"{1000 * status['latency']:.1f} ms"
    figures["Model's delay"] = f"{1000 * state['delay']:.0f} ms"
    if status["audio_level"] is not None:
        figures["Audio level"] = f"{status['audio_level']:.0%}"
    if status["audio_delay"] is not None:
        delay = 1000 * status["audio_delay"]
        figures["Alignment"] = f"{delay:+z.0f} ms, match {status['audio_match']:.2f}"
    return figures


def _say_calibration(shown: Words, progress: CalibrationProgress, seconds: float) -> None:
    planned = progress["planned"]
    elapsed = minutes_and_seconds(seconds)[:-2]
    if planned is not None:
        elapsed += f" of {minutes_and_seconds(planned)[:-2]}"
    until = "Ctrl-C" if progress["target"] is None else f"{progress['target']:.0%} or Ctrl-C"
    shown["question"] = "Calibrating"
    shown["answer"] = "Too early to tell"
    shown["following"] = f"{elapsed} recorded. It ends early at {until}."
    shown["chart_title"] = "Cross-validated accuracy, by seconds of speech"
    if progress["looks"]:
        latest = progress["looks"][-1]
        shown["answer"] = f"right among {latest['candidates']} in {latest['window']:g} s"
        shown["probability"] = f"{latest['accuracy']:.0%}"
        shown["verdict"] = (
            f"95% range {100 * latest['low']:.0f}-{latest['high']:.0%}. Chance is "
            f"{latest['chance']:.0%}; reversed gives {latest['control']:.0%}."
        )
