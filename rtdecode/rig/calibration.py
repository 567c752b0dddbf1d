"""A calibration: playing, recording, and looking at the accuracy as it grows."""

import multiprocessing
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.pool import AsyncResult, Pool

from rtdecode.decoding.events import Event, EventCallback
from rtdecode.live.capture import Capture
from rtdecode.models.trial import AFTERMATH
from rtdecode.playback.presenter import Presenter
from rtdecode.rig.looks import Look, Trainer, start_worker
from rtdecode.rig.spool import Spool
from rtdecode.support.errors import InputError

POLL = 0.2  # seconds
LOOK_EVERY = 10.0  # seconds of signal, if training is that quick
RESERVED_FOR_TARGET = 20.0  # seconds; with less, the reported accuracy would say too little
SIGNAL_WAIT = 10.0  # seconds for the first samples, before which nothing is played
TROUBLE_AFTER = 90.0  # seconds of signal, after which the operator is told why there is no look


class Calibration:
    """Record, with or without playing. Looks run in another process, to leave the sound alone.

    Parameters
    ----------
    capture : Capture
        It writes the recording, whatever becomes of the rest.
    presenter : Presenter or None
        None if another program plays.
    trainer : Trainer
    target : float or None
        The accuracy at which to stop.

    Attributes
    ----------
    spool : Spool
        All that was recorded. The caller closes it.
    stopped_at : Look or None
        The last look, if the operator or the target ended the calibration after one.
    """

    def __init__(
        self, capture: Capture, presenter: Presenter | None, trainer: Trainer, target: float | None
    ) -> None:
        self._capture = capture
        self._presenter = presenter
        self._trainer = trainer
        self._target = target
        self.spool = Spool(capture.source.feeds)
        self._is_stopped = False
        self._latest: Look | None = None
        self._told_troubles: set[str] = set()
        self.stopped_at: Look | None = None

    def stop(self) -> None:
        """End early. Any thread may call this."""
        self._is_stopped = True

    def run(self, show: EventCallback) -> None:
        """Go on until the stimuli, the duration or the target are reached, or `stop`.

        `show` gets the events, and a `status` several times a second, on more than one thread.
        """
        with ExitStack() as stack:
            pool = stack.enter_context(_worker())
            threads = stack.enter_context(ThreadPoolExecutor(2, "rtdecode-calibrate"))
            recording = threads.submit(self._capture.run, show, self.spool.take)
            stack.callback(self._capture.stop)
            jobs = [recording]
            if self._presenter is not None:
                jobs.append(threads.submit(self._play, self._presenter))
                stack.callback(self._presenter.stop)
            self._watch(jobs, pool, show)
            if self._is_stopped:
                self.stopped_at = self._latest
            elif not recording.done():
                time.sleep(AFTERMATH)  # for the response to the last sound
        for job in jobs:
            job.result()

    def _play(self, presenter: Presenter) -> None:
        deadline = time.monotonic() + SIGNAL_WAIT
        while not (self._capture.seconds or presenter.is_stopped):
            if time.monotonic() > deadline:
                raise InputError(f"No signal came in {SIGNAL_WAIT:g} s, so nothing was played.")
            time.sleep(POLL)
        for _ in presenter.run():  # its markers tell the same as its lines
            pass

    def _watch(self, jobs: list[Future[None]], pool: Pool, show: EventCallback) -> None:
        looking: AsyncResult[Look | str] | None = None
        next_look = LOOK_EVERY
        while not (self._is_stopped or any(job.done() for job in jobs)):
            time.sleep(POLL)
            seconds = self._capture.seconds
            show(Event("status", signal_time=seconds))
            try:
                if looking is not None and looking.ready():
                    finished, looking = looking, None
                    self._take_look(finished.get())
                if looking is None and seconds >= next_look:
                    next_look = seconds + LOOK_EVERY
                    looking = pool.apply_async(self._trainer.look, [self.spool.so_far()])
            except Exception as error:  # the participant's time is not to be lost to a look
                self._tell_trouble(f"{type(error).__name__}: {error}")

    def _take_look(self, look: Look | str) -> None:
        if isinstance(look, str):
            if self._capture.seconds >= TROUBLE_AFTER:
                self._tell_trouble(look)
            return
        quality = look.model.quality
        if not quality:
            return
        self._latest = look
        shown = ("accuracy", "chance", "control", "window", "candidates")
        fields = {name: quality[name] for name in shown}
        self._capture.tell(Event("calibration", seconds=round(look.seconds, 1), **fields))
        is_reached = self._target is not None and quality["accuracy"] >= self._target
        if is_reached and look.seconds_reserved >= RESERVED_FOR_TARGET:
            self.stop()

    def _tell_trouble(self, reason: str) -> None:
        kind = reason.split()[0]
        if kind not in self._told_troubles:
            self._told_troubles.add(kind)
            message = f"The accuracy cannot be measured yet, and recording goes on. {reason}"
            self._capture.tell(Event("warning", message=message))


def _worker() -> Pool:
    """Start a process that ignores Ctrl-C from its first moment, as it inherits that."""
    context = multiprocessing.get_context("spawn")
    if threading.current_thread() is not threading.main_thread():
        return context.Pool(1, start_worker)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return context.Pool(1, start_worker)
    finally:
        signal.signal(signal.SIGINT, handler)
