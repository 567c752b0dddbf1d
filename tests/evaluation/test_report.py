"""What the report answers, and how it looks on a phone and on paper."""

import io
import re

import numpy as np
import pytest
from pypdf import PdfReader

import rtdecode as rd
from helpers import may_be_at_chance, report_text, toy_trials
from rtdecode.evaluation.statistics import holm
from rtdecode.evaluation.verdict import differences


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
    lead, _ = report_text(group, tmp_path).split("Each listener", 1)
    assert f"{100 * found.difference:.1f} points" in lead
    assert "Chance is 10%" in lead
    assert "The controls held" in lead


@may_be_at_chance
def test_at_chance_it_says_what_to_check_and_draws_no_maps(tmp_path):
    text = report_text(rd.evaluate(toy_trials(strength=0, seed=3)), tmp_path)
    assert "What to check" in text
    assert "scalp maps" not in text


@pytest.mark.slow
def test_it_fits_a_phone_and_prints_each_table_under_its_heading(page, group, tmp_path):
    group.save_report(tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    for width in (390, 1024, 1280):
        page.set_viewport_size({"width": width, "height": 768})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        size = page.evaluate("parseFloat(getComputedStyle(document.querySelector('td')).fontSize)")
        assert size >= 14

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

    first = next(n for n, sheet in enumerate(sheets) if "Listener p0" in sheet and n)
    last = next(n for n, sheet in enumerate(sheets) if "Methods, to adapt" in sheet and n > first)
    assert last - first >= 12
    for sheet in sheets[first:last]:
        assert len(set(re.findall(r"Listener p\d", sheet))) == 1


@pytest.mark.slow
def test_two_responders_and_a_third_keep_their_comparison(tmp_path):
    cohort = {f"p{n}": toy_trials(3, 20, strength, 64.0, n) for n, strength in enumerate([3, 2, 0])}
    evaluation = rd.evaluate(cohort, ["cca", "trf"], windows=[5], candidates=[2], folds=3)
    first_screen, _ = report_text(evaluation, tmp_path).split("Contents")
    assert "too few to tell" in first_screen
    assert "The most accurate is" in first_screen
    assert "no sign" not in first_screen
