"""The figures of cued switches of attention, on a run that is worked out by hand."""

import pytest

from rtdecode.decoding.attention import SwitchTally, pooled


def tally_of(cued, decoded, n_talkers=2):
    """Take a step of 2 s for each letter."""
    tally = SwitchTally()
    for cue, answer in zip(cued, decoded, strict=True):
        tally.step(2.0, cue, answer, n_talkers)
    return tally.summary()


def test_switches_are_followed_missed_or_false():
    found = tally_of(cued="aaaaabbbbbaabbb", decoded="aabaaaabbbbbbbb")
    assert found == {
        "seconds": 30,
        "right": pytest.approx(9 / 15),  # an answer counts from the step after it
        "chance": 0.5,
        "switches": 3,
        "latencies": [6.0],
        "missed": 1,
        "false_per_minute": 2,
    }


def test_runs_are_pooled_by_their_seconds():
    both = pooled([tally_of("aabb", "aaab"), tally_of("aaaaaabb", "abaaaaaa", n_talkers=4)])
    assert both == {
        "seconds": 24,
        "right": pytest.approx((2 + 5) / 12),
        "chance": pytest.approx(1 / 3),
        "switches": 2,
        "latencies": [4.0],
        "missed": 1,
        "false_per_minute": pytest.approx(2.5),
    }
