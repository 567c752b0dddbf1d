"""Event tables, however they were saved."""

import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdecode as rd
from helpers import answers
from rtdecode.io.event_tables import read_events

BIDS = (
    "onset\tduration\ttrial_type\tstim_file\n1.5\t8.25\thören\tb.wav\n1010.125\tn/a\tpause\tn/a\n"
)
EXPECTED = [(1.5, 8.25, "hören/b.wav"), (1010.125, math.inf, "pause")]
GERMAN = (
    BIDS.replace("\t", ";")
    .replace("1.5", "1,5")
    .replace("8.25", "8,25")
    .replace("1010.125", "1.010,125")
)


def read(tmp_path, content):
    path = tmp_path / "events.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row.onset, row.duration, row.text) for row in read_events(path, 250.0)]


@pytest.mark.parametrize(
    "content",
    [
        *(
            BIDS.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        BIDS.replace("\t", ","),
        BIDS.replace("\t", " , "),
        BIDS.replace("\n", "\r\n"),
        BIDS.replace("\n", "\r"),
        GERMAN,
        f"sep=;\nOnset list, day 2;;;\n;;;\n{GERMAN};;;\n",
        BIDS.replace("onset\tduration\ttrial_type", "Onset (s)\tDURATION\tTrial Type"),
        'onset,duration,trial_type,stim_file\n"1,5","8,25",hören,b.wav\n\n"1010,125",,pause\n',
        "Onset (ms),Duration (ms),Marker\n1010125,,pause\n1500,8250,hören/b.wav\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.* not UTF-8")
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "It is empty"),
        ("when,what\n1,a\n", "no heading for the onsets"),
        ("onset,value\n", "no events"),
        ("onset,value\n1,a\nsoon,b\n", 'line 3: the onset "soon"'),
        ("onset,value\n1,5,a\n", "decimal commas"),
        ("onset,value\n,a\n", "line 2.*no onset"),
        ("onset\tvalue\n20\ta\n1,250\tb\n", "fraction or thousands"),
        (b"PK\x03\x04", "Save it as CSV"),
        ('onset,value\n1,"a\n2,b\n3,c\n', "never closed"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, cause):
    with pytest.raises(rd.InputError, match=cause):
        read(tmp_path, content)


@settings(max_examples=400)
@given(
    st.sampled_from([BIDS.encode(), GERMAN.encode("utf-16"), b"sample,value\n250,1\n500,2\n"]),
    st.integers(0, 200),
    st.integers(0, 9),
    st.binary(max_size=6) | st.text(',.;"\n\t-e9 ', max_size=6).map(str.encode),
)
@pytest.mark.filterwarnings("ignore:.* not UTF-8")
def test_a_damaged_table_gives_only_clear_errors(tmp_path, content, at, length, insert):
    with suppress(rd.InputError):
        rows = read(tmp_path, content[:at] + insert + content[at + length :])
        for onset, duration, text in rows:
            assert math.isfinite(onset)
            assert duration > 0
            assert text


def test_a_table_gives_trials_for_training_and_decoding(tmp_path, take, model, speech):
    path = tmp_path / "sub-1_eeg.fif"
    take.copy().set_annotations(None).save(path, verbose="error")
    rows = "".join(f"{1 + 9 * n}\t6\tlisten\taudio/{stem}.wav\n" for n, stem in enumerate("bdac"))
    (tmp_path / "sub-1_events.tsv").write_text(f"onset\tduration\ttrial_type\tstim_file\n{rows}")
    assert [trial.brain.shape for trial in rd.read_trials(path, speech)] == [
        (1625, 12)
    ] * 4  # 6.5 s
    assert answers(rd.decode(model, path, speech, onset="listen")) == "bdac"
    with pytest.warns(UserWarning, match="1 of the 4 markers.*name no speech.*audio/c.wav"):
        rd.read_trials(path, {stem: speech[stem] for stem in "abd"})


def test_a_guessed_code_page_is_told_and_a_spreadsheet_error_is_no_comment(tmp_path):
    path = tmp_path / "e.csv"
    path.write_bytes("onset,value\n1,a\n2,Тила\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="line 3 is not UTF-8"):
        read_events(path, 250)
    path.write_bytes("onset,value\n1,größer\n2,Füße".encode() + b"\xff")
    with pytest.warns(UserWarning, match="line 2 is not UTF-8"):
        assert [event.onset for event in read_events(path, 250)] == [1, 2]
    path.write_text("onset,value\n# a remark\n#DIV/0!,a\n2,b\n")
    with pytest.raises(rd.InputError, match='line 3: the onset "#DIV/0!"'):
        read_events(path, 250)


@pytest.mark.parametrize("totals", ["Total,,", "4,3,Sum", ",3,Gesamt", "Total (2 rows),3,"])
def test_a_row_of_totals_is_no_event(tmp_path, totals):
    table = f"onset,duration,marker\n1,1,a\n3,2,b\n{totals}\n"
    assert read(tmp_path, table) == [(1, 1, "a"), (3, 2, "b")]


def test_a_last_event_may_be_called_total(tmp_path):
    table = "onset,duration,marker\n1,1,a\n3,2,b\n9,1,total\n"
    assert read(tmp_path, table)[-1] == (9, 1, "total")
