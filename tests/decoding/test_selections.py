"""Trials that end, rest, dynamic stopping, and each trial's own options, in a Decoder."""

import gc
import tracemalloc

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import helpers
import rtdecode as rd
from helpers import SFREQ, brain_among, of, scores, toy_brain, trials_among, troubles, waveform
from rtdecode_sim import word_stream

TALKERS = {name: helpers.speech(12, seed) for seed, name in enumerate(["yes", "no", "more"], 500)}
LOW_SFREQ = 64.0  # Hz, for what takes many trials


def among(target, seed=0, strength=1.0):
    index = None if target is None else list(TALKERS).index(target)
    return brain_among(list(TALKERS.values()), index, seed, strength)


def one_trial(model, brain, trial=None, candidates=None, **options):
    """Return the events of one trial, which by default has TALKERS, and is followed by a pause."""
    events = []
    decoder = rd.Decoder(
        model, candidates, on_event=events.append, **{"error_rate": 0.05} | options
    )
    decoder.start_trial(0.0, **{"talkers": TALKERS} if trial is None else trial)
    decoder.push(np.vstack([brain, toy_brain(np.zeros(500), 99)]))
    decoder.flush()
    return events


def answer(events):
    (event,) = of("identified", events) + of("undecided", events)
    return event


def stopped_early(model, speech, chunk_size=10_000, is_ended=True):
    """Decode a trial whose sound is stopped after 3 of its 8 s."""
    brain = toy_brain(np.r_[speech["b"][:750], np.zeros(1500)])
    events = []
    decoder = rd.Decoder(model, speech, on_event=events.append, wait_for_onset=True)
    decoder.start_trial(0.0, heard="b")
    for start in range(0, 750, chunk_size):
        decoder.push(brain[start : min(start + chunk_size, 750)])
    if is_ended:
        decoder.end_trial()
    for start in range(750, len(brain), chunk_size):
        decoder.push(brain[start : start + chunk_size])
    return events


def test_a_trial_ends_after_the_response_to_its_last_sound(model, speech):
    events = stopped_early(model, speech)
    (end,) = of("end", events)
    assert (end.time, end.best, end.cut_short) == (3.5, "b", False)
    assert of("decision", stopped_early(model, speech, is_ended=False))[-1].time == 8


def test_an_ended_trial_is_scored_as_speech_that_was_cut_by_hand(model, speech):
    cut = {name: np.r_[envelope[:750], np.zeros(250)] for name, envelope in speech.items()}
    by_hand = helpers.decisions(model, cut, toy_brain(np.r_[speech["b"][:750], np.zeros(1500)]))
    ended = of("decision", stopped_early(model, speech))
    expected = scores(by_hand[: len(ended)])  # whose level is that of what is left of the speech
    assert scores(ended) == pytest.approx(expected, abs=0.03 * expected.max())
    unended = scores(of("decision", stopped_early(model, speech, is_ended=False)))
    assert scores(ended)[:11] == pytest.approx(unended[:11])
    assert scores(ended)[-1, 1] > unended[len(ended) - 1, 1]


@settings(max_examples=8)
@given(st.integers(1, 400))
def test_an_end_gives_the_same_decisions_however_the_signal_is_cut(model, speech, chunk_size):
    helpers.assert_same_decisions(
        stopped_early(model, speech, chunk_size), stopped_early(model, speech), 1e-6
    )


def test_an_end_that_comes_too_late_for_a_replay_to_match_is_warned_of(model, speech):
    events = []
    decoder = rd.Decoder(model, speech, on_event=events.append)
    decoder.push(toy_brain(speech["b"][:1500]))
    decoder.end_trial(3.0)
    assert "a replay will differ" in troubles(events)[0]


def test_an_end_needs_a_trial_that_has_begun(model, speech):
    decoder = rd.Decoder(model, speech, wait_for_onset=True)
    with pytest.raises(rd.InputError, match="no trial to end"):
        decoder.end_trial()
    decoder.start_trial(2.0)
    with pytest.raises(rd.InputError, match=r"0\.500 s before the onset"):
        decoder.end_trial(1.5)


