"""What is wrong with a run, how much of it there has been, and what the operator should check."""

import math
import time
from collections import Counter
from typing import NamedTuple

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.lab.console.event_text import describe, minutes_and_seconds
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS
from rtdecode.support.errors import first_few

NOTICE_FOR = 20.0  # seconds that a passing trouble stays among the alarms
N_NOTICES = 8  # the latest that are kept
# The evidence against the brain following any candidate, as log odds: from which it is an alarm,
# and the most that is kept, so that a listener who is back is soon believed.
UNTRACKED_FROM = 7.0
MOST_DOUBT = 11.0
LEAST_UNTRACKED = 10.0  # seconds of trials, before which it is no alarm
SUREST = 1e-4  # the least probability that one decision counts with, for either side
LOSSES = {"gap": "gaps", "underrun": "underruns"}

STREAM_REMEDIES = {
    BRAIN: "Check the amplifier's power, its cable and its program. rtdecode reconnects by itself.",
    MARKERS: "Restart the program that plays the stimuli. rtdecode reconnects by itself.",
    AUDIO: "Check the sound's cable and its program. Until then, the markers alone time the sound.",
}
# By the kind of event. A warning has its remedy in its own words.
REMEDIES = {
    "gap": "Check the amplifier's battery, its radio link or cable, and its computer's load.",
    "underrun": "Close other programs on the computer that plays, or choose another --device.",
    "scale": "Check the unit that the amplifier's program sends. Decoding allows for it.",
    "clock": "Let that stream's program stamp by LSL's local_clock.",
    "channel": "Check those electrodes' gel and leads; if they are many, the reference and ground.",
    "searching": "Check that the sound is one of the recordings, and that the listener attends.",
    "untracked": (
        "Check that the sound is heard, that it is one of the candidates and begins at its marker, "
        "that the listener is awake, and that the model is theirs."
    ),
}


class Alarm(NamedTuple):
    """A fault in words, with what the operator should do about it."""

    text: str
    remedy: str = ""


class _Notice(NamedTuple):
    """A passing trouble."""

    expires: float  # by `time.monotonic`
    alarm: Alarm


