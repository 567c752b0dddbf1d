"""The audio channel: spare channels of the amplifier, or a stream of its own."""

from collections import deque
from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from rtdecode.decoding.events import (
    AlignmentEvent,
    Event,
    EventCallback,
    UnderrunEvent,
    WarningEvent,
    with_fields,
)
from rtdecode.decoding.onset import Onset
from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.resample import as_floats
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.packets import Samples
from rtdecode.stream.timeline import Gap, Jump, Timeline
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.sync.follower import FIRST_SEARCH, SEARCH_EVERY, Follower, Measurement, Templates
from rtdecode.sync.microphones import MicrophoneWatch
from rtdecode.sync.sound import Sound, low_passed_envelope
from rtdecode.sync.sound_onsets import BeepFinder, FoundOnset, OnsetFinder
from rtdecode.sync.timing import Clocked, wrong_rate

FILTER_DELAY = 0.15  # seconds until a sample has been through the envelope's filter
LONGEST_HOLE = 0.05  # seconds that are bridged, which must fit within that delay
SLACK = 0.5  # seconds by which an audio stream may trail the brain without holding it up
TALKER_LEAD = 0.05  # seconds by which live speech must be ahead of the brain signal
LONGEST_SEARCH = FIRST_SEARCH + 4 * SEARCH_EVERY  # seconds for which an onset waits for its sound
REPORT_EVERY = 30  # searches between `alignment` events, while nothing changes
SMALLEST_UNDERRUN = 0.03  # seconds; a smaller jump is reported as a new alignment only
N_RECENT_TRIALS = 9  # whose median delay is assumed for the next one

# An audio stream's rate is taken to be wrong if the delay drifts fast within a trial,
LARGEST_DRIFT = 1.5e-3  # seconds a second: ten times that of a poor sound card
FEWEST_MEASUREMENTS = 6  # that the drift is judged by
MOST_MEASUREMENTS = 12
SHORTEST_INTERVAL = 0.25  # seconds that two measurements count as being apart, at least
# or if it changes steadily from trial to trial.
LARGEST_CREEP = 0.015  # seconds over the recent trials
FEWEST_TRIALS = 5
STEADY_RATIO = 3  # changes are steady if the largest is under this many times the smallest


