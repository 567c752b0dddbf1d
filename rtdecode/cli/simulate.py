"""rtdecode simulate"""

from dataclasses import asdict

from rtdecode.cli.output import stopped_by_signals
from rtdecode.options.commands import SimulateFlags
from rtdecode.support.display import say
from rtdecode.support.errors import InputError, suggestion


def simulate(flags: SimulateFlags) -> None:
    """Simulate a participant on LSL, who hears what is played. Needs no hardware."""
    from rtdecode.speech.audio import EARS
    from rtdecode.speech.stimuli import read_stimuli
    from rtdecode.stream.config import configure
    from rtdecode_sim import Faults
    from rtdecode_sim.endless import EndlessListener
    from rtdecode_sim.hearing import Attending, MarkedSpeech, StreamedSound
    from rtdecode_sim.participant import Participant

    configure(flags.network)
    options = flags.participant
    faults = Faults(**asdict(flags.faults))
    attending = Attending(options.attend, options.switch_every)
    marked = None
    known = [*EARS, *map(str, range(1, 10))]
    if flags.trials.speech is not None or flags.onsets.stimulus_table is not None:
        stimuli = read_stimuli(flags.trials.speech, flags.onsets.stimulus_table)
        stimuli = stimuli.at_rate(options.sfreq)
        marked = MarkedSpeech(
            stimuli, flags.onsets, attending, options.sfreq, options.sound_delay, options.threshold
        )
        known += [*stimuli, *stimuli.microphones]
        if not stimuli and options.hear is None:
            raise InputError(
                "Live talkers can only be heard in an audio stream. Give it to --hear."
            )
    elif options.hear is None:
        raise InputError("What is there to hear? Give --study, --speech or --hear.")
    if options.attend is not None and options.attend not in known:
        hint = suggestion(options.attend, known)
        raise InputError(f'There is no talker "{options.attend}" to attend to.{hint}')

    listener = EndlessListener(
        options.kind, options.sfreq, options.strength, faults.seed, response=options.response
    )
    participant = Participant(listener, options.stream, faults, options.loopback)
    if marked is not None:
        participant.hear_markers(options.markers, marked)
    if options.hear is not None:
        participant.hear_sound(options.hear, StreamedSound(attending, options.sound_delay, marked))
    with stopped_by_signals(participant.stop):
        say(
            f'Offering "{options.stream}": {participant.ch_info.n_channels} channels at '
            f"{options.sfreq:g} Hz, of a simulated participant who listens to "
            f'"{options.hear or options.markers}". Ctrl-C ends it.'
        )
        participant.run(options.duration, say)
