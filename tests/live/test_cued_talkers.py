"""Live talkers whom a stimulus table names, and markers cue."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, assert_same_decisions, of, speech, toy_brain
from rtdecode.decoding.attention import SwitchTally, switching_text
from rtdecode.io.reading import read_recording
from rtdecode.io.run_settings import as_in_the_run, describe_run, microphone_delay
from rtdecode.options.running import DecodingOptions
from rtdecode.speech.stimuli import read_stimuli

TABLE = "marker,speech,attended\n21,micA,yes\n21,micB,no\n22,micB,yes\n22,micA,no\n"
EVERY = 15  # seconds between cues


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path / "table.csv"


def conversation(seed=0, n_cues=6, late=0.0, cues=None):
    """A listener who turns to the other talker at each cue. The microphones come `late`."""
    talkers = np.array([speech(n_cues * EVERY, seed + number) for number in (50, 51)])
    attended = np.arange(talkers.shape[1]) // round(EVERY * SFREQ) % 2
    brain = toy_brain(np.where(attended, talkers[1], talkers[0]), seed)
    info = mne.create_info([*NAMES, "micA", "micB"], SFREQ, "eeg")
    data = np.vstack([brain.T, np.roll(talkers, round(late * SFREQ), axis=1)])
    cues = cues or [(EVERY * number, ("21", "22")[number % 2]) for number in range(n_cues)]
    times, texts = zip(*cues, strict=True)
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw.set_annotations(mne.Annotations(times, 0, texts))


def test_microphones_are_trained_on_and_the_cues_followed(table):
    trials = rd.read_trials(conversation(), stimulus_table=table)
    assert [trial.names[0] for trial in trials] == ["micA", "micB"] * 3
    assert trials[0].ch_names == tuple(NAMES)
    events = rd.decode(rd.train(trials), conversation(seed=5), stimulus_table=table)
    (found,) = of("switching", events)
    assert (found.switches, found.missed, found.false_per_minute) == (5, 0, 0)
    assert found.right > 0.85
    assert [each.latency for each in of("switch", events)[1:]] == found.latencies
    assert not of("warning", events)

    held_out = rd.evaluate(trials, windows=[2], progress=False).results[0]["switching"]
    assert (held_out["switches"], held_out["missed"]) == (5, 0)
    assert held_out["right"] == pytest.approx(found.right, abs=0.05)


def test_the_decoder_is_blind_to_the_cues(model, table):
    """With every cue wrong and at the wrong time, attention is the same as with none."""
    wrong = [(0, "22"), (7, "21"), (22, "22"), (40, "21")]
    cued = rd.decode(model, conversation(cues=wrong), stimulus_table=table)
    uncued = rd.decode(model, conversation(), audio_channels=["micA", "micB"], attention=True)
    attention = [[each.attention for each in of("decision", x)] for x in (cued, uncued)]
    np.testing.assert_allclose(*attention, atol=1e-4)
    assert of("switching", cued)[0].false_per_minute > 1


def test_a_cue_within_a_trial_needs_no_onset(model, table):
    cues = [(0, "21"), (1, "go"), (15, "22"), (30, "21")]
    events = rd.decode(model, conversation(n_cues=3, cues=cues), stimulus_table=table, onset="go")
    onsets = [(onset.signal_time, onset.heard) for onset in of("onset", events)]
    assert onsets == [(1, "micA"), (15, "micB"), (30, "micA")]


@pytest.mark.parametrize("late", [0.2, -0.2])
def test_the_onset_delay_moves_microphones_in_training_and_live(model, table, late):
    options = {"audio_channels": ["micA", "micB"], "attention": True}
    on_time = of("decision", rd.decode(model, conversation(), **options))
    moved = of("decision", rd.decode(model, conversation(late=late), onset_delay=-late, **options))
    scores = [[each.scores for each in decisions[40:300]] for decisions in (on_time, moved)]
    assert np.corrcoef(np.ravel(scores[0]), np.ravel(scores[1]))[0, 1] > 0.995
    trial = rd.read_trials(conversation(late=late), stimulus_table=table, onset_delay=-late)[1]
    heard = speech(90, 51)[round(trial.live_at * SFREQ) :][: 10 * 250]
    assert np.corrcoef(np.asarray(trial.speech)[: len(heard)], heard)[0, 1] > 0.95


def test_beside_markers_and_with_no_table_the_delay_stays_that_of_the_markers(model):
    raw = conversation(n_cues=2, cues=[(1, "go")])
    options = {"audio_channels": ["micA"], "onset": "go", "onset_delay": 0.2}
    (trial,) = rd.read_trials(raw, **options)
    assert np.corrcoef(trial.speech[:2500], speech(30, 50)[300:2800])[0, 1] > 0.95
    events = rd.decode(model, raw, **options)
    assert of("end", events)[0].tracking > 0.3
    assert "name them in a stimulus table" in of("warning", events)[0].message


def test_a_run_and_an_evaluation_begin_afresh_after_a_break(model, table):
    table.write_text(TABLE.replace("attended", "attended,duration").replace("yes", "yes,10"))
    raw = conversation()
    live = of("switching", rd.decode(model, raw, stimulus_table=table))[0]
    trials = rd.read_trials(raw, stimulus_table=table)
    held_out = rd.evaluate(trials, model, windows=[2], progress=False).results[0]["switching"]
    assert live.switches == held_out["switches"] == 0
    assert live.right == pytest.approx(held_out["right"], abs=0.03)


def test_late_microphones_decide_alike_however_the_signal_is_cut(model, table, monkeypatch):
    options = {"stimulus_table": table, "onset_delay": -0.3}
    whole = rd.decode(model, conversation(n_cues=2, late=0.3), **options)
    monkeypatch.setattr("rtdecode.io.file_source.LONGEST_PACKET", 0.02)
    assert_same_decisions(whole, rd.decode(model, conversation(n_cues=2, late=0.3), **options))


def test_a_recording_keeps_its_microphones_and_an_old_one_its_lack_of_delay(table, tmp_path):
    options = DecodingOptions(onset_delay=0.1)
    settings = describe_run(options, read_stimuli(None, table), tmp_path / "run.xdf")
    recording = replace(read_recording(conversation(n_cues=1)), run_settings=settings)
    stimuli, _ = as_in_the_run(recording, None, {})
    assert stimuli.table == read_stimuli(None, table).table
    old = replace(recording, has_undelayed_microphones=True)
    assert microphone_delay(recording, options) == 0.1
    assert microphone_delay(old, options) == 0
    assert microphone_delay(old, DecodingOptions(onset_delay=0.2)) == 0.2


def test_one_table_may_have_files_and_microphones(model, take, speech, table):
    table.write_text(TABLE + "".join(f"{name},{name},yes\n" for name in "abcd"))
    events = rd.decode(model, conversation(n_cues=2), speech, stimulus_table=table)
    assert [end.best for end in of("end", events)] == ["micA", "micB"]
    events = rd.decode(model, take, speech, stimulus_table=table)
    assert [end.best for end in of("end", events)] == list("bdac")
    assert 'no speech "micA"' in of("warning", events)[0].message


def test_a_microphone_that_is_not_there_is_named(model, table):
    table.write_text(TABLE.replace("micB", "micC"))
    with pytest.raises(rd.InputError, match=r'line 3: there is no speech "micC".*Nor is it a chan'):
        rd.decode(model, conversation(n_cues=1), stimulus_table=table)


def test_several_microphones_without_attention_get_a_hint(model):
    events = rd.decode(model, conversation(n_cues=1), audio_channels=["micA", "micB"])
    assert "pass --attention" in of("warning", events)[0].message


def test_the_tally_of_switches_by_hand():
    cued = "aaaabbbbaaaabbbb"
    decoded = "-aaaaabbbbbbbbab"
    tally = SwitchTally()
    for cue, on in zip(cued, decoded, strict=True):
        tally.step(1.0, cue, None if on == "-" else on, 2)
    assert tally.summary() == {
        "seconds": 16,
        "right": 6 / 16,
        "chance": 0.5,
        "switches": 3,  # one followed, one missed, and one for which it was there already
        "latencies": [3.0],
        "missed": 1,
        "false_per_minute": 60 / 16,
    }
    assert "1 missed. For 1, it was on that talker already." in switching_text(tally.summary())
