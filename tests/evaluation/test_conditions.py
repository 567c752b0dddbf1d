"""Conditions: from tables to trials, events and rows, and their statistics."""

import csv
import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import rtdecode as rd
from helpers import NAMES, SFREQ, command, of, refusal, speech, toy_brain, toy_raw, training_set
from rtdecode.decoding.tracking import TrialTracking
from rtdecode.evaluation.answers import Outcome, answer_table
from rtdecode.evaluation.group_levels import group_by_column
from rtdecode.evaluation.levels import by_column
from rtdecode.evaluation.statistics import new_row
from rtdecode.evaluation.threshold import NotFixedError, fit_threshold
from rtdecode.io.reading import read_recording
from rtdecode.io.run_settings import as_in_the_run, describe_run
from rtdecode.models.rules import LinearEvidence
from rtdecode.options.running import DecodingOptions
from rtdecode.speech.stimuli import read_stimuli

QUICK = {"windows": [2], "candidates": [2], "progress": False}
SNRS = np.array([-12, -8, -4, 0, 6])


def table_of(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return tmp_path / "table.csv"


def test_a_tables_other_columns_reach_trials_events_and_decisions(model, take, speech, tmp_path):
    rows = "".join(f"{name};{name};{n - 2},5;007;none;x\n" for n, name in enumerate("abcd"))
    table = table_of(tmp_path, "marker;speech;SNR (dB);code name;aid;best\n" + rows)
    expected = {"SNR (dB)": -1.5, "code name": "007", "aid": "none", "best": "x"}
    first = rd.read_trials(take, speech, stimulus_table=table)[0]
    assert (first.marker, first.metadata) == ("b", expected)

    events = rd.decode(model, take, speech, stimulus_table=table)
    end = of("end", events)[0].to_dict()
    assert of("onset", events)[0].metadata == expected
    assert (end["marker"], end["SNR (dB)"], end["correct"]) == ("b", -1.5, True)
    assert (end["best"], end["metadata_best"]) == ("b", "x")
    assert rd.decision_table(events)[0]["SNR (dB)"] == -1.5


def test_a_column_that_differs_between_a_markers_rows_loses_none(speech, tmp_path):
    table = table_of(
        tmp_path,
        "marker,speech,attended,gain,voice,snr\n1,a,no,,m,\n1,b,yes,0,f,\n1,c,masker,6,,-6\n",
    )
    stimuli = read_stimuli(speech, table)
    known = {key: value for key, value in stimuli.table["1"].metadata.items() if value is not None}
    assert known == {"voice": "f", "ignored_voice": "m", "gain": 0, "masker_gain": 6, "snr": -6}
    assert list(stimuli) == ["a", "b", "d"]
    assert stimuli.table["1"].signal_to_noise == pytest.approx(-6)


def test_codes_that_look_like_one_number_stay_apart_and_any_gain_is_read(speech, tmp_path):
    table = table_of(tmp_path, "marker,speech,item,gain\n1,a,1.1,high\n2,b,1.10,100\n")
    metadata = [scene.metadata for scene in read_stimuli(speech, table).table.values()]
    assert metadata == [{"item": "1.1", "gain": "high"}, {"item": "1.10", "gain": 100}]


def test_a_recording_keeps_its_conditions_and_needs_no_masker(model, take, speech_folder, tmp_path):
    np.save(tmp_path / "noise.npy", np.ones(100))
    rows = "".join(f"{name},{name},yes,0\n{name},noise.npy,masker,5\n" for name in "abcd")
    stimuli = read_stimuli(
        speech_folder, table_of(tmp_path, "marker,speech,attended,gain\n" + rows)
    )
    settings = describe_run(DecodingOptions(), stimuli, tmp_path / "run.xdf")
    (tmp_path / "noise.npy").unlink()
    restored, _ = as_in_the_run(replace(read_recording(take), run_settings=settings), None, {})
    assert list(restored) == list("abcd")
    assert restored.table["a"].metadata == {"gain": 0, "masker_gain": 5}


@pytest.mark.parametrize("delay", [0.0, 0.7])
def test_an_event_tables_columns_go_with_their_own_trial(model, take, speech, tmp_path, delay):
    lines = ["onset\tduration\ttrial_type\tlanguage"]
    for n, (onset, name) in enumerate(zip(take.annotations.onset, "bdac", strict=True)):
        lines += [f"{onset - delay}\t8\t{name}\tL{n}", f"{onset - delay + 0.01}\t0\tresponse\tno"]
    (tmp_path / "events.tsv").write_text("\n".join(lines))
    options = {"events": tmp_path / "events.tsv", "onset_delay": delay}
    trials = rd.read_trials(take, speech, **options)
    ends = of("end", rd.decode(model, take, speech, **options))
    expected = ["L0", "L1", "L2", "L3"]
    assert [trial.metadata["language"] for trial in trials] == expected
    assert [end.language for end in ends] == expected


def test_the_metadata_of_epochs_survives_a_dropped_one(model, take, speech):
    events, ids = mne.events_from_annotations(take, verbose="error")
    metadata = pd.DataFrame({"snr": [1.0, 2.0, np.nan, 4.0], "aid": pd.Categorical(list("wxyz"))})
    epochs = mne.Epochs(take, events, ids, 0, 8, None, metadata=metadata, verbose="error")
    epochs.drop([1], verbose="error")
    expected = [{"snr": 1, "aid": "w"}, {"snr": None, "aid": "y"}, {"snr": 4, "aid": "z"}]
    for heard in (speech, [speech[name] for name in "bac"]):
        assert [trial.metadata for trial in rd.read_trials(epochs, heard)] == expected
    assert rd.Trial(epochs[0], speech["b"], metadata={"n": 1}).metadata == expected[0] | {"n": 1}
    assert [end.metadata for end in of("end", rd.decode(model, epochs, speech))] == expected


def test_a_trials_index_owes_nothing_to_the_trial_before(model, speech):
    events = []
    decoder = rd.Decoder(model, speech, wait_for_onset=True, smoothing=10, on_event=events.append)
    for strength in (1, 0):
        decoder.start_trial(heard="a")
        decoder.push(toy_brain(np.pad(speech["a"], (0, 250)), seed=5, strength=strength))
    decoder.flush()
    good, empty = of("end", events)
    assert good.tracking == pytest.approx(1, abs=0.25)
    assert good.tracking > 3 * good.noise_floor
    assert abs(empty.tracking) < 0.2
    assert np.mean([each.tracking for each in of("decision", events) if each.trial == 2]) > 0.4


def test_the_floor_is_passed_by_one_trial_in_twenty_of_coloured_noise():
    rng = np.random.default_rng(0)
    evidence = LinearEvidence(np.ones(2), np.full(2, 0.5), 0.0)
    is_above = []
    for _ in range(1000):
        u, v = np.lib.stride_tricks.sliding_window_view(rng.normal(size=(2, 325, 2)), 6, 1).sum(3)
        tracking = TrialTracking(64.0)
        tracking.add(u, np.ones(320), v, evidence)
        fields = tracking.fields()
        is_above.append(fields["tracking"] > fields["noise_floor"])
    assert fields["tracking"] == pytest.approx((u * v).sum() / (v * v).sum(), abs=1e-4)
    assert fields["r"] == pytest.approx(stats.pearsonr(u[:, 0], v[:, 0])[0], abs=1e-4)
    assert 0.035 < np.mean(is_above) < 0.07


def in_noise(seed=0, listener=None, n_each=5, seconds=5):
    """Trials in blocks, whose response is half at −5 dB."""
    trials = []
    for number, snr in enumerate(np.repeat(SNRS, n_each)):
        envelope = speech(seconds, 100 * seed + number)
        strength = 1.5 * special.expit((snr + 5) / 2)
        brain = toy_brain(np.pad(envelope, (0, 125)), 100 * seed + number, strength)
        trials.append(rd.Trial(brain, envelope, SFREQ, NAMES, listener, metadata={"SNR": snr}))
    return trials


@pytest.fixture(scope="module")
def evaluation():
    return rd.evaluate(in_noise(), by="snr", **QUICK)


def test_the_planted_threshold_is_found_and_every_table_has_the_column(evaluation, tmp_path):
    by = evaluation.results[0]["by"]
    assert by["threshold"]["low"] < -5 < by["threshold"]["high"] < by["threshold"]["low"] + 4
    assert by["p_value"] < 1e-4
    assert [row["SNR"] for row in evaluation.trials] == np.repeat(SNRS, 5).tolist()
    pooled, *of_levels = evaluation.rows
    assert [row["SNR"] for row in evaluation.rows] == [None, *SNRS]
    assert sum(row["tests"] for row in of_levels) == pooled["tests"]
    assert of_levels[0]["accuracy"] < 0.9 < of_levels[-1]["accuracy"]
    evaluation.save_json(tmp_path / "e.json")
    assert json.loads((tmp_path / "e.json").read_text("utf-8"))["results"][0]["by"] == by
    assert "Threshold" in rd.plots.levels(evaluation).axes[0].get_title()


def test_a_run_gives_the_fields_of_the_rows_and_the_same_figures(speech):
    training = in_noise(seed=1)
    playlist = [(name, speech[name]) for name in "abcd"]
    raw = toy_raw(playlist)
    rows = rd.evaluate(training, test=rd.read_trials(raw, speech), progress=False).trials
    ends = of("end", rd.decode(rd.train(training), raw, speech))
    labels = {"listener", "method", "sensors", "first_lag", "last_lag"}
    for row, end in zip(rows, ends, strict=True):
        assert row.keys() - labels <= end.to_dict().keys()
        assert (row["marker"], row["correct"]) == (end.marker, end.correct)
        for field in ("tracking", "noise_floor", "r", "seconds"):
            assert row[field] == pytest.approx(getattr(end, field), rel=0.1)


@pytest.mark.parametrize(("n_each", "seconds"), [(5, 4), (1, 20)])
def test_every_fold_has_every_level_of_a_design_in_blocks(n_each, seconds):
    training, _ = training_set(in_noise(n_each=n_each, seconds=seconds), "matched")
    training = training.with_levels(np.repeat(range(5), n_each).tolist())
    folds = {level: set() for level in range(5)}
    for trial in training.trials:
        folds[trial.level] |= set(training.splitter.numbers(trial.speech_index).tolist())
    assert all(len(of_level) == 5 for of_level in folds.values())


NO_ANSWERS = answer_table()


def drawn_levels(rng, means, n_each=8, scatter=0.1):
    """The levels of trials that vary by their noise, and by `scatter` besides."""
    rows = []
    for snr, mean in zip(SNRS.tolist(), means, strict=False):
        for seconds in rng.uniform(3, 6, n_each):
            error = 0.4 / seconds**0.5
            index = mean + rng.normal(0, np.hypot(error, scatter))
            fields = {"seconds": seconds, "tracking": index, "noise_floor": 1.645 * error, "r": 0}
            rows.append({"trial": len(rows) + 1, "speech_id": rng.random(), "snr": snr, **fields})
    return {"trials": rows, "by": by_column(Outcome({"trials": rows}, NO_ANSWERS), "snr")}


def of_group(results):
    return group_by_column(
        [Outcome(each, NO_ANSWERS) for each in results], [each["by"] for each in results]
    )


@pytest.mark.slow
def test_equal_conditions_differ_one_time_in_twenty_for_a_listener_and_a_group():
    rng = np.random.default_rng(0)
    results = [drawn_levels(rng, [1, 1], scatter=0.3) for _ in range(2400)]
    each = [result["by"] for result in results]
    groups = [of_group(results[first : first + 4]) for first in range(0, 2400, 4)]
    assert 0.035 < np.mean([by["p_value"] < 0.05 for by in each]) < 0.065
    assert 0.03 < np.mean([by["p_value"] < 0.05 for by in groups]) < 0.075
    first, second = np.transpose([[one["tracking"] for one in by["levels"]] for by in each[:4]])
    assert groups[0]["p_value"] == pytest.approx(stats.ttest_rel(first, second).pvalue)


def accuracy_contrast(n_right, n_tests):
    """That of a group, from its right answers as listeners × 2 levels."""
    each = [drawn_levels(np.random.default_rng(0), [1, 1], n_each=2) for _ in n_right]
    for result, counts in zip(each, n_right, strict=True):
        for level, count in zip(result["by"]["levels"], counts, strict=True):
            level["accuracy"] = [new_row(2.0, 2, n_tests, count / n_tests)]
    return of_group(each)["contrasts"][-1]


def test_accuracies_that_differ_alike_by_luck_are_not_a_certain_difference():
    contrast = accuracy_contrast([[4, 5], [2, 3]], n_tests=6)
    assert (contrast["measure"], contrast["difference"]) == ("accuracy", -0.1667)
    assert contrast["p_value"] > 0.1
    assert contrast["low"] < 0 < contrast["high"]


@pytest.mark.slow
@pytest.mark.parametrize(("n_listeners", "n_tests", "least"), [(2, 6, 0), (6, 24, 0.02)])
def test_a_groups_equal_accuracies_differ_at_most_one_time_in_twenty(n_listeners, n_tests, least):
    counts = np.random.default_rng(0).binomial(n_tests, 0.7, (400, n_listeners, 2))
    p_values = np.array([accuracy_contrast(each, n_tests)["p_value"] for each in counts])
    assert least <= np.mean(p_values < 0.05) < 0.07


@pytest.mark.slow
def test_the_thresholds_interval_covers_the_truth_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)
    found = [
        drawn_levels(rng, 2 * special.expit((SNRS + 5) / 2))["by"]["threshold"] for _ in range(300)
    ]
    fixed = [threshold for threshold in found if threshold]
    assert len(fixed) > 290
    assert 0.92 < np.mean([each["low"] <= -5 <= each["high"] for each in fixed]) < 0.98


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sigmoid_is_that_of_least_squares(sign):
    def sigmoid(x, midpoint, width, height):
        return height * special.expit((x - midpoint) / width)

    x = sign * SNRS.astype(float)
    means = np.array([0.1, 0.3, 1.3, 1.8, 2.05])
    found = fit_threshold(x, means, np.full(5, 0.01), 50)
    expected, _ = optimize.curve_fit(sigmoid, x, means, [-5 * sign, 2 * sign, 2])
    assert [found["midpoint"], found["width"], found["height"]] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("means", "why"),
    [
        ([1, 1.05, 0.95, 1, 1], "does not clearly rise or fall"),
        ([0, 0.05, 0.1, 0.3, 1], "may lie above the levels"),
        ([1.3, 1.8, 1.9, 2, 2], "may lie below the levels"),
        ([0, 2, 0, 2, 2], "does not follow a sigmoid"),
        ([0, 1, 2], "needs 4 levels"),
    ],
)
def test_data_that_fix_no_threshold_say_why(means, why):
    with pytest.raises(NotFixedError, match=why):
        fit_threshold(SNRS[: len(means)] * 1.0, np.array(means), np.full(len(means), 0.01), 50)


