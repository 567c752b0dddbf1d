import json
import re
import signal
import subprocess
import sys

import mne
import numpy as np
import pytest
import pyxdf
import soundfile

import rtdecode as rd
from helpers import (
    SFREQ,
    answers,
    assert_same_decisions,
    command,
    finish,
    free_port,
    needs,
    of,
    read_log,
    refusal,
    toy_raw,
    until,
    waveform,
)
from helpers import speech as make_speech


def test_real_eeg_through_train_replay_and_run_equals_decode(public_data, tmp_path, name, launch):
    files = [np.load(path) for path in sorted(public_data.glob("dtu/DTU_S7_*.npz"))]
    envelope = files[0]["envelope"]
    info = mne.create_info([f"E{n}" for n in range(64)] + ["speech"], 64, ["eeg"] * 64 + ["misc"])
    for part, rows in [("train", slice(1850)), ("test", slice(1920, None))]:
        data = np.concatenate([np.hstack([1e-6 * file["eeg"], envelope])[rows] for file in files])
        raw = mne.io.RawArray(data.T, info, verbose="error")
        raw.set_annotations(mne.Annotations(np.arange(10) * len(data) / 640, 0, "go"))
        raw.save(tmp_path / f"{part}_raw.fif", verbose="error")
    (tmp_path / "speech").mkdir()
    for shift in range(10):
        np.save(tmp_path / "speech" / f"{shift}.npy", np.roll(envelope, 320 * shift)[1920:])
    command("train", "train_raw.fif", "--speech-channel", "speech", "-o", "m.rtd", cwd=tmp_path)
    shared = "--candidates", "speech", "--onset", "go", "--window", 10, "--hop", 0.5, "--jsonl", "-"
    replay = launch("replay", tmp_path / "test_raw.fif", "--name", name, "--speed", 50)
    live = command(
        "run",
        "m.rtd",
        "--stream",
        name,
        "--markers",
        f"{name}-markers",
        "--wait",
        60,
        *shared,
        cwd=tmp_path,
    )
    finish(replay)
    offline = command("decode", "m.rtd", "test_raw.fif", *shared, cwd=tmp_path)
    live, offline = ([json.loads(line) for line in text.splitlines()] for text in (live, offline))
    assert_same_decisions(live, offline)
    assert np.mean([d["best"] == "0" for d in of("decision", live) if d["time"] in (10, 20)]) > 0.5


@pytest.mark.slow
def test_the_demo_identifies_sentences_and_gives_chance_and_a_control(tmp_path):
    out = command("demo", "--duration", 17, "--jsonl", tmp_path / "demo.jsonl")
    assert re.search(r"[34] of [34] trials right.*chance 6%", out)
    assert re.search(r"reversed: [01] of", out)
    assert max(
        d["signal_time"] for d in of("decision", read_log(tmp_path / "demo.jsonl"))
    ) == pytest.approx(17, abs=0.5)


def test_training_from_a_folder_of_audio_that_the_markers_name(tmp_path, take_path, speech):
    stories = {f"story {n}": make_speech(30, n) for n in range(4)}
    for folder, items in [("stories", stories), ("candidates", speech)]:
        (tmp_path / folder).mkdir()
        for stem, envelope in items.items():
            soundfile.write(
                tmp_path / folder / f"{stem}.flac", waveform(envelope, SFREQ, 8000), 8000
            )
    raw = toy_raw([(f"{stem}.flac", envelope) for stem, envelope in stories.items()], seed=3)
    raw.save(tmp_path / "c_raw.fif", verbose="error")
    out = command(
        "train",
        "c_raw.fif",
        "--speech",
        "stories",
        "--method",
        "cca",
        "--set",
        "band=1,15",
        "-o",
        "m.rtd",
        cwd=tmp_path,
    )
    assert "Chance 10%" in out
    assert "This brain clearly follows the speech" in out
    facts = json.loads(command("inspect", "m.rtd", "--json", cwd=tmp_path))
    assert facts["n_channels"] == 12
    assert facts["settings"]["band"] == [1, 15]
    assert "4 of 4 trials right" in command(
        "decode", "m.rtd", take_path, "--candidates", "candidates", cwd=tmp_path
    )