@pytest.mark.parametrize("target", TALKERS)
def test_the_attended_talker_is_selected_under_the_users_label(talker_model, target):
    events = one_trial(talker_model, among(target))
    assert (answer(events).event, answer(events).best) == ("identified", target)
    assert of("onset", events)[0].talkers == list(TALKERS)


@pytest.mark.parametrize("n_calibrated_talkers", [3, 1])
@pytest.mark.slow
def test_listeners_at_rest_get_false_selections_within_the_error_rate(n_calibrated_talkers):
    n_false = 0
    for listener, strength in enumerate([0.5, 1, 2, 4] * 2):
        targets = np.arange(9) % n_calibrated_talkers
        trials = trials_among(n_calibrated_talkers, targets, 15, strength, LOW_SFREQ, listener)
        events = []
        decoder = rd.Decoder(rd.train(trials), error_rate=0.1, on_event=events.append)
        for number in range(100 * listener, 100 * listener + 10):
            talkers = [helpers.speech(20, 50_000 + 3 * number + n, LOW_SFREQ) for n in range(3)]
            decoder.start_trial(talkers=dict(zip("abc", talkers, strict=True)), rest=True)
            decoder.push(brain_among(talkers, None, 50_000 + number, strength, LOW_SFREQ))
        n_false += len(of("identified", events))
    assert n_false <= stats.binom.ppf(0.95, 80, 0.1)


def test_a_trial_of_rest_is_correct_with_no_selection(talker_model):
    (end,) = of("end", one_trial(talker_model, among(None), {"talkers": TALKERS, "rest": True}))
    assert (end.at_rest, end.identified, end.correct) == (True, None, True)


def test_the_tracking_index_is_about_0_at_rest_and_1_for_an_attended_talker(talker_model):
    def mean_tracking(target):
        trial = {"talkers": TALKERS, "heard": "yes"}
        runs = [one_trial(talker_model, among(target, seed), trial) for seed in range(12)]
        return np.mean([of("end", events)[0].tracking for events in runs])

    assert mean_tracking(None) == pytest.approx(0, abs=0.15)
    assert mean_tracking("yes") == pytest.approx(1, abs=0.2)


def test_attention_that_runs_on_can_be_on_nobody(talker_model):
    """At rest, a talker is announced for a moment in about one run in five."""
    n_clean = 0
    nobody = []
    for seed in range(0, 20, 2):
        talkers = [helpers.speech(50, 600 + seed + n) for n in range(2)]
        attending = brain_among([x[:5000] for x in talkers], 1, seed)
        resting = brain_among([x[5000:] for x in talkers], None, seed + 1)
        offered = dict(zip("ab", talkers, strict=True))
        brain = np.vstack([attending, resting])
        events = one_trial(talker_model, brain, {}, offered, attention=True, error_rate=None)
        moves = [event.event for event in events if event.event in ("switch", "nobody")]
        n_clean += moves == ["switch", "nobody"]
        assert 20 < of("nobody", events)[0].time < 35
        at_rest = [decision for decision in of("decision", events) if decision.time > 35]
        nobody += [decision.nobody for decision in at_rest]
        assert at_rest[-1].attention.sum() == pytest.approx(1)
    assert n_clean >= 6
    assert np.median(nobody) > 0.9


def test_nothing_is_selected_before_the_least_time(talker_model):
    soonest = answer(one_trial(talker_model, among("no"))).time
    assert answer(one_trial(talker_model, among("no"), min_time=soonest + 2)).time == soonest + 2


def test_a_trial_ends_undecided_at_the_deadline(talker_model):
    events = one_trial(talker_model, among(None), max_time=4)
    assert (answer(events).event, answer(events).time) == ("undecided", 4)
    assert of("decision", events)[-1].time == 4