def test_a_group_is_contrasted_in_pairs():
    trials = [trial for n in range(3) for trial in in_noise(n, f"p{n}", n_each=2)]
    evaluation = rd.evaluate(trials, by="SNR", **QUICK)
    by = evaluation.results[-1]["by"]
    widest = next(each for each in by["contrasts"] if (each["first"], each["second"]) == (-12, 6))
    assert widest["low"] < widest["difference"] < widest["high"] < 0
    assert {each["measure"] for each in by["contrasts"]} == {"tracking", "accuracy"}
    assert len(evaluation.trials) == 30
    assert "paired over listeners" in evaluation._repr_html_()


def test_the_command_compares_texts_and_keeps_them_as_text(speech_folder, speech, tmp_path):
    toy_raw([(name, speech[name]) for name in "abcdabcd"]).save(tmp_path / "a_raw.fif")
    rows = "a,a,=1+1\nb,b,=1+1\nc,c,<b>off\nd,d,<b>off\n"
    table = table_of(tmp_path, "marker,speech,=aid\n" + rows)
    evaluate = "evaluate", "a_raw.fif", "--speech", speech_folder, "--stimulus-table", table
    assert '"=aid". --by compares' in command(*evaluate, cwd=tmp_path)
    assert 'They have "=aid"' in refusal(*evaluate, "--by", "snr", cwd=tmp_path)
    outputs = "--trials", "trials.csv", "--report", "report.html"
    said = command(*evaluate, "--by", "aid", *outputs, cwd=tmp_path)
    assert "(<b>off) − (=1+1)" in said
    assert "<b>off" not in (tmp_path / "report.html").read_text("utf-8")
    with (tmp_path / "trials.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["'=aid"], first["heard"], first["best"]) == ("'=1+1", "a", "a")


def test_levels_of_few_trials_keep_their_windows():
    trials = [replace(each, metadata={"n": n // 2}) for n, each in enumerate(in_noise(seconds=6))]
    options = {"windows": [5], "candidates": [2], "progress": False}
    assert rd.evaluate(trials, by="n", **options).rows[0]["tests"] == 25


def test_the_attended_ear_is_a_condition_and_a_misprint_is_told(speech, tmp_path):
    table = table_of(
        tmp_path, "marker,speech,ear,attended,duraton\n1,a,left,no,2\n1,b,right,yes,2\n"
    )
    with pytest.warns(UserWarning, match='Is "duration" meant'):
        metadata = read_stimuli(speech, table).table["1"].metadata
    assert metadata == {"ear": "right", "ignored_ear": "left", "duraton": 2}


@pytest.mark.parametrize("text", ["-5", "-5.0"])
def test_levels_that_are_not_as_meant_are_told(text):
    trials = in_noise(n_each=1, seconds=12)
    with pytest.raises(rd.InputError, match='level of "snr" with only one item is divided'):
        rd.evaluate(trials, by="snr", windows=[5], folds=4)
    with pytest.raises(rd.InputError, match="the name of one column"):
        rd.evaluate(trials, by=["snr"])
    levels = [-5, text, -5, text, 0]
    mixed = [replace(x, metadata={"snr": snr}) for x, snr in zip(trials, levels, strict=True)]
    notes = rd.evaluate(mixed, by="snr", windows=[2], folds=3).results[0]["by"]["notes"]
    assert any(f"{text} is given both as a number and as a text" in note for note in notes)
