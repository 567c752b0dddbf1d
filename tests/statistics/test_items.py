"""Items as a random effect: against statsmodels and SciPy, and by the rate of false findings."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from rtdecode.evaluation.answers import Outcome
from rtdecode.evaluation.group_levels import group_by_column
from rtdecode.evaluation.level_variance import SharedItems
from rtdecode.evaluation.levels import by_column

NESTED = np.repeat(np.arange(8) % 2, 6).reshape(8, 6)  # items × presentations, of their levels
CROSSED = np.tile(np.arange(6) % 2, (8, 1))


def listener(rng, levels, of_items, noise=0.3, means=(1, 1), scale=1.0):
    """Return a listener's outcome, with trials that are items × presentations."""
    rows = []
    for (item, _), level in np.ndenumerate(levels):
        x = scale * (means[level] + of_items[item] + rng.normal(0, noise))
        row = {"trial": len(rows) + 1, "speech_id": f"s{item}", "lot": int(level), "tracking": x}
        rows.append(row | {"seconds": 4.0, "noise_floor": 1.645 * scale * noise, "r": 0.1})
    return Outcome({"trials": rows})


def of_group(outcomes):
    return group_by_column(outcomes, [by_column(outcome, "lot") for outcome in outcomes])


def means_of(outcome):
    """Return items × levels."""
    table = pd.DataFrame(outcome.details["trials"])
    return table.pivot_table("tracking", "speech_id", "lot").to_numpy()


def test_items_of_one_level_each_are_compared_by_the_t_test_of_their_means():
    rng = np.random.default_rng(0)
    outcome = listener(rng, NESTED, rng.normal(0, 0.3, 8))
    expected = stats.ttest_ind(*means_of(outcome).T, nan_policy="omit").pvalue
    assert by_column(outcome, "lot")["p_value"] == pytest.approx(expected)


def test_items_that_every_level_has_are_blocks_of_an_analysis_of_variance():
    rng = np.random.default_rng(0)
    outcome = listener(rng, CROSSED, rng.normal(0, 0.3, 8))
    table = pd.DataFrame(outcome.details["trials"])
    fitted = sm.formula.ols("tracking ~ lot + speech_id", table).fit()
    assert by_column(outcome, "lot")["p_value"] == pytest.approx(fitted.pvalues["lot"])


def test_one_item_for_each_level_says_that_the_test_is_of_those_items():
    rng = np.random.default_rng(0)
    outcomes = [listener(rng, NESTED[:2], [0, 0]) for _ in range(2)]
    for by in (by_column(outcomes[0], "lot"), of_group(outcomes)):
        assert any("for these items alone" in note for note in by["notes"])


def test_shared_items_add_what_clustering_by_item_adds_to_clustering_by_cell():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1, 7) + rng.normal(0, 0.5, (5, 7))  # listeners × items
    tables = [pd.DataFrame({"level": 0, "item": range(7), "seconds": 1.0, "x": row}) for row in x]
    variance = SharedItems(tables, 1, "x").variance(np.full((5, 1), 1 / 5))
    by_item = stats.sem(x.mean(axis=0)) ** 2
    by_cell = (stats.sem(x, axis=1) ** 2).sum() / 5**2
    assert variance == pytest.approx((by_item - by_cell, 6))


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_labels_by_lot_differ_one_time_in_twenty_for_a_listener_and_a_group(spread):
    rng = np.random.default_rng(0)
    alone = []
    together = []
    for _ in range(300):
        of_items = rng.normal(0, spread, 8)
        uneven = rng.permutation(CROSSED.ravel()).reshape(8, 6)
        outcomes = [listener(rng, NESTED, of_items) for _ in range(5)]
        together.append(of_group(outcomes)["p_value"] < 0.05)
        for outcome in (outcomes[0], listener(rng, uneven, of_items)):
            alone.append(by_column(outcome, "lot")["p_value"] < 0.05)
    assert 0.03 < np.mean(alone) < 0.07
    assert 0.015 < np.mean(together) < 0.09


def test_listeners_who_lack_the_easiest_level_do_not_raise_the_others():
    rng = np.random.default_rng(0)
    strengths = np.array([0.2, 0.5, 1.0, 2.0])

    def lacking(n_levels):
        levels = np.tile(np.arange(n_levels), (4, 1))
        return listener(rng, levels, np.zeros(4), 0.01, strengths, 1 / strengths[:n_levels].mean())

    by = of_group([lacking(4), lacking(4), lacking(3), lacking(3)])
    tracking = np.array([level["tracking"] for level in by["levels"]])
    assert tracking == pytest.approx(strengths / strengths.mean(), abs=0.02)
    assert [level["listeners"] for level in by["levels"]] == [4, 4, 4, 2]
    assert "brought to the others' scale" in by["notes"][0]


def test_listeners_who_share_no_level_are_said_not_to_be_comparable():
    rng = np.random.default_rng(0)
    by = of_group([listener(rng, np.full((4, 2), n % 2), np.zeros(4)) for n in range(4)])
    assert "not comparable" in by["notes"][0]
    assert by["p_value"] is None