def test_a_forced_choice_is_the_likeliest_option_and_is_marked(talker_model):
    events = one_trial(talker_model, among("more"), max_time=3, error_rate=None, forced=True)
    evidence = of("decision", events)[-1].evidence
    forced = answer(events)
    assert (forced.best, forced.time, forced.forced) == ("more", 3, True)
    assert forced.probability == pytest.approx(np.exp(evidence[2]) / np.exp(evidence).sum())
    assert not hasattr(answer(one_trial(talker_model, among("more"), forced=True)), "forced")


def test_priors_enter_the_stopping_rule_as_the_manual_says(talker_model):
    times = []
    for priors in ([0.98, 0.01, 0.01], [0.01, 0.49, 0.5]):
        trial = {"talkers": TALKERS, "priors": dict(zip(TALKERS, priors, strict=True))}
        events = one_trial(talker_model, among("yes"), trial)
        odds = [priors * np.exp(decision.evidence) for decision in of("decision", events)]
        posteriors = np.array([each[0] / (1 + each.sum()) for each in odds])
        first = np.flatnonzero(posteriors >= 0.95)[0]
        assert answer(events).time == of("decision", events)[first].time
        assert answer(events).probability == pytest.approx(posteriors[first], abs=1e-4)
        times.append(answer(events).time)
    assert times[0] < times[1]


def test_an_option_with_a_prior_of_0_is_never_selected(talker_model):
    trial = {"talkers": TALKERS, "priors": {"yes": 0, "no": 0.5, "more": 0.5}}
    assert answer(one_trial(talker_model, among("yes"), trial)).event == "undecided"


def test_some_of_the_known_candidates_keep_their_scores(model, speech):
    brain = toy_brain(speech["c"])
    of_all = of("decision", one_trial(model, brain, {}, speech))
    events = one_trial(model, brain, {"candidates": {"left": "d", "right": "c"}}, speech)
    assert answer(events).best == "right"
    assert scores(of("decision", events)) == pytest.approx(scores(of_all)[:, [3, 2]], abs=1e-5)


def test_new_speech_scores_as_it_would_if_it_had_been_known(model, speech, tmp_path):
    sound = waveform(speech["a"], SFREQ, 8000)
    soundfile.write(tmp_path / "a.wav", sound, 8000, subtype="FLOAT")
    known = {"a": tmp_path / "a.wav", "b": speech["b"]}
    brain = toy_brain(speech["a"])
    expected = one_trial(model, brain, {}, known)
    for new in (
        known,
        known | {"a": (sound, 8000)},
        known | {"b": rd.Features(speech["b"], SFREQ)},
    ):
        helpers.assert_same_decisions(one_trial(model, brain, {"candidates": new}), expected, 1e-3)


@pytest.mark.parametrize(
    ("trial", "cause"),
    [
        ({"talkers": ["a", "bb"]}, 'no speech "bb"'),
        ({"talkers": ["a", "a"]}, "same option twice"),
        ({"talkers": {"x": "a", "y": "a"}}, "same speech"),
        ({"talkers": "ab"}, "a list of one or more names"),
        ({"talkers": []}, "a list of one or more names"),
        ({"talkers": ["a"], "candidates": ["b"]}, "candidates, of which one is played, or talkers"),
        ({"talkers": ["a", "b"], "heard": "c"}, '"c" is not among'),
        ({"talkers": ["a", "b"], "heard": "a", "rest": True}, "has no target"),
        ({"talkers": {"x": np.zeros(500), "y": "a"}}, "silent"),
        ({"talkers": {"x": np.sin(np.arange(16000.0)), "y": "a"}}, "like a waveform"),
        ({"talkers": {"x": (np.full(16000, np.nan), 16000)}}, "finite samples"),
        ({"talkers": ["a", "b"], "priors": {"a": 0.7, "b": 0.7}}, r"add up to 1\.4"),
        ({"talkers": ["a", "b"], "priors": {"a": 1.0}}, 'lack "b"'),
        ({"talkers": ["a", "b"], "priors": {"a": 0.5, "c": 0.5}}, 'name "c"'),
        ({"talkers": ["a", "b"], "priors": {"a": 1.5, "b": -0.5}}, "from 0 to 1"),
        ({"talkers": ["a", "b"], "priors": {"a": np.nan, "b": 1}}, "from 0 to 1"),
    ],
)
def test_a_wrong_trial_is_refused_by_its_cause_and_leaves_the_present_one(
    model, speech, trial, cause
):
    decoder = rd.Decoder(model, speech)
    brain = toy_brain(speech["b"])
    made = decoder.push(brain[:1000])
    with pytest.raises(rd.InputError, match=cause):
        decoder.start_trial(**trial)
    made += decoder.push(brain[1000:]) + decoder.flush()
    helpers.assert_same_decisions(made, helpers.decisions(model, speech, brain))


