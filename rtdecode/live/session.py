"""One run, from packets to events. A live stream and a file go through the very same code."""

import math
import time
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode import __version__
from rtdecode.align.account import Account
from rtdecode.align.aligner import Aligned, Aligner
from rtdecode.align.audio import AudioChannel
from rtdecode.align.cues import Cut
from rtdecode.align.microphones import with_microphones
from rtdecode.decoding.engine import Engine
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.decoding.search.engine import SearchEngine
from rtdecode.decoding.trials.candidates import Candidates, SpeechSource
from rtdecode.decoding.trials.engine import TrialEngine
from rtdecode.decoding.trials.onset import Onset
from rtdecode.files.listing import Listing
from rtdecode.files.recording import Recording
from rtdecode.files.run_settings import microphone_delay
from rtdecode.files.spans import BETWEEN_TRIALS, BadSpanMask, samples_by_reason
from rtdecode.live.montage import Montage
from rtdecode.live.start import trainer_for
from rtdecode.live.talkers import KnownAndLive, Talkers
from rtdecode.models.auto import Auto, AutoTrainer, ModelOrAuto
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions
from rtdecode.sensors.layout import Layout
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.own import Features
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.stream.packets import Marker, Packet
from rtdecode.stream.timeline import Gap
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted

LOG_VERSION = 1
STATUS_EVERY = 0.2  # seconds
SAME_RATE = 0.005  # 300 Hz is 300.3 Hz, as some programs round it


