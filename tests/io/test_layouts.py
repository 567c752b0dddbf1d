"""The manual's command for each layout of a public data set, on a small simulated copy of it."""

import gzip
import io
import json
import re
import shlex

import edfio
import mne
import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import NAMES, cells, run, speech, toy_brain, waveform, write_rows
from manual import blocks

SFREQ = 128.0
RATE = 4096
SECONDS = 12
PAUSE = 2
COMMANDS = {}
for _, code in blocks("docs/data-sets.md"):
    words = shlex.split(code.replace("\\\n", " "))[1:]
    COMMANDS[words[1].split("/")[0]] = words


def story(path, seed, seconds=SECONDS):
    """Write a sound, and return its envelope."""
    envelope = speech(seconds, seed, SFREQ)
    path.parent.mkdir(parents=True, exist_ok=True)
    sound = waveform(envelope / envelope.max(), SFREQ, RATE, seed)
    if path.name.endswith(".npz.gz"):
        arrays = io.BytesIO()
        np.savez(arrays, audio=sound, fs=RATE)
        path.write_bytes(gzip.compress(arrays.getvalue()))
    else:
        soundfile.write(path, sound, RATE)
    return envelope


def hearing(envelopes, seed, before=PAUSE, kind="eeg"):
    """Return a Raw of the toy listener, who hears these in turn, and their onsets."""
    parts = [np.zeros(round(before * SFREQ))]
    for envelope in envelopes:
        parts += [envelope, np.zeros(round(PAUSE * SFREQ))]
    brain = toy_brain(np.concatenate(parts), seed, strength=1.5, sfreq=SFREQ)
    raw = mne.io.RawArray(brain.T, mne.create_info(NAMES, SFREQ, kind), verbose="error")
    return raw, np.cumsum([len(part) for part in parts])[:-1:2] / SFREQ


def with_triggers(raw, lines):
    info = mne.create_info(list(lines), SFREQ, "stim")
    added = mne.io.RawArray(np.array(list(lines.values())), info, verbose="error")
    return raw.add_channels([added], force_update_info=True)


def pulses(raw, times, height=1.0):
    line = np.zeros(raw.n_times)
    for time in times:
        line[round(time * SFREQ) :][:6] = height
    return line


def save(root, name, raw, headings=None, rows=()):
    """Write a recording, and any events, where BIDS has a file of this name."""
    *entities, last = name.split("_")
    folders = [each for each in entities if each.startswith(("sub-", "ses-"))]
    path = root.joinpath(*folders, last.partition(".")[0], name)
    path.parent.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "a simulated copy"}))
    if name.endswith(".fif"):
        raw.save(path, verbose="error")
    elif name.endswith(".bdf"):  # MNE's export would scale the codes
        *microvolts, status = raw.get_data(units={"eeg": "uV"})
        signals = [
            edfio.BdfSignal(values, SFREQ, label=label, physical_dimension="uV")
            for values, label in zip(microvolts, NAMES, strict=True)
        ]
        codes = edfio.BdfSignal(status, SFREQ, label="Status", physical_range=(-(2**23), 2**23 - 1))
        edfio.Bdf([*signals, codes]).write(path)
    else:
        raw.export(path, verbose="error")
    if headings:
        write_rows(path.with_name("_".join([*entities, "events.tsv"])), headings, rows)


def ds004408(root):
    for run_number in range(1, 5):
        envelope = story(root / f"stimuli/audio{run_number:02d}.wav", run_number)
        raw, _ = hearing([envelope], run_number, before=0)
        save(root, f"sub-001_task-listening_run-{run_number:02d}_eeg.vhdr", raw)
    return ["audio01", "audio02", "audio03", "audio04"]


def ds004015(root):
    order = ["c", "a", "d", "b"]
    raw, onsets = hearing([story(root / f"stimuli/{x}.wav", ord(x)) for x in order], 0)
    rows = [(onset, 1.0, "StartTrigger") for onset in onsets]
    save(root, "sub-001_task-AttendedSpeaker_eeg.set", raw, "onset duration value", rows)
    rows = [(f"001-{number}", f"{name}.wav") for number, name in enumerate(order, 1)]
    write_rows(root.parent / "blocks.csv", "marker speech", rows)
    return order


def ds004078(root):
    for number in (1, 2, 3, 4, 10):
        raw, (onset,) = hearing([story(root / f"stimuli/audio/story_{number}.wav", number)], number)
        rows = [(onset, 0, "Beg", 1), (onset + SECONDS, 0, "End", 2)][number == 3 :]
        name = f"sub-01_task-RDR_run-{number}_meg.fif"
        save(root, name, raw, "onset duration trial_type value", rows)
    return ["audio/story_1", "audio/story_2", "audio/story_4", "audio/story_10"]


def ds004356(root):
    names = ["male/01", "female/01", "male/02", "female/02"]
    heard = [story(root / f"stimuli/{name}.wav", seed) for seed, name in enumerate(names)]
    raw, onsets = hearing(heard, 0)
    rows = [(at, SECONDS, "speech", f"{name}.wav") for at, name in zip(onsets, names, strict=True)]
    rows += [(at + SECONDS + 1, 1, "picture", "male/01.png") for at in onsets]
    save(root, "sub-001_task-a_eeg.vhdr", raw, "onset duration trial_type stim_file", rows)
    return names