class AudioChannel:
    """Keep the sound beside the brain signal, find onsets in it, and correct them by it.

    Parameters
    ----------
    brain : Timeline
        The brain signal's.
    ch_info : ChannelInfo
        The channels of the stream that carries the sound.
    is_own_stream : bool
        Whether that is another stream than the brain's.
    options : OnsetOptions
        Which channels carry the sound, and whether onsets are to be found in it.
    rate : float
        The model's rate in Hz, at which the sound's envelope is kept.
    emit : callable
        Called with `alignment`, `underrun` and `warning` events.

    Attributes
    ----------
    picks, names
        The indices and the labels of the channels that carry the sound.
    microphones : dict of str to int
        Each live talker's place among those channels.
    microphone_watch : MicrophoneWatch or None
        Of those, in their order.
    own_timeline : Timeline or None
        The audio stream's; None if the sound is on channels of the brain's stream.
    allowed_lag : float
        The seconds by which the audio stream may trail the brain signal; negative if it must lead.
    follower : Follower or None
        The latest trial's alignment.
    beeps : list of int
        The sample numbers, in the sound's stream, of the beeps that the caller has yet to take.
    holds_every_onset : bool
        Set this to have each onset wait until its sound is found, and not just the first.
    is_distrusted : bool
        Whether the audio stream's clock has proved wrong, so that it corrects no more onsets.
    """

    def __init__(
        self,
        brain: Timeline,
        ch_info: ChannelInfo,
        is_own_stream: bool,
        options: OnsetOptions,
        rate: float,
        emit: EventCallback,
    ) -> None:
        self._brain = brain
        self._ch_info = ch_info
        self._emit = emit
        named = [
            channels.find_one(name, ch_info.labels, ch_info.what) for name in options.audio_channels
        ]
        self.picks = named or list(range(ch_info.n_channels))
        self.names = tuple(ch_info.labels[index] for index in self.picks)
        self.own_timeline = Timeline(ch_info.sfreq, ch_info.what) if is_own_stream else None
        self.allowed_lag = SLACK if is_own_stream else 0.0
        self.sound = Sound(ch_info.sfreq, rate, len(self.picks), brain, self.own_timeline)
        self._bridge = Bridge(ch_info.sfreq, len(self.picks), LONGEST_HOLE)
        self.microphones: dict[str, int] = {}
        self.microphone_watch: MicrophoneWatch | None = None
        self._rate_is_doubted = False
        self._has_had_a_gap = False

        self.beeps: list[int] = []
        self._beep_finder = BeepFinder(ch_info.sfreq) if options.onset_from == "beep" else None
        self._finds_onsets = options.onset_from == "audio"
        self._onset_finder: OnsetFinder | None = None

        self._speech: Templates | None = None
        self._speech_names: Sequence[str] = ()
        self._singles: set[str] = set()
        self.follower: Follower | None = None
        self.holds_every_onset = False
        self.is_distrusted = False
        self._held_onset: Onset | None = None
        self._is_found = False  # the latest trial's speech, in the sound
        self._trial_delays: deque[float] = deque(maxlen=N_RECENT_TRIALS)  # as each was first found

    def listen_for(self, stimuli: Stimuli, envelopes: Sequence[Array]) -> None:
        """Set the speech that may be heard. `envelopes` has each one's, at the model's rate.

        Talkers who speak at once may each have a channel, or may be mixed on one.
        """
        if self._finds_onsets and stimuli.has_competing_talkers:
            raise InputError(
                "The sound does not show who is attended, so such trials need markers."
            )
        rate = self.sound.rate
        whole = dict(zip(stimuli, envelopes, strict=True))
        low_passed = {}
        for name, speech in stimuli.items():
            file = audio_of(speech)
            low_passed[name] = (
                low_passed_envelope(file, self._ch_info.sfreq, rate) if file else None
            )
        scenes = [scene for scene in stimuli.table.values() if not scene.is_live]
        for talkers in dict.fromkeys(scene.talkers for scene in scenes):
            if len(talkers) > 1:
                whole[" + ".join(talkers)] = _mixed([whole[name] for name in talkers])
                parts = [part for part in map(low_passed.get, talkers) if part is not None]
                low_passed[" + ".join(talkers)] = _mixed(parts) if parts else None
        self._speech_names = list(whole)
        self._singles = set(stimuli.singles)
        self._speech = Templates(list(whole.values()), list(low_passed.values()), rate)
        if self._finds_onsets:
            self._onset_finder = OnsetFinder(self._speech, self.sound, self._latency)

    def use_as_microphones(self, names: Sequence[str], are_all_the_speech: bool) -> None:
        """Use the named channels (all, if none) as live talkers' microphones, and watch them."""
        self.microphones = {
            name: channels.find_one(name, self.names, self._ch_info.what) for name in names
        } or {name: index for index, name in enumerate(self.names)}
        self.allowed_lag = -TALKER_LEAD
        self.microphone_watch = MicrophoneWatch(
            list(self.microphones), self._ch_info.sfreq, self._emit_now, are_all_the_speech
        )

    @property
    def has_other_channels(self) -> bool:
        """Whether any channel is no microphone, and so may carry known speech."""
        return len(self.microphones) < len(self.picks)

    def take(self, packet: Samples) -> None:
        """Take a chunk of the audio stream, where the sound has a stream of its own."""
        timeline = self.own_timeline
        assert timeline is not None
        for item in timeline.take(packet.values, packet.stamps):
            self.append(item)
            if isinstance(item, Gap):
                self._emit_gap(item.n_samples / timeline.sfreq)
        if self._rate_is_doubted:
            return
        message = wrong_rate(timeline)
        if message:
            self._rate_is_doubted = True
            self._warn(f"{message} The sound is timed by its stamps.")

    def finish(self) -> None:
        """Take the samples that the audio stream's timeline was still holding."""
        if self.own_timeline is not None:
            for item in self.own_timeline.finish():
                self.append(item)

    def append(self, item: Array | Gap | Jump) -> None:
        """Take what the timeline of the sound's stream passes on, with all its channels."""
        if isinstance(item, Gap):
            for n_samples in item.pieces(round(self._ch_info.sfreq)):
                self._append_picked(np.full((n_samples, len(self.picks)), np.nan))
        elif not isinstance(item, Jump):
            self._append_picked(item[:, self.picks])

    def follow(self, onset: Onset, now: float) -> Iterator[Onset]:
        """Yield the onset, corrected by the sound. Until the sound's delay is known, it is held."""
        if self._speech is None or self.is_distrusted:
            yield onset
            return
        yield from self.release()
        delay = 0.0
        if self._trial_delays and not self._finds_onsets:
            delay = median(self._trial_delays)
        self.follower = Follower(onset.alignment, delay, self._speech, self.sound, self._latency)
        self._is_found = False
        self._held_onset = onset
        is_delay_known = bool(self._trial_delays) or self._finds_onsets
        if is_delay_known and not self.holds_every_onset:
            yield from self.release()
        yield from self.search_until(now)

    def search_until(self, now: float) -> Iterator[Onset]:
        """Search the sound up to signal time `now`, in an order that no chunking changes."""
        finder = self._onset_finder
        while True:
            playing = self.follower
            if playing is not None and playing.is_over:
                playing = None
            if finder is not None and finder.is_due(now):
                found = finder.search(playing)
                if found is not None:
                    yield from self._follow_found(found)
            elif playing is not None and playing.is_due(now):
                yield from self._measure_delay(playing)
            else:
                return

    def stop_following(self, now: float) -> Iterator[Onset]:
        """Search up to signal time `now`, when the latest trial's sound stops, and no further."""
        yield from self.search_until(now)
        yield from self.release()
        self.follower = None

    def release(self) -> Iterator[Onset]:
        """Yield the onset that is held until its sound is found, if there is one."""
        onset = self._held_onset
        follower = self.follower
        self._held_onset = None
        if onset is None or follower is None:
            return
        follower.backdate()
        is_unnamed = onset.heard is None and onset.menu is None
        if is_unnamed and self.holds_every_onset and follower.heard is not None:
            found = self._speech_names[follower.heard]
            onset = onset._replace(heard=found if found in self._singles else None)
        yield onset._replace(alignment=follower)

    @property
    def _latency(self) -> float:
        """How many seconds after a moment its sound is sure to have arrived."""
        return FILTER_DELAY + self.allowed_lag

    def _append_picked(self, values: Array) -> None:
        values = self._bridge.process(as_floats(values))
        self.sound.append(values)
        if self.microphone_watch is not None:
            self.microphone_watch.take(values[:, list(self.microphones.values())])
        if self._beep_finder is not None:
            self.beeps.extend(self._beep_finder.read(values[:, 0]))

    def _follow_found(self, found: FoundOnset) -> Iterator[Onset]:
        sfreq = self._brain.sfreq
        base = Clocked.at_sample(self._brain.clock, sfreq, found.signal_time * sfreq)
        onset = Onset(base, self._speech_names[found.heard])
        yield from self.follow(onset, now=-np.inf)  # the caller goes on with the searches
        assert self.follower is not None
        self.follower.heard = found.heard

    def _measure_delay(self, follower: Follower) -> Iterator[Onset]:
        """Search for the trial's speech once, emit the result, and release its onset."""
        speech_time = follower.next_search
        has_changed = follower.search()
        signal_time = round(follower.base.locate(speech_time)[0], 6)
        if has_changed and not self._is_found:
            self._is_found = True
            self._trial_delays.append(follower.delay)

        n_searches = round((follower.next_search - FIRST_SEARCH) / SEARCH_EVERY)
        if has_changed or n_searches % REPORT_EVERY == 0:
            self._emit_alignment(follower, signal_time)
        if follower.jump > SMALLEST_UNDERRUN:
            self._emit(UnderrunEvent(signal_time=signal_time, duration=round(follower.jump, 4)))

        ended_early = follower.is_over and follower.next_search < LONGEST_SEARCH
        is_last_chance = follower.next_search == LONGEST_SEARCH or ended_early
        if is_last_chance and not self._is_found:
            message = (
                "None of the speech was found in the audio channel, so the onset is not corrected."
            )
            self._emit(WarningEvent(signal_time=signal_time, message=message))
        if self.own_timeline is not None and not self._finds_onsets:
            self._check_clock(follower)
        if self._is_found or is_last_chance or self.is_distrusted:
            yield from self.release()

    def _check_clock(self, follower: Follower) -> None:
        """Stop following an audio stream whose stamps run away from the markers.

        A sound card's drift is small, and starts afresh with each marker. A delay that changes
        fast, or goes on changing from trial to trial, comes from a wrong rate in the stream.
        """
        if not (_drifts_fast(follower.measurements) or _keeps_changing(self._trial_delays)):
            return
        self.is_distrusted = True
        self._warn(
            f"The sound in {self._ch_info.what} drifts away from the markers, and is now "
            f"{1000 * follower.measurements[-1].delay:+.0f} ms from them. Its declared rate of "
            f"{self._ch_info.sfreq:g} Hz seems wrong, so the markers alone time the speech."
        )
        follower.give_up()

    def _emit_alignment(self, follower: Follower, signal_time: float) -> None:
        if follower.heard is None:
            return
        event = AlignmentEvent(
            signal_time=signal_time,
            heard=self._speech_names[follower.heard],
            match=round(follower.strength, 3),
            delay=round(follower.delay, 5),
            drift_ppm=round(1e6 * follower.drift, 1),
        )
        self._emit(event)

    def _emit_gap(self, seconds: float) -> None:
        if seconds > LONGEST_HOLE or not self._has_had_a_gap:
            self._warn(f"The audio stream lacks {seconds:.3f} s of samples.")
        self._has_had_a_gap = True

    def _warn(self, message: str) -> None:
        self._emit_now(WarningEvent(message=message))

    def _emit_now(self, event: Event) -> None:
        self._emit(with_fields(event, signal_time=round(self._brain.n / self._brain.sfreq, 6)))


