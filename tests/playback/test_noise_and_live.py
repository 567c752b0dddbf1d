"""Speech in noise, and live talkers who are passed on."""

from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from rtdecode.options.playing import PlayOptions, SteeringOptions
from rtdecode.playback import player
from rtdecode.playback.cards import LIVE_BLOCK
from rtdecode.playback.playlist import playlist
from rtdecode.playback.programme import Programme
from rtdecode.playback.results import AttentionReading

RATE = 8000
BLOCK = 480  # frames, at the rate of live sound


def decibels(sound):
    return 10 * np.log10(np.mean(sound**2))


def test_the_ratio_is_the_stated_one_and_the_speech_keeps_its_level_within_the_limit(tmp_path):
    rng = np.random.default_rng(0)
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(np.arange(3 * RATE)), RATE)
    soundfile.write(tmp_path / "noise.wav", 0.01 * rng.normal(size=RATE), RATE)
    rows = "1,a.wav,0,yes\n1,noise.wav,5,masker\n2,a.wav,,yes\n2,noise.wav,-10,masker\n3,a.wav,-6,"
    (tmp_path / "table.csv").write_text("marker,speech,gain,attended\n" + rows)
    slots = Programme(playlist([], tmp_path, tmp_path / "table.csv"), RATE, 1, 0, 0, 0.25).slots
    loud, soft, alone = (slot.tracks(0, slot.stop) for slot in slots)
    assert loud.shape == (2, 3 * RATE, 1)
    assert decibels(loud[0]) - decibels(loud[1]) == pytest.approx(-5, abs=0.01)
    assert decibels(soft[0]) - decibels(soft[1]) == pytest.approx(10, abs=0.01)
    assert decibels(soft[0]) == pytest.approx(decibels(loud[0]))
    assert decibels(alone[0]) == pytest.approx(decibels(loud[0]) - 6, abs=0.01)
    assert np.abs(loud.sum(axis=0)).max() <= 0.25 + 1e-6


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,a.wav,0,masker", "has a masker, but no speech"),
        ("1,a.wav,500,yes", "the gain is in dB"),
        ("1,a.wav,high,yes", "the gain is in dB"),
        ("1,b,0,yes\n2,c,0,yes", 'line 2: there is no speech "b".*If it is a microphone'),
        ("1,a.wav,0,yes\n1,quiet.wav,0,masker", 'The masker "quiet" is silent'),
    ],
)
def test_a_mistake_in_the_levels_is_named(tmp_path, rows, cause):
    soundfile.write(tmp_path / "a.wav", np.full(RATE, 0.1), RATE)
    soundfile.write(tmp_path / "quiet.wav", np.zeros(RATE), RATE)
    (tmp_path / "table.csv").write_text("marker,speech,gain,attended\n" + rows)
    with pytest.raises(rd.InputError, match=cause):
        Programme(playlist([], tmp_path, tmp_path / "table.csv"), RATE, 1, 0, 0, 1.0)


class Desk:
    """A player of two live talkers, one in each ear, whose card is turned by hand."""

    def __init__(self, tmp_path, monkeypatch, attention):
        class Card:
            def __init__(self, device, sfreq, n_channels, source):
                self.sfreq = sfreq

            @contextmanager
            def playing(self, fill):
                yield

        monkeypatch.setattr(player, "SoundCard", Card)
        rows = "1,A,left,3,yes\n1,B,right,3,no\n2,A,left,9,no\n2,B,right,9,yes\n"
        (tmp_path / "table.csv").write_text("marker,speech,channel,duration,attended\n" + rows)
        items = playlist([], None, tmp_path / "table.csv")
        self.player = player.Player(items, PlayOptions(input="default", limit=-6))
        self.player.steer(SteeringOptions(), lambda: attention(self.now))
        self.now = 0.0
        self.run(np.zeros((round(player.LEAD_IN * 48_000), 2)))

    def run(self, came_in):
        out = []
        for block in came_in.astype(np.float32).reshape(-1, BLOCK, 2):
            out.append(self.player._fill(BLOCK, self.now, False, block))
            self.now += LIVE_BLOCK
        return np.concatenate(out)


def test_a_live_talker_leaves_in_the_block_that_they_came_in(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, lambda now: None)
    came_in = np.random.default_rng(0).uniform(-0.4, 0.4, (5 * 48_000, 2))  # across a cue
    np.testing.assert_allclose(desk.run(came_in), came_in, atol=1e-6)
    assert LIVE_BLOCK < 0.02


def test_gains_go_on_across_a_cue_and_become_equal_if_steering_fails(tmp_path, monkeypatch):
    def attention(now):
        return AttentionReading({"A": 1.0, "B": 0.0} if now < 6 else None, about=now, arrival=now)

    desk = Desk(tmp_path, monkeypatch, attention)
    gains = desk.run(np.full((6 * 48_000, 2), 0.1)) / 0.1
    np.testing.assert_allclose(gains[2 * 48_000 : 190_000], [[1, 0.2512]] * 94_000, atol=1e-3)
    np.testing.assert_allclose(gains[-1], 1, atol=1e-3)
    assert isinstance(desk.player.failure, AttributeError)


def test_the_limit_holds_whatever_comes_in(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, lambda now: None)
    came_in = np.full((5 * 48_000, 2), 0.1)
    came_in[1000:1010] = [np.nan, np.inf]
    came_in[5000:5100] = 30.0
    out = desk.run(came_in)
    assert np.abs(out).max() <= 10 ** (-6 / 20) + 1e-6
    np.testing.assert_allclose(out[-1], 0.1, atol=1e-6)
