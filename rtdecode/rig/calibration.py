"""A calibration: playing, recording, and measuring the accuracy as it grows."""

import os
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

from joblib.externals.loky import ProcessPoolExecutor

from rtdecode.decoding.events import Event
from rtdecode.files.overwriting import check_outputs, keeping_earlier
from rtdecode.live.capture import Capture
from rtdecode.live.run_settings import describe_run
from rtdecode.models.methods import method_options
from rtdecode.models.model import Model
from rtdecode.models.summary import model_lines
from rtdecode.models.trial import AFTERMATH
from rtdecode.options.commands import CalibrationOptions
from rtdecode.options.methods import files_among
from rtdecode.options.running import DecodingOptions
from rtdecode.playback.playlist import Item, playlist
from rtdecode.playback.presenter import Presenter
from rtdecode.rig.interim import Interim, Trainer, start_worker
from rtdecode.rig.spool import Spool
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.stream.packets import BRAIN
from rtdecode.stream.recorder import IncompleteRecordingError, check_new_recording
from rtdecode.support.errors import InputError
from rtdecode.support.terminal import tell
from rtdecode.support.writing import free_numbered_path

USUAL_MARKERS = "play-markers"
POLL = 0.2  # seconds
INTERIM_EVERY = 10.0  # seconds of signal, if training is that quick
RESERVED_FOR_TARGET = 20.0  # seconds; with less, the reported accuracy would say too little
SIGNAL_WAIT = 10.0  # seconds for the first samples, before which nothing is played
TROUBLE_AFTER = 90.0  # seconds of signal, after which the operator is told why there is no accuracy
WORKER_IDLE = 60.0  # seconds without work, after which the worker ends, even if we were killed


