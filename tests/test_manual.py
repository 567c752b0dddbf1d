"""The manual builds, is current, and its code runs. tests/rig follows its two live guides."""

import re
import runpy
import subprocess
import sys

import pytest

from manual import PAGES, ROOT, blocks, follow, run_python

pytestmark = pytest.mark.slow
OWN_RECORDING = "docs/tutorials/own-recording.md"
SNIPPETS = {page: [code for kind, code in blocks(page) if kind == "python"] for page in PAGES}


@pytest.mark.parametrize("page", [p for p in PAGES if SNIPPETS[p] and p != OWN_RECORDING])
def test_a_pages_python_runs_in_an_empty_folder(page, tmp_path):
    run_python("\n".join(SNIPPETS[page]), tmp_path)


def test_from_a_recording_to_a_plot_and_a_live_replay(tmp_path, launch):
    _, said = follow(OWN_RECORDING, tmp_path, launch, in_background=["replay"])
    assert "clearly follows the speech" in said["train"]
    assert list(tmp_path.glob("listener*.png"))
    assert int(re.search(r"(\d+) of 30 trials right", said["run"])[1]) >= 27


def test_the_generated_pages_are_current():
    for name, text_of in runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"].items():
        written = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert written == text_of(), "run: python docs/generate.py"


def test_the_site_builds_with_no_broken_link(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    assert "decision_table" in (tmp_path / "reference/python.html").read_text(encoding="utf-8")
