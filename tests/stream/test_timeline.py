import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdecode as rd
from rtdecode.stream.timeline import Gap, Jump, Timeline

TRUE = 100 + np.arange(10_000) / 500
RNG = np.random.default_rng(0)


def in_bursts(stamps, size):
    ends = stamps[size - 1 :: size] + RNG.exponential(0.002, len(stamps) // size)
    return (ends[:, None] + 1e-5 * np.arange(1 - size, 1)).ravel()


def with_hiccup(stamps):
    return np.where((stamps > 105) & (stamps < 106), 106 + (stamps - 106) * 1e-3, stamps)


STAMPS = {
    "exact": TRUE,
    "jitter": TRUE + 0.003 * RNG.standard_normal(len(TRUE)),
    "bursts": in_bursts(TRUE, 9),
    "long bursts": in_bursts(TRUE, 125),
    "chunks": (in_bursts(TRUE, 20)[19::20, None] + np.arange(-19, 1) / 500).ravel(),
    "hiccup": with_hiccup(TRUE),
}


def follow(stamps, cuts=None):
    timeline, items = Timeline(500, "it"), []
    for part in np.split(
        np.arange(len(stamps)), range(7, len(stamps), 7) if cuts is None else cuts
    ):
        items += timeline.take(part[:, None], stamps[part])
    items += timeline.finish()
    passed = np.concatenate([item for item in items if isinstance(item, np.ndarray)])
    assert passed[:, 0].tolist() == list(range(len(stamps)))
    return timeline, [item for item in items if isinstance(item, Gap | Jump)]


@pytest.mark.parametrize("kind", STAMPS)
def test_no_false_gap_and_the_clock_is_found(kind):
    timeline, breaks = follow(STAMPS[kind])
    assert breaks == []
    assert timeline.clock.sample_at(118.0)[0] == pytest.approx(9000, abs=1)


@pytest.mark.parametrize("kind", ["exact", "jitter", "bursts", "chunks"])
def test_half_a_second_missing_is_one_gap(kind):
    timeline, (gap,) = follow(np.delete(STAMPS[kind], slice(4500, 4752)))
    assert gap.n_samples == pytest.approx(252, abs=0 if kind == "exact" else 2)
    assert timeline.clock.sample_at(118.0)[0] == pytest.approx(9000, abs=2)


def test_two_gaps_close_together_are_both_found():
    assert follow(np.delete(TRUE, np.r_[1000:1010, 1030:1130, 9990:9995]))[1] == [
        (10,),
        (100,),
        (5,),
    ]


@pytest.mark.parametrize("true_rate", [499.83, 500.6])
def test_the_true_rate_is_found(true_rate):
    timeline, breaks = follow(in_bursts(np.arange(60_000) / true_rate, 10))
    assert (breaks, 1 / timeline.clock.line.period) == ([], pytest.approx(true_rate, abs=0.003))


@pytest.mark.parametrize("step", [-2.0, -1.7e9, 1.7e9])
def test_a_jump_of_the_clock_is_named_and_undone(step):
    timeline, (jump,) = follow(TRUE + step * (TRUE > 110))
    assert (type(jump), jump.seconds) == (Jump, pytest.approx(step, abs=1e-3))
    assert timeline.now == pytest.approx(TRUE[-1], abs=1e-3)


@given(st.lists(st.integers(0, 3000), max_size=20))
def test_chunks_make_no_difference(cuts):
    stamps = np.delete(STAMPS["bursts"][:3200], np.r_[900:1000, 1050:1150])
    (one, breaks), (other, same) = follow(stamps), follow(stamps, sorted(cuts))
    assert (breaks, one.clock.line) == (same, other.clock.line)


def test_a_timestamp_that_is_no_number_is_named():
    with pytest.raises(rd.InputError, match="not a number"):
        follow(np.r_[TRUE[:50], np.nan, TRUE[51:99]])
