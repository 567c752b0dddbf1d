"""Pairing trials with the right speech at the right time, from what the files state."""

import datetime

import hdf5storage
import mne
import numpy as np
import pytest
import soundfile
from scipy.io import savemat

import rtdecode as rd
from helpers import NAMES, cells, command, heard, speech, toy_brain, toy_raw, troubles, write_rows
from rtdecode.speech import annotations
from rtdecode.speech.audio import open_audio
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.speech.own import read_file

SFREQ = 250.0


def folder_of(tmp_path, *names, seconds=4):
    for seed, name in enumerate(names):
        path = tmp_path / "speech" / f"{name}.npy"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, speech(seconds, seed))
    return tmp_path / "speech"


def marked(*texts, seconds=4):
    return toy_raw([(text, speech(seconds, seed)) for seed, text in enumerate(texts)]).pick("eeg")


def names_of(trials):
    return [trial.names[0] for trial in trials]


def with_lines(raw, **lines):
    info = mne.create_info(list(lines), SFREQ, "stim")
    added = mne.io.RawArray(np.array(list(lines.values())), info, verbose="error")
    return raw.set_annotations(None).add_channels([added], force_update_info=True)


@pytest.mark.parametrize(
    ("marker", "name"),
    [
        ("male/01.wav", "male/01"),
        ("go/stimuli/Female/01.wav", "female/01"),
        ("C:\\stimuli\\male\\01.wav", "male/01"),
        ("01.wav", None),
        ("02", "male/02"),
        ("Stimulus/S  2", "male/02"),
        ("female/02.wav", None),
        ("talk/03.wav", "long/talk/03"),
        ("item.mp4", "item"),
        ("item.png", None),
        ("male/item", "item"),
    ],
)
def test_a_marker_names_speech_by_its_path(marker, name):
    paths = ["male/01", "female/01", "male/02", "long/talk/03"]
    assert SpeechNames([*paths, "item"], paths).find(marker) == name


def test_a_subfolder_beside_speech_counts_only_if_a_marker_names_it(tmp_path, model):
    folder = folder_of(tmp_path, "01", "male/01", "cues/go")
    raw = marked("01.npy", "male/01.npy")
    trials = rd.read_trials(raw, folder)
    assert trials.input_summary.speech == '2 of 2 heard: "01" (by "01.npy"), "male/01"'
    assert heard(rd.decode(model, raw, folder)) == ["01", "male/01"]


def test_a_file_of_another_folder_is_not_taken_in_silence(tmp_path):
    folder = folder_of(tmp_path, "female/01", "male/01")
    with pytest.warns(UserWarning, match='in the folder "male", but its speech was taken from'):
        rd.read_trials(marked("male/01.npy"), folder / "female")
    assert names_of(rd.read_trials(marked("listen/01.npy"), folder / "female")) == ["01"]


def test_a_stimulus_table_keeps_files_of_one_stem_apart(tmp_path):
    folder = folder_of(tmp_path, "female/01", "male/01", "male/02")
    rows = [(1, "male/01.npy"), (2, "female/01.npy"), (3, "male/02.npy")]
    table = write_rows(folder / "table.tsv", "marker speech", rows)
    trials = rd.read_trials(marked("1", "2", "3"), stimulus_table=table)
    assert names_of(trials) == ["male/01", "female/01", "02"]


def test_a_template_names_the_speech_in_training_and_in_decoding(tmp_path, model):
    folder = folder_of(tmp_path, "block01", "block02", "block03")
    options = {"onset": "go", "speech_name": "block{order:02}"}
    trials = rd.read_trials(marked("go", "go"), folder, **options)
    assert trials.input_summary.speech == (
        '2 of 3 heard: "block01" (by "go"), "block02" (by "go"). Never heard: "block03"'
    )
    assert heard(rd.decode(model, marked("go", "go"), folder, **options)) == ["block01", "block02"]


def test_an_onset_that_a_template_cannot_name_is_left_out(tmp_path):
    with pytest.warns(UserWarning) as warned:
        trials = rd.read_trials(
            marked("go", "go"), folder_of(tmp_path, "b1"), onset="go", speech_name="b{order}"
        )
    assert names_of(trials) == ["b1"]
    assert 'gives "b2" for onset 2' in str(warned[0].message)


