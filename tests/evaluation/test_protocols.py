"""The published tests: all against all, repeats pooled, and pairs."""

import json

import mne
import numpy as np
import pytest
from scipy import stats

import rtdecode as rd
from helpers import NAMES, PATTERN, SFREQ, command, speech, toy_brain, toy_raw, toy_trials
from rtdecode.evaluation import transfer
from rtdecode.evaluation.summary import evaluation_lines
from rtdecode.papers.source_space import read_parcels
from rtdecode.speech.envelope import envelope_of
from rtdecode_sim import Listener


def test_all_fragments_against_all_for_methods_at_different_rates():
    evaluation = rd.evaluate(
        toy_trials(4, 60), ["trf", "channel-cca"], candidates=["all"], windows=[2, 20], ridge=0.1
    )
    assert [row["candidates"] for row in evaluation.rows] == [115, 11] * 2  # clear of 4 onsets
    for short, long in (evaluation.rows[:2], evaluation.rows[2:]):
        assert long["accuracy"] > short["accuracy"] > 0.05
        assert short["reversed"] < 0.05


def test_accuracy_rises_with_repeats_of_other_trials():
    items = [speech(3, seed) for seed in range(40, 46)]
    tests = [
        rd.Trial(toy_brain(items[n % 6], n, 0.2)[:, ::-1], items[n % 6], SFREQ, NAMES[::-1])
        for n in range(192)
    ]
    evaluation = rd.evaluate(toy_trials(), "trf", test=tests, repeats=[1, 16, 99])
    one, many = evaluation.rows
    assert [(row["tests"], row["candidates"]) for row in (one, many)] == [(192, 6), (12, 6)]
    assert many["accuracy"] > one["accuracy"] + 0.25
    assert one["accuracy"] > 0.25
    assert one["reversed"] < 0.27
    assert one["mismatched"] < 0.27
    assert rd.plots.accuracy(evaluation).axes[0].get_xlabel() == "Repeats pooled"