class Session:
    """Align a source's packets, and decode them.

    It is made in two steps, so that what is wrong with the candidates shows before any waiting for
    the source. With no candidates, each audio channel is a live talker; a stimulus table may name
    such channels too.

    Attributes
    ----------
    engine : Engine
    aligner : Aligner
    montage : Montage
        These three are all there once the session is connected.
    stimuli : Stimuli or None
        The known speech.
    """

    engine: Engine

    def __init__(
        self,
        model: ModelOrAuto,
        candidates: Offered | SpeechSource | None,
        options: DecodingOptions,
        emit: EventCallback,
        executor: Executor | None = None,
    ) -> None:
        self.options = options
        self._emit = emit
        self._executor = executor
        self._source = candidates if isinstance(candidates, SpeechSource) else None
        self.stimuli: Stimuli | None = None
        if not isinstance(candidates, SpeechSource) and (
            candidates is not None or options.stimulus_table is not None
        ):
            self.stimuli = read_stimuli(candidates, options.stimulus_table, options.audio_channels)
        self._candidates: Candidates | None = None
        self._seconds_in_trials = 0.0
        self._n_pushed = 0  # samples of the signal
        self._warnings: list[str] = []  # that wait for the start
        self._microphone_delay = 0.0  # seconds by which live talkers are heard after their channels
        self._auto = model if isinstance(model, Auto) else None
        self._trainer: AutoTrainer | None = None
        if isinstance(model, Model):
            self._prepare(model)
        elif options.search or options.track_delay:
            raise InputError(
                "auto learns from trials and finds the sound's delay by itself, so it goes with "
                "neither --search nor --track-delay."
            )

    def _prepare(self, model: Model) -> None:
        """Make the engine for a signal at the model's `sfreq`, unless its speech is live."""
        self.model = model
        options = self.options
        if options.search:
            if not self.stimuli:
                raise InputError("A search needs the recordings to search, as the candidates.")
            self.engine = SearchEngine(model, self.stimuli, options, self._emit)
        elif self._source is not None:
            self.engine = self._trial_engine(self._source)
        elif self.stimuli:
            self._candidates = Candidates(model, self.stimuli, at_once=options.attention)
            self.engine = self._trial_engine(self._candidates)

    def _take_rate_of(self, layout: Layout) -> None:
        trained_at = self.model.sfreq
        if abs(layout.sfreq / trained_at - 1) <= SAME_RATE:
            return
        self._prepare(self.model.at_sfreq(layout.sfreq, layout.what))
        offered = () if self.stimuli is None else self.stimuli.values()
        if not all(isinstance(speech, Features) or audio_of(speech) for speech in offered):
            self.warn_at_start(
                f"The candidates' envelopes are read at the signal's rate, {layout.sfreq:g} Hz, "
                f"though the model was trained at {trained_at:g} Hz. Audio files suit any rate."
            )

    def warn_at_start(self, message: str) -> None:
        self._warnings.append(message)

    @property
    def delay(self) -> float:
        """The seconds of signal that a decision waits for after its window's end."""
        max_delay = self.options.track_delay
        of_tracking = 0 if max_delay is None else max_delay + 1 / self.model.rate
        return self.model.delay + of_tracking + max(-self._microphone_delay, 0)

    @property
    def _n_wanted(self) -> float:
        """The samples of the planned duration."""
        duration = self.options.duration
        return math.inf if duration is None else round(duration * self.model.sfreq)

    @property
    def durations(self) -> dict[str, float]:
        """The seconds of each speech that markers may name to start a trial."""
        if self._candidates is None:
            return {}
        envelopes = zip(self._candidates.names, self._candidates.envelopes, strict=True)
        return {name: len(envelope) / self.model.rate for name, envelope in envelopes}

    @property
    def named_stimuli(self) -> Stimuli:
        """The speech that markers may name to start a trial."""
        return Stimuli({}) if self.stimuli is None or self.options.search else self.stimuli

    @property
    def is_done(self) -> bool:
        """Whether every decision within the planned duration is made."""
        return self._n_pushed >= self._n_needed

    @property
    def has_enough(self) -> bool:
        """Whether the planned duration is in, if not yet the model's delay after it."""
        return self.aligner.timeline.n >= self._n_wanted

    def connect(
        self,
        layout: Layout,
        audio_layout: Layout | None,
        has_markers: bool,
        recording: Recording | None = None,
    ) -> None:
        """Fit the run to its source.

        Parameters
        ----------
        layout, audio_layout : Layout
            The channels of the brain signal, and of the audio stream if there is one.
        has_markers : bool
            Whether onsets will come as markers.
        recording : Recording, optional
            The file that is the source, whose bad channels and spans then give no evidence.
        """
        if self.stimuli is not None and not self.options.search:
            self.options, self.stimuli = with_microphones(
                self.options, self.stimuli, audio_layout or layout, self.warn_at_start
            )
        if self._auto is not None:
            self._trainer = trainer_for(self._auto, layout, audio_layout, self.options, recording)
            self._prepare(self._trainer.first)
        self._take_rate_of(layout)
        model = self.model
        self._layout = layout
        self._recording = recording
        at_model_rate = replace(layout, sfreq=model.sfreq)  # the clock fit takes up any difference
        self.aligner = Aligner(
            at_model_rate,
            audio_layout,
            self.options,
            self.named_stimuli,
            self.durations,
            model.rate,
            self._emit,
        )
        bads = recording.bads if recording else ()
        self.montage = Montage(model, layout, self.options, self.aligner.reserved, bads)
        self._connect_onsets(has_markers)
        self._connect_audio()
        # The duration's last decisions need the model's delay after it.
        self._n_needed = self._n_wanted + math.ceil(self.delay * model.sfreq)

        self._listing = None if recording is None else Listing(recording, self.aligner.cues.rules)
        self._bad_span_mask = None
        if recording is not None and recording.bad_spans:
            self._bad_span_mask = BadSpanMask(recording.bad_spans, self.montage.picks)
        if recording is not None and recording.keeps_gaps:
            self.engine.brain_filter.leave_holes()
            self.aligner.timing.longest_bridge = 0.0

    def announce(self) -> None:
        """Emit the `start` event, which opens a log."""
        mode = "identify"
        if self.options.search:
            mode = "search"
        elif self.options.attention:
            mode = "attention"
        further: dict[str, Any] = {}
        if self._auto is not None:
            further = {"auto": True, "learning": self._auto.prior is None}
        if self._candidates is not None and self.model.record.memories:
            further["remembered"] = len(self._candidates.remembered)
        self._emit(
            Event(
                "start",
                version=LOG_VERSION,
                rtdecode=__version__,
                signal_time=0.0,
                mode=mode,
                source=self._layout.name,
                method=self.model.method,
                delay=round(self.delay, 4),
                window=self.options.window,
                candidates=len(self.engine.names),
                channels=self.account().channels_text(),
                **further,
            )
        )
        for message in self._warnings:
            self.tell(Event("warning", message=message))

    def take(self, packet: Packet) -> None:
        if isinstance(packet, Event):
            self.tell(packet)
        n_trials_before = self.engine.n_trials
        for item in self.aligner.take(packet):
            self._apply(item)
        if self.engine.n_trials > n_trials_before and isinstance(packet, Marker):
            self._push(np.empty((0, self.model.n_channels)))  # its samples came before it

    def tell(self, event: Event) -> None:
        """Emit an event from outside, with the signal time at which it came."""
        self._emit(Event(**event.to_dict(), signal_time=round(self.aligner.signal_time, 6)))

    def finish(self, is_whole: bool = False) -> None:
        """Decide what is pending, and give the account. `is_whole` if no later signal exists."""
        self.decide_the_rest(is_whole)
        self.tell(Event("account", **self.account().to_dict()))

    def decide_the_rest(self, is_whole: bool = False) -> None:
        for item in self.aligner.finish(is_whole):
            self._apply(item)
        self.engine.finish(until=min(self._n_pushed, self._n_wanted) / self.model.sfreq)
        tally = self.aligner.cues.tally
        for message in filter(None, [*tally.troubles(), tally.unknown_tags()]):
            self.tell(Event("warning", message=message))
        if self._n_pushed and not (self.engine.n_trials or self.options.search):
            self.tell(Event("warning", message=f"No trial began. {self.why_no_trial()}"))

    def why_no_trial(self) -> str:
        options = self.options
        tally = self.aligner.cues.tally
        what = self._layout.what
        if options.onset_from != "marker":
            sought = "beep" if options.onset_from == "beep" else "opening of a candidate"
            return f"No {sought} was found in the audio channel of {what}."
        outside = tally.outside_the_signal()
        if outside:
            return outside
        stored = [marker.text for marker in self._recording.markers] if self._recording else []
        texts = dict.fromkeys(stored + tally.texts)
        held = f"Its markers are {first_few(quoted(texts), 8)}." if texts else "It has no markers."
        sought = f'"{options.onset}"' if options.onset else "that names a candidate"
        of_type = f' of the type "{options.event_type}"' if options.event_type else ""
        return f"{what} has no marker or trigger {sought}{of_type}. {held}"

    def account(self) -> Account:
        """Return what has become of the input so far."""
        sfreq = self.model.sfreq
        tally = self.aligner.cues.tally
        bridge = self.engine.brain_filter.bridge
        n_in_gaps = self.aligner.timing.n_in_gaps
        bad_spans = self._recording.bad_spans if self._recording else ()
        n_marked = samples_by_reason(bad_spans, self._n_pushed)
        n_lost = {
            "in short holes (bridged)": bridge.n_bridged,
            "in gaps": n_in_gaps,
            "of NaN": bridge.n_missing - n_in_gaps - sum(n_marked.values()),
            **n_marked,
        }
        n_lost.pop(BETWEEN_TRIALS, None)
        return Account(
            n_channels=self._layout.n_channels,
            left_out=self._layout.named(self.montage.left_out),
            n_markers=tally.n_markers,
            n_onsets=tally.n_onsets,
            unused_markers={str(why): texts for why, texts in tally.unused.items()},
            seconds=self._n_pushed / sfreq,
            seconds_used=None if self.options.search else self._seconds_in_trials,
            losses={why: n_samples / sfreq for why, n_samples in n_lost.items()},
            notes=[
                *(self._recording.notes if self._recording else ()),
                *self.montage.notes,
                *self.engine.brain_filter.notes,
            ],
        )

    def stamp_of(self, signal_time: Any) -> Any:
        """Return the timestamp of a moment of the signal."""
        timeline = self.aligner.timeline
        return timeline.clock.line.stamp_of(signal_time * timeline.sfreq) - timeline.shift

    def status(self, buffer: float | None = None, latency: float | None = None) -> Event:
        """Return what an operator watches, with a live run's share of `buffer` and `latency`."""
        aligner = self.aligner
        audio = aligner.audio
        follower = audio.follower if audio else None
        if follower is not None and follower.heard is None:
            follower = None
        sfreq = 1 / aligner.timeline.clock.line.period
        return Event(
            "status",
            signal_time=aligner.signal_time,
            sfreq=sfreq,
            drift_ppm=1e6 * (sfreq / self._layout.sfreq - 1),
            dropped=aligner.timing.n_in_gaps + self.engine.brain_filter.bridge.n_bridged,
            audio_level=audio.sound.level if audio else None,
            audio_delay=follower.delay if follower else None,
            audio_match=follower.strength if follower else None,
            trace=self.engine.trace(),
            buffer=buffer,
            latency=latency,
        )

    def _connect_audio(self) -> None:
        audio = self.aligner.audio
        named = list(self.named_stimuli.microphones)
        if named or (self.stimuli is None and self._source is None):
            if audio is None or self.options.onset_from == "audio":
                raise InputError("Give the candidates, or an audio channel for each live talker.")
            self._connect_talkers(audio, named)
        if self._candidates is not None and audio is not None and audio.has_other_channels:
            audio.listen_for(self._candidates.stimuli, self._candidates.envelopes)

    def _connect_talkers(self, audio: AudioChannel, named: list[str]) -> None:
        """Take the channels that the table has `named`, or else all, for live talkers."""
        audio.use_as_microphones(named)
        delay = microphone_delay(self._recording, self.options)
        if delay and not (named or self.aligner.starts_at_once):
            delay = 0.0
            self.warn_at_start(
                "--onset-delay moves the markers here, and not the microphones. For it to move "
                "those, name them in a stimulus table."
            )
        self._microphone_delay = delay
        at_once = self.options.attention
        talkers = Talkers(self.model, audio.microphones, audio.sound, at_once, delay)
        known = self._candidates
        self.engine = self._trial_engine(talkers if known is None else KnownAndLive(known, talkers))
        are_cued = named and not self.aligner.starts_at_once
        if len(talkers.names) > 1 and not (at_once or are_cued):
            self.warn_at_start(
                f"There are {len(talkers.names)} microphones, and each trial gets only one answer. "
                "To follow whom the listener attends to as that changes, pass --attention."
            )

    def _connect_onsets(self, has_markers: bool) -> None:
        options = self.options
        has_cues = has_markers or self.aligner.cues.trigger_channel is not None
        if options.onset is not None and not has_cues:
            raise InputError(
                f'The onset "{options.onset}" cannot come: there are no markers, and no trigger '
                "channel is in use. Pass --markers or --trigger-channel."
            )
        self.aligner.starts_at_once = not (has_cues or options.expects_onsets)

    def _trial_engine(self, speech: SpeechSource) -> TrialEngine:
        options = self.options
        if options.attention:  # which may switch, so that a trial has no one answer
            options = replace(options, error_rate=None)
        emit = self._count_and_emit
        return TrialEngine(
            self.model,
            speech,
            options,
            emit,
            self._executor,
            warns_of_delay=True,
            trainer=self._trainer,
        )

    def _count_and_emit(self, event: AnyEvent) -> None:
        if event.event == "end":
            self._seconds_in_trials += event.time
        self._emit(event)

    def _apply(self, item: Aligned) -> None:
        if isinstance(item, Onset):
            start, _ = item.alignment.locate(0.0)
            if not self.is_done or start * self.model.sfreq < self._n_wanted:
                is_repeat = self.engine.n_trials % self.options.repeats > 0
                self.engine.start_trial(self._described(item), is_repeat)
        elif isinstance(item, Cut):
            if self.named_stimuli or self.named_stimuli.table:  # uncued talkers go on across a cut
                self.engine.cut(item.time)
        elif isinstance(item, Gap):
            for n_samples in item.pieces(round(self.model.sfreq)):
                self._push(np.full((n_samples, self.model.n_channels), np.nan, np.float32))
        elif self._bad_span_mask is None:
            self._push(self.montage.apply(item))
        else:
            self._push(self._bad_span_mask.apply(self.montage.apply(item), self._n_pushed))

    def _described(self, onset: Onset) -> Onset:
        return onset if self._listing is None else self._listing.described(onset)

    def _push(self, chunk: Array) -> None:
        if self._n_pushed + len(chunk) > self._n_needed:
            chunk = chunk[: int(self._n_needed) - self._n_pushed]
        self._n_pushed += len(chunk)
        self.engine.push(chunk)


def note_event(text: str) -> Event:
    return Event("note", text=text, clock=time.strftime("%Y-%m-%dT%H:%M:%S%z"))
