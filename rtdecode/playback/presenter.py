"""Publishing what the player plays."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from rtdecode.options.playing import AnswerOptions, PlayOptions, SteeringOptions
from rtdecode.playback.player import Player, SoundBlock
from rtdecode.playback.playlist import Item, in_order, prompts
from rtdecode.playback.programme import NO_ANSWER, Part, Prompts
from rtdecode.playback.results import AnswerInlet, AttentionInlet
from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.outlet import marker_outlet, open_outlet
from rtdecode.stream.packets import (
    CUE,
    END_OF_PLAY,
    END_PREFIX,
    FEEDBACK,
    GAINS,
    INTERRUPTED,
    UNDERRUN,
)
from rtdecode.support.errors import InputError, first_few, message_of, quoted

POLL = 0.02  # seconds between checks for a consumer
GAINS_EVERY = 0.1  # seconds between markers of gains that are changing
LINGER = 0.5  # seconds for the last marker to leave


class Presenter:
    """Play trials, and publish a marker for each.

    The stream of markers also reports cues, feedback, each trial that is stopped at its answer,
    underruns, steered gains and the end.

    Parameters
    ----------
    items : sequence of Item
    markers : str
        The name of that stream. If it is NAME-markers, the sound's is NAME-audio, and that of
        the live talkers who are passed on is NAME-microphones.
    options : PlayOptions
    onset : str or None
        If the decoder waits for such a marker, each is sent as "ONSET/MARKER".
    steering : SteeringOptions, optional
    answering : AnswerOptions, optional
    """

    def __init__(
        self,
        items: Sequence[Item],
        markers: str,
        options: PlayOptions,
        onset: str | None,
        steering: SteeringOptions | None = None,
        answering: AnswerOptions | None = None,
    ) -> None:
        items = self._items = in_order(items, options)
        self._answering = answering or AnswerOptions()
        self._options = options
        self._prefix = "" if onset is None else f"{onset}/"
        self._steering = steering or SteeringOptions()
        self._rivals = [label for item in items if len(item.talkers) > 1 for label in item.labels]
        if self._steering.steer is not None and not self._rivals:
            raise InputError("Steering needs a stimulus table with talkers who speak at once.")
        player = Player(items, options, _prompts(items, options, self._answering))
        self._player = player
        self._only_cues = not player.microphones and all(item.live_seconds for item in items)
        if self._only_cues and self._steering.steer is not None:
            raise InputError("To steer live talkers, their sound must pass through: give --input.")
        self._stopping = threading.Event()
        self._is_paused = False
        self._n_over = 0  # trials that were played to their end
        self._n_begun = 0
        self._n_underruns = 0
        self._stamp = local_clock()  # of the latest block
        self._markers = marker_outlet(markers)
        self._audio = None
        if options.audio:
            name = markers.removesuffix("-markers") + "-audio"
            ch_info = ChannelInfo.unlabelled(name, "", player.sfreq, player.n_channels)
            self._audio = open_outlet(ch_info, "Audio", "float32")
        self._microphones = None
        if player.microphones:
            name = markers.removesuffix("-markers") + "-microphones"
            blank = ("",) * len(player.microphones)
            ch_info = ChannelInfo(name, "", player.sfreq, tuple(player.microphones), blank, blank)
            self._microphones = open_outlet(ch_info, "Audio", "float32")
        self._has_reported_failure = False
        self._sent_gains = ""
        self._gains_sent_at = -math.inf
        self._is_steered = False

    @property
    def seconds(self) -> float:
        """How long all the playing takes."""
        return self._player.programme.n_frames / self._player.sfreq

    def remarks(self) -> Iterator[str]:
        """Yield what the operator should know before the start."""
        if self._options.silent:
            yield "Silent: no sound is played."
        live = {
            each.name: None for item in self._items if item.live_seconds for each in item.talkers
        }
        if self._player.microphones:
            inputs = [f"{name} on {n + 1}" for name, n in self._player.microphones.items()]
            yield f"Passing on the input's channels: {', '.join(inputs)}."
        elif live:
            yield (
                f"No file was found for {first_few(quoted(live))}, so they are taken for live "
                "talkers, and only cued. To pass their sound on, give --input."
            )
        gains = [each.gain for item in self._items for each in (*item.talkers, *item.maskers)]
        if any(gains):
            yield f"The table's gains apply, from {min(gains):+g} to {max(gains):+g} dB."
        if any(item.maskers for item in self._items):
            yield "Each masker is brought to the level of its speech, and then the gains apply."
        slots = self._player.programme.slots
        factors = [slot.attenuation for slot in slots if slot.part is Part.TRIAL]
        if min(factors) < 1:
            yield (
                f"{sum(factor < 1 for factor in factors)} of the {len(factors)} stimuli are turned "
                f"down, by up to {-20 * math.log10(min(factors)):.1f} dB, to stay within the limit."
            )

    def stop(self) -> None:
        """Make `await_consumer` and `run` end. Any thread may call this."""
        self._stopping.set()

    def close(self) -> None:
        """Withdraw the streams, or a later decoder may take them for the next player's."""
        del self._markers  # pylsl has no other way
        self._audio = None
        self._microphones = None

    def pause(self) -> None:
        """Fall silent until `resume`. Any thread may call this."""
        self._is_paused = True

    def resume(self) -> None:
        """Go on, from the start of the trial that was interrupted."""
        self._is_paused = False

    @property
    def is_stopped(self) -> bool:
        return self._stopping.is_set()

    def await_consumer(self, seconds: float) -> bool:
        """Wait up to `seconds` for a consumer of the markers, and return whether one came."""
        deadline = time.monotonic() + seconds
        while not self._markers.have_consumers():
            if time.monotonic() >= deadline or self._stopping.wait(POLL):
                return False
        return True

    def run(self) -> Iterator[str]:
        """Play, yielding a line for each thing that happens."""
        n_items = len(self._items)
        with ExitStack() as stack:
            if self._steering.steer is not None:
                inlet = AttentionInlet(self._steering.steer, self._rivals)
                stack.callback(inlet.close)
                self._player.steer(self._steering, lambda: inlet.latest)
            if self._answering.answers is not None:
                answers = stack.enter_context(closing(AnswerInlet(self._answering.answers)))
                self._player.heed_answers(lambda: answers.latest, self._answering.stop_at_answer)
            while self._n_over < n_items and not self._stopping.wait(POLL):
                if not self._is_paused:
                    yield from self._play_until_paused()
        self._markers.push_sample([END_OF_PLAY], self._stamp)
        time.sleep(LINGER)
        yield f"Played {self._n_begun} of {n_items} stimuli, with {self._n_underruns} underruns."

    def _play_until_paused(self) -> Iterator[str]:
        first = self._n_over
        self._n_begun = first
        with closing(self._player.blocks(first)) as blocks:
            for block in blocks:
                self._n_over = first + block.n_over
                if self._stopping.is_set():
                    return
                self._stamp = block.stamp
                if self._is_paused:
                    self._markers.push_sample([INTERRUPTED], block.stamp)
                    return
                yield from self._publish(block)

    def _publish(self, block: SoundBlock) -> Iterator[str]:
        if block.underrun is not None:
            self._n_underruns += 1
            stopped_at = block.stamp - block.underrun
            self._markers.push_sample([f"{UNDERRUN}{block.underrun:.4f}"], stopped_at)
            yield f"Underrun: the sound stood still for {1000 * block.underrun:.0f} ms."
        self._publish_sound(block)
        yield from self._publish_answer(block)
        for item, onset, part in block.onsets:
            if part is not Part.TRIAL:
                self._markers.push_sample([item.marker], onset)
                yield from [f"Feedback: {item.labels[0]}"] if part is Part.FEEDBACK else []
                continue
            self._markers.push_sample([self._prefix + item.marker], onset)
            self._sent_gains = ""
            self._n_begun += 1
            yield f"{self._n_begun} of {len(self._items)}: {_described(item)}"
        yield from self._publish_gains(block)

    def _publish_answer(self, block: SoundBlock) -> Iterator[str]:
        step = block.step
        if step.stopped is not None:
            ends_at = block.stamp + len(block.mix.sound) / self._player.sfreq
            self._markers.push_sample([END_PREFIX + step.stopped.item.marker], ends_at)
            seconds = (step.frame + len(block.mix.sound) - step.stopped.start) / self._player.sfreq
            yield f"Stopped after {seconds:.1f} s."
        if step.unanswered is not None:
            yield (
                f'No answer came on "{self._answering.answers}-events", so there is no feedback. '
                f"Is `run --publish {self._answering.answers}` running, without --attention?"
            )

    def _publish_sound(self, block: SoundBlock) -> None:
        mix = block.mix
        # LSL takes a chunk's single timestamp for that of its last sample.
        last_stamp = block.stamp + (len(mix.sound) - 1) / self._player.sfreq
        if self._audio is not None:
            self._audio.push_chunk(mix.sound, last_stamp)
        if self._microphones is not None and mix.came_in is not None:
            # They are stamped with the time at which they are heard, so they need no delay.
            inputs = list(self._player.microphones.values())
            self._microphones.push_chunk(mix.came_in.take(inputs, axis=1), last_stamp)

    def _publish_gains(self, block: SoundBlock) -> Iterator[str]:
        mix = block.mix
        if mix.gains is None:
            return
        if self._player.failure is not None and not self._has_reported_failure:
            self._has_reported_failure = True
            yield f"Steering has failed, so the gains are equal: {message_of(self._player.failure)}"
        ends_at = block.stamp + len(mix.sound) / self._player.sfreq
        text = ",".join(f"{gain:.3f}" for gain in mix.gains)
        if text != self._sent_gains and ends_at >= self._gains_sent_at + GAINS_EVERY:
            self._markers.push_sample([GAINS + text], ends_at)
            self._sent_gains = text
            self._gains_sent_at = ends_at
        if mix.is_steered != self._is_steered and not block.onsets:
            yield "Steering." if mix.is_steered else "The decoder is quiet, so the gains are equal."
        self._is_steered = mix.is_steered


def _prompts(items: Sequence[Item], options: PlayOptions, answering: AnswerOptions) -> Prompts:
    """Return the cues and the feedback that these trials need."""
    is_wanted = options.cues or answering.feedback or answering.stop_at_answer
    if is_wanted and any(item.live_seconds for item in items):
        raise InputError("Live talkers are never interrupted, for a cue, a stop or feedback.")
    answers = [*(label for item in items for label in item.labels), NO_ANSWER]
    return Prompts(
        cues=prompts(options.cues, (item.cue for item in items), CUE),
        feedback=prompts(answering.feedback, answers, FEEDBACK),
    )


def _described(item: Item) -> str:
    names = " and ".join(item.labels)
    if item.live_seconds and item.attended is not None:
        names = f"attend to {item.cue}"
    elif item.at_rest or item.labels != tuple(talker.name for talker in item.talkers):
        names = item.cue if item.attended is None else f"attend to {item.cue}"
    if item.maskers:
        names += f" in {' and '.join(masker.name for masker in item.maskers)}"
    return names if names == item.marker else f"{item.marker} ({names})"
