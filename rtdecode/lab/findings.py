"""What the rig check finds: of the brain signal, the markers, and when the sound really comes."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtdecode.decoding.events import AnyEvent
from rtdecode.decoding.speech_source import NoCandidates
from rtdecode.dsp.bad_channels import FLAT_SECONDS, GOOD, NOISY_ABOVE, STATES, BadChannelDetection
from rtdecode.dsp.resample import resample
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.file_source import packets
from rtdecode.live.session import Session
from rtdecode.live.setup import Setup
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions
from rtdecode.signals.recording import Marker, Recording
from rtdecode.speech.envelope import envelope_of
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.notices import collecting
from rtdecode.sync.follower import Follower
from rtdecode.sync.marker_parser import Unused

# The sizes from which each fault is doubtful, and bad.
RATE_ERRORS = (0.003, 0.03)  # shares of the declared rate
LOSSES = (0.005, 0.1)  # shares of the samples
BAD_CHANNELS = (1e-9, 0.25)  # shares of the channels
HUMS = (3.0, 30.0)  # the median channel's amplitude of mains, over that of all of `BRAIN_BAND`

MOSTLY = 0.2  # the share of the time for which a channel must be faulty to count
MAINS = (50.0, 60.0)  # Hz
BRAIN_BAND = (1.0, 30.0)  # Hz
STRAY_HUM = 10.0  # times the median channel's, in a channel where it also exceeds the brain's band

HARMLESS_DELAY = 0.008  # seconds; docs/accuracy.md has the cost of twice that
HARMLESS_JITTER = 0.005  # seconds, as a standard deviation
PLAY = "Start `rtdecode play`, or your experiment's program, and check again."


class State(StrEnum):
    """The grade of a finding."""

    GOOD = "ok"
    DOUBTFUL = "warning"  # an experiment can go on
    BAD = "failed"
    UNTESTED = "untested"


class Finding(NamedTuple):
    """The result of checking one part of the rig. `remedy` says what to do, unless all is well."""

    part: str  # such as "Channels"
    state: State
    text: str
    remedy: str = ""


def graded(size: float, doubtful: float, bad: float) -> State:
    """Return the state of a fault that is tolerable below `doubtful`, and bad from `bad` on."""
    if size >= bad:
        return State.BAD
    return State.DOUBTFUL if size >= doubtful else State.GOOD


def timing_findings(extraction: EventExtraction) -> Iterator[Finding]:
    """Check the true sampling rate against the declared one, and the share of lost samples."""
    declared = extraction.recording.signal.ch_info.sfreq
    true_rate = 1 / extraction.aligner.timeline.clock.line.period
    error = true_rate / declared - 1
    state = graded(abs(error), *RATE_ERRORS)
    text = f"{true_rate:.2f} Hz by its timestamps, {1e6 * error:+,.0f} ppm from the declared rate."
    remedy = "Set the rate that the amplifier really has in its LSL program, and look for losses."
    yield _finding("Rate", state, text, remedy)

    timing = extraction.aligner.timing
    share = (timing.n_in_holes + timing.n_in_gaps) / extraction.n_samples
    text = f"{share:.1%} of the samples are lost." if share else "No sample is lost."
    remedy = "Bring a wireless receiver nearer, use a cable for the network, or lower the rate."
    yield _finding("Loss", graded(share, *LOSSES), text, remedy)


def channel_findings(extraction: EventExtraction) -> Iterator[Finding]:
    """Check for bad channels, and for mains noise in the good ones."""
    recording = extraction.recording
    ch_info = recording.signal.ch_info
    picks = ch_info.brain_channels(list(extraction.aligner.reserved))
    if not picks:
        remedy = "Give --stream the amplifier's stream, and label its channels in its LSL program."
        yield Finding("Channels", State.BAD, "None of its channels is of the brain.", remedy)
        return
    samples = np.array(recording.signal.samples[:, picks], float)
    labels = [ch_info.labels[pick] for pick in picks]
    types = np.array(ch_info.ch_types)[picks]

    faults = _faults(samples, ch_info.sfreq, types)
    listed = first_few([f"{labels[index]} ({fault})" for index, fault in faults.items()], 6)
    text = f"{len(picks) - len(faults)} of {len(picks)} are good."
    text += f" Not so: {listed}." if faults else ""
    remedy = "Reseat or regel those sensors; if they are many, check the reference and the ground."
    yield _finding("Channels", graded(len(faults) / len(picks), *BAD_CHANNELS), text, remedy)

    good = [index for index in range(len(picks)) if index not in faults]
    if good:
        yield _mains_finding(samples[:, good], ch_info.sfreq, [labels[index] for index in good])


def model_finding(model: Model | None, recording: Recording, options: DecodingOptions) -> Finding:
    """Check that the model suits the signal, by running its brain filter as a run would."""
    if model is None:
        return Finding("Model", State.UNTESTED, "None was given.", "Once there is one, name it.")
    events: list[AnyEvent] = []
    setup = Setup.of(model, NoCandidates(model), options)
    try:
        audio_info = recording.audio.ch_info if recording.audio else None
        session = Session(setup, recording.signal.ch_info, audio_info, True, events.append)
    except InputError as error:
        return Finding(
            "Model", State.BAD, str(error), "Use a model of these channels, or calibrate."
        )
    for packet in packets(recording, seconds=1.0):
        if not isinstance(packet, Marker):
            session.take(packet)

    text = f"Channels: {session.input_summary().channels_text()}."
    gains = [event.to_dict()["gain"] for event in events if event.event == "scale"]
    if gains and gains[-1] != 1:
        text = f"The signal is {1 / gains[-1]:.3g} times as large as in training. {text}"
        remedy = "That is corrected. If the unit has not changed, check the amplifier's gain."
        return Finding("Model", State.DOUBTFUL, text, remedy)
    return Finding("Model", State.GOOD, f"It suits the signal. {text}")


def _finding(part: str, state: State, text: str, remedy: str) -> Finding:
    return Finding(part, state, text, "" if state == State.GOOD else remedy)


def _faults(samples: Array, sfreq: float, types: Array) -> dict[int, str]:
    """Return the faulty channels' states, by the bad-channel detection that a run uses.

    With no training to go by, a channel's typical step is the median of those of its type.
    """
    rate = min(DEFAULT_RATE, sfreq)
    slow = resample(samples, sfreq, rate)
    own_steps = BadChannelDetection.fit([slow], rate).steps
    steps = np.ones(len(types))
    for kind in set(types):
        moving = own_steps[(types == kind) & (own_steps > 0)]
        steps[types == kind] = np.median(moving) if len(moving) else 1.0

    detection = BadChannelDetection(steps, rate).start(len(types))
    states = []
    for block in np.array_split(slow, max(round(len(slow) / rate / (2 * FLAT_SECONDS)), 1)):
        detection.process(block, np.ones(len(block), np.float32))
        states.append(detection.states)
    faults = {}
    for channel, over_time in enumerate(np.transpose(states)):
        if np.mean(over_time != GOOD) >= MOSTLY:
            faults[channel] = STATES[np.bincount(over_time[over_time != GOOD]).argmax()]
        elif own_steps[channel] == 0:
            faults[channel] = "flat"
        elif own_steps[channel] > NOISY_ABOVE * steps[channel]:
            faults[channel] = "noisy"
    return faults


def _mains_finding(samples: Array, sfreq: float, labels: list[str]) -> Finding:
    frequencies_seen = [frequency for frequency in MAINS if frequency + 2 < sfreq / 2]
    if not frequencies_seen:
        return Finding("Mains", State.UNTESTED, f"At {sfreq:g} Hz, mains cannot be seen.")
    centred = np.nan_to_num(samples - np.nanmean(samples, axis=0))
    frequencies, power = signal.welch(
        centred, sfreq, nperseg=min(round(sfreq), len(samples)), axis=0
    )
    low, high = BRAIN_BAND
    of_brain = power[(frequencies >= low) & (frequencies <= high)].sum(axis=0)
    hums = {
        frequency: np.sqrt(power[np.abs(frequencies - frequency) <= 1.5].sum(axis=0) / of_brain)
        for frequency in frequencies_seen
    }
    mains = max(hums, key=lambda frequency: hums[frequency].mean())
    usual = float(np.median(hums[mains]))
    text = f"At {mains:g} Hz there is {usual:.2g} times as much as from {low:g} to {high:g} Hz."
    state = graded(usual, *HUMS)
    stray = np.flatnonzero(hums[mains] > max(STRAY_HUM * usual, 1))
    if state == State.GOOD and len(stray):
        text += f" There is far more in {first_few([labels[index] for index in stray], 6)}."
        return Finding("Mains", State.DOUBTFUL, text, "Those have poor contact: reseat them.")
    remedy = "Check the ground and the reference, and move power cables away."
    return _finding("Mains", state, text, remedy)


def read_envelopes(stimuli: Stimuli, sfreq: float) -> tuple[dict[str, Array], list[Finding]]:
    """Return each speech's envelope at the rate of event extraction, and findings on the files."""
    rate = min(DEFAULT_RATE, sfreq)
    with collecting(quietly=True) as notices:
        envelopes = {
            name: envelope_of(speech, sfreq, rate, f'The speech "{name}"')
            for name, speech in stimuli.items()
        }
    findings = [Finding("Stimuli", State.DOUBTFUL, message) for message in notices.warnings[:3]]

    silent = [name for name, envelope in envelopes.items() if not envelope.any()]
    if silent:
        text = f"There is no sound in {first_few(quoted(silent))}."
        findings.append(Finding("Stimuli", State.BAD, text, "Export those files again."))
    by_content: dict[bytes, list[str]] = {}
    for name in stimuli.singles:
        by_content.setdefault(envelopes[name].tobytes(), []).append(name)
    twins = next((names for names in by_content.values() if len(names) > 1), None)
    if twins and twins[0] not in silent:
        text = f"{first_few(quoted(twins))} are the same sound, and cannot be distinguished."
        findings.append(Finding("Stimuli", State.DOUBTFUL, text, "Keep one of them."))

    seconds = [len(envelope) / rate for envelope in envelopes.values()]
    text = "There are no files."
    if seconds:
        text = f"There are {len(seconds)}, of {min(seconds):.1f} to {max(seconds):.1f} s."
    if stimuli.microphones:
        text += f" The live talkers are {first_few(quoted(stimuli.microphones))}."
    if stimuli.table:
        text += f" The table has {len(stimuli.table)} markers."
    return envelopes, findings or [Finding("Stimuli", State.GOOD, text)]