@pytest.mark.parametrize(
    ("template", "cause"),
    [("b{run}", 'has no "run"'), ("b{order}", "but not when"), ("b{order", "cannot be read")],
)
def test_a_template_that_cannot_work_is_refused(tmp_path, template, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.read_trials(marked("go"), folder_of(tmp_path, "b1"), speech_name=template)


def by_columns(tmp_path, headings, rows, *names, **options):
    table = write_rows(tmp_path / "e.tsv", f"onset trial_type {headings}", rows)
    folder = folder_of(tmp_path, *names)
    return names_of(rd.read_trials(marked("a", "b"), folder, events=table, **options))


def test_a_column_that_several_kinds_of_event_have_needs_the_onset(tmp_path):
    rows = [(0, "cross", 1), (1, "sound", 1), (6, "sound", 2)]
    given = tmp_path, "story", rows, "b1", "b2"
    with pytest.raises(rd.InputError, match='"cross" and "sound" both'):
        by_columns(*given, speech_name="b{story}")
    assert by_columns(*given, speech_name="b{story}", onset="sound") == ["b1", "b2"]


def test_a_column_named_order_is_used(tmp_path):
    given = tmp_path, "Order", [(1, "go", 2), (6, "go", 1)], "b1", "b2"
    assert by_columns(*given, speech_name="b{order}", onset="go") == ["b2", "b1"]


@pytest.mark.parametrize("talker", ["female", "n/a"])
def test_a_template_takes_no_other_speech_for_what_is_missing(tmp_path, talker):
    given = tmp_path, "talker n", [(1, "go", "male", 1), (6, "go", talker, 2)], "male/1", "male/2"
    with pytest.warns(UserWarning, match="no such speech|left out"):
        assert by_columns(*given, speech_name="{talker}/{n}", onset="go") == ["male/1"]


def test_inspect_shows_the_code_that_chose_the_speech(tmp_path):
    marked("x").set_annotations(None).save(tmp_path / "a_raw.fif", verbose="error")
    write_rows(tmp_path / "a_events.tsv", "onset trial_type value", [(1, "Begin", 1)])
    out = command("inspect", tmp_path / "a_raw.fif", "--speech", folder_of(tmp_path, "1", "2"))
    assert '1 of 2 heard: "1" (by "Begin/1"). Never heard: "2"' in out


def test_a_pulses_duration_does_not_cut_a_trial_of_unnamed_speech(tmp_path):
    table = write_rows(tmp_path / "e.tsv", "onset duration value", [(1, 1.0, "go"), (6, 1.0, "go")])
    trials = rd.read_trials(
        marked("a", "b"), folder_of(tmp_path, "a", "b"), onset="go", events=table
    )
    assert [trial.brain.shape[0] / SFREQ for trial in trials] == [4.5, 4.5]


def pulsed(stretch, missing=()):
    """Return a minute of speech, and a Raw in which it and its pulses run so much slower."""
    envelope = speech(60, 0)
    times = np.arange(round(62 * SFREQ)) / SFREQ
    as_heard = np.interp((times - 1) / stretch, np.arange(len(envelope)) / SFREQ, envelope, 0, 0)
    line = np.zeros(len(times))
    for second in set(range(61)) - set(missing):
        line[round((1 + second * stretch) * SFREQ) :][:20] = 1
    info = mne.create_info(NAMES, SFREQ, "eeg")
    raw = mne.io.RawArray(toy_brain(as_heard).T, info, verbose="error")
    return envelope, as_heard[250:], with_lines(raw, Status=line)


def test_a_trigger_that_repeats_every_second_is_refused_with_the_way_forward(model):
    envelope, _, raw = pulsed(1.0)
    refused = pytest.raises(rd.InputError, match=r"pass --pulse-interval 1\.")
    with refused, pytest.warns(UserWarning, match="again every 1 s"):
        rd.read_trials(raw, {"book": envelope}, onset="1")
    events = rd.decode(model, raw, {"book": envelope, "other": speech(60, 1)}, onset="1")
    assert any("--pulse-interval 1." in message for message in troubles(events))


def test_pulses_that_stop_for_a_while_go_on_with_their_speech():
    envelope, _, raw = pulsed(1.0, missing=range(27, 32))
    with pytest.warns(UserWarning, match="stop for 6.0 s"):
        assert len(rd.read_trials(raw, {"book": envelope}, onset="1", pulse_interval=1)) == 1


@pytest.mark.parametrize("stretch", [0.998, 1.002])
def test_such_pulses_correct_the_drift(stretch):
    envelope, as_heard, raw = pulsed(stretch, missing=(20, 21))
    (trial,) = rd.read_trials(raw, {"book": envelope}, onset="1", pulse_interval=1)
    late = slice(12_000, 14_500)
    assert np.corrcoef(np.asarray(trial.speech)[late], as_heard[late])[0, 1] > 0.98
    assert np.corrcoef(envelope[late], as_heard[late])[0, 1] < 0.5


def test_the_level_of_one_trigger_line_is_no_code(tmp_path):
    raw = marked("1", "5", "6")
    lines = np.zeros((3, raw.n_times))
    for onset, code in zip(raw.annotations.onset, (1, 5, 6), strict=True):
        for bit in range(3):
            lines[bit, round(onset * SFREQ) :][:8] = 5.0 * (code >> bit & 1)
    raw = with_lines(raw, A=lines[0], B=lines[1], C=lines[2])
    folder = folder_of(tmp_path, "1", "5", "6")
    with pytest.warns(UserWarning, match='--trigger-channel "A,B,C"'), pytest.raises(rd.InputError):
        rd.read_trials(raw, folder)
    assert names_of(rd.read_trials(raw, folder, trigger_channel="A,B,C")) == ["1", "5", "6"]


@pytest.fixture
def late_raw():
    """A Raw that begins 2 s after its acquisition, and whose sample numbers are its signal."""
    info = mne.create_info(["Cz"], SFREQ, "eeg")
    raw = mne.io.RawArray(np.arange(5000.0)[None], info, first_samp=500, verbose="error")
    raw.set_meas_date(datetime.datetime(2020, 1, 1, 12, tzinfo=datetime.UTC))
    return raw.set_annotations(mne.Annotations([1.0, 7.0], 0, ["a", "b"]))


def first_samples(raw, tmp_path, **options):
    trials = rd.read_trials(raw, folder_of(tmp_path, "a", "b"), **options)
    return [trial.brain[:1][0, 0] for trial in trials]


def test_mnes_events_include_first_samp(late_raw, tmp_path):
    events, _ = mne.events_from_annotations(late_raw, verbose="error")
    table = write_rows(tmp_path / "e.tsv", "sample code", zip(events[:, 0], "ab", strict=True))
    with pytest.warns(UserWarning, match="first_samp is 500"):
        first_samples(late_raw, tmp_path, events=table)
    assert first_samples(late_raw, tmp_path, events=table, events_from="acquisition") == [250, 1750]
    assert first_samples(late_raw, tmp_path, events=table, events_from="recording") == [750, 2250]


@pytest.mark.parametrize("name", ["notes.txt", "notes.csv"])
def test_saved_annotations_count_from_their_orig_time(late_raw, tmp_path, name):
    late_raw.annotations.save(tmp_path / name)
    assert first_samples(late_raw, tmp_path, events=tmp_path / name) == [250, 1750]


def test_eeglabs_epochs_are_read(tmp_path):
    raw = marked("a", "b")
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, -0.5, 4, None, preload=True, verbose="error")
    epochs.export(tmp_path / "a.set", verbose="error")
    trials = rd.read_trials(tmp_path / "a.set", folder_of(tmp_path, "a", "b"))
    assert names_of(trials) == ["a", "b"]
    np.testing.assert_allclose(trials[1].brain[:9], raw.get_data()[:, 1500:1509].T, rtol=1e-4)