def _mixed(envelopes: Sequence[Array]) -> Array:
    """Return the envelope of unrelated sounds together, whose powers add."""
    power = np.zeros(max(map(len, envelopes)), np.float32)
    for envelope in envelopes:
        power[: len(envelope)] += envelope**2
    return np.sqrt(power)


def _drifts_fast(measurements: Sequence[Measurement]) -> bool:
    """Return whether three in four of the latest changes of delay are too fast, the same way."""
    if len(measurements) < FEWEST_MEASUREMENTS:
        return False
    times, delays = np.array(measurements)[-MOST_MEASUREMENTS:].T
    drifts = np.diff(delays) / np.maximum(np.diff(times), SHORTEST_INTERVAL)
    lower_quartile, upper_quartile = np.percentile(drifts, [25, 75])
    return bool(lower_quartile > LARGEST_DRIFT or upper_quartile < -LARGEST_DRIFT)


def _keeps_changing(trial_delays: Sequence[float]) -> bool:
    if len(trial_delays) < FEWEST_TRIALS:
        return False
    changes = np.diff(trial_delays)
    is_one_way = (changes > 0).all() or (changes < 0).all()
    is_steady = np.abs(changes).max() < STEADY_RATIO * np.abs(changes).min()
    return bool(is_one_way and is_steady and abs(changes.sum()) > LARGEST_CREEP)
