"""A live run that decodes."""

import math
import threading
import time
from collections import deque
from collections.abc import Collection
from contextlib import ExitStack
from statistics import median

from rtdecode.align.account import Account
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.decoding.trials.candidates import SpeechSource
from rtdecode.files.run_settings import describe_run
from rtdecode.live.delivery import FREQUENT, PendingEvents
from rtdecode.live.loop import POLL, RunLoop
from rtdecode.live.publisher import Publisher
from rtdecode.live.session import Session
from rtdecode.live.warm_up import warm_up, warm_up_for_holes
from rtdecode.models.auto import ModelOrAuto, is_blank
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.speech.stimuli import Offered
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.markers import OWN_ONSET
from rtdecode.stream.packets import AUDIO, BRAIN, Marker, Packet
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few

N_LATENCIES = 20  # decisions whose median latency is shown
UNMARKED_AFTER = 20.0  # seconds without an onset, after which a buffer is taken to mark none
LINGER = 0.2  # seconds for the last results to leave the outlets


class LiveRun(RunLoop):
    """What `Live` and the commands drive. It finds its streams at once, and decodes once started.

    Attributes
    ----------
    session : Session
    """

    def __init__(
        self,
        model: ModelOrAuto,
        candidates: Offered | SpeechSource | None,
        streams: StreamOptions,
        options: DecodingOptions,
        outputs: OutputOptions,
    ) -> None:
        super().__init__(streams, outputs, has_duration=options.duration is not None)
        self.session = Session(model, candidates, options, self._emit, self._executor)
        self._connect()
        feeds = self.source.feeds
        audio_layout = feeds[AUDIO].layout if AUDIO in feeds else None
        knows_speech = self.session.stimuli is not None
        uses_own_markers = self.source.has_own_markers and (options.names_the_onset or knows_speech)
        has_markers = bool(streams.markers) or uses_own_markers
        self.session.connect(feeds[BRAIN].layout, audio_layout, has_markers)
        is_told_of_onsets = streams.markers or options.names_the_onset or options.expects_onsets
        self._may_be_unmarked = uses_own_markers and not is_told_of_onsets
        warm_up(self.session, feeds[BRAIN].dtype)

        self._pending = PendingEvents(len(self.session.engine.names))
        self._has_news = threading.Condition()
        self._latencies: deque[float] = deque(maxlen=N_LATENCIES)

    def start_trial(self, heard: str | None, at: float | None) -> None:
        names = self.session.engine.names
        rules = self.session.aligner.cues.rules
        if heard is not None and rules.has_table:
            if rules.names.find(str(heard)) is None:
                raise InputError(f'"{heard}" is not among the markers: {rules.names}.')
        elif heard is not None and heard not in names:
            raise InputError(f'"{heard}" is not among the candidates: {first_few(names)}.')
        with self._has_news:
            self._pending.clear()
        text = OWN_ONSET if heard is None else f"{OWN_ONSET}/{heard}"
        stamp = self.source.feeds[BRAIN].stamp_at(local_clock() if at is None else at)
        self.source.inbox.put(Marker(text, stamp))

    def wait_for(self, kinds: Collection[str], timeout: float | None) -> AnyEvent | None:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._has_news:
            while True:
                event = self._pending.take(kinds)
                if event is not None:
                    return event
                remaining = deadline - time.monotonic()
                if self.is_over or remaining <= 0:
                    self._raise_if_failed()
                    return None
                self._has_news.wait(min(remaining, POLL))

    def _emit(self, event: AnyEvent) -> None:
        super()._emit(event)
        if event.event in FREQUENT:
            self._latencies.append(time.perf_counter() - self.source.arrival)
        with self._has_news:
            self._pending.append(event)
            self._has_news.notify_all()

    def _channel_map(self) -> tuple[Model | None, Array | None]:
        return self.session.model, self.session.montage.positions

    def _open(self, stack: ExitStack) -> None:
        session = self.session
        outputs = self._outputs
        if outputs.publish is not None:
            names = session.engine.names
            publisher = Publisher(outputs.publish, session.model, names, session.stamp_of)
            session.engine.brain_filter.on_variates = publisher.variates
            self.add_sink(publisher)
            stack.callback(time.sleep, LINGER)
        if outputs.record is not None:
            channels = session.model.ch_names if is_blank(session.model) else None
            settings = describe_run(session.options, session.stimuli, outputs.record, channels)
            self._open_recorder(stack, outputs.record, settings, session.aligner.starts_at_once)

    def _begin(self) -> None:
        self._executor.submit(warm_up_for_holes)
        self.session.announce()

    def _finish(self) -> Account:
        self._begin_if_unmarked()
        self.session.decide_the_rest()
        return self.session.account()

    def _take(self, packet: Packet) -> None:
        self.session.take(packet)
        if self._may_be_unmarked and self.session.aligner.signal_time >= UNMARKED_AFTER:
            self._begin_if_unmarked()

    def _begin_if_unmarked(self) -> None:
        """Begin a trial at a buffer's first sample, if the run has that and no onset has come."""
        aligner = self.session.aligner
        has_first_sample = aligner.timeline.n > 0 and self.source.feeds[BRAIN].has_first_sample
        is_unmarked = self._may_be_unmarked and not aligner.cues.tally.n_onsets
        self._may_be_unmarked = False
        if is_unmarked and has_first_sample:
            self._record_and_take(Marker(OWN_ONSET, float(self.session.stamp_of(0.0))))

    def _status(self) -> Event:
        latency = median(self._latencies) if self._latencies else None
        return self.session.status(self.source.feeds[BRAIN].ring.fill, latency)

    @property
    def _is_done(self) -> bool:
        return self.session.is_done

    @property
    def _has_enough(self) -> bool:
        return self.session.has_enough

    def _stamp_of(self, event: AnyEvent) -> float | None:
        session = self.session
        return session.stamp_of(event.signal_time) if session.aligner.timeline.n else None