def save_cnd(folder, data, n_trials, version_7_3=False, **fields):
    brain = cells([[np.ones((1000, 2))] * n_trials])
    savemat(folder / "dataSub1.mat", {"eeg": {"fs": SFREQ, "data": brain}})
    stim = {"stim": {"fs": SFREQ, "data": cells(data), **fields}}
    if version_7_3:
        hdf5storage.savemat(str(folder / "dataStim.mat"), stim, store_python_metadata=False)
    else:
        savemat(folder / "dataStim.mat", stim)
    return folder / "dataSub1.mat"


@pytest.mark.parametrize("version_7_3", [False, True])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_cnd_cells_are_read_by_their_shape(tmp_path, is_transposed, version_7_3):
    data = [[speech(4, 10 * row + trial)[:, None] for trial in range(3)] for row in range(2)]
    stored = list(zip(*data, strict=True)) if is_transposed else data
    path = save_cnd(tmp_path, stored, 3, version_7_3, names=cells([["words", "envelope"]]))
    trials = rd.read_trials(path)
    np.testing.assert_allclose([trial.speech for trial in trials], np.squeeze(data[1]), atol=1e-5)
    assert trials.input_summary.speech.startswith('the feature "envelope" of "dataStim.mat"')


def test_cnd_trials_keep_their_conditions_and_their_own_sound(tmp_path):
    sound = speech(4, 0)
    fields = {"stimIdxs": [1, 1, 1], "condIdxs": [1, 2, 1], "condNames": cells([["On", "Back"]])}
    trials = rd.read_trials(save_cnd(tmp_path, [[sound, sound[::-1], 2 * sound]], 3, **fields))
    assert [trial.metadata["condition"] for trial in trials] == ["On", "Back", "On"]
    assert names_of(trials) == ["1", "1 (sound 2)", "1"]