def test_a_group_model_a_new_listener_and_every_mode(tmp_path, take_path, speech_folder):
    for seed in (1, 2):
        toy_raw([("x", make_speech(90, seed))], seed=seed).save(
            tmp_path / f"p{seed}_raw.fif", verbose="error"
        )
    command(
        "train",
        "p1_raw.fif",
        "p2_raw.fif",
        "--group",
        "--speech-channel",
        "speech",
        "-o",
        "g.rtd",
        cwd=tmp_path,
    )
    assert "not measured" in command(
        "train", take_path, "--prior", "g.rtd", "-o", "me.rtd", cwd=tmp_path
    )

    def events(*options):
        out = command(
            "decode",
            "me.rtd",
            take_path,
            "--candidates",
            speech_folder,
            "--jsonl",
            "-",
            *options,
            cwd=tmp_path,
        )
        return [json.loads(line) for line in out.splitlines()]

    assert answers(events("--adapt", "confident", "--save-adapted", "new.rtd")) == "bdac"
    assert rd.load_model(tmp_path / "new.rtd").method == "matched"
    assert "".join(e["best"] for e in of("located", events("--search"))) == "bdac"
    assert {e["trial"]: e["best"] for e in of("switch", events("--attention"))} == dict(
        enumerate("bdac", 1)
    )
    assert answers(events("--repeats", 2))[::2] == "ba"


@pytest.mark.parametrize("transport", ["lsl", "fieldtrip"])
def test_a_killed_and_restarted_source(
    model_path, speech_folder, take_path, tmp_path, name, launch, transport
):
    source = ("--stream", name, "--markers", f"{name}-markers")
    if transport == "fieldtrip":
        source = ("--stream", name := f"fieldtrip://127.0.0.1:{free_port()}")
    log, first = tmp_path / "log.jsonl", launch("replay", take_path, "--name", name)
    run = launch(
        "run", model_path, *source, "--candidates", speech_folder, "--wait", 60, "--jsonl", log
    )
    until(lambda: of("decision", read_log(log)))
    first.kill()
    until(lambda: of("lost", read_log(log)))
    launch("replay", take_path, "--name", name, "--speed", 10)
    finish(run)
    kinds = [event["event"] for event in read_log(log)]
    after = read_log(log)[kinds.index("gap") :]
    assert "reconnect" in kinds
    assert [(end["identified"], end["heard"]) for end in of("end", after)[-4:]] == list(
        zip("bdac", "bdac", strict=True)
    )


def test_ctrl_c_ends_cleanly_and_an_old_log_is_kept(
    model_path, speech_folder, take_path, tmp_path, name, launch
):
    (log := tmp_path / "log.jsonl").write_text('{"event": "earlier"}\n')
    launch("replay", take_path, "--name", name)
    run = launch(
        "run",
        model_path,
        "--stream",
        name,
        "--candidates",
        speech_folder,
        "--wait",
        60,
        "--jsonl",
        log,
    )
    until(lambda: of("decision", read_log(log)))
    run.send_signal(signal.SIGINT)
    assert "trial 1, 0.25 s" in finish(run)[0]
    assert [read_log(log)[i]["event"] for i in (0, -2, -1)] == ["start", "end", "account"]
    assert read_log(tmp_path / "log.1.jsonl") == [{"event": "earlier"}]


def test_after_kill_9_at_most_a_second_of_the_recording_is_missing(
    model_path, speech_folder, take_path, tmp_path, name, launch
):
    launch("replay", take_path, "--name", name)
    log, path = tmp_path / "log.jsonl", tmp_path / "run.xdf"
    run = launch(
        "run",
        model_path,
        "--stream",
        name,
        "--candidates",
        speech_folder,
        "--wait",
        60,
        "--jsonl",
        log,
        "--record",
        path,
    )
    until(lambda: len(of("decision", read_log(log))) > 12)
    run.kill()
    run.wait()
    (signal_stream,) = [s for s in pyxdf.load_xdf(path)[0] if s["info"]["name"] == [name]]
    assert (
        len(signal_stream["time_stamps"]) / SFREQ
        > of("decision", read_log(log))[-1]["signal_time"] - 0.7
    )


def test_a_full_disk_is_reported_and_decoding_goes_on(
    model_path, speech_folder, take_path, tmp_path, name, launch
):
    needs(sys.platform == "linux", "Linux, to limit a running process's file size")
    import resource

    launch("replay", take_path, "--name", name, "--speed", 6)
    path = tmp_path / "run.xdf"
    run = launch(
        "run",
        model_path,
        "--stream",
        name,
        "--markers",
        f"{name}-markers",
        "--candidates",
        speech_folder,
        "--wait",
        60,
        "--record",
        path,
    )
    until(path.exists)
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
    out, err = finish(run, status=2)
    assert "is not whole" in err
    assert "for which there was no other place" in err
    assert "The run goes on" in out
    assert "4 of 4 trials right" in out
    assert json.loads(command("inspect", path, "--json"))["n_samples"] > 1000