@pytest.mark.slow
def test_pairs_by_lag_and_sensor_group_with_permutations(words, tmp_path):
    heard = {path: np.pad(envelope_of(path, SFREQ, SFREQ, ""), (0, 125)) for path in words.values()}
    pattern = PATTERN * (np.arange(12) < 8)
    trials = [
        rd.Trial(toy_brain(heard[path], n, 2, pattern=pattern), path, SFREQ, NAMES, "ab"[n // 100])
        for n, path in enumerate(list(heard) * 10)
    ]
    groups = {"front": NAMES[:8], "back": NAMES[8:]}
    lags = [(0.04, 0.16), (-0.5, -0.4)]
    options = {"sensor_groups": groups, "lag_windows": lags, "rate": 50, "jobs": 2}
    evaluation = rd.evaluate(trials, "kernel", pairs=True, permutations=60, **options)
    a, pooled = evaluation.rows[:4], evaluation.rows[8:]
    assert a[0]["tests"] == 190
    assert a[0]["p_value"] == 1 / 61
    assert a[0]["accuracy"] > 0.85
    planted, *others = [row["p_value"] for row in pooled]
    assert planted < 0.05
    assert len(others) == 3
    assert min(others) >= 0.05
    assert [row["q_value"] for row in pooled] == [planted, *others]  # each is a table of its own
    assert evaluation.results[8]["following"] == 2
    assert pooled[0]["mismatched"] == pytest.approx(0.5, abs=0.04)
    evaluation.save_report(tmp_path / "r.html")
    assert "kernel, -500 to -400 ms, back" in (tmp_path / "r.html").read_text("utf-8")


def test_the_command_takes_test_recordings_groups_and_lags(tmp_path, speech_folder, speech):
    for stem, order in [("heard", "abcd" * 3), ("imagined", "dcba" * 2)]:
        toy_raw([(n, speech[n]) for n in order], seed=len(order)).save(
            tmp_path / f"{stem}.fif", verbose="error"
        )
    (tmp_path / "groups.csv").write_text("Channel;Group\nF3;front\nFp1;front\nC4;front\n")
    options = "--test", "imagined.fif", "--sensor-groups", "groups.csv", "--lag-window", "0,0.3"
    out = command("evaluate", "heard.fif", "--speech", speech_folder, *options, cwd=tmp_path)
    assert "matched, 0 to 300 ms, front" in out
    assert "Repeats" in out


def test_repeats_without_test_trials_are_refused():
    with pytest.raises(rd.InputError, match="test trials"):
        rd.evaluate(toy_trials(), "trf", repeats=[2])


@pytest.mark.parametrize("strength", [0, 0.4])
def test_partitions_keep_training_and_test_apart_and_count_once(strength, monkeypatch):
    items = [speech(3, seed) for seed in range(40, 44)]
    trials = [
        rd.Trial(toy_brain(items[n % 4], n, strength), items[n % 4], SFREQ) for n in range(60)
    ]
    halves = []

    def watched(training, tests, *more, real=transfer.transfer):
        halves.append((set(training.trials), set(tests)))
        return real(training, tests, *more)

    monkeypatch.setattr(transfer, "transfer", watched)
    evaluation = rd.evaluate(trials, "trf", partitions=4, repeats=[1, 7])
    assert [(len(a), len(b), len(a & b)) for a, b in halves] == [(32, 28, 0)] * 4
    assert len({frozenset(tested) for _, tested in halves}) == 4
    one, many = evaluation.rows
    assert (one["tests"], many["tests"]) == (112, 16)
    by_partition = evaluation.results[0]["partitions"]
    assert np.mean(by_partition, axis=0) == pytest.approx([one["accuracy"], many["accuracy"]])
    n_right = one["accuracy"] * 28
    bounds = stats.binom.sf([np.ceil(n_right) - 1, np.floor(n_right) - 1], 28, 0.25)
    assert bounds[0] * 0.999 <= one["p_value"] <= bounds[1] * 1.001
    assert (one["p_value"] < 0.05) == (strength > 0)
    assert any("4 random partitions" in line for line in evaluation_lines(evaluation))
    with pytest.raises(rd.InputError, match="heard more than once"):
        rd.evaluate(trials[:4], "trf", partitions=2)


def test_the_parcel_with_the_response_decodes_best():
    listener = Listener("meg", 64.0, strength=2, right=50)
    inverse, _ = listener.inverse_operator()
    x = inverse["src"][0]["rr"][:, 0]
    parcels = {"left": np.flatnonzero(x < -0.052), "right": np.flatnonzero(x > 0.052)}
    trials = [listener.trial(speech(120, 1, 64.0))]
    test = {"windows": [2], "candidates": [10], "parcels": parcels}
    left, right = rd.evaluate(trials, "trf", inverse=inverse, **test).rows
    assert (left["sensors"], right["sensors"]) == ("left", "right")
    assert right["accuracy"] > left["accuracy"] + 0.3
    with pytest.raises(rd.InputError, match="need an inverse operator"):
        rd.evaluate(trials, "trf", **test)


def test_labels_pick_the_sources_that_mne_picks():
    vertices = [np.array([2, 5, 9, 11]), np.array([1, 5, 8])]
    spaces = [
        {"type": "surf", "id": number, "vertno": of_parcel}
        for number, of_parcel in zip((101, 102), vertices, strict=True)
    ]
    inverse = {"src": mne.SourceSpaces(spaces), "nsource": 7}
    labels = [mne.Label([4, 5, 11], hemi="lh", name="a"), mne.Label([5, 8, 9], hemi="rh", name="b")]
    numbered = mne.SourceEstimate(np.arange(7.0)[:, None], vertices, 0, 1)
    for label, sources in zip(labels, read_parcels(labels, inverse).values(), strict=True):
        assert sources.tolist() == numbered.in_label(label).data[:, 0].tolist()


@pytest.mark.slow
def test_methods_and_evaluations_are_compared_over_listeners(tmp_path):
    names = [f"p{seed}_raw.fif" for seed in range(6)]
    for seed, name in enumerate(names):
        raw = toy_raw([("story", speech(40, seed, 64.0))], seed=seed, sfreq=64.0)
        raw.save(tmp_path / name, verbose="error")
    flags = (
        *names,
        "--group",
        "--speech-channel",
        "speech",
        "--windows",
        "1",
        "--n-candidates",
        "10",
        "--folds",
        "2",
    )
    both = command("evaluate", *flags, "--method", "trf,cca", "--json", "a.json", cwd=tmp_path)
    late = "--method", "trf", "--set", "lags=0.7,0.8", "--json", "b.json", "--against", "a.json"
    against = command("evaluate", *flags, *late, cwd=tmp_path)

    results = json.loads((tmp_path / "a.json").read_text("utf-8"))["results"][:12]
    trf, cca = np.reshape([result["accuracy"][0]["accuracy"] for result in results], (6, 2)).T
    p_value = stats.wilcoxon(np.round(trf - cca, 9)).pvalue
    lead = 100 * np.mean(trf - cca)
    assert f"The most accurate is {'trf' if lead > 0 else 'cca'}, {abs(lead):.1f} points" in both
    assert f"(p = {p_value:.2g} for Wilcoxon's test over 6 listeners)" in both
    (line,) = (line for line in against.splitlines() if line.startswith("trf minus the other trf"))
    assert "): -" in line
    assert f"p = {2 / 2**6:.2g}" in line  # all six are worse