class Calibration:
    """Check the input and find the streams. Then, within a `with` block, `record` and `train`.

    Parameters
    ----------
    options : CalibrationOptions
    speech : dict, path or None
        What the markers name, unless a stimulus table tells it all.
    played : sequence of Path
        What to play, as `playlist` takes it.
    fitting : mapping
        The method's options.
    report : callable
        Takes each piece of text for the operator.

    Attributes
    ----------
    capture : Capture
        It writes the recording, whatever becomes of the rest.
    """

    def __init__(
        self,
        options: CalibrationOptions,
        speech: Offered | None,
        played: Sequence[Path],
        fitting: Mapping[str, Any],
        report: Callable[[str], object],
    ) -> None:
        table = options.onsets.stimulus_table
        if speech is None and table is None:
            raise InputError("What is the speech? Give --study, --speech or --stimulus-table.")
        stimuli = read_stimuli(speech, table)
        checked = method_options(options.method, fitting)
        self._trainer = Trainer(speech, options.trials, options.onsets, options.method, checked)
        self._path = options.record or _beside(options.output)
        inputs = [options.trials.speech, table, *files_among(fitting)]
        check_outputs([options.output, self._path], inputs)
        check_new_recording(self._path)

        streams = options.streams
        self._presenter = None
        if not options.no_play:
            markers = streams.markers or USUAL_MARKERS
            streams = replace(streams, markers=markers)
            items = playlist(played, speech, table)
            _check_known(items, stimuli)
            self._presenter = Presenter(items, markers, options.playing, options.onsets.onset)
        outputs = replace(options.outputs, record=self._path)
        self.capture = Capture(streams, outputs, options.decoding.duration)
        as_decoded = DecodingOptions(**asdict(options.onsets))
        self.capture.settings = describe_run(as_decoded, stimuli, self._path)

        self._options = options
        self._report = report
        self.capture.heading = self._start_event()
        self._is_stopped = False
        self._latest: Interim | None = None
        self._stopped_at: Interim | None = None  # the latest, if the end was a choice
        self._told_troubles: set[str] = set()
        self._incomplete: IncompleteRecordingError | None = None

    def __enter__(self) -> Self:
        self._spool = Spool(self.capture.source.feeds)
        self.capture.keep = self._spool.take
        for remark in self._presenter.remarks() if self._presenter else ():
            self._report(remark)
        self._report(f'Recording to "{self._path}". Ctrl-C ends it, and trains on what there is.')
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._spool.close()
        if self._incomplete is not None and error_type is None:
            raise self._incomplete
        if self._incomplete is not None:
            tell(str(self._incomplete))
        elif error_type is not None and self._path.exists():
            tell(
                f'The recording is safe in "{self._path}". To train on it, give it to `rtdecode '
                "train` with the same study or options."
            )

    def stop(self) -> None:
        """End early. Any thread may call this."""
        self._is_stopped = True

    def record(self) -> None:
        """Go on until the stimuli, the duration or the target are reached, or `stop`."""
        with ExitStack() as stack:
            worker = _worker()
            stack.callback(worker.shutdown, kill_workers=True)
            threads = stack.enter_context(ThreadPoolExecutor(2, "rtdecode-calibrate"))
            recording = threads.submit(self._capture)
            stack.callback(self.capture.stop)
            jobs = [recording]
            if self._presenter is not None:
                jobs.append(threads.submit(self._play, self._presenter))
                stack.callback(self._presenter.stop)
            self._watch(jobs, worker)
            if self._is_stopped:
                self._stopped_at = self._latest
            elif not recording.done():
                time.sleep(AFTERMATH)  # for the response to the last sound
        for job in jobs:
            job.result()

    def train(self) -> Model:
        """Train on all that was recorded, and save the model."""
        trials = self._trainer.trials(self._spool.so_far().open())
        self._report("\n".join([*trials.account.lines(), ""]))
        model = self._trainer.final_model(trials, self._stopped_at)
        with keeping_earlier(self._options.output) as output:
            model.save(output)
        self._report("\n".join(model_lines(model)))
        if self._stopped_at is not None:
            self._report(
                "Note      It was stopped early, so the quality is from speech that was kept out\n"
                "          of the running figure. The model is trained on everything."
            )
        self._report(f'Saved to "{output}".')
        return model

    def _start_event(self) -> Event:
        all_played_after = None if self._presenter is None else self._presenter.seconds
        ends = filter(None, [self._options.decoding.duration, all_played_after])
        return Event(
            "start",
            mode="calibrate",
            source=self.capture.source.feeds[BRAIN].layout.name,
            method=self._options.method,
            delay=0.0,
            window=0.0,
            candidates=0,
            target=self._options.target,
            planned=min(ends, default=None),
        )

    def _capture(self) -> None:
        """Run the capture. If its file is not whole, a model can still be trained on the spool."""
        try:
            self.capture.run()
        except IncompleteRecordingError as error:
            self._incomplete = error

    def _play(self, presenter: Presenter) -> None:
        deadline = time.monotonic() + SIGNAL_WAIT
        while not (self.capture.seconds or presenter.is_stopped):
            if time.monotonic() > deadline:
                raise InputError(f"No signal came in {SIGNAL_WAIT:g} s, so nothing was played.")
            time.sleep(POLL)
        for _ in presenter.run():  # its markers tell the same as its lines
            pass

    def _watch(self, jobs: list[Future[None]], worker: Executor) -> None:
        training: Future[Interim | str] | None = None
        next_interim = INTERIM_EVERY
        while not (self._is_stopped or any(job.done() for job in jobs)):
            try:
                time.sleep(POLL)
                seconds = self.capture.seconds
                if training is not None and training.done():
                    finished, training = training, None
                    self._take_interim(finished.result())
                if training is None and seconds >= next_interim:
                    next_interim = seconds + INTERIM_EVERY
                    training = worker.submit(self._trainer.interim, self._spool.so_far())
            except KeyboardInterrupt:  # in a script, which has no handler of its own
                if self._is_stopped:
                    raise
                self.stop()
            except Exception as error:  # a running figure is not worth the participant's time
                self._tell_trouble(f"{type(error).__name__}: {error}")

    def _take_interim(self, interim: Interim | str) -> None:
        if isinstance(interim, str):
            if self.capture.seconds >= TROUBLE_AFTER:
                self._tell_trouble(interim)
            return
        quality = interim.model.quality
        if not quality:
            return
        self._latest = interim
        shown = ("accuracy", "low", "high", "chance", "control", "window", "candidates")
        fields = {name: quality[name] for name in shown}
        self.capture.tell(Event("calibration", seconds=round(interim.seconds, 1), **fields))
        target = self._options.target
        is_reached = target is not None and quality["accuracy"] >= target
        if is_reached and interim.seconds_reserved >= RESERVED_FOR_TARGET:
            self.stop()

    def _tell_trouble(self, reason: str) -> None:
        kind = reason.split()[0]
        if kind not in self._told_troubles:
            self._told_troubles.add(kind)
            message = f"The accuracy cannot be measured yet, and recording goes on. {reason}"
            self.capture.tell(Event("warning", message=message))


def _beside(model: Path) -> Path:
    path = model.parent / f"{model.stem}.xdf"
    return free_numbered_path(path) if os.path.lexists(path) else path


def _check_known(items: Sequence[Item], stimuli: Stimuli) -> None:
    for name in (talker.name for item in items for talker in item.talkers):
        if name not in list(stimuli):
            raise InputError(f'"{name}" is not among the speech, so it could not be trained on.')


def _worker() -> Any:
    """Start the process that trains interim models, which so leave the sound alone.

    It ignores Ctrl-C from its first moment, as it inherits that. Unlike a process of
    multiprocessing, it does not run the user's script again.
    """
    worker = ProcessPoolExecutor(1, initializer=start_worker, timeout=WORKER_IDLE)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGINT, handler)
        worker.submit(int)  # which starts the process
    return worker
