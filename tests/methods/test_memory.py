"""Remembered responses, on listeners who respond to more in each item than its envelope."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import rtdecode as rd
from helpers import NAMES, PATTERN, of, speech, toy_brain
from rtdecode.decoding.candidates import Candidates

pytestmark = pytest.mark.slow  # these fit at length

RATE = 64.0
STRENGTH = 0.25
ITEMS = {f"item {seed}": speech(5, seed, RATE) for seed in range(20)}
FIRST, SECOND = list(ITEMS)[:10], list(ITEMS)[10:]


def presentation(name, listener, number, strength=STRENGTH):
    """Each item also drives the brain with a course of its own, which no envelope predicts."""
    seed = list(ITEMS).index(name)
    hidden = gaussian_filter1d(np.random.default_rng(seed).standard_normal(320), 1.5)
    pattern = PATTERN + 0.4 * np.random.default_rng(100 + listener).standard_normal((2, 12))
    brain = toy_brain(ITEMS[name], [seed, listener, number], strength, RATE, pattern)
    return brain + 1.2e-6 * strength * np.outer(hidden, pattern[0])


def trials(names, listener, n_presentations, **options):
    return [
        rd.Trial(
            presentation(name, listener, n, **options), ITEMS[name], RATE, NAMES, str(listener)
        )
        for n in range(n_presentations)
        for name in names
    ]


def group_of(names, **options):
    return rd.train([trial for n in range(6) for trial in trials(names, n, 6)], **options)


@pytest.fixture(scope="module")
def group():
    return group_of(FIRST, remember=True)


@pytest.fixture(scope="module")
def forgetful():
    return group_of(FIRST)


def events_of(model, heard, offered, strength=STRENGTH, n_presentations=30, **options):
    """Return the events of new hearings by listener 9, each at half the level of training's."""
    events = []
    candidates = {name: ITEMS[name] / 2 for name in offered}
    decoder = rd.Decoder(model, candidates, hop=1, on_event=events.append, **options)
    for number in range(100, 100 + n_presentations):
        for name in heard:
            decoder.reset()
            decoder.push(presentation(name, 9, number, strength))
            decoder.flush()
    return events


def last_decisions(*arguments, **options):
    return [
        decision
        for decision in of("decision", events_of(*arguments, **options))
        if decision.time == 5
    ]


def accuracy(model):
    made = last_decisions(model, FIRST, FIRST)
    right = np.mean(
        [decision.best == name for decision, name in zip(made, FIRST * 30, strict=True)]
    )
    assert np.mean([decision.probabilities.max() for decision in made]) == pytest.approx(
        right, abs=0.12
    )
    return right


@pytest.mark.parametrize(
    "own",
    [
        pytest.param(trials(FIRST[:6], 9, 3), id="some of the items"),
        pytest.param(trials(SECOND, 9, 2), id="none of the items"),
        pytest.param(
            [rd.Trial(t.brain, None, RATE, NAMES) for t in trials(SECOND, 9, 2)], id="no speech"
        ),
    ],
)
def test_a_groups_memory_helps_a_new_listener(group, forgetful, own):
    assert accuracy(rd.train(own, prior=group)) > accuracy(rd.train(own, prior=forgetful)) + 0.1


def test_the_group_model_itself_and_its_file_remember(group, forgetful, tmp_path):
    group.save(tmp_path / "group.rtd")
    assert accuracy(rd.load_model(tmp_path / "group.rtd")) > accuracy(forgetful) + 0.1


def test_a_listeners_own_hearings_help():
    own = trials(FIRST, 9, 20)
    assert accuracy(rd.train(own, remember=True)) > accuracy(rd.train(own)) + 0.05


def test_new_speech_is_scored_as_without_a_memory(group, forgetful):
    assert sorted(Candidates(group, ITEMS).remembered) == sorted(FIRST)
    ours, theirs = (
        last_decisions(model, SECOND, SECOND, n_presentations=1) for model in (group, forgetful)
    )
    assert np.array_equal(
        [decision.scores for decision in ours], [decision.scores for decision in theirs]
    )


def test_with_no_response_neither_half_is_favoured(group, forgetful):
    shares = [
        np.mean(
            [decision.best in FIRST for decision in last_decisions(model, FIRST, ITEMS, 0.0, 60)]
        )
        for model in (group, forgetful)
    ]
    assert shares[0] == pytest.approx(shares[1], abs=0.07)


def test_early_decisions_keep_their_error_rate_with_the_delay_tracked(group):
    options = {"error_rate": 0.05, "track_delay": 0.25, "n_presentations": 15}
    absent = events_of(
        group, FIRST[:5] + SECOND[:5], FIRST[5:] + SECOND[5:], 2 * STRENGTH, **options
    )
    assert len(of("identified", absent)) <= 0.05 * 150
    named = of("identified", events_of(group, FIRST, ITEMS, 2 * STRENGTH, **options))
    assert len(named) > 15
    assert sum(event.best != FIRST[(event.trial - 1) % 10] for event in named) <= 0.05 * 150


def evaluated(own, **options):
    rows = rd.evaluate(own, windows=[2], candidates=[10], folds=3, progress=False, **options).rows
    return {row["speech"]: row for row in rows}


def test_evaluation_reports_known_items_apart(group):
    rows = evaluated(trials(FIRST, 9, 6), prior=group)
    assert rows["known items"]["accuracy"] > rows["new speech"]["accuracy"] + 0.1
    assert rows["known items"]["mismatched"] < 0.2


def test_evaluation_tests_no_hearing_against_a_memory_of_itself(group):
    """A memory of the tested noise itself would identify it."""
    rows = evaluated(trials(FIRST, 9, 6, strength=0.0), prior=group)
    assert rows["known items"]["accuracy"] < 0.18


def test_evaluation_says_when_nothing_is_known():
    with pytest.warns(UserWarning, match="Only new speech is evaluated"):
        assert list(evaluated(trials(list(ITEMS), 9, 1), remember=True)) == ["new speech"]
