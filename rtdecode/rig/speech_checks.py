"""Checks of the speech: its files, its markers, and when its sound really comes."""

import warnings
from collections.abc import Iterator

import numpy as np

from rtdecode.align.follower import Follower
from rtdecode.align.marker_parser import Unused
from rtdecode.files.survey import Survey
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.rig.findings import Finding, State
from rtdecode.speech.envelope import envelope_of
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.errors import first_few, quoted

HARMLESS_DELAY = 0.008  # seconds; docs/accuracy.md has the cost of twice that
HARMLESS_JITTER = 0.005  # seconds, as a standard deviation
PLAY = "Start `rtdecode play`, or your experiment's program, and check again."


def read_envelopes(stimuli: Stimuli, sfreq: float) -> tuple[dict[str, Array], list[Finding]]:
    """Return each speech's envelope at the rate of a survey, and what is found in the files."""
    rate = min(DEFAULT_RATE, sfreq)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        envelopes = {
            name: envelope_of(speech, sfreq, rate, f'The speech "{name}"')
            for name, speech in stimuli.items()
        }
    messages = [str(found.message) for found in caught if issubclass(found.category, UserWarning)]
    findings = [Finding("Stimuli", State.DOUBTFUL, message) for message in messages[:3]]

    silent = [name for name, envelope in envelopes.items() if not envelope.any()]
    if silent:
        text = f"There is no sound in {first_few(quoted(silent))}."
        findings.append(Finding("Stimuli", State.BAD, text, "Export those files again."))
    by_content: dict[bytes, list[str]] = {}
    for name in stimuli.singles:
        by_content.setdefault(envelopes[name].tobytes(), []).append(name)
    twins = next((names for names in by_content.values() if len(names) > 1), None)
    if twins and twins[0] not in silent:
        text = f"{first_few(quoted(twins))} are the same sound, and cannot be told apart."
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


def marker_findings(survey: Survey, has_source: bool) -> Iterator[Finding]:
    """`has_source` tells whether a stream or channel of markers is connected."""
    tally = survey.tally
    parser = survey.aligner.parser
    troubles = [*tally.troubles(), *filter(None, [tally.unknown_tags()])]
    for trouble in troubles:
        yield Finding("Markers", State.BAD, trouble)
    if troubles:
        return
    if tally.n_onsets:
        text = survey.account({}, None).markers_text()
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


def sound_finding(survey: Survey) -> Finding:
    """Measure, by the audio channel, how long after its onset each trial's sound came."""
    if survey.aligner.audio is None:
        text = "There is no audio channel, so the sound's delay is not known."
        remedy = "Wire the sound to a spare input, and give --audio-channel or --audio-device."
        return Finding("Sound", State.UNTESTED, text, remedy)
    if not survey.aligner.audio.has_other_channels:
        text = "The audio channels are microphones, so there is no known speech to time."
        return Finding("Sound", State.UNTESTED, text)
    followers = [timed.onset.alignment for timed in survey.onsets]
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

    given = survey.aligner.options.onset_delay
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