def test_memory_stays_level_over_trials_with_new_speech(talker_model):
    decoder = rd.Decoder(talker_model, error_rate=0.05)
    brain = among("yes")[:100]

    def held_after(n_trials):
        for _ in range(n_trials):
            scale = 1 + decoder.signal_time / 1000  # so that no speech is that of another trial
            decoder.start_trial(talkers={name: scale * x for name, x in TALKERS.items()})
            decoder.push(brain)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early = held_after(40)
        late = held_after(80)
    finally:
        tracemalloc.stop()
    assert late - early < 80 * 1000  # bytes, where one trial's envelopes alone take 9,000


@pytest.mark.slow
def test_streams_of_the_same_few_words_are_as_accurate_as_running_speech_if_slower():
    def words(seed):
        sound, rate = word_stream(["yes", "no", "more", "help"][seed % 4], 12, seed)
        envelope = np.abs(sound).reshape(-1, round(rate / LOW_SFREQ)).mean(axis=1)
        # As loud as running speech, by the power of the toy listener's response.
        return (
            envelope * np.sqrt(helpers.speech(12, seed, LOW_SFREQ)).var() / np.sqrt(envelope).var()
        )

    def ends_of(listener, talker):
        scenes = [[talker(400 * listener + 4 * trial + n) for n in range(4)] for trial in range(40)]
        brains = [
            brain_among(x, n % 4, 400 * listener + n, 1.5, LOW_SFREQ) for n, x in enumerate(scenes)
        ]
        trials = [
            rd.Trial(brains[n], x[n % 4], LOW_SFREQ, ignored=x[: n % 4] + x[n % 4 + 1 :])
            for n, x in enumerate(scenes[:16])
        ]
        model = rd.train(trials)
        events = []
        decoder = rd.Decoder(model, error_rate=0.05, on_event=events.append)
        for number in range(16, 40):
            talkers = dict(zip("abcd", scenes[number], strict=True))
            decoder.start_trial(talkers=talkers, heard="abcd"[number % 4])
            decoder.push(brains[number])
        decoder.flush()
        return of("end", events)

    for talker in (lambda seed: helpers.speech(12, seed, LOW_SFREQ), words):
        ends = [end for listener in range(3) for end in ends_of(listener, talker)]
        assert np.mean([end.best == end.heard for end in ends]) >= 0.97  # chance is 0.25
        assert [end for end in ends if end.identified not in (None, end.heard)] == []
        assert np.mean([end.identified is not None for end in ends]) >= 0.75


def test_a_repeat_pools_no_evidence_of_other_speech_under_the_same_labels(talker_model):
    events = []
    decoder = rd.Decoder(talker_model, error_rate=0.05, on_event=events.append)
    decoder.start_trial(talkers=TALKERS)
    decoder.push(among("yes"))
    others = {name: helpers.speech(12, seed) for seed, name in enumerate(TALKERS, 600)}
    decoder.start_trial(talkers=others, repeat=True)
    decoder.push(brain_among(list(others.values()), None))
    assert [event.trial for event in of("identified", events)] == [1]
