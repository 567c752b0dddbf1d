"""Each way of running, in each bad state: the user must be told, by an event and at the console."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, brain_among, of, speech, toy_brain, toy_trials, until
from rtdecode.decoding.response_watch import Fading
from rtdecode.lab.console.banner import result_lines, trouble_lines
from rtdecode.lab.console.board import Board
from rtdecode_sim import Replay
from stored_runs import as_raw

pytestmark = pytest.mark.slow  # these fit at length

SECONDS = 20
STORIES = {name: speech(SECONDS, seed) for seed, name in enumerate("abcde", 700)}
HEARD = np.concatenate(list(STORIES.values()))
OTHER = speech(len(HEARD) / SFREQ, 710)
WAYS = ["model", "prior", "auto", "microphones", "search", "tracked delay"]


def in_state(state, way):
    if state == "dead signal":
        return np.zeros((len(HEARD), len(NAMES)))
    strength = 0.0 if state == "no response" else 1.5
    if way == "microphones":
        brain = brain_among([HEARD, OTHER], 0, strength=strength)
    else:
        brain = toy_brain(HEARD, strength=strength)
    if state == "sound on an electrode":
        brain[:, NAMES.index("T7")] += 2e-5 * HEARD / HEARD.std()
    return brain


def events_of(way, brain, model):
    marks = [(SECONDS * number, 0, name) for number, name in enumerate(STORIES)]
    if way == "microphones":
        raw = as_raw(brain, micA=HEARD, micB=OTHER)
        return rd.decode(model, raw, audio_channels=["micA", "micB"], attention=True)
    if way == "search":
        return rd.decode(model, as_raw(brain), {"story": HEARD, "other": OTHER}, search=True)
    if way in ("model", "tracked delay"):
        delay = None if way == "model" else 0.2
        return rd.decode(model, as_raw(brain, marks), STORIES, track_delay=delay)
    return rd.decode("auto", as_raw(brain, marks), STORIES, prior=model if way == "prior" else None)


def console_after(events, with_results=False):
    board = Board()
    for event in events:
        board(event)
    return " ".join((result_lines if with_results else trouble_lines)(board.snapshot()))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("state", ["sound", "no response", "dead signal", "sound on an electrode"])
def test_a_bad_state_is_reported(model, way, state):
    events = events_of(way, in_state(state, way), model)
    warned = " ".join(event.message for event in of("warning", events))
    shown = console_after(events, with_results=state == "no response" and way == "search")
    if state == "sound":
        assert (warned, shown, of("channel", events)) == ("", "", [])
    elif state == "no response":
        assert "follow" in warned
        assert any(
            word in shown for word in ("follow", "Tracking is lost", "No talker", "never found")
        )
        assert not of("identified", events)
    elif state == "dead signal":
        assert {event.name for event in of("channel", events) if event.signal_time < 5} == {*NAMES}
        assert "bad channels, 12 in all" in shown
        assert all(end.correct is None for end in of("end", events)[1:])
    else:
        assert "T7 follows the speech" in warned
        assert "T7 follows the speech" in shown
        assert way != "auto" or not any(event.is_sure for event in of("learning", events))


@pytest.mark.parametrize("way", WAYS)
def test_a_lost_stream_is_reported(model, way, name):
    raw = as_raw(in_state("sound", way), [(1, 0, "a")], micA=HEARD, micB=OTHER)
    candidates = None if way == "microphones" else STORIES
    options = {
        "prior": {"prior": model},
        "microphones": {"audio_channels": ["micA", "micB"], "attention": True},
        "search": {"search": True},
        "tracked delay": {"track_delay": 0.2},
    }.get(way, {})
    start = "auto" if way in ("auto", "prior") else model
    events = []
    with Replay(raw, name) as replay:
        live = rd.Live(start, candidates, name, on_event=events.append, wait=30, **options)
        with live:
            until(lambda: of("decision", events) or of("position", events))
            replay.stop()
            until(lambda: of("lost", events) or of("stall", events))
    assert name in console_after(events)


@pytest.mark.filterwarnings("ignore:By the brain's response")
def test_a_model_that_was_in_doubt_says_so_at_the_start(take, speech):
    trials = toy_trials(2)
    for trial in trials:
        trial.brain[:, 6] += 2e-5 * trial.speech / trial.speech.std()
    with pytest.warns(UserWarning, match="T7"):
        model = rd.train(trials)
    assert "From the model's training: Channel T7" in rd.decode(model, take, speech)[1].message


@pytest.mark.parametrize("way", ["model", "prior"])
def test_an_excluded_channel_has_no_say(model, way):
    def events_with(brain, exclude):
        start, more = (model, {}) if way == "model" else ("auto", {"prior": model})
        return rd.decode(start, as_raw(brain[:12_000]), {"story": HEARD}, exclude=exclude, **more)

    sound, leaky = (in_state(state, way) for state in ("sound", "sound on an electrode"))
    runs = [events_with(brain, ["t7"]) for brain in (sound, leaky)]
    np.testing.assert_array_equal(*([d.scores for d in of("decision", run)] for run in runs))
    assert runs[1][-1].left_out == {"excluded": ["T7"]}
    assert of("channel", runs[1]) == []
    with pytest.raises(rd.InputError, match="Over half of the model's channels are excluded"):
        events_with(sound, ["eeg"])
    assert 'no channel "T77" to exclude' in events_with(sound, ["T77"])[1].message


def test_picks_that_a_model_cannot_heed_are_named(model, take, speech):
    with pytest.warns(UserWarning, match="picks is not used"):
        rd.decode("auto", take, speech, prior=model, picks=["T7"], duration=3)


@pytest.mark.parametrize("drift", [0.1, 0.5])
def test_a_response_that_lasts_seldom_fades_and_one_that_is_gone_soon_does(drift):
    """Log-likelihood ratios have twice their mean as their variance."""
    rng = np.random.default_rng(0)

    def seconds_until_faded(mean):
        fading = Fading()
        for second, evidence in enumerate(rng.normal(mean, np.sqrt(2 * drift), 1800)):
            fading.add(evidence, 1.0)
            if fading.has_faded:
                return second
        return np.inf

    assert np.mean([seconds_until_faded(drift) < np.inf for _ in range(60)]) < 0.05
    assert 55 < np.median([seconds_until_faded(-drift) for _ in range(60)]) < 150
