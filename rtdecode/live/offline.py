"""Decoding a recording as if it were live."""

import os
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from rtdecode.align.cues import marker_rules_for
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.files.cutting import own_candidates
from rtdecode.files.packets import packets
from rtdecode.files.reading import Source, read_recording, with_best_marker_column
from rtdecode.files.recording import Recording
from rtdecode.files.run_settings import as_in_the_run, changed_since_the_run
from rtdecode.live.session import STATUS_EVERY, Session, note_event
from rtdecode.models.auto import ModelOrAuto, model_or_auto
from rtdecode.models.model import Model
from rtdecode.models.training.digests import MIN_SHARED_LANDMARKS, LandmarkFinder
from rtdecode.options.reading import FileOptions
from rtdecode.options.running import AutoOptions, DecodingOptions
from rtdecode.options.study import Study, given_arguments, with_study
from rtdecode.sensors.layout import Layout
from rtdecode.speech.stimuli import Offered, Stimuli
from rtdecode.stream.packets import BRAIN, Packet, Samples
from rtdecode.support.errors import InputError, first_few, quoted

LONGEST_PACKET = 1.0  # seconds of signal
PACED_PACKET = 0.05  # seconds of the clock that a packet spans, at a given speed
LONGEST_SLEEP = 0.1  # seconds, so that a stop is heeded soon
TRAINED_ON = (
    "The model was trained on this very signal, and has learnt its noise too. These decisions are "
    "better than any on new signal will be: use `evaluate`, or another recording."
)


