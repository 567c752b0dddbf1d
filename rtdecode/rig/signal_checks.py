"""Checks of the brain signal: its timing, its channels, and its match with a model."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from rtdecode.decoding.events import AnyEvent
from rtdecode.decoding.trials.candidates import NoCandidates
from rtdecode.dsp.resample import resample
from rtdecode.dsp.screen import FLAT_SECONDS, GOOD, NOISY_ABOVE, STATES, Screen
from rtdecode.files.packets import packets
from rtdecode.files.recording import Marker, Recording
from rtdecode.files.survey import Survey
from rtdecode.live.session import Session
from rtdecode.live.setup import Setup
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions
from rtdecode.rig.findings import Finding, State, graded
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few

# The sizes from which each fault is doubtful, and bad.
RATE_ERRORS = (0.003, 0.03)  # shares of the declared rate
LOSSES = (0.005, 0.1)  # shares of the samples
BAD_CHANNELS = (1e-9, 0.25)  # shares of the channels
HUMS = (3.0, 30.0)  # the median channel's amplitude of mains, over that of all of `BRAIN_BAND`

MOSTLY = 0.2  # the share of the time for which a channel must be faulty to count
MAINS = (50.0, 60.0)  # Hz
BRAIN_BAND = (1.0, 30.0)  # Hz
STRAY_HUM = 10.0  # times the median channel's, in a channel where it also exceeds the brain's band


def timing_findings(survey: Survey) -> Iterator[Finding]:
    declared = survey.recording.signal.layout.sfreq
    true_rate = 1 / survey.aligner.timeline.clock.line.period
    error = true_rate / declared - 1
    state = graded(abs(error), *RATE_ERRORS)
    text = f"{true_rate:.2f} Hz by its timestamps, {1e6 * error:+,.0f} ppm from the declared rate."
    remedy = "Set the rate that the amplifier really has in its LSL program, and look for losses."
    yield _finding("Rate", state, text, remedy)

    timing = survey.aligner.timing
    share = (timing.n_in_holes + timing.n_in_gaps) / survey.n_samples
    text = f"{share:.1%} of the samples are lost." if share else "No sample is lost."
    remedy = "Bring a wireless receiver nearer, use a cable for the network, or lower the rate."
    yield _finding("Loss", graded(share, *LOSSES), text, remedy)


def channel_findings(survey: Survey) -> Iterator[Finding]:
    recording = survey.recording
    layout = recording.signal.layout
    picks = layout.brain_channels(list(survey.aligner.reserved))
    if not picks:
        remedy = "Give --stream the amplifier's stream, and label its channels in its LSL program."
        yield Finding("Channels", State.BAD, "None of its channels is of the brain.", remedy)
        return
    samples = np.array(recording.signal.samples[:, picks], float)
    labels = [layout.labels[pick] for pick in picks]
    types = np.array(layout.ch_types)[picks]

    faults = _faults(samples, layout.sfreq, types)
    listed = first_few([f"{labels[index]} ({fault})" for index, fault in faults.items()], 6)
    text = f"{len(picks) - len(faults)} of {len(picks)} are good."
    text += f" Not so: {listed}." if faults else ""
    remedy = "Reseat or regel those sensors; if they are many, check the reference and the ground."
    yield _finding("Channels", graded(len(faults) / len(picks), *BAD_CHANNELS), text, remedy)

    good = [index for index in range(len(picks)) if index not in faults]
    if good:
        yield _mains_finding(samples[:, good], layout.sfreq, [labels[index] for index in good])


def model_finding(model: Model | None, recording: Recording, options: DecodingOptions) -> Finding:
    """Run the model's brain filter on the signal, as a run would."""
    if model is None:
        return Finding("Model", State.UNTESTED, "None was given.", "Once there is one, name it.")
    events: list[AnyEvent] = []
    setup = Setup.of(model, NoCandidates(model), options)
    try:
        audio_layout = recording.audio.layout if recording.audio else None
        session = Session(setup, recording.signal.layout, audio_layout, True, events.append)
    except InputError as error:
        return Finding("Model", State.BAD, str(error), "Use this montage's model, or calibrate.")
    for packet in packets(recording, seconds=1.0):
        if not isinstance(packet, Marker):
            session.take(packet)

    text = f"Channels: {session.account().channels_text()}."
    gains = [event.to_dict()["gain"] for event in events if event.event == "scale"]
    if gains and gains[-1] != 1:
        text = f"The signal is {1 / gains[-1]:.3g} times as large as in training. {text}"
        remedy = "That is corrected. If the unit has not changed, check the amplifier's gain."
        return Finding("Model", State.DOUBTFUL, text, remedy)
    return Finding("Model", State.GOOD, f"It suits the signal. {text}")


def _finding(part: str, state: State, text: str, remedy: str) -> Finding:
    return Finding(part, state, text, "" if state == State.GOOD else remedy)


def _faults(samples: Array, sfreq: float, types: Array) -> dict[int, str]:
    """Return the faulty channels' states, by the screen of a run.

    With no training to go by, a channel's usual step is the median of those of its type.
    """
    rate = min(DEFAULT_RATE, sfreq)
    slow = resample(samples, sfreq, rate)
    own_steps = Screen.fit([slow], rate).steps
    steps = np.ones(len(types))
    for kind in set(types):
        moving = own_steps[(types == kind) & (own_steps > 0)]
        steps[types == kind] = np.median(moving) if len(moving) else 1.0

    screen = Screen(steps, rate).start(len(types))
    states = []
    for block in np.array_split(slow, max(round(len(slow) / rate / (2 * FLAT_SECONDS)), 1)):
        screen.process(block, np.ones(len(block), np.float32))
        states.append(screen.states)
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
