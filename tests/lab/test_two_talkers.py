"""A dichotic study with BrainVision codes, from training to the sound that leaves PortAudio."""

import subprocess

import numpy as np
import pybv
import pytest
import soundfile

import rtdecode as rd
from helpers import SFREQ, command, finish, of, read_log, speech, until, waveform
from rtdecode.dsp.stage import run_stages
from rtdecode_sim import Listener

RATE = 48_000  # Hz, of the sound
SECONDS = 24  # of each trial
STRENGTH = 5
CODES = range(21, 27)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with the stimuli, their table, and a calibration in which the ears take turns."""
    folder = tmp_path_factory.mktemp("dichotic")
    (folder / "stimuli").mkdir()
    listener = Listener("eeg", SFREQ, STRENGTH)
    rows = ["marker,speech,channel,attended"]
    brain = [listener.hear(np.zeros(250))]
    events = []
    for code in CODES:
        ears = [speech(SECONDS, 2 * code + ear) for ear in (0, 1)]
        sound = np.column_stack([waveform(ear / ear.max(), SFREQ, RATE) for ear in ears])
        soundfile.write(folder / "stimuli" / f"pair{code}.wav", sound, RATE)
        attended = code % 2
        for ear, side in enumerate(["left", "right"]):
            rows.append(f"{code},pair{code}.wav,{side},{'yes' if ear == attended else 'no'}")
        events.append([sum(map(len, brain)), code])
        brain.append(listener.hear(ears[attended], ignoring=[ears[1 - attended]], after=1.0))
    (folder / "table.csv").write_text("\n".join(rows))
    (folder / "study.toml").write_text('stimuli = "stimuli"\nstimulus-table = "table.csv"\n')
    pybv.write_brainvision(
        data=np.vstack(brain).T,
        sfreq=SFREQ,
        ch_names=listener.info.ch_names,
        fname_base="calibration",
        folder_out=folder,
        events=np.array(events),
    )
    command("train", "calibration.vhdr", "--study", "study.toml", "-o", "model.rtd", cwd=folder)
    return folder


def test_training_finds_the_response_to_the_ignored_talker(study):
    model = rd.load_model(study / "model.rtd")
    story = speech(60, 1, model.rate)[:, None].astype(np.float32)
    attended = run_stages(model.speech, story)
    ignored = run_stages(model.ignored_speech, story)
    gain = (attended * ignored).sum() / (attended**2).sum()
    assert gain == pytest.approx(0.3, abs=0.1)  # the simulated listener's


def test_each_trial_is_decided_among_its_own_talkers(study):
    model = rd.load_model(study / "model.rtd")
    events = rd.decode(model, study / "calibration.vhdr", study=study / "study.toml")
    attended = [f"pair{code}:{'right' if code % 2 else 'left'}" for code in CODES]
    assert [end.best for end in of("end", events)] == attended
    assert of("decision", events)[0].names == ("pair21:left", "pair21:right")


def test_the_evaluation_is_against_the_other_talker(study):
    trials = rd.read_trials(study / "calibration.vhdr", study=study / "study.toml")
    (result,) = rd.evaluate(trials, windows=[1, 2, 5], progress=False).results
    assert {row["chance"] for row in result["accuracy"]} == {0.5}
    assert result["accuracy"][-1]["accuracy"] > 0.9
    assert result["accuracy"][0]["mismatched"] == pytest.approx(0.5, abs=0.15)
    assert 3 <= result["switch_duration"]["seconds"] < 10  # three steps of 1 s at the least


def levels(sound, start, stop):
    """Return the dB of each ear, from the first sound's `start` to `stop` seconds."""
    first = np.flatnonzero(np.abs(sound).max(axis=1) > 0.01)[0]
    return 10 * np.log10(np.mean(sound[first + start * RATE : first + stop * RATE] ** 2, axis=0))


def test_a_switch_of_attention_moves_the_sound_that_leaves_the_card(
    study, sound_card, launch, name, tmp_path
):
    of_study = "--study", study / "study.toml"
    streams = "--stream", name, "--markers", f"{name}-play-markers"
    launch("simulate", *of_study, *streams, "--strength", STRENGTH, "--switch-every", 12)
    launch("run", study / "model.rtd", *of_study, *streams, "--publish", name, "--wait", 90)
    (tmp_path / "list.txt").write_text("22\n")  # in which the left is attended at first
    with (tmp_path / "heard.raw").open("wb") as file:
        monitor = ["--device=null.monitor", "--format=float32le", f"--rate={RATE}", "--channels=2"]
        recorder = subprocess.Popen(["parec", *monitor], stdout=file, env=sound_card)
    try:
        playing = tmp_path / "list.txt", "--name", f"{name}-play", "--steer", name, "--wait", 90
        finish(launch("play", *playing, *of_study, env=sound_card))
    finally:
        recorder.terminate()
        recorder.wait()

    values = np.fromfile(tmp_path / "heard.raw", np.float32)
    heard = values[: len(values) // 2 * 2].reshape(-1, 2)
    source, _ = soundfile.read(study / "stimuli" / "pair22.wav")
    for seconds, attended in [((6, 11), 0), ((18, 23), 1)]:
        gains = levels(heard, *seconds) - levels(source, *seconds)
        assert gains[attended] == pytest.approx(0, abs=2)
        assert -13 < gains[1 - attended] < -6  # the floor is −12 dB, for a decoder that is sure


def test_a_participant_who_knows_no_stimuli_follows_the_sound_that_is_sent(
    study, launch, name, tmp_path
):
    of_study = "--study", study / "study.toml"
    presentation = "--hear", f"{name}-play-audio", "--attend", "right", "--strength", STRENGTH
    launch("simulate", "--stream", name, *presentation)
    log = tmp_path / "run.jsonl"
    streams = "--stream", name, "--markers", f"{name}-play-markers"
    launch("run", study / "model.rtd", *of_study, *streams, "--jsonl", log, "--wait", 90)
    (tmp_path / "list.txt").write_text("22\n")  # in which the table has the left attended
    playing = tmp_path / "list.txt", "--name", f"{name}-play", "--silent", "--audio", "--wait", 90
    finish(launch("play", *playing, *of_study))

    (end,) = until(lambda: of("end", read_log(log)))
    assert end["best"] == "pair22:right"
    leaders = [decision["best"] for decision in of("decision", read_log(log))]
    assert set(leaders[len(leaders) // 2 :]) == {"pair22:right"}
