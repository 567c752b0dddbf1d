"""rtdecode simulate"""

from dataclasses import dataclass
from typing import Annotated, Literal

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.fault_flags import FaultFlags
from rtdecode.cli.options import Network, Only
from rtdecode.cli.output import say, stopped_by_signals
from rtdecode.files.options import TrialOptions
from rtdecode.support.errors import InputError, suggestion
from rtdecode.support.options import Flag, Number, Options, Positive, Text, option

LOWEST_SFREQ = 32.0  # Hz


@dataclass(frozen=True)
class ParticipantOptions(Options):
    stream: Text = option("EEG", "The name of the signal's LSL stream.", "NAME")
    markers: Text = option("play-markers", "The LSL stream of markers to listen to.", "NAME")
    hear: Text | None = option(
        None, "Hear this audio stream, as `play --audio` sends, and not the markers' files.", "NAME"
    )
    kind: Literal["eeg", "meg"] = option("eeg", 'An "eeg" cap or a "meg" helmet.', "KIND")
    sfreq: Positive = option(250.0, "The sampling rate.", "HZ")
    strength: Number = option(1.0, "Of the response: 1 is realistic, and 0 is none.", "X")
    attend: Text | None = option(
        None, "A talker's name, number, or left or right. By default, as the table says.", "WHOM"
    )
    switch_every: Positive | None = option(
        None, "Turn to the next talker after every so many seconds of a trial.", "S"
    )
    sound_delay: Number = option(0.0, "The seconds by which the sound reaches the ear late.", "S")
    loopback: Flag = option(False, 'Add a channel "audio" with the envelope of what is heard.')
    duration: Positive | None = option(None, "Stop after this many seconds.", "S")

    def check(self) -> None:
        if self.sfreq < LOWEST_SFREQ:
            raise InputError(f"A simulated signal needs {LOWEST_SFREQ:g} Hz or more.")
        if not (0 <= self.strength < 1e6 and 0 <= self.sound_delay <= 5):
            raise InputError("The strength must be 0 or more, and the sound's delay 0 to 5 s.")


def simulate(
    *,
    options: ParticipantOptions,
    trial_options: Annotated[TrialOptions, Only("speech")],
    onset_options: Annotated[
        OnsetOptions, Only("stimulus_table", "onset", "named_before", "marker_fields")
    ],
    fault_flags: FaultFlags,
    network: Network = False,
) -> None:
    """Be a participant on LSL, who hears what is played. Needs no hardware."""
    from rtdecode.speech.audio import EARS
    from rtdecode.speech.stimuli import read_stimuli
    from rtdecode.stream.config import configure
    from rtdecode_sim.endless import EndlessListener
    from rtdecode_sim.hearing import Attending, MarkedSpeech, StreamedSound
    from rtdecode_sim.participant import Participant

    configure(network)
    faults = fault_flags.faults()
    attending = Attending(options.attend, options.switch_every)
    marked = None
    known = [*EARS, *map(str, range(1, 10))]
    if trial_options.speech is not None or onset_options.stimulus_table is not None:
        stimuli = read_stimuli(trial_options.speech, onset_options.stimulus_table)
        marked = MarkedSpeech(stimuli, onset_options, attending, options.sfreq, options.sound_delay)
        known += stimuli
    elif options.hear is None:
        raise InputError("What is there to hear? Give --study, --speech or --hear.")
    if options.attend is not None and options.attend not in known:
        hint = suggestion(options.attend, known)
        raise InputError(f'There is no talker "{options.attend}" to attend to.{hint}')

    listener = EndlessListener(options.kind, options.sfreq, options.strength, faults.seed)
    participant = Participant(listener, options.stream, faults, options.loopback)
    if marked is not None:
        participant.hear_markers(options.markers, marked)
    if options.hear is not None:
        participant.hear_sound(options.hear, StreamedSound(attending, options.sound_delay, marked))
    with stopped_by_signals(participant.stop):
        say(
            f'Offering "{options.stream}": {participant.layout.n_channels} channels at '
            f"{options.sfreq:g} Hz, of a simulated participant who listens to "
            f'"{options.hear or options.markers}". Ctrl-C ends it.'
        )
        participant.run(options.duration, say)
