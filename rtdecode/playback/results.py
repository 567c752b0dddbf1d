"""Reading what a decoder publishes, whenever its stream is there."""

import json
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rtdecode.stream import lsl
from rtdecode.stream.description import ch_info_from, parse
from rtdecode.stream.liblsl import local_clock, pylsl
from rtdecode.support.notices import warn

POLL = 0.1  # seconds
TIMEOUT = 5.0  # seconds for the decoder's stream to answer


class AttentionReading(NamedTuple):
    """One sample of the decoder's attention stream."""

    probabilities: Mapping[str, float]  # by talker
    about: float  # the moment of the signal, by the LSL clock
    arrival: float


class Answer(NamedTuple):
    """A trial's one answer."""

    choice: str | None  # None if the trial is undecided
    onset: float  # of that trial, by the LSL clock


class _ResultInlet(ABC):
    """Read the stream of a `name` on a thread of its own, and again whenever it comes back."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-results", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(TIMEOUT)

    def _begin(self, labels: Sequence[str]) -> None:  # noqa: B027 (they may not matter)
        """Take the labels of a newly found stream's channels."""

    @abstractmethod
    def _take(self, sample: list[Any], stamp: float) -> None:
        """Take a sample, with its stamp by this machine's LSL clock."""

    def _run(self) -> None:
        errors = pylsl().util
        while not self._stopping.is_set():
            found = lsl.matching(lsl.search(), self.name)
            if found:
                with suppress(errors.LostError, errors.TimeoutError):
                    self._receive(pylsl().StreamInlet(found[-1], max_buflen=1, recover=False))

    def _receive(self, inlet: Any) -> None:
        what = f'stream "{self.name}"'
        self._begin(ch_info_from(parse(inlet.info(TIMEOUT).as_xml(), what), what).labels)
        inlet.open_stream(TIMEOUT)
        inlet.time_correction(TIMEOUT)  # whose first call is slow
        while not self._stopping.is_set():
            sample, stamp = inlet.pull_sample(POLL)
            if sample is not None:
                self._take(sample, stamp + inlet.time_correction(TIMEOUT))


class AttentionInlet(_ResultInlet):
    """Keep the latest sample of NAME-attention.

    Attributes
    ----------
    latest : AttentionReading or None
    """

    def __init__(self, name: str, talkers: Sequence[str]) -> None:
        self.latest: AttentionReading | None = None
        self._talkers = talkers
        super().__init__(f"{name}-attention")

    def _begin(self, labels: Sequence[str]) -> None:
        self._labels = labels
        unknown = [name for name in self._talkers if name not in labels]
        if unknown:
            warn(
                f'The stream "{self.name}" has no talker "{unknown[0]}", whose trials are not '
                "steered. Give the decoder the same stimulus table."
            )

    def _take(self, sample: list[Any], stamp: float) -> None:
        probabilities = dict(zip(self._labels, sample, strict=True))
        self.latest = AttentionReading(probabilities, stamp, local_clock())


class AnswerInlet(_ResultInlet):
    """Keep the latest answer among NAME-events.

    Attributes
    ----------
    latest : Answer or None
    """

    def __init__(self, name: str) -> None:
        self.latest: Answer | None = None
        super().__init__(f"{name}-events")

    def _take(self, sample: list[Any], stamp: float) -> None:
        with suppress(ValueError, LookupError, TypeError):  # what is no event of a run
            event = json.loads(sample[0])
            if event["event"] in ("identified", "undecided"):
                choice = event["best"] if event["event"] == "identified" else None
                self.latest = Answer(choice, stamp - event["time"])
