"""The tutorial on speech in noise, as a reader follows it."""

import csv
import re

import pytest

from manual import follow


@pytest.mark.timeout(480)  # it plays for 210 s
def test_from_a_table_of_five_noise_levels_to_a_threshold_and_its_plot(tmp_path, launch):
    page = "docs/tutorials/noise.md"
    folder, said = follow(page, tmp_path, launch, in_background=["simulate", "record"])
    assert "Played 40 of 40" in said["play"]
    found = re.search(r"half of its height at snr = (\S+) \(95% CI", said["evaluate"])
    assert found, said["evaluate"]
    assert abs(float(found[1]) + 5) < 2.5
    assert "The threshold is the midpoint of a sigmoid" in (folder / "report.html").read_text(
        "utf-8"
    )
    with (folder / "trials.csv").open() as file:
        rows = list(csv.DictReader(file))
    planted = {str(n + 1): ("-13", "-9", "-5", "-1", "5")[n % 5] for n in range(40)}
    assert {row["marker"]: row["snr"] for row in rows} == planted