def marker_findings(extraction: EventExtraction, has_source: bool) -> Iterator[Finding]:
    """Check the markers. `has_source` is whether a stream or channel of them is connected."""
    tally = extraction.tally
    parser = extraction.aligner.parser
    troubles = [*tally.troubles(), *filter(None, [tally.unknown_tags()])]
    for trouble in troubles:
        yield Finding("Markers", State.BAD, trouble)
    if troubles:
        return
    if tally.n_onsets:
        text = extraction.input_summary({}, None).markers_text()
        yield Finding("Markers", State.GOOD, f"{text}.")
    elif tally.unused.get(Unused.NOT_THE_ONSET):
        seen = first_few(quoted(tally.unused[Unused.NOT_THE_ONSET]))
        text = f'None was the onset "{parser.options.onset}". There came {seen}.'
        yield Finding("Markers", State.BAD, text, "Give --onset the marker at which speech starts.")
    elif not has_source:
        yield Finding("Markers", State.UNTESTED, "No source of markers is connected.", PLAY)
    elif tally.unused.get(Unused.NOT_NEEDED) and not parser.names:
        text = f"{tally.n_markers} came, with no stimuli to test them against."
        yield Finding("Markers", State.UNTESTED, text, "Give --study or --speech.")
    else:
        yield Finding("Markers", State.UNTESTED, "No onset came.", PLAY)