def test_a_choice_between_two_cnd_envelopes_is_warned_of(tmp_path):
    names = cells([["Unattended envelope", "Attended envelope"]])
    path = save_cnd(tmp_path, [[speech(4, n)] * 3 for n in range(2)], 3, names=names)
    with pytest.warns(UserWarning, match='"Unattended envelope" is taken'):
        rd.read_trials(path)


def magnetometers(order, shift=0.0):
    """Return a Raw in which slot n holds the sensor order[n], and the speech that it has."""
    envelope = speech(30, int(order[0]))
    info = mne.create_info([f"s{sensor}" for sensor in order], SFREQ, "mag")
    for channel, slot in zip(
        info["chs"], np.random.default_rng(0).normal(0, 0.06, (12, 3)), strict=True
    ):
        channel["loc"][:] = [*slot + shift, 1, 0, 0, 0, 1, 0, 0, 0, 1]
    raw = mne.io.RawArray(1e-6 * toy_brain(envelope, int(order[0])).T, info, verbose="error")
    return raw, envelope


def test_sensors_in_other_slots_are_matched_by_place():
    model = rd.train([rd.Trial(*magnetometers(range(12)))], "trf")
    order = np.random.default_rng(1).permutation(12)
    raw, envelope = magnetometers(order)
    as_before = raw.copy().rename_channels({f"s{n}": f"s{slot}" for slot, n in enumerate(order)})
    raw.reorder_channels(sorted(raw.ch_names))
    with pytest.warns(UserWarning, match="matched by their places"):
        np.testing.assert_array_equal(model.transform(raw), model.transform(as_before))
    events = rd.decode(model, raw, {"a": envelope, "b": speech(30, 99)})
    assert any("by their places" in each.message for each in events if each.event == "warning")
    with pytest.warns(UserWarning, match="moved by up to 35 mm"):
        model.transform(magnetometers(range(12), shift=0.02)[0])


def test_words_whose_times_restart_go_to_their_own_part(tmp_path):
    rows = [(f"w{part}", part, at / 2, at / 2 + 0.4) for part in (1, 2) for at in range(10)]
    write_rows(tmp_path / "2_words.tsv", "Word Segment onset offset", rows)
    assert [word.text for word in annotations.words(tmp_path / "2.wav")] == ["w2"] * 10
    write_rows(tmp_path / "story_words.tsv", "Word Segment onset offset", rows)
    with pytest.warns(UserWarning, match="start again, so that many words overlap"):
        annotations.words(tmp_path / "story.wav")
    write_rows(
        tmp_path / "all_words.tsv",
        "Word Segment onset offset",
        [("w", 1, 0, 1), ("w", 1, 1, 2)] * 2,
    )
    with pytest.raises(rd.InputError, match="does not say which of its words"):
        annotations.words(tmp_path / "1.wav")


def test_segments_of_one_file_keep_all_their_words(tmp_path):
    rows = [("w", 1 + at // 5, at / 2, at / 2 + 0.4) for at in reversed(range(10))]
    write_rows(tmp_path / "2_words.tsv", "Word Segment onset offset", rows)
    assert len(annotations.words(tmp_path / "2.wav")) == 10


@pytest.mark.parametrize("form", ["plain", "by column", "compressed"])
def test_a_stretch_of_a_feature_file_has_its_own_rows(tmp_path, form):
    soundfile.write(tmp_path / "book.wav", np.zeros(80_000), 8000)
    values = np.arange(1500.0).reshape(500, 3)
    save = np.savez_compressed if form == "compressed" else np.savez
    stored = np.asfortranarray(values) if form == "by column" else values
    save(tmp_path / "book_layer.npz", sfreq=50.0, values=stored)
    stretch = read_file(tmp_path / "book.wav@2-5", "file:layer", 3)
    np.testing.assert_array_equal(stretch.values, values[100:250])


def test_stretches_of_an_mp3_file_are_right_in_any_order(tmp_path):
    sound = 0.2 * np.sin(0.1 * np.arange(320_000) ** 1.05)
    soundfile.write(tmp_path / "book.mp3", sound, 16_000)
    whole, _ = soundfile.read(tmp_path / "book.mp3")
    for start in (12, 0, 7, 8):
        with open_audio(tmp_path / f"book.mp3@{start}-{start + 1}") as stretch:
            expected = whole[16_000 * start :][:16_000]
            halves = [stretch.read(8000), stretch.read()]
            np.testing.assert_allclose(np.concatenate(halves)[:, 0], expected, atol=1e-4)
