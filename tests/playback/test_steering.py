"""The gains that attention steers, and the limit on the level."""

import itertools

import numpy as np
import pytest
import soundfile

from rtdecode.options.playing import SteeringOptions
from rtdecode.playback.playlist import playlist
from rtdecode.playback.programme import Programme
from rtdecode.playback.results import AttentionReading
from rtdecode.playback.steering import Gains

RATE = 1000
BLOCK = 20


def decibels_over(gains, seconds, attention_at):
    """Return talkers × frames, for the attention that a function gives at each moment."""
    starts = np.arange(*seconds, BLOCK / RATE)
    blocks = [gains.advance(attention_at(now), now, BLOCK, RATE) for now in starts]
    return 20 * np.log10(np.hstack(blocks))


def test_gains_ramp_to_the_floor_and_come_back_when_the_decoder_is_quiet():
    gains = Gains(["a", "b"], 0.0, SteeringOptions(floor=-12, ramp=1.0))
    to_a = {"a": 1.0, "b": 0.0}
    levels = decibels_over(
        gains, (0, 8), lambda now: AttentionReading(to_a, min(now, 3), min(now, 3))
    )
    assert not levels[0].any()
    assert levels[1, [500, 1500, 4900, 5500, 7000]] == pytest.approx([-6, -12, -12, -6, 0], abs=0.3)
    assert np.abs(np.diff(levels)).max() < 1.1 * 12 / RATE


@pytest.mark.parametrize(
    "attention",
    [
        None,
        AttentionReading({"a": 1.0, "b": 0.0}, about=-1.0, arrival=0.0),  # of the trial before
        AttentionReading({"a": np.nan, "b": 1.0}, about=0.0, arrival=0.0),
        AttentionReading({"a": 1.0, "c": 0.0}, about=0.0, arrival=0.0),
    ],
)
def test_attention_that_is_not_about_this_trial_steers_nothing(attention):
    gains = Gains(["a", "b"], 0.0, SteeringOptions())
    assert not decibels_over(gains, (0, 1), lambda _: attention).any()


def test_two_talkers_together_stay_within_the_limit(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", 0.9 * np.sin(np.arange(8000)), 8000)
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,attended\n1,a.wav,yes\n1,b.wav,no\n")
    (slot,) = Programme(playlist([], tmp_path, table), 8000, 1, 0.0, 0.0, limit=0.5).slots
    assert np.abs(slot.tracks(0, slot.stop).sum(axis=0)).max() == pytest.approx(0.5, abs=1e-3)


def test_each_sound_is_held_once_however_many_markers_pair_it(tmp_path):
    for name in "abcde":
        soundfile.write(tmp_path / f"{name}.wav", np.full(800, 0.1), 8000)
    pairs = list(itertools.permutations("abcde", 2))
    rows = [f"{n},{a}.wav,yes\n{n},{b}.wav,no\n" for n, (a, b) in enumerate(pairs, 1)]
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,attended\n" + "".join(rows))
    slots = Programme(playlist([], tmp_path, table), 8000, 1, 0.0, 0.0, limit=1.0).slots
    assert len(slots) == 20
    assert len({id(sound) for slot in slots for sound in slot.sounds}) == 5
