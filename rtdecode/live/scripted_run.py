"""A live run whose trials a script starts and ends, and whose events it waits for.

Each call becomes a marker, which takes the way of any other: into the recording, through the
aligner and to the decoder. So a replay does the same.
"""

import itertools
import math
import threading
import time
from collections.abc import Collection
from contextlib import ExitStack

from rtdecode.decoding.events import AnyEvent
from rtdecode.decoding.onset import Onset
from rtdecode.decoding.stopping import StoppingRule
from rtdecode.decoding.trial_engine import TrialEngine
from rtdecode.live.live_run import LiveRun
from rtdecode.live.loop import POLL
from rtdecode.live.selecting import Selection, SelectionWatch
from rtdecode.live.sinks import PendingEvents
from rtdecode.options.running import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.signals.recording import OWN_END, SCRIPTED_TRIAL, Marker
from rtdecode.speech.scripted import (
    TrialArguments,
    check_end,
    check_time,
    end_of,
    from_json,
    to_json,
)
from rtdecode.speech.stimuli import Offered, Stimuli
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.packets import BRAIN, OWN_ONSET
from rtdecode.stream.timeline import LONGEST_GAP
from rtdecode.support.errors import InputError, first_few, message_of
from rtdecode.sync.marker_parser import Unused
from rtdecode.training.auto import ModelOrAuto


class ScriptedRun(LiveRun):
    """The run behind `Live`. Times that a script gives are by the LSL clock, and None is now."""

    is_scripted = True

    def __init__(
        self,
        model: ModelOrAuto,
        candidates: Offered | None,
        streams: StreamOptions,
        options: DecodingOptions,
        outputs: OutputOptions,
    ) -> None:
        super().__init__(model, candidates, streams, options, outputs)
        self._has_news = threading.Condition()
        self._pending = PendingEvents(len(self.session.engine.names))
        self._watch = SelectionWatch()
        self._requests = itertools.count(1)
        self._latest_onset: float | None = None  # of the script's
        self._is_open = False
        self.session.on_trial = self._take_trial
        self.session.aligner.tally.on_unused = self._take_unused

    def start_trial(self, arguments: TrialArguments, at: float | None) -> None:
        """Add an onset marker, and drop the events that were not waited for."""
        at = _moment("An onset", at)
        if arguments == TrialArguments(arguments.heard):
            self._add_onset(Marker(self._plain_onset(arguments.heard), at))
        else:
            self._add_onset(self._scripted_onset(arguments, at, request=None))

    def is_marker(self, text: str) -> bool:
        """Return whether a text is one of the stimulus table's markers."""
        parser = self.session.aligner.parser
        return parser.has_table and parser.names.find(text) is not None

    def end_trial(self, at: float | None) -> None:
        """Add the marker that says that the latest trial's sound stops."""
        at = _moment("An end", at)
        if self._latest_onset is not None or not self._has_other_onsets():
            check_end(at, self._latest_onset)
        self._add_marker(Marker(OWN_END, at))

    def select(self, arguments: TrialArguments, at: float | None) -> Selection:
        """Start a trial, wait for its answer, and end it."""
        at = _moment("An onset", at)
        self._check_can_select()
        request = next(self._requests)
        marker = self._scripted_onset(arguments, at, request)
        with self._has_news:
            self._watch.check_stream()
            self._watch.expect(marker, request)
        self._add_onset(marker)
        try:
            return self._wait_for_selection()
        finally:
            self._add_marker(Marker(OWN_END, max(local_clock(), at), details=end_of(request)))

    def wait_for(self, kinds: Collection[str], timeout: float | None) -> AnyEvent | None:
        """Return the next event of these `kinds`; None after `timeout` s, or if the run is over."""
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

    def _plain_onset(self, heard: str | None) -> str:
        """Return the marker of a trial that has the run's usual candidates, or a table's."""
        engine = self.session.engine
        parser = self.session.aligner.parser
        if heard is None:
            engine.prepare(None)
            return OWN_ONSET
        if parser.has_table:
            if not self.is_marker(heard):
                raise InputError(f'"{heard}" is not among the markers: {parser.names}.')
        elif heard not in engine.names:
            raise InputError(f'"{heard}" is not among the candidates: {first_few(engine.names)}.')
        return f"{OWN_ONSET}/{heard}"

    def _scripted_onset(self, arguments: TrialArguments, at: float, request: int | None) -> Marker:
        """Check a trial, and filter its speech on this thread, so that decoding need not wait."""
        engine = self.session.engine
        if not isinstance(engine, TrialEngine):
            raise InputError("A search has no trials, so it takes no options and selects nothing.")
        stimuli = Stimuli({}) if self.session.stimuli is None else self.session.stimuli
        scene = arguments.scene(stimuli, engine.usual, engine.model)
        engine.prepare(scene.menu)
        details = to_json(scene._replace(request=request))
        if from_json(details, stimuli) is None:  # as the run will read it
            raise InputError(
                "For a trial of live talkers to have a target, priors or rest, name their "
                "microphones in a stimulus table."
            )
        return Marker(SCRIPTED_TRIAL, at, details=details)

    def _add_onset(self, marker: Marker) -> None:
        with self._has_news:
            self._pending.clear()
        self._latest_onset = marker.stamp
        self._add_marker(marker)

    def _add_marker(self, marker: Marker) -> None:
        publisher = self._publisher  # which the run's end withdraws
        if publisher is not None:
            publisher.script_marker(marker)
        self.source.add(marker._replace(stamp=self.source.feeds[BRAIN].stamp_at(marker.stamp)))

    def _has_other_onsets(self) -> bool:
        """Return whether a trial may have begun without the script."""
        aligner = self.session.aligner
        has_source = aligner.trigger_channel is not None or aligner.options.onset_from != "marker"
        has_begun = aligner.starts_at_once or self.session.engine.n_trials > 0
        return self.has_markers or has_source or has_begun

    def _check_can_select(self) -> None:
        options = self.session.options
        if options.attention or not StoppingRule.of(options).selects:
            raise InputError(
                "A selection needs an error_rate or forced=True, and no attention=True, under "
                "which a trial has no one answer."
            )
        if not self._is_open:
            raise InputError("The run has not begun. Select within `with rd.Live(...) as live:`.")
        self._raise_if_over()

    def _wait_for_selection(self) -> Selection:
        with self._has_news:
            while True:
                selection = self._watch.outcome()
                if selection is not None:
                    return selection
                self._raise_if_over()
                self._has_news.wait(POLL)

    def _raise_if_over(self) -> None:
        if self.is_over:
            self._raise_if_failed()
            failure = None if self.ending is None else self.ending.failure
            cause = "" if failure is None else f" {message_of(failure)}"
            raise InputError(f"The run has ended, so there can be no selection.{cause}")

    def _open(self, stack: ExitStack) -> None:
        super()._open(stack)
        self._is_open = True

    def _take_trial(self, onset: Onset, number: int | None) -> None:
        with self._has_news:
            self._watch.take_trial(onset, number)

    def _take_unused(self, marker: Marker, reason: Unused) -> None:
        with self._has_news:
            self._watch.take_unused(marker, reason)

    def _emit(self, event: AnyEvent) -> None:
        super()._emit(event)
        with self._has_news:
            self._pending.append(event)
            self._watch.take(event)
            self._has_news.notify_all()


def _moment(what: str, at: float | None) -> float:
    now = local_clock()
    if at is not None and abs(check_time(what, at) - now) > LONGEST_GAP:
        raise InputError(
            f"{what} at {at:.0f} lies {at - now:+.0f} s from now. Give it by pylsl.local_clock."
        )
    return now if at is None else float(at)