def ds006434(root):
    parts = [("alice", 0), ("wrinkle", 0), ("wrinkle", 1), ("alice", 1)]
    names = [f"{book}/{chapter:03d}" for book, chapter in parts]
    heard = [story(root / f"stimuli/{name}.wav", seed) for seed, name in enumerate(names)]
    raw, onsets = hearing(heard, 0)
    rows = [
        (onset + 0.01 * bit, 0, 2**bit, chapter, book)
        for onset, (book, chapter) in zip(onsets, parts, strict=True)
        for bit in range(3)
    ]
    save(root, "sub-01_task-a_eeg.vhdr", raw, "onset duration value chapter_ind att_story", rows)
    return names


def meg_masc(root):
    names = []
    for task, tale in enumerate(["easy_money", "lw1"]):
        files = [f"stimuli/audio/{tale}_{part}.wav" for part in range(2)]
        heard = [story(root / file, 10 * task + part) for part, file in enumerate(files)]
        raw, onsets = hearing(heard, task)
        rows = []
        for onset, file in zip(onsets, files, strict=True):
            rows.append((onset, 0, {"kind": "sound", "sound": file}))
            rows += [(onset + n, 0.3, {"kind": "word", "sound": file}) for n in range(1, 9)]
        save(root, f"sub-01_ses-0_task-{task}_meg.fif", raw, "onset duration trial_type", rows)
        names += [f"audio/{tale}_0", f"audio/{tale}_1"]
    return names


def sparrkulee(root):
    for number in (1, 2):
        file = f"eeg/audiobook_{number}.npz.gz"
        raw, (onset,) = hearing([story(root / "stimuli" / file, number, 24)], number)
        raw = with_triggers(raw, {"Status": pulses(raw, onset + np.arange(25))})
        name = f"sub-001_ses-varyingStories_task-listeningActive_run-0{number}_eeg.bdf"
        save(root, name, raw, "onset duration stim_file", [(0, "n/a", file)])
    return ["eeg/audiobook_1", "eeg/audiobook_2"]


def alice(root):
    raw, onsets = hearing([story(root / f"audio/{n}.wav", n) for n in range(1, 5)], 0)
    raw.set_annotations(mne.Annotations(onsets, 0, [f"Stimulus/S  {n}" for n in range(1, 5)]))
    raw.export(root / "S01.vhdr", verbose="error")
    times = np.random.default_rng(0).uniform(0.3, 0.5, (4, 20)).cumsum(axis=1).round(3)
    rows = [("word", n, at, at + 0.25) for n, own in enumerate(times, 1) for at in own]
    write_rows(root / "audio/all_words.csv", "Word Segment onset offset", rows)
    return ["1", "2", "3", "4"]


def opm(root):
    slots = np.random.default_rng(0).normal(0, 0.06, (len(NAMES), 3))
    for day, codes in {1: (1, 2, 3), 2: (4, 5, 6)}.items():
        heard = [story(root / f"stimuli/{code}.wav", code) for code in codes]
        raw, onsets = hearing(heard, day, kind="mag")
        for channel, slot in zip(raw.info["chs"], slots, strict=True):
            channel["loc"][:] = [*slot, 1, 0, 0, 0, 1, 0, 0, 0, 1]
        sensors = np.random.default_rng(day).permutation(len(NAMES))
        raw.rename_channels({name: f"s{n}_bz" for name, n in zip(NAMES, sensors, strict=True)})
        raw.reorder_channels(sorted(raw.ch_names))
        lines = {
            f"NI-TRIG-{bit + 1}": pulses(raw, onsets[np.array(codes) >> bit & 1 == 1], 3.3)
            for bit in range(3)
        }
        with_triggers(raw, lines).save(root / f"day{day}_raw.fif", verbose="error")
    return ["1", "2", "3", "4", "5", "6"]


def cnd(root):
    from scipy.io import savemat

    root.mkdir()
    attended, other = ([speech(SECONDS, first + n, SFREQ) for n in range(4)] for first in (0, 9))
    brain = [toy_brain(each, seed, 1.5, SFREQ) for seed, each in enumerate(attended)]
    savemat(root / "dataSub1.mat", {"eeg": {"fs": SFREQ, "data": cells([brain])}})
    names = cells([["Unattended envelope", "Attended envelope"]])
    stim = {"fs": SFREQ, "names": names, "data": cells([other, attended])}
    savemat(root / "dataStim.mat", {"stim": stim})
    return ["Attended envelope", "dataStim.mat", "1", "2", "3", "4"]


EXPECTED_WARNINGS = {"ds004078": "A recording is left out.*run-3", "opm": "by their places"}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_layout_trains_with_the_manuals_command(name, tmp_path):
    heard = globals()[name.replace("-", "_")](tmp_path / name)
    out, err = run(*COMMANDS[name], cwd=tmp_path)

    lines = re.findall(r"^Speech .*(?:\n {10}.*)*", out, re.MULTILINE)
    of_heard = [re.sub(r"\(by .*?\)|Never.*", "", " ".join(line.split())) for line in lines]
    assert re.findall(r'"(.*?)"', " ".join(of_heard)) == heard
    assert rd.load_model(tmp_path / "listener.rtd").quality["accuracy"] > 0.8  # chance is 0.1
    assert err.count("Warning") == (name in EXPECTED_WARNINGS), err
    assert re.search(EXPECTED_WARNINGS.get(name, ""), " ".join(err.split()))
