"""Cues, stopping at the answer, and feedback, in the sound that is made block by block."""

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import refusal
from rtdecode.options.playing import PlayOptions
from rtdecode.playback.playhead import Playhead
from rtdecode.playback.playlist import in_order, playlist, prompts
from rtdecode.playback.programme import Part, Programme, Prompts
from rtdecode.playback.results import Answer

RATE = 1000  # Hz
BLOCK = 50  # frames
TABLE = """marker,Block,option_label,speech,attended
one,cued,yes,a.wav,yes
one,cued,no,b.wav,no
two,idle,yes,a.wav,rest
two,idle,no,b.wav,rest
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "prompts").mkdir()
    seconds = {"a": 10, "b": 10} | {f"prompts/{name}": 1 for name in ("yes", "no", "rest", "none")}
    for name, length in seconds.items():
        soundfile.write(tmp_path / f"{name}.wav", np.full(length * RATE, 0.1), RATE)
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path


def played(folder, answers, stops_at_answer=True):
    """Return (marker, start, stop) of each sound, given {moment: the answer that comes then}."""
    items = playlist([], None, folder / "table.csv")
    around = Prompts(
        prompts(folder / "prompts", ["yes", "rest"], "cue/"),
        prompts(folder / "prompts", ["yes", "no", "none"], "feedback/"),
    )
    programme = Programme(items, RATE, 1, 1.0, 1.0, 1.0, around)
    now = 0.0

    def latest_answer():
        return next((answers[moment] for moment in reversed(answers) if moment <= now), None)

    playhead = Playhead(programme, RATE, latest_answer, stops_at_answer)
    spans = {}
    while playhead.frame < programme.n_frames:
        for slot in playhead.advance(BLOCK, now).slots:
            spans.setdefault((slot.start, slot.item.marker), [now, now])[1] = now + BLOCK / RATE
            assert slot.part is Part.TRIAL or "/" in slot.item.marker
        now = round(now + BLOCK / RATE, 6)
    return [
        (marker, round(start, 2), round(stop, 2)) for (_, marker), (start, stop) in spans.items()
    ]


def test_a_trial_stops_at_its_own_answer_and_its_feedback_follows(folder):
    assert played(folder, {7.0: Answer("no", 3.0), 21.0: Answer(None, 11.55)}) == [
        ("cue/yes", 1, 2),
        ("one", 3, 7.05),
        ("feedback/no", 7.55, 8.55),
        ("cue/rest", 9.55, 10.55),
        ("two", 11.55, 21.05),  # which the first answer, still the latest, did not stop
        ("feedback/none", 21.55, 22.55),
    ]


def test_feedback_waits_for_a_late_answer_and_is_left_out_without_one(folder):
    sounds = played(folder, {14.5: Answer("yes", 3.0)}, stops_at_answer=False)
    assert sounds[1:3] == [("one", 3, 13), ("feedback/yes", 14.5, 15.5)]
    assert [marker for marker, _, _ in sounds[3:]] == ["cue/rest", "two"]


def test_blocks_are_played_in_the_order_given(folder):
    items = playlist([], None, folder / "table.csv")
    ordered = in_order(items, PlayOptions(block=("Idle", "cued"), rounds=2))
    assert [item.marker for item in ordered] == ["two", "two", "one", "one"]
    with pytest.raises(rd.InputError, match=r'no block "free".*"cued".*"idle"'):
        in_order(items, PlayOptions(block=("free",)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--stop-at-answer"], "--answers"),
        (["--feedback", "prompts"], "--answers"),
        (["--cues", "."], 'no sound for "yes"'),
    ],
)
def test_what_is_lacking_is_named_before_anything_is_played(folder, flags, cause):
    assert cause in refusal("play", "--stimulus-table", "table.csv", "--silent", *flags, cwd=folder)
