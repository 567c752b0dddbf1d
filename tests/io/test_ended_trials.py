"""Trials whose sound was stopped, and trials of rest, as training and a replay read them."""

import mne
import numpy as np
import pytest

import helpers
import rtdecode as rd
from helpers import NAMES, SFREQ, brain_among, of, toy_brain

SPEECH = {f"s{n}": helpers.speech(15, 900 + n) for n in range(24)}
PLAYED = 4  # seconds of each
ONSETS = 1 + 16 * np.arange(len(SPEECH))


def as_raw(brain, marks):
    raw = mne.io.RawArray(brain.T, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))


@pytest.fixture(scope="module")
def brain():
    heard = np.zeros(round((ONSETS[-1] + 16) * SFREQ))
    for onset, envelope in zip(ONSETS, SPEECH.values(), strict=True):
        heard[round(onset * SFREQ) :][: round(PLAYED * SFREQ)] = envelope[: round(PLAYED * SFREQ)]
    return toy_brain(heard, strength=0.5)


def marked(brain, end=None):
    marks = [(onset, 0, name) for onset, name in zip(ONSETS, SPEECH, strict=True)]
    if end is not None:
        marks += [(onset + PLAYED, 0, end.format(name)) for onset, _, name in list(marks)]
    return as_raw(brain, marks)


def seconds_of_trials(model, raw, **options):
    """Return how long the trials are in training, and in a replay."""
    trained = [len(trial.brain) / SFREQ for trial in rd.read_trials(raw, SPEECH, **options)]
    return set(trained), {end.time for end in of("end", rd.decode(model, raw, SPEECH, **options))}


@pytest.mark.parametrize("end", ["end/{}", "end/trial"])
def test_a_marker_ends_a_trial_after_its_response(model, brain, end):
    assert seconds_of_trials(model, marked(brain, end)) == ({4.5}, {4.5})


@pytest.mark.parametrize("end", ["end/cue", "end/fixation"])
def test_the_end_of_something_else_ends_no_trial(model, brain, end):
    assert seconds_of_trials(model, marked(brain, end)) == ({15.5}, {15})


@pytest.mark.parametrize(
    ("duration", "expected"),
    [(PLAYED, ({4.5}, {4.5})), (0.01, ({15.5}, {15})), (1, ({15.5}, {15}))],
)
@pytest.mark.filterwarnings("ignore:.* hold less than half of their speech")
def test_a_duration_ends_a_trial_unless_it_is_a_pulses(model, brain, tmp_path, duration, expected):
    rows = [f"{onset},{duration},{name}" for onset, name in zip(ONSETS, SPEECH, strict=True)]
    (tmp_path / "events.csv").write_text("\n".join(["onset,duration,trial_type", *rows]))
    raw = marked(brain).set_annotations(None)
    assert seconds_of_trials(model, raw, events=tmp_path / "events.csv") == expected


def test_a_marker_ends_a_trial_before_its_duration_does(model, brain, tmp_path):
    rows = [
        f"{onset},12,{name}\n{onset + PLAYED},,end/{name}"
        for onset, name in zip(ONSETS, SPEECH, strict=True)
    ]
    (tmp_path / "events.csv").write_text("\n".join(["onset,duration,trial_type", *rows]))
    raw = marked(brain).set_annotations(None)
    assert seconds_of_trials(model, raw, events=tmp_path / "events.csv") == ({4.5}, {4.5})


def test_a_model_from_ended_trials_is_as_good_as_one_from_trials_cut_by_hand(brain):
    n_played, n_after = round(PLAYED * SFREQ), round(0.5 * SFREQ)
    by_hand = [
        rd.Trial(
            brain[round(onset * SFREQ) :][: n_played + n_after],
            np.r_[envelope[:n_played], np.zeros(n_after)],
            SFREQ,
            NAMES,
        )
        for onset, envelope in zip(ONSETS, SPEECH.values(), strict=True)
    ]
    test_speech = helpers.speech(120, 1)

    def mean_score(trials):
        signal = toy_brain(test_speech, 1, strength=0.5)
        return helpers.scores(
            helpers.decisions(rd.train(trials), {"a": test_speech}, signal)
        ).mean()

    ended = mean_score(rd.read_trials(marked(brain, end="end/{}"), SPEECH))
    assert ended == pytest.approx(mean_score(by_hand), rel=0.05)


def with_rest(folder, seed=0):
    """Return a recording of twelve trials of two talkers, every third at rest, and its table."""
    rows = ["marker,option_label,speech,attended"]
    parts = []
    for number in range(12):
        names = f"s{2 * number}", f"s{2 * number + 1}"
        target = (0, 1, None)[number % 3]
        cues = ["rest"] * 2 if target is None else ["yes" if n == target else "no" for n in (0, 1)]
        rows += [
            f"t{number},{row[0]},{row[1]},{row[2]}" for row in zip("LR", names, cues, strict=True)
        ]
        talkers = [np.r_[np.zeros(250), SPEECH[name]] for name in names]
        parts.append(brain_among(talkers, target, 100 * seed + number, strength=1.5))
    table = folder / "table.csv"
    table.write_text("\n".join(rows))
    parts.append(toy_brain(np.zeros(500)))
    return as_raw(np.vstack(parts), [(ONSETS[n], 0, f"t{n}") for n in range(12)]), table


def test_a_tables_rest_trains_and_is_tested_like_other_trials(tmp_path):
    raw, table = with_rest(tmp_path)
    trials = rd.read_trials(raw, SPEECH, stimulus_table=table)
    assert [trial.speech is None for trial in trials] == [False, False, True] * 4

    raw, _ = with_rest(tmp_path, seed=1)
    events = rd.decode(rd.train(trials), raw, SPEECH, stimulus_table=table, max_time=10)
    assert [end.identified for end in of("end", events)] == ["L", "R", None] * 4
    (live,) = events[-1].blocks
    assert (live["right"], live["rest"], live["rest_seconds"]) == (8, 4, 40)

    evaluation = rd.evaluate(trials, windows=[5], max_time=10, between_trials=live["pause"])
    predicted = evaluation.results[0]["selections"]
    assert (predicted["accuracy"], predicted["chance"]) == (1, 0.5)
    assert (predicted["rest"], predicted["false_selections"]) == (4, 0)
    with pytest.warns(UserWarning, match="deadline is 40 s, but trials or folds last only"):
        rd.evaluate(trials, windows=[5], max_time=40)
    assert predicted["time"] == pytest.approx(live["time"], rel=0.3)
    assert predicted["bits_per_minute"] == pytest.approx(live["bits_per_minute"], rel=0.15)


def test_a_model_that_never_heard_ignored_speech_says_so(model, tmp_path):
    raw, table = with_rest(tmp_path)
    events = rd.decode(model, raw, SPEECH, stimulus_table=table)
    assert "has not learnt the response to ignored" in str(events[-1].to_dict())
    assert events[-1].blocks[0]["false_selections"] == 0
