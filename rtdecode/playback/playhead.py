"""The place in the programme, which a trial's answer may move on, and its feedback may hold up.

This has no I/O, and runs in the card's callback.
"""

from collections.abc import Callable
from typing import NamedTuple

from rtdecode.playback.programme import Part, Programme, Slot
from rtdecode.playback.results import Answer

LONGEST_WAIT = 3.0  # seconds for which feedback waits for its answer
EARLIEST_ONSET = 1.0  # seconds before the first trial's, at which the decoder may place it


class Step(NamedTuple):
    """What one block of sound is made of."""

    frame: int  # of the programme, at which it begins
    slots: list[Slot]  # that sound in it
    stopped: Slot | None = None  # the trial that fades out in it, as its answer has come
    unanswered: Slot | None = None  # the trial whose feedback is left out, for want of an answer


class Playhead:
    """Go through a programme block by block.

    Parameters
    ----------
    programme : Programme
    sfreq : int
    latest_answer : callable
        Returns the decoder's latest answer, if any, which may be that of an earlier trial.
    stops_at_answer : bool
        Whether to skip the rest of a trial once it has its answer.

    Attributes
    ----------
    frame : int
        The programme's next frame.
    """

    def __init__(
        self,
        programme: Programme,
        sfreq: int,
        latest_answer: Callable[[], Answer | None],
        stops_at_answer: bool,
    ) -> None:
        self._programme = programme
        self._sfreq = sfreq
        self._latest_answer = latest_answer
        self._stops_at_answer = stops_at_answer
        self.frame = 0
        self._onset: float | None = None  # of the latest trial, by the LSL clock
        self._earliest_own = 0.0  # an answer whose onset is earlier is of the trial before
        self._n_waited = 0  # frames, for the latest trial's answer
        self._feedback: Slot | None = None  # that is being played

    def advance(self, n_frames: int, stamp: float) -> Step:
        """Return the next block's step. It will be heard at `stamp`, by the LSL clock."""
        frame = self.frame
        step = Step(frame, [])
        next_frame = frame + n_frames
        for slot in self._programme.slots_within(frame, next_frame):
            begins = slot.start >= frame
            if slot.part is Part.FEEDBACK:
                if begins and self._waits_for_answer(n_frames):
                    return Step(frame, [])
                if begins and not self._choose_feedback(slot):
                    step = step._replace(unanswered=slot)
                if self._feedback is not None and frame < self._feedback.stop:
                    step.slots.append(self._feedback)
                continue
            step.slots.append(slot)
            if slot.part is Part.TRIAL and begins:
                self._begin_trial(stamp + (slot.start - frame) / self._sfreq)
            elif slot.part is Part.TRIAL and slot.stop > next_frame and self._is_to_stop(slot):
                step = step._replace(stopped=slot)
                next_frame = slot.stop
        self.frame = next_frame
        return step

    def _begin_trial(self, onset: float) -> None:
        before = onset - 2 * EARLIEST_ONSET if self._onset is None else self._onset
        self._earliest_own = (before + onset) / 2
        self._onset = onset
        self._n_waited = 0

    def _own_answer(self) -> Answer | None:
        answer = self._latest_answer()
        return answer if answer is not None and answer.onset >= self._earliest_own else None

    def _is_to_stop(self, slot: Slot) -> bool:
        return self._stops_at_answer and bool(slot.sounds) and self._own_answer() is not None

    def _waits_for_answer(self, n_frames: int) -> bool:
        self._n_waited += n_frames
        return self._own_answer() is None and self._n_waited < LONGEST_WAIT * self._sfreq

    def _choose_feedback(self, slot: Slot) -> bool:
        """Take the sound for the latest trial's answer, and return whether it has an answer."""
        answer = self._own_answer()
        self._feedback = None if answer is None else self._programme.feedback(slot, answer.choice)
        return answer is not None
