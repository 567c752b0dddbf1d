import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

import rtdecode as rd
from helpers import NAMES, SFREQ, command, speech, toy_brain, toy_raw, toy_trials


@pytest.fixture(scope="module")
def evaluation():
    return rd.evaluate(toy_trials(6, 60, strength=0.3), ["matched", "trf"], candidates=[2, 10, 999])


def test_accuracy_rises_with_the_window_and_the_controls_stay_at_chance(evaluation):
    rows = {
        r["window"]: r for r in evaluation.rows if (r["method"], r["candidates"]) == ("matched", 10)
    }
    assert list(rows) == [2, 5, 10, 20, 40]  # no trial lasts 65 s
    assert 0.2 < rows[2]["accuracy"] < rows[10]["accuracy"] <= rows[40]["accuracy"]
    assert rows[2]["reversed"] < 0.17
    assert rows[2]["mismatched"] < 0.17
    # The folds train each other, so that at chance two tests are worth one.
    n = rows[2]["tests"] // 2
    assert rows[2]["effective_tests"] == pytest.approx(n, abs=1)
    right = rows[2]["accuracy"] * n
    assert (
        stats.binom.sf(right + 1, n, 0.1) < rows[2]["p_value"] < stats.binom.sf(right - 2, n, 0.1)
    )
    if_coin_flips = stats.beta.ppf(0.025, right, n - right + 1)
    assert if_coin_flips < rows[2]["low"] < rows[2]["accuracy"] - 0.03


def test_calibration_early_decisions_and_the_score_matrix(evaluation):
    result = evaluation.results[0]
    assert result["calibration"]["error"] < 0.08
    assert result["early"]["decided"] >= 5
    assert result["early"]["wrong"] < 2
    matrix = np.array(result["score_matrix"])
    assert np.diag(matrix).mean() > matrix.mean() + matrix.std()


def test_speech_on_both_sides_of_a_fold_is_detected_and_held_out_together():
    # The very same noise beside the same speech: any leak would score far above chance.
    heard = speech(60, 1)
    trial = rd.Trial(toy_brain(heard, strength=0), heard, SFREQ)
    (result,) = rd.evaluate([trial] * 5, "cca", windows=[2], candidates=[10]).results
    assert result["repeated_speech"] == 0.8
    assert result["accuracy"][0]["accuracy"] < 0.3


def test_the_command_writes_a_table_json_and_csv_in_which_names_stay_text(tmp_path):
    for seed, stem in enumerate(["=1+1", "[red]x"]):
        toy_raw([("x", speech(70, seed))], seed=seed).save(
            tmp_path / f"{stem}.fif", verbose="error"
        )
    options = "--group", "--speech-channel", "speech", "--json", "e.json", "--csv", "e.csv"
    out = command("evaluate", "=1+1.fif", "[red]x.fif", *options, cwd=tmp_path)
    assert "Listener [red]x, method matched" in out
    assert "Windows of 20, 40, 65 s" in out
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text("utf-8").splitlines()))
    assert list(dict.fromkeys(row["listener"] for row in rows)) == ["'=1+1", "[red]x", "(all)"]
    first = json.loads((tmp_path / "e.json").read_text("utf-8"))["results"][0]["accuracy"][0]
    assert first["accuracy"] == pytest.approx(float(rows[0]["accuracy"]), abs=1e-5)


def test_the_report_is_one_page_in_which_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "[red]x $\\bad{$"]
    trials = [
        trial for n, name in enumerate(names) for trial in toy_trials(2, seed=n, listener=name)
    ]
    rd.evaluate(trials, sensor_groups={names[1]: NAMES}).save_report(tmp_path / "r.html")
    tags = []
    texts = []
    parser = HTMLParser()
    parser.handle_starttag = lambda *tag: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed((tmp_path / "r.html").read_text("utf-8"))
    assert {f"Listener {name}" for name in names} <= set(texts)
    links = [value for _, pairs in tags for key, value in pairs if key in ("src", "href")]
    contents = [f"#{value}" for _, pairs in tags for key, value in pairs if key == "id"]
    assert links[: len(contents)] == contents
    assert [link[:14] for link in links[len(contents) :]] == ["data:image/png"] * 21
    assert "script" not in dict(tags)
    assert f"numpy {np.__version__}" in "".join(texts)


def test_inspect_draws_beside_the_model_or_where_it_is_told(model, tmp_path):
    model.save(tmp_path / "m.rtd")
    (tmp_path / "m.png").write_text("mine")
    command("inspect", "m.rtd", "--plot", cwd=tmp_path)
    command("inspect", "m.rtd", "--plot", "p.svg", cwd=tmp_path)
    starts = [(tmp_path / name).read_bytes()[:4] for name in ("m.png", "m.1.png", "p.svg")]
    assert starts == [b"mine", b"\x89PNG", b"<?xm"]