def test_record_then_train_and_streams(tmp_path, name, launch):
    toy_raw([("x", make_speech(100, 1))]).save(tmp_path / "c_raw.fif", verbose="error")
    launch("replay", tmp_path / "c_raw.fif", "--name", name, "--speed", 40, "--drops", 3)
    until(lambda: f'"{name}": EEG, 13 channels, 250 Hz' in command("streams", "--wait", 1))
    out = command("record", "c.xdf", "--stream", name, "--markers", f"{name}-markers", cwd=tmp_path)
    assert "Recorded 102.0 s and 1 markers" in out
    command("train", "c.xdf", "--speech-channel", "speech", "-o", "m.rtd", cwd=tmp_path)
    assert rd.load_model(tmp_path / "m.rtd").quality["accuracy"] > 0.9


def test_each_mistake_gives_one_message_and_status_2(
    model_path, speech_folder, take, take_path, tmp_path, name, launch
):
    (tmp_path / "empty").mkdir()
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad" / "a.wav").write_text("no sound")
    (tmp_path / "cut.rtd").write_bytes(model_path.read_bytes()[:999])
    take.copy().drop_channels(["T7", "O1"]).save(tmp_path / "few_raw.fif", verbose="error")
    take.copy().resample(50, verbose="error").save(tmp_path / "slow_raw.fif", verbose="error")
    for kind in ("few", "slow"):
        launch("replay", tmp_path / f"{kind}_raw.fif", "--name", f"{name}-{kind}")
    run, decode = (
        ("run", model_path, "--candidates", speech_folder),
        ("decode", model_path, take_path),
    )
    for arguments, cause in [
        ((*run, "--stream", "nothing", "--wait", 1), 'no LSL stream named "nothing"'),
        (
            (*run, "--stream", f"{name}-few", "--wait", 60),
            "lacks 2 of the model's 12 channels: T7, O1",
        ),
        ((*run, "--stream", f"{name}-slow", "--wait", 60), "sampled at 50 Hz"),
        (
            (*run, "--stream", f"fieldtrip://127.0.0.1:{free_port()}", "--wait", 0),
            "No FieldTrip buffer",
        ),
        ((*decode, "--candidates", "empty"), "It is empty"),
        ((*decode, "--candidates", "bad"), 'a.wav" as audio'),
        ((*decode, "--candidates", speech_folder, "--onset", "go"), 'Its markers are "b", "d"'),
        ((*decode, "--candidates", speech_folder, "--jsonl", take_path), "would be overwritten"),
        (("evaluate", "--json", take_path, "next.xdf"), "a recording is never overwritten"),
        (("evaluate", take_path, take_path, "--group"), "is given more than once"),
        (("inspect", "cut.rtd"), "damaged"),
        (("train", take_path, "--speech-channel", "audio", "-o", "m.rtd"), 'no channel "audio"'),
        (("train", take_path, "-o", "nowhere/m.rtd"), "there is no folder"),
    ]:
        assert cause in refusal(*arguments, cwd=tmp_path)


def test_help_loads_no_numerics():
    code = (
        "import sys, rtdecode.cli; sys.exit(bool({'numpy', 'numba', 'pylsl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["train", "-o", "m.rtd", "absent.fif"], 'no file "absent.fif"'),
        (["train", "-o", "m.rtd", "--unlabelled", "absent.fif"], 'no file "absent.fif"'),
        (["evaluate", "--test", "absent.fif"], 'no file "absent.fif"'),
        (["evaluate", "--group", "absent.fif"], 'no file "absent.fif"'),
        (["evaluate", "--windows", "five"], "A window must be a number above 0, not 'five'"),
        (["evaluate", "--sensor-groups", "absent.csv"], 'no file "absent.csv"'),
        (["evaluate", "--resume", "file/kept"], "Cannot make the folder"),
        (["group", "-o", "out", "absent.fif"], 'no file "absent.fif"'),
    ],
)
def test_a_long_command_checks_everything_before_it_reads_a_recording(
    arguments, cause, tmp_path, speech_folder
):
    (tmp_path / "file").write_text("")
    (tmp_path / "damaged.fif").write_text("which would be refused if it were read")
    name, *rest = arguments
    assert cause in refusal(name, "damaged.fif", *rest, "--speech", speech_folder, cwd=tmp_path)