class Alarms:
    """Gather a run's troubles from its events.

    Attributes
    ----------
    bad_channels : dict of str to str
        Each with its state.
    """

    def __init__(self) -> None:
        self.bad_channels: dict[str, str] = {}
        self._lasting: dict[str, Alarm] = {}  # by a stream's role, or "searching"
        self._notices: dict[str, _Notice] = {}  # the oldest first
        self._n_losses: Counter[str] = Counter()
        self._seconds_lost = dict.fromkeys(LOSSES, 0.0)
        self._tracking = _NoTrackingCusum()
        self._window = 0.0
        self._is_at_rest = False  # in a trial that cues it, where no tracking is right
        self._may_rest = False  # in a trial among talkers that cues nothing

    @property
    def lacks_signal(self) -> bool:
        return BRAIN in self._lasting

    def take(self, event: AnyEvent) -> Alarm | None:
        """Take any event, and return the alarm that it raises, if any."""
        if isinstance(event, Decision):
            if self._is_at_rest:
                return None
            was_lost = self._tracking.is_lost
            self._tracking.take(event, self._window)
            return self._untracked() if self._tracking.is_lost and not was_lost else None
        kind = event.event
        alarm = Alarm(describe(event) or "", REMEDIES.get(kind, ""))
        match kind:
            case "stall" | "lost":
                alarm = alarm._replace(remedy=STREAM_REMEDIES[event.role])
                self._lasting[event.role] = alarm
            case "searching":
                self._lasting[kind] = alarm
            case "channel" if event.state != "good":
                self.bad_channels[event.name] = event.state
            case "gap" | "underrun":
                alarm = alarm._replace(text=alarm.text + self._totals_with(event))
                self._add_notice(kind, alarm)
            case "scale" | "clock" | "warning":
                # One warning must not hide another, whereas the latest of the others says it all.
                self._add_notice(alarm.text if kind == "warning" else kind, alarm)
            case _:
                self._take_other(event)
                return None
        return alarm

    def current(self, are_left_out: bool) -> list[Alarm]:
        """Return the current alarms. `are_left_out` is whether the run leaves bad channels out."""
        alarms = list(self._lasting.values())
        if self.bad_channels and not self.lacks_signal:
            described = [f"{name} ({state})" for name, state in self.bad_channels.items()]
            noun = "channel" if len(described) == 1 else "channels"
            fate = " left out" if are_left_out else ""
            text = f"{len(described)} bad {noun}{fate}: {first_few(described)}."
            alarms.append(Alarm(text, REMEDIES["channel"]))
        if self._tracking.is_lost and not self.lacks_signal:
            alarms.append(self._untracked())
        now = time.monotonic()
        return alarms + [notice.alarm for notice in self._notices.values() if now < notice.expires]

    def _take_other(self, event: Event) -> None:
        match event.event:
            case "start":
                self._window = event.window
            case "onset":
                self._is_at_rest = hasattr(event, "at_rest")
                self._may_rest = hasattr(event, "talkers") and event.heard is None
            case "resume" | "reconnect":
                self._lasting.pop(event.role, None)
            case "located":
                self._lasting.pop("searching", None)
            case "channel":
                self.bad_channels.pop(event.name, None)

    def _totals_with(self, loss: Event) -> str:
        kind = loss.event
        self._n_losses[kind] += 1
        self._seconds_lost[kind] += loss.duration
        if self._n_losses[kind] == 1:
            return ""
        count = f"{self._n_losses[kind]} {LOSSES[kind]}"
        elapsed = minutes_and_seconds(loss.signal_time)[:-2]
        return f" That makes {count} by {elapsed}, of {self._seconds_lost[kind]:.1f} s in all."

    def _untracked(self) -> Alarm:
        lasted = f"{self._tracking.seconds:.0f} s of trials"
        text = f"Tracking is lost: the brain has followed no candidate for {lasted}."
        if self._may_rest:
            text = f"No talker has been attended for {lasted}."
            return Alarm(text, f"That is right if the listener rests. {REMEDIES['untracked']}")
        return Alarm(text, REMEDIES["untracked"])

    def _add_notice(self, key: str, alarm: Alarm) -> None:
        self._notices.pop(key, None)  # so that it becomes the latest
        self._notices[key] = _Notice(time.monotonic() + NOTICE_FOR, alarm)
        if len(self._notices) > N_NOTICES:
            oldest = next(iter(self._notices))
            del self._notices[oldest]


class _NoTrackingCusum:
    """Detect a loss of neural tracking, by Page's CUSUM.

    It adds up, across trials, the log odds that the brain follows no candidate. Decision windows
    overlap, so each decision counts by the share of its window that is new.

    Attributes
    ----------
    seconds : float
        Of trials, since the sum was last 0.
    """

    def __init__(self) -> None:
        self._doubt = 0.0
        self._latest: Decision | None = None
        self.seconds = 0.0
        self.is_lost = False

    def take(self, decision: Decision, window: float) -> None:
        latest = self._latest
        self._latest = decision
        hop = decision.time - (latest.time if latest and latest.trial == decision.trial else 0)
        none = min(max(decision.none, SUREST), 1 - SUREST)
        share = min(hop / min(decision.time, window or decision.time), 1)
        self._doubt = min(max(self._doubt + share * math.log(none / (1 - none)), 0), MOST_DOUBT)
        self.seconds = self.seconds + hop if self._doubt else 0.0
        threshold = UNTRACKED_FROM / 2 if self.is_lost else UNTRACKED_FROM
        self.is_lost = self._doubt >= threshold and self.seconds >= LEAST_UNTRACKED
