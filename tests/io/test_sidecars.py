"""BIDS, as MNE-BIDS writes it, and the annotations that mark what is bad or cut."""

import shutil
import warnings
from contextlib import suppress

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdecode as rd
from helpers import NAMES, answers, heard, of, save_raw, troubles
from rtdecode.io.reading import read_recording

MARKS = [(1.0 + 9 * n, 0, name) for n, name in enumerate("bdac")]


@pytest.fixture(scope="module")
def brain(take):
    return take.get_data("eeg").T


@pytest.fixture
def bare(tmp_path, brain):
    return save_raw(tmp_path / "sub-1_task-x_eeg.fif", brain)


def beside(path, kind, *rows):
    table = path.with_name(f"sub-1_task-x_{kind}.tsv")
    table.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return table


def test_a_split_bids_recording_with_its_tables(tmp_path, take, speech, model):
    raw = take.copy().pick(NAMES)
    raw.set_channel_types(dict.fromkeys(NAMES, "mag"), on_unit_change="ignore")
    raw.annotations.append(3.0, 2.0, "BAD_cough")
    raw.info["line_freq"] = 50
    where = mne_bids.BIDSPath("1", task="x", datatype="meg", root=tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        where = mne_bids.write_raw_bids(
            raw, where, format="FIF", allow_preload=True, verbose="error"
        )
        mne_bids.mark_channels(where, ch_names=["C3"], status="bad", verbose="error")
        where.fpath.unlink()
        raw.set_annotations(None).save(
            where.fpath, split_size=1_300_000, split_naming="bids", verbose="error"
        )
    first, second, *_ = sorted(where.directory.glob("*split*"))
    trials = rd.read_trials(first, speech)
    assert [trial.brain.shape for trial in trials] == [(2125, 11)] * 4
    assert "C3" not in trials[0].ch_names
    is_blank = np.isnan(np.asarray(trials[0].brain)).all(axis=1)
    assert np.flatnonzero(is_blank).tolist() == list(range(500, 1000))
    events = rd.decode(model, first, speech)
    assert answers(events) == "bdac"
    assert of("account", events)[0].left_out["marked bad"] == ["C3"]
    with pytest.warns(UserWarning, match="later part of a split recording"):
        read_recording(second)


def test_a_channel_table_gives_types_and_status_also_from_a_folder_above(tmp_path, brain, speech):
    folder = tmp_path / "sub-1" / "eeg"
    folder.mkdir(parents=True)
    path = save_raw(folder / "sub-1_task-x_run-2_eeg.fif", brain, MARKS)
    described = {"Fp1": "VEOG\tgood", "O1": "AUDIO\tn/a", "C4": "EEG\tBad"}
    rows = [f"{name}\t{described.get(name, 'EEG')}" for name in reversed(NAMES)]
    (tmp_path / "task-x_channels.tsv").write_text("\n".join(["name\ttype\tstatus", *rows]))
    assert len(rd.read_trials(path, speech)[0].ch_names) == 12  # as yet this is no BIDS data set
    (tmp_path / "dataset_description.json").write_text("{}")
    assert rd.read_trials(path, speech).input_summary.left_out == {
        "typed eog": ["Fp1"],
        "marked bad": ["C4"],
        "typed audio": ["O1"],
    }


@pytest.mark.parametrize(("duration", "n_samples"), [(0.004, 2125), (0.5, 2125), (6, 1625)])
def test_a_duration_that_is_only_the_triggers_does_not_end_a_trial(
    bare, speech, duration, n_samples
):
    rows = [(onset, duration, f"{name}.wav") for onset, _, name in MARKS]
    beside(bare, "events", ("onset", "duration", "stim_file"), *rows)
    assert [trial.brain.shape[0] for trial in rd.read_trials(bare, speech)] == [n_samples] * 4


def test_durations_that_cut_off_most_of_the_speech_are_told(bare, speech):
    beside(bare, "events", ("onset", "duration", "name"), *((t, 2, name) for t, _, name in MARKS))
    with pytest.warns(UserWarning, match="4 of the 4 trials .* less than half .* duration"):
        rd.read_trials(bare, speech)


def test_the_value_counts_where_the_trial_type_is_general(bare, speech, model):
    numbered = dict(zip("1234", speech.values(), strict=True))
    rows = [(onset, "sound", code) for (onset, *_), code in zip(MARKS, "2413", strict=True)]
    beside(bare, "events", ("onset", "trial_type", "value"), *rows, (30, "response", 1))
    assert heard(rd.decode(model, bare, numbered)) == list("2413")
    assert [e.signal_time for e in of("onset", rd.decode(model, bare, numbered, onset=4))] == [10]
    rows = [(onset, code, 5 - int(code)) for (onset, *_), code in zip(MARKS, "2413", strict=True)]
    beside(bare, "events", ("onset", "trial_type", "value"), *rows)
    assert heard(rd.decode(model, bare, numbered)) == list("2413")


def test_a_bad_span_gives_no_evidence_in_its_own_channels(tmp_path, take, speech, model):
    raw = take.copy()
    raw.annotations.append([2.0, 12.0], [3.0, 2.0], ["BAD_move", "bad pop"], ch_names=[[], ["C3"]])
    path = tmp_path / "a_raw.fif"
    raw.save(path, verbose="error")
    events = rd.decode(model, path, speech, window=1)
    coverage = {round(made.signal_time, 2): made.coverage for made in of("decision", events)}
    assert coverage[4.0] == 0
    assert coverage[13.5] > 0.8
    assert of("account", events)[0].lost == {"marked BAD": 3.0}
    assert troubles(events) == []
    rows, columns = np.nonzero(np.isnan(np.asarray(rd.read_trials(path, speech)[1].brain)))
    assert rows.tolist() == list(range(500, 1000))
    assert set(columns) == {NAMES.index("C3")}


@pytest.mark.parametrize("text", ["boundary", "EDGE boundary", "New Segment/"])
def test_speech_is_not_carried_across_a_cut(tmp_path, brain, speech, model, text):
    later = [(onset - 0.5, 0, name) for onset, _, name in MARKS[1:]]
    marks = [(0, 0, text), MARKS[0], (6.0, 0.5, text), *later]
    path = save_raw(tmp_path / "a_raw.fif", np.delete(brain, slice(1500, 1625), axis=0), marks)
    with pytest.warns(UserWarning, match=f'cut \\("{text}"\\) at 6.0 s'):
        assert [t.brain.shape[0] for t in rd.read_trials(path, speech)] == [1250, 2125, 2125, 2125]
    events = rd.decode(model, path, speech)
    assert [end.time for end in of("end", events)] == [5, 8, 8, 8]
    assert len(troubles(events)) == 1


def test_runs_that_mne_has_joined_between_trials_are_no_trouble(tmp_path, take, speech, model):
    joined = mne.concatenate_raws([take.copy(), take.copy()], verbose="error")
    path = tmp_path / "a_raw.fif"
    joined.save(path, verbose="error")
    assert len(rd.read_trials(path, speech)) == 8
    assert troubles(rd.decode(model, path, speech)) == []
    whole = rd.read_trials(path, unlabelled=True)
    assert [trial.brain.shape[0] for trial in whole] == [take.n_times] * 2


TABLES = {
    "channels": "name\ttype\tstatus\n" + "".join(f"{name}\tEEG\tgood\n" for name in NAMES),
    "events": "onset\tduration\ttrial_type\tvalue\n1\t8\tb\t2\n10\t0\td\t4\n12\t1\tBAD_x\t9\n",
}
DAMAGE = st.binary(max_size=6) | st.sampled_from(
    [
        b"\t",
        b"\n",
        b'"',
        b"1e11",
        b"-",
        b"9" * 400,
        b"x" * 200_000,
        b"\nFp1\tEEG\tbad",
        b"\t" * 9999,
    ]
)


@settings(max_examples=120)
@given(st.sampled_from(list(TABLES)), st.integers(0, 190), st.integers(0, 30), DAMAGE)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_sidecar_is_read_or_gives_a_clear_error(
    tmp_path_factory, take_path, speech, kind, at, length, insert
):
    path = tmp_path_factory.mktemp("damaged") / "a_raw.fif"
    shutil.copy(take_path, path)
    content = TABLES[kind].encode()
    at %= len(content)
    path.with_name(f"a_{kind}.tsv").write_bytes(content[:at] + insert + content[at + length :])
    with suppress(rd.InputError):
        for trial in rd.read_trials(path, speech):
            assert np.asarray(trial.brain).shape[0] <= 2125


@pytest.mark.parametrize("kind", list(TABLES))
def test_an_oversized_sidecar_is_refused_unread(bare, kind):
    with beside(bare, kind).open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(rd.InputError, match=f"{kind}.tsv.* too large"):
        read_recording(bare)


def test_the_duration_of_a_row_beside_the_onset_is_not_the_trials(bare, speech):
    rows = [(onset, 0, name) for onset, _, name in MARKS] + [(1.2, 5, "response")]
    beside(bare, "events", ("onset", "duration", "trial_type"), *rows, (10.1, 5, "fixation"))
    assert [trial.brain.shape[0] for trial in rd.read_trials(bare, speech)] == [2125] * 4