def decode(
    model: Model | Literal["auto"],
    recording: Source | Sequence[Source],
    candidates: Offered | None = None,
    *,
    stream: str | None = None,
    markers: str | None = None,
    audio_stream: str | None = None,
    events: str | os.PathLike[str] | None = None,
    sfreq: float | None = None,
    study: Study | None = None,
    own_features: Sequence[str] = (),
    reader_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> list[AnyEvent]:
    """Decode a recording just as `Live` would have.

    A recording that `Live` or `rtdecode run` made keeps that run's candidates and options. They
    apply wherever neither an argument nor the study says otherwise.

    Parameters
    ----------
    model : Model or "auto"
        From `train` or `load_model`. With "auto" the listener is learnt as the run goes on: from
        nothing, or from the group's model that the option `prior` gives.
    recording : path, mne.io.Raw, mne.Epochs, or a list of those
        A file is anything that MNE reads, XDF, CND or NumPy. Epochs and lists are laid end to end,
        a second apart.
    candidates : dict or path, optional
        {name: an audio file, or an envelope or features at the signal's rate}, or a folder of
        them. Without any, each of `audio_channels` is a live talker, or else a CND file's own
        stimuli are the candidates.
    stream, markers, audio_stream : str, optional
        Which streams of an XDF file hold the brain signal, the markers and the sound.
    events : path, optional
        A table that replaces the recording's markers.
    sfreq : float, optional
        The sampling rate of a bare NumPy array, in Hz.
    study : path, optional
        A study file, which gives what `rtdecode decode` would take from it.
    own_features : sequence of str
        Those of a CND file's stimulus features that the model was trained on.
    reader_options : dict, optional
        Arguments for MNE's reader of the file, such as {"data_format": "int16"} for Neuroscan.
    **options
        The decoding options, such as `window`, `hop` and `onset`; see docs/options.md.

    Returns
    -------
    list of Decision and Event
        All that happened, in order. What looks wrong with the input is a `warning` event.

    Examples
    --------
    >>> events = rd.decode(model, "run1.xdf", "stimuli", window=3.0)  # doctest: +SKIP
    >>> [event.best for event in events if event.event == "identified"]  # doctest: +SKIP
    """
    given = given_arguments(locals(), but=("model", "recording", "study", "options"))
    DecodingOptions.check_names(AutoOptions.apart_from(options, model), "Decoding")
    values = with_study(study, "decode", given | options)
    start = model_or_auto(model, "Decoding", values)
    read = read_recording(recording, FileOptions.among(values))
    emitted: list[AnyEvent] = []
    decoding = {name: values[name] for name in DecodingOptions.names() if name in values}
    session = session_for(start, read, values.get("candidates"), decoding, emitted.append)
    FileRun(session, read).run()
    return emitted


def session_for(
    model: ModelOrAuto,
    recording: Recording,
    candidates: Offered | None,
    options: Mapping[str, Any],
    emit: EventCallback,
) -> Session:
    """Return a session with the options that are given, and else those of the recording's run."""
    candidates, checked = as_in_the_run(recording, candidates, options)
    if candidates is None and not (checked.stimulus_table or checked.audio_channels):
        candidates = own_candidates(recording) or None
    session = Session(model, candidates, checked, emit)
    has_changed = changed_since_the_run(recording, session.stimuli or Stimuli({}))
    changed = [name for name in has_changed if has_changed[name]]
    if changed:
        session.warn_at_start(f"The speech {first_few(quoted(changed))} has changed since the run.")
    return session


class _TrainingSignal:
    """Recognise in a recording's packets the signal that the session's model was trained on."""

    def __init__(self, session: Session, layout: Layout) -> None:
        montage = session.montage
        is_usable = np.isfinite(montage.factors)
        self._picks = montage.picks[is_usable]
        self._factors = montage.factors[is_usable]
        self._finder = LandmarkFinder(len(self._picks), layout.sfreq)
        # A model without a quality has seen its signal with no speech, which flatters nothing.
        self._seen = set(session.model.record.trial_digests if session.model.quality else ())
        self._n_shared = 0

    def is_recognised_in(self, packet: Packet) -> bool:
        """Tell whether this is the one packet with which it becomes sure."""
        if not (isinstance(packet, Samples) and packet.role == BRAIN):
            return False
        if not self._seen or self._n_shared >= MIN_SHARED_LANDMARKS:
            return False
        values = packet.values.take(self._picks, axis=1) * self._factors
        self._n_shared += len(self._finder.take(values) & self._seen)
        return self._n_shared >= MIN_SHARED_LANDMARKS


class FileRun:
    """Feed a session from a file, at once or at `speed` times real time."""

    def __init__(self, session: Session, recording: Recording, speed: float | None = None) -> None:
        options = session.options
        layout = recording.signal.layout
        rules = marker_rules_for(layout, options, session.named_stimuli)
        recording = with_best_marker_column(recording, rules)
        has_onsets = any(map(rules.starts_trial, recording.markers))
        waits = options.names_the_onset or (has_onsets and not recording.starts_at_once)
        audio_layout = recording.audio.layout if recording.audio else None
        session.connect(layout, audio_layout, waits, recording)
        has_triggers = session.aligner.cues.trigger_channel is not None
        if options.names_the_onset and not (has_onsets or has_triggers):
            raise InputError(session.why_no_trial())

        self._session = session
        self._recording = recording
        self._training_signal = _TrainingSignal(session, layout)
        self._speed = speed
        self._is_stopped = False
        self._notes: deque[Event] = deque()

    def stop(self) -> None:
        self._is_stopped = True

    def note(self, text: str) -> None:
        """Add a note to the log, from any thread."""
        self._notes.append(note_event(text))

    def run(self, on_status: EventCallback | None = None) -> None:
        session = self._session
        packet_seconds = LONGEST_PACKET
        if self._speed is not None:
            packet_seconds = min(PACED_PACKET * self._speed, LONGEST_PACKET)
        started = time.monotonic()
        next_status = 0.0
        session.announce()
        for packet in packets(self._recording, packet_seconds):
            session.take(packet)
            if self._training_signal.is_recognised_in(packet):
                session.tell(Event("warning", message=TRAINED_ON))
            while self._notes:
                session.tell(self._notes.popleft())
            if on_status is not None and time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_EVERY
                on_status(session.status())
            if self._speed is not None:
                self._sleep_until(started + session.aligner.signal_time / self._speed)
            if session.is_done or self._is_stopped:
                break
        is_whole = not (session.is_done or self._is_stopped)
        session.finish(is_whole)
        if is_whole and not (session.engine.n_trials or session.options.search):
            raise InputError(session.why_no_trial())

    def _sleep_until(self, moment: float) -> None:
        while not self._is_stopped:
            remaining = moment - time.monotonic()
            if remaining <= 0:
                return
            time.sleep(min(remaining, LONGEST_SLEEP))