def sound_finding(extraction: EventExtraction) -> Finding:
    """Measure, by the audio channel, how long after its onset each trial's sound came."""
    if extraction.aligner.audio is None:
        text = "There is no audio channel, so the sound's delay is not known."
        remedy = "Wire the sound to a spare input, and give --audio-channel or --audio-device."
        return Finding("Sound", State.UNTESTED, text, remedy)
    if not extraction.aligner.audio.has_other_channels:
        text = "The audio channels are microphones, so there is no known speech to time."
        return Finding("Sound", State.UNTESTED, text)
    followers = [timed.onset.alignment for timed in extraction.onsets]
    sought = [one for one in followers if isinstance(one, Follower) and one.has_searched]
    if not sought:
        return Finding("Sound", State.UNTESTED, "No speech was played for long enough.", PLAY)
    delays = [
        np.median([each.delay for each in one.measurements]) for one in sought if one.measurements
    ]
    if len(delays) < len(sought) / 2:
        text = f"It was found in {len(delays)} of {len(sought)} trials, within 0.5 s of the onset."
        remedy = "Check the cable, the level, and that the files played are those of the study."
        return Finding("Sound", State.BAD, text, remedy)

    given = extraction.aligner.options.onset_delay
    late_by = float(np.median(delays))
    delay = given + late_by
    text = f"It comes {1000 * delay:.0f} ms after its marker"
    if len(delays) == 1:
        jitter = 0.0
        text += ", in the one trial heard."
    else:
        jitter = float(np.std(delays, ddof=1))
        text += f", with a jitter of {1000 * jitter:.1f} ms over {len(delays)} trials."
    remedies = []
    if abs(late_by) > HARMLESS_DELAY:
        remedies.append(f"Put onset-delay = {delay:.3f} in the study.")
    if jitter > HARMLESS_JITTER:
        remedies.append("Keep the audio channel in every run, as it takes the jitter out.")
    return Finding("Sound", State.DOUBTFUL if remedies else State.GOOD, text, " ".join(remedies))
