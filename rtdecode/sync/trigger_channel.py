"""A signal's trigger channel as a source of markers."""

from collections.abc import Iterator

import numpy as np

from rtdecode.options.reading import OnsetOptions
from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.speech.marker_names import code_of
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.timeline import Gap, Timeline
from rtdecode.stream.triggers import Trigger, TriggerReader
from rtdecode.support.arrays import Array
from rtdecode.sync.marker_parser import MarkerParser
from rtdecode.sync.marker_tally import MarkerTally
from rtdecode.sync.timing import Clocked

MARKER_GRACE = 3.0  # seconds that a marker may trail the trigger code for the same onset
LINE_IS_HIGH = 0.5  # above this, a line of one bit is set: at 1, or at 3.3 or 5 V
N_SUSPECT_CODES = 10  # unread trigger codes that are warned of, even if the first is no onset


def trigger_channels(ch_info: ChannelInfo, options: OnsetOptions) -> list[int]:
    """Return the channel named for triggers or, if the onset is a code, the usual one.

    Several channels are the bits of one code, the lowest first.
    """
    given = options.trigger_channel
    if given is not None:
        names = [given] if given in ch_info.labels else given.split(",")
        return [channels.find_one(name.strip(), ch_info.labels, ch_info.what) for name in names]
    usual = ch_info.trigger_channel()
    is_onset_a_code = options.event_type is None and code_of(options.onset or "") is not None
    return [usual] if is_onset_a_code and usual is not None else []


def about_trigger_lines(ch_info: ChannelInfo) -> str | None:
    """Return advice for a signal with several trigger channels, which may each carry one bit."""
    lines = [ch_info.labels[index] for index in ch_info.trigger_lines()]
    if not lines:
        return None
    return (
        f"{ch_info.what} has {len(lines)} trigger channels. If each carries one bit of the codes, "
        f'give those lines with the lowest bit first: --trigger-channel "{",".join(lines)}". If '
        "one carries whole codes, give it alone."
    )


def marker_parser_for(
    ch_info: ChannelInfo, options: OnsetOptions, stimuli: Stimuli
) -> MarkerParser:
    """Return the parser for the markers beside a signal."""
    others = []
    if options.trigger_channel is not None:
        chosen = trigger_channels(ch_info, options)[0]
        others = [name for index, name in enumerate(ch_info.ch_names) if name and index != chosen]
    return MarkerParser(options, stimuli, others)


class TriggerMarkers:
    """Read codes as markers: those on one channel, or those whose bits are on several."""

    def __init__(
        self,
        indices: list[int],
        ch_info: ChannelInfo,
        timeline: Timeline,
        parser: MarkerParser,
        tally: MarkerTally,
    ) -> None:
        self._indices = indices
        self._name = ch_info.labels[indices[0]]
        is_chosen = parser.options.trigger_channel is not None
        self._about_lines = None if is_chosen else about_trigger_lines(ch_info)
        self._timeline = timeline
        self._parser = parser
        self._tally = tally
        has_status_bits = not ch_info.holds_plain_codes(indices[0])
        self._reader = TriggerReader(ch_info.sfreq, parser.options.trigger_mask, has_status_bits)

    def read(self, item: Array | Gap) -> Iterator[tuple[Marker, Clocked]]:
        """Yield the codes in the samples that the timeline has just passed on, with their times."""
        for trigger in self._triggers_in(item):
            if self._about_lines is not None:
                self._tally.warn_once("lines", f'Only "{self._name}" is read. {self._about_lines}')
            if self._reader.n_spilled:
                self._tally.warn_once(
                    "filtered",
                    f'The trigger channel "{self._name}" was filtered together with its status '
                    "bits. Each code is read as the height of its pulse, which can be wrong for a "
                    "high code or a short pulse. Turn off the resampling in the amplifier's "
                    "program.",
                )
            at = Clocked.at_sample(self._timeline.clock, self._timeline.sfreq, trigger.sample)
            yield self._marker_for(trigger, at.stamp), at

    def finish(self) -> None:
        """Emit any warning that has waited for the signal's end."""

    def _triggers_in(self, item: Array | Gap) -> Iterator[Trigger]:
        if isinstance(item, Gap):
            return self._reader.skip(item.n_samples)
        if len(self._indices) == 1:
            return self._reader.read(item[:, self._indices[0]])
        are_high = item[:, self._indices] > LINE_IS_HIGH  # samples × bits
        return self._reader.read(are_high @ 2.0 ** np.arange(len(self._indices)))

    def _marker_for(self, trigger: Trigger, stamp: float) -> Marker:
        """Choose between the two readings of a code that overlaps other bits, if it does."""
        marker = Marker(str(trigger.code), stamp, self._name)
        if trigger.alternative is None:
            return marker
        other = Marker(str(trigger.alternative), stamp, self._name)
        if not self._parser.starts_trial(other):
            return marker
        if not self._parser.starts_trial(marker):
            return other
        self._tally.warn_once(
            "overlap",
            f'A code on "{self._name}" overlaps other bits, and could be {marker.text} or '
            f"{other.text}. It was read as {marker.text}. If a button or a status line shares the "
            "channel, give the codes' own bits to --trigger-mask.",
        )
        return marker


class UnreadTriggers(TriggerMarkers):
    """Watch a trigger channel that the user did not choose.

    Its codes give no markers, but are pointed out to the user if nothing else starts a trial.
    """

    _first: Trigger | None = None
    _n_codes = 0
    _has_warned = False

    def read(self, item: Array | Gap) -> Iterator[tuple[Marker, Clocked]]:
        if self._tally.n_onsets or self._has_warned:
            return iter(())
        for trigger in self._triggers_in(item):
            self._first = self._first or trigger
            self._n_codes += 1
        first = self._first
        timeline = self._timeline
        if first is not None and timeline.n - first.sample > MARKER_GRACE * timeline.sfreq:
            # A marker may yet start a trial for a later code, so warn now only of a clear case.
            is_onset = self._parser.starts_trial(Marker(str(first.code), 0.0))
            if is_onset or self._n_codes >= N_SUSPECT_CODES:
                self.finish()
        return iter(())

    def finish(self) -> None:
        if self._first is not None and not self._tally.n_onsets:
            self._has_warned = True
            advice = f'If they mark the onsets, pass --trigger-channel "{self._name}".'
            self._tally.warn_once(
                "unread codes",
                f'The channel "{self._name}" has trigger codes, such as {self._first.code}, that '
                f"are not being read. {self._about_lines or advice}",
            )
