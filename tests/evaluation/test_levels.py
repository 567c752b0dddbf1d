"""Levels that differ in latency, that have a unit, and that go into tables."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import rtdecode as rd
from helpers import speech, toy_brain
from rtdecode.decoding.tracking import TrialTracking
from rtdecode.evaluation.latency import Part, latencies, n_shifts_at, shifted_tracking
from rtdecode.evaluation.level_summary import level_findings
from rtdecode.evaluation.level_values import LevelValues
from rtdecode.models.rules import LinearEvidence
from rtdecode.support.tables import read_table
from rtdecode_sim import Listener

RATE = 64.0
QUICK = {"windows": [2], "candidates": [2], "progress": False}


def parts_of(rng, gains, delays, n_folds=4):
    """Return a smooth response in white noise, with a gain and a delay in samples at each level."""
    evidence = LinearEvidence(np.ones(1), np.full(1, 0.5), 0.0)
    parts = []
    for level, (gain, delay) in enumerate(zip(gains, delays, strict=True)):
        for fold in range(n_folds):
            v = np.convolve(rng.standard_normal(640), signal.windows.hann(7) / 6, "same")[:, None]
            sums = TrialTracking(RATE, n_shifts_at(RATE))
            u = gain * np.roll(v, delay) + rng.standard_normal(v.shape)
            sums.add(u, np.ones(len(v)), v, evidence)
            sums.fields()
            parts.append(Part.of(len(parts), level, fold, sums, RATE))
    return parts


def test_a_latencys_interval_covers_it_and_the_tracking_there_is_whole():
    rng = np.random.default_rng(0)
    covered = []
    tracking = []
    for _ in range(60):
        parts = parts_of(rng, [1, 1], [0, 2])
        late = latencies(parts)[1]
        covered.append(late.low <= 2 / RATE <= late.high)
        tracking += [each.tracking for trial, each in shifted_tracking(parts).items() if trial > 3]
    assert np.mean(covered) > 0.9
    assert np.mean(tracking) == pytest.approx(1, abs=0.04)


def test_with_no_response_the_search_for_a_latency_finds_no_tracking():
    rng = np.random.default_rng(0)
    each = [parts_of(rng, [0, 0], [0, 0]) for _ in range(60)]
    tracking = [found.tracking for parts in each for found in shifted_tracking(parts).values()]
    assert abs(np.mean(tracking)) < 0.03  # the best shift of its own fold would give 0.2
    assert sum(len(latencies(parts)) for parts in each) <= 2


def test_a_later_response_of_equal_strength_is_reported_as_later_and_not_as_weaker():
    trials = []
    for number, room in enumerate(["quiet", "quiet", "noise"] * 6):
        envelope = speech(8, number, RATE)
        brain = toy_brain(np.pad(envelope, (0, 32)), number, 2.0, RATE)
        brain = np.roll(brain, 2 * (room == "noise"), axis=0)
        trials.append(rd.Trial(brain, envelope, RATE, metadata={"room": room}))
    evaluation = rd.evaluate(trials, by="room", **QUICK)
    by = evaluation.results[0]["by"]
    noise, quiet = by["levels"]
    assert noise["shift"] - quiet["shift"] == pytest.approx(2 / RATE, abs=0.005)
    assert noise["tracking"] == pytest.approx(quiet["tracking"], rel=0.15)
    assert "ms later at noise than at quiet" in by["notes"][0]
    in_noise = [row for row in evaluation.trials if row["room"] == "noise"]
    assert all(row["tracking"] < row["shifted_tracking"] for row in in_noise)


def test_the_simulated_response_is_later_in_noise():
    envelope = speech(20, 0, 128.0)

    def response(**options):
        heard = [Listener("eeg", 128.0, s, **options).hear(envelope, snr=-5) for s in (1, 0)]
        return (heard[0] - heard[1])[:, 37]

    late, plain = response(noise_delay=0.0625), response()
    lags = signal.correlation_lags(len(late), len(plain))
    assert lags[signal.correlate(np.diff(late, prepend=0), np.diff(plain, prepend=0)).argmax()] == 4


@pytest.mark.parametrize(
    ("values", "numbers", "unit"),
    [
        (["+5 dB", "-13 dB", "−5dB", "0 db", "-2,5 dB"], [-13, -5, -2.5, 0, 5], "dB"),
        (["100%", "quiet", "25 %", 50], [25, 50, 100], "%"),
        (["1 s", "500 ms"], [], None),
        (["1,000 Hz", "250 Hz"], [250], "Hz"),
        (["-5", "-10", "+5", "0"], [-10, -5, 0, 5], None),
        (["007", "1.1", "1.10", "snr-5", True], [], None),
    ],
)
def test_texts_are_numbers_if_they_share_a_unit(values, numbers, unit):
    levels = LevelValues(values)
    assert [levels.numbers[value] for value in levels.in_order[: len(numbers)]] == numbers
    assert (len(levels.numbers), levels.unit) == (len(numbers), unit)


def in_noise(levels):
    trials = []
    for number, (level, strength) in enumerate(list(levels.items()) * 4):
        envelope = speech(5, number, RATE)
        brain = toy_brain(np.pad(envelope, (0, 32)), number, strength, RATE)
        trials.append(rd.Trial(brain, envelope, RATE, metadata={"snr": level}))
    return trials


def test_levels_with_a_unit_get_a_threshold_and_what_it_leaves_out_is_named():
    levels = {"quiet": 2, "+6 dB": 2, "-12 dB": 0, "-4 dB": 1.3, "-8 dB": 0.3, "0 dB": 1.9}
    by = rd.evaluate(in_noise(levels), "trf", by="snr", **QUICK).results[0]["by"]
    assert [level["number"] for level in by["levels"]] == [-12, -8, -4, 0, 6, None]
    assert " dB (95% CI" in list(level_findings(by))[-1]
    assert any("leaves out quiet" in note for note in by["notes"])


@pytest.mark.parametrize(
    ("levels", "why"),
    [
        (["a", "b", "c"], "its levels are not numbers"),
        (["1 s", "2 s", "5 ms"], "different units (ms, s)"),
        ([1, 2, "x"], "needs 4 numeric levels with a tracking, and it has 2"),
    ],
)
def test_it_says_why_there_is_no_threshold(levels, why):
    evaluation = rd.evaluate(in_noise(dict.fromkeys(levels, 2)), "trf", by="snr", **QUICK)
    assert why in list(level_findings(evaluation.results[0]["by"]))[-1]


def test_users_columns_come_out_with_every_digit_and_numbers_stay_numbers(tmp_path):
    metadata = {"clock": 1700000000.123456, "id": 2**53 + 1, "gain": "-5 dB", "n": "-5", "f": "-A1"}
    trials = [replace(trial, metadata=metadata) for trial in in_noise({1: 2, 2: 2})]
    evaluation = rd.evaluate(trials, "trf", by="clock", **QUICK)
    evaluation.save_trials(tmp_path / "trials.csv")
    evaluation.save_csv(tmp_path / "rows.csv")
    row, of_level = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8").splitlines()))[-1]
        for name in ("trials.csv", "rows.csv")
    )
    expected = ["1700000000.123456", "9007199254740993", "-5 dB", "-5", "'-A1"]
    assert [row[column] for column in metadata] == expected
    assert of_level["clock"] == "1700000000.123456"
    assert len(of_level["low"]) <= 8


def test_a_time_in_milliseconds_is_a_number_and_a_longer_id_keeps_its_digits(tmp_path):
    (tmp_path / "t.csv").write_text("ms,id\n1700000000250,9007199254740993\n")
    (row,) = read_table(tmp_path / "t.csv", lambda _: True, "").metadata(but=())
    assert row == {"ms": 1700000000250, "id": "9007199254740993"}


def test_a_levels_only_test_trial_is_measured_at_its_latency_too():
    tests = []
    for n_late in (0, 3, 8):
        envelope = speech(30, 50 + n_late, RATE)
        brain = np.roll(toy_brain(envelope, n_late, 2.0, RATE), n_late, axis=0)
        tests.append(rd.Trial(brain, envelope, RATE, metadata={"late": n_late}))
    by = rd.evaluate(in_noise({0: 2, 1: 2}), test=tests, by="late").results[0]["by"]
    on_time, late, _ = by["levels"]
    assert late["tracking"] == pytest.approx(on_time["tracking"], rel=0.2)
    assert any("At 8, the response is 100 ms or more" in note for note in by["notes"])
