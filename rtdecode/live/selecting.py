"""One selection of a script: waiting for the answer of its own trial, and of no other."""

import math
import time
from dataclasses import dataclass

from rtdecode.decoding.events import AnyEvent
from rtdecode.decoding.onset import Onset
from rtdecode.signals.recording import Marker
from rtdecode.stream.packets import BRAIN
from rtdecode.support.errors import InputError
from rtdecode.sync.marker_parser import Unused

LONGEST_STALL = 5.0  # seconds for which a selection waits on a stream that has fallen silent


@dataclass(frozen=True)
class Selection:
    """The outcome of `Live.select`.

    Attributes
    ----------
    choice : str or None
        The label of the selected option; None if there was no selection.
    probability : float
        That of the choice or, without one, of the likeliest option.
    time : float
        The seconds of speech that it took, from the onset.
    trial : int
        The trial's number in the run's events.
    forced : bool
        Whether the choice was forced at the deadline, so that the error rate does not bound it.
    """

    choice: str | None
    probability: float
    time: float
    trial: int
    forced: bool = False


class SelectionWatch:
    """Follow a run's events for the outcome of the trial that a script has last asked for.

    The script's thread calls `expect` and `outcome`, and the run's thread the rest. The caller
    holds one lock around them all.
    """

    def __init__(self) -> None:
        self._marker: Marker | None = None
        self._request: int | None = None
        self._trial: int | None = None  # its number, once it has one
        self._undecided: Selection | None = None
        self._outcome: Selection | InputError | None = None
        self._silent_stream = ""
        self._give_up_at = math.inf  # by time.monotonic, while the brain's stream is away

    def expect(self, marker: Marker, request: int) -> None:
        """Watch for the trial of this marker, whose scene has the number `request`."""
        self._marker = marker
        self._request = request
        self._trial = None
        self._undecided = None
        self._outcome = None

    def outcome(self) -> Selection | None:
        """Return the selection if there is one yet, and raise if there can be none."""
        if isinstance(self._outcome, InputError):
            raise self._outcome
        if self._outcome is None:
            self.check_stream()
        return self._outcome

    def check_stream(self) -> None:
        """Raise if the brain's stream is lost."""
        if time.monotonic() >= self._give_up_at:
            raise InputError(
                f'Stream "{self._silent_stream}" is lost, so there can be no selection. The run '
                "and its recording go on, and you can select again once the stream is back."
            )

    def take_trial(self, onset: Onset, number: int | None) -> None:
        """Note that an onset has begun the trial of this number, or none."""
        if onset.request is None or onset.request != self._request:
            return
        self._trial = number
        if number is None:
            self._outcome = InputError("The selection's trial cannot be decoded; see the warning.")

    def take_unused(self, marker: Marker, reason: Unused) -> None:
        """Note that a marker has started no trial."""
        if self._marker is not None and marker.details == self._marker.details:
            self._outcome = InputError(
                f"The selection's onset started no trial: it is {reason}. Is `at` by "
                "pylsl.local_clock, and does no marker start a trial at the same moment?"
            )

    def take(self, event: AnyEvent) -> None:
        """Take any event of the run."""
        if getattr(event, "role", None) == BRAIN:
            self._take_stream_event(event)
        is_own = self._trial is not None and getattr(event, "trial", None) == self._trial
        if is_own and self._outcome is None:
            self._take_own(event)

    def _take_own(self, event: AnyEvent) -> None:
        if event.event not in ("identified", "undecided", "end"):
            return
        fields = event.to_dict()
        when = fields["time"], fields["trial"]
        if event.event == "identified":
            is_forced = fields.get("forced", False)
            self._outcome = Selection(fields["best"], fields["probability"], *when, is_forced)
        elif event.event == "undecided":
            self._undecided = Selection(None, fields["probability"], *when)
        elif not fields["cut_short"]:  # else the run has ended, which its own error will say
            self._outcome = self._undecided

    def _take_stream_event(self, event: AnyEvent) -> None:
        if event.event in ("lost", "stall"):
            wait = LONGEST_STALL if event.event == "stall" else 0.0
            self._silent_stream = event.to_dict()["stream"]
            self._give_up_at = min(self._give_up_at, time.monotonic() + wait)
        elif event.event in ("reconnect", "resume"):
            self._give_up_at = math.inf
