"""What the report answers, and how it looks on a phone and on paper."""

import io
import re

import numpy as np
import pytest
from pypdf import PdfReader

import rtdecode as rd
from helpers import may_be_at_chance, toy_trials
from rtdecode.evaluation.statistics import holm
from rtdecode.evaluation.verdict import differences


def text_of(evaluation, path):
    evaluation.save_report(path)
    return re.sub("<style>.*</style>|<[^>]*>", " ", path.read_text(), flags=re.DOTALL)


@pytest.fixture(scope="module")
def group():
    trials = [t for n in range(6) for t in toy_trials(2, 40, 0.2, 64.0, n, listener=f"p{n}")]
    return rd.evaluate(trials, ["matched", "trf"])


def test_holms_correction_worked_by_hand():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


@pytest.mark.slow
def test_a_group_is_compared_by_listener_and_the_answer_comes_first(group, tmp_path):
    (found,) = differences(group)
    assert found.n_listeners == 6
    assert found.p_value >= 2 / 2**6
    lead, _ = text_of(group, tmp_path / "r.html").split("Each listener", 1)
    assert f"{100 * found.difference:.1f} points" in lead
    assert "Chance is 10%" in lead
    assert "The controls held" in lead


def test_the_methods_are_those_that_were_used(tmp_path):
    evaluation = rd.evaluate(toy_trials(), "trf", band=(1, 7), lags=(0.0, 0.25))
    text = text_of(evaluation, tmp_path / "r.html")
    for part in (rd.__version__, "from 1 to 7 Hz", "0 to 250 ms", "Crosse, M. J.", "ridge"):
        assert part in text
    assert "Fuglsang" not in text


@may_be_at_chance
def test_at_chance_it_says_what_to_check_and_draws_no_maps(tmp_path):
    text = text_of(rd.evaluate(toy_trials(strength=0, seed=3)), tmp_path / "r.html")
    assert "What to check" in text
    assert "scalp maps" not in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_it_fits_a_phone_and_prints_each_table_under_its_heading(page, group, tmp_path):
    group.save_report(tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    for width in (390, 1024, 1280):
        page.set_viewport_size({"width": width, "height": 768})
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    # Number each table's heading and its last cell, so as to find them on paper.
    n_tables = page.evaluate("""() => [...document.querySelectorAll("h2, h3, table")]
        .map((node, n, all) => [all[n - 1], node]).filter(([, node]) => node.tagName === "TABLE")
        .map(([heading, table], n) => {
            heading.append(` H${n}H`);
            [...table.querySelectorAll("td")].at(-1).append(` T${n}T`);
        }).length""")
    sheets = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf())).pages]
    assert n_tables == 15
    for n in range(n_tables):
        (with_heading,) = np.flatnonzero([f"H{n}H" in sheet for sheet in sheets])
        assert f"T{n}T" in sheets[with_heading]
