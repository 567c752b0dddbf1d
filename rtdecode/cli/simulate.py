"""rtdecode simulate"""

from dataclasses import asdict

from rtdecode.cli.output import stopped_by_signals
from rtdecode.options.commands import SimulateFlags
from rtdecode.support.display import say
from rtdecode.support.errors import InputError, suggestion


def simulate(flags: SimulateFlags) -> None:
    """Simulate a participant on LSL, who hears what is played."""
    from rtdecode.speech.audio import EARS
    from rtdecode.speech.stimuli import Stimuli, read_stimuli
    from rtdecode.stream.config import configure
    from rtdecode_sim import Faults
    from rtdecode_sim.endless import EndlessListener
    from rtdecode_sim.hearing import NOBODY, Attending, MarkedSpeech, StreamedSound
    from rtdecode_sim.participant import Participant

    configure(flags.network)
    options = flags.participant
    faults = Faults(**asdict(flags.faults))
    attending = Attending(options.attend, options.switch_every)
    marked = None
    is_scripted = options.markers.endswith("-trials")  # as `Live` publishes them
    known = [NOBODY, *EARS, *map(str, range(1, 10))]
    has_files = flags.trials.speech is not None or flags.onsets.stimulus_table is not None
    if has_files or is_scripted:
        stimuli = Stimuli({})
        if has_files:
            stimuli = read_stimuli(flags.trials.speech, flags.onsets.stimulus_table)
        stimuli = stimuli.at_rate(options.sfreq)
        marked = MarkedSpeech(
            stimuli, flags.onsets, attending, options.sfreq, options.sound_delay, options.threshold
        )
        known += [*stimuli, *stimuli.answers, *stimuli.microphones]
        if has_files and not stimuli and options.hear is None:
            raise InputError(
                "Live talkers can only be heard in an audio stream. Give it to --hear."
            )
    elif options.hear is None:
        raise InputError(
            "What is there to hear? Give --study, --speech or --hear, or for a script's own speech "
            "--markers NAME-trials."
        )
    if options.attend is not None and options.attend not in known and not is_scripted:
        hint = suggestion(options.attend, known)
        raise InputError(f'There is no talker "{options.attend}" to attend to.{hint}')

    listener = EndlessListener(
        options.kind,
        options.sfreq,
        options.strength,
        faults.seed,
        response=options.response,
        individual=options.individual,
        day=options.day,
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
