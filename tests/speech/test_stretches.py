"""A stimulus table's stretches of one long file."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import SFREQ, of, speech, toy_raw, waveform
from rtdecode.playback.playlist import playlist
from rtdecode.speech.audio import read_mono
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.stimuli import read_stimuli
from rtdecode_sim import Replay

BOOK = speech(60, 5)
RATE = 8000
PLAYED = [("1", BOOK[5000:7500]), ("2", BOOK[10_125:12_125])]
NAMED = ["book@20-30", "book@40.5-48.5"]


@pytest.fixture(params=["book.wav", "book.npy"])
def table(request, tmp_path):
    soundfile.write(tmp_path / "book.wav", waveform(BOOK, SFREQ, RATE), RATE, "FLOAT")
    np.save(tmp_path / "book.npy", BOOK)
    rows = [f"1;{request.param};20;10", f"2;{request.param};40,5;8"]
    (tmp_path / "t.csv").write_text("\n".join(["marker;speech;start;duration", *rows]))
    return tmp_path / "t.csv"


def test_each_stretch_is_an_item_in_decoding_and_in_training(model, table):
    raw = toy_raw(PLAYED * 2)
    ends = of("end", rd.decode(model, raw, stimulus_table=table))
    assert [(end.heard, end.identified) for end in ends] == [(name, name) for name in NAMED * 2]
    assert ends[0].time == 10  # the longer stretch, and not the whole book
    assert rd.train(rd.read_trials(raw, stimulus_table=table)).quality["p_value"] < 0.01


def test_a_recording_keeps_the_stretches(model, table, name, tmp_path):
    options = {"stimulus_table": table, "record": tmp_path / "r.xdf"}
    with (
        Replay(toy_raw(PLAYED), name, speed=20),
        rd.Live(model, None, name, f"{name}-markers", **options) as live,
    ):
        live.wait()
    assert [end.identified for end in of("end", rd.decode(model, tmp_path / "r.xdf"))] == NAMED


def test_what_is_played_is_those_very_samples_of_that_channel(tmp_path):
    sound = np.random.default_rng(0).uniform(-1, 1, (5 * RATE, 2)).astype(np.float32)
    soundfile.write(tmp_path / "pair.wav", sound, RATE, "FLOAT")
    rows = ["1,pair.wav,right,1.5,2", "2,pair.wav,left,4,", "3,pair.wav,left,,4.99"]
    (tmp_path / "t.csv").write_text("\n".join(["marker,speech,channel,start,duration", *rows]))
    talkers = [item.talkers[0] for item in playlist([], None, tmp_path / "t.csv")]
    assert [each.name for each in talkers] == ["pair:right@1.5-3.5", "pair:left@4-", "pair:left"]
    np.testing.assert_array_equal(read_mono(talkers[0].source, RATE), sound[12_000:28_000, 1])
    np.testing.assert_array_equal(read_mono(talkers[1].source, RATE), sound[32_000:, 0])


def test_words_are_timed_from_the_stretchs_start(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.ones(9 * RATE) / 2, RATE)
    words = ["word,onset,offset", "one,1,2", "two,3.5,4.5", "three,5,6", "four,8,8.5"]
    (tmp_path / "a_words.csv").write_text("\n".join(words))
    onsets = Descriptor("word-onsets").of(Path(f"{tmp_path}/a.wav@4-7"), 10.0, 30)
    assert np.flatnonzero(onsets).tolist() == [10]


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ("20000,10000", "line 2.*lasts 60.0 s.*in seconds"),
        ("55,10", "line 2.*has no stretch @55-65"),
        ("-1,10", "line 2: the start must be 0 s or more"),
        ("5,0", "line 2: .*the duration above 0 s"),
        ("soon,1", 'line 2: the start "soon" is not a number'),
    ],
)
def test_a_stretch_that_is_not_there_is_refused(table, cells, said):
    file = table.read_text("utf-8").split(";")[4]
    table.write_text(f"marker,speech,start,duration\n1,{file},{cells}\n")
    with pytest.raises(rd.InputError, match=said):
        read_stimuli(None, table).at_rate(SFREQ)


def test_stretches_of_a_file_that_has_changed_are_not_trained_on(model, name, tmp_path):
    np.save(tmp_path / "book.npy", BOOK)
    np.save(tmp_path / "tale.npy", PLAYED[1][1])
    table = tmp_path / "t.csv"
    table.write_text("marker,speech,start,duration\n1,book.npy,20,10\n2,tale.npy,,\n")
    options = {"stimulus_table": table, "record": tmp_path / "r.xdf"}
    with (
        Replay(toy_raw(PLAYED), name, speed=20),
        rd.Live(model, None, name, f"{name}-markers", **options) as live,
    ):
        live.wait()
    assert len(rd.read_trials(tmp_path / "r.xdf", stimulus_table=table)) == 2
    np.save(tmp_path / "book.npy", BOOK[::-1])
    with pytest.warns(UserWarning, match='"book" has changed.*left out'):
        assert len(rd.read_trials(tmp_path / "r.xdf", stimulus_table=table)) == 1
