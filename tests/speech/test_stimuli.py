"""The stimulus table, as spreadsheets save it."""

import codecs

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import SFREQ, waveform
from rtdecode.speech.envelope import envelope_of
from rtdecode.speech.scene import Menu, Scene
from rtdecode.speech.stimuli import read_stimuli

CLEAN = """\
marker,speech,channel,attended
11,story é.wav,,
21,pair.wav,left,yes
21,pair.wav,right,no
"""
EARS = ("pair:left", "pair:right")
MEANING = {
    "11": Scene(("story é",), "story é", (None,), (0.0,), "11"),
    "21": Scene(EARS, "pair:left", (0, 1), (0.0, 0.0), "21", menu=Menu(EARS, EARS, True)),
}
FORMS = {
    "clean": CLEAN.encode(),
    "Excel's UTF-8": codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a title and empty rows": f"Study 3,,,\n,,,\n{CLEAN},,,\n,,,\n".encode(),
    "capitals and spaces": CLEAN.title().replace(",", ", ").encode(),
    "booleans": CLEAN.replace("yes", "WAHR").replace("no", "FALSCH").encode(),
    "formatted numbers": CLEAN.replace("1,", "1.00,").encode(),
    "scientific numbers": CLEAN.replace("11,", "1.10E+01,").replace("21,", "2.1e+01,").encode(),
    "Windows paths": CLEAN.replace("pair.wav", "stimuli\\pair.wav").encode(),
    "a Mac's accents": CLEAN.replace("é", "e\u0301").encode(),
}


@pytest.fixture
def folder(tmp_path, speech):
    folder = tmp_path / "stimuli"
    folder.mkdir()
    a, b, c = (waveform(speech[name], SFREQ, 8000) for name in "abc")
    soundfile.write(folder / "story é.wav", a, 8000)
    soundfile.write(folder / "pair.wav", np.column_stack([b, c]), 8000)
    return folder


def read(folder, content):
    table = folder.parent / "table.csv"
    table.write_bytes(content)
    return read_stimuli(folder, table)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(folder, form):
    stimuli = read(folder, FORMS[form])
    scenes = {marker: scene._replace(metadata={}) for marker, scene in stimuli.table.items()}
    assert scenes == MEANING
    assert stimuli.singles == ("story é",)


def test_each_channel_is_its_own_talker(folder, speech):
    stimuli = read(folder, FORMS["clean"])
    left, right = (
        envelope_of(stimuli[name], SFREQ, SFREQ, "") for name in ("pair:left", "pair:right")
    )
    r = np.corrcoef([left, right, speech["b"], speech["c"]])[:2, 2:]
    assert np.diag(r).min() > 0.95
    assert np.fliplr(r).diagonal().max() < 0.3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("story é", "stroy é", 'line 2: there is no speech "stroy é.wav".*"story é"'),
        ("right,no", "left,no", 'line 4 repeats "pair:left" for the marker "21"'),
        ("yes", "no", 'line 3: the marker "21" has 2 talkers, and none is attended'),
        ("no", "yes", "line 4 is a second attended talker"),
        ("right", "3", "line 4: .* has 2 channels, and no 3"),
        ("right", "back", "line 4: the channel is left, right or a number"),
        ("yes", "maybe", 'line 3: "attended" is yes, no, free, rest or masker'),
        ("11,", ",", "line 2 has no marker"),
        ("11,", "#REF!,", 'line 2 has the spreadsheet.s error "#REF!"'),
    ],
)
def test_a_mistake_is_told_with_its_line(folder, old, new, cause):
    with pytest.raises(rd.InputError, match=cause):
        read(folder, CLEAN.replace(old, new).encode())
