"""Names that would command a terminal, and study files that would take for ever to read."""

import pytest

from helpers import refusal
from rtdecode.support.display import Progress
from rtdecode.support.errors import first_few, quoted


def test_names_in_messages_and_progress_stay_text(capsys):
    assert first_few(["a\nVerdict", *quoted(["b\x1b[2J"])]) == r'a\nVerdict, "b\x1b[2J"'
    Progress("Evaluating").inform("Listener b\x1b[2J")
    assert capsys.readouterr().err == "Listener b\\x1b[2J\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("picks = " + "[" * 2000 + "]" * 2000, "lists too deep"),
        ("picks = " + "[" * 20 + "]" * 20, "nested too deeply"),
        ("rounds = " + "9" * 5000, "a number too long"),
        ("pause = " + "9" * 400, '"pause" is too large'),
        ('stimuli = "' + "\\" * 201 + "x", "line 1 cannot be read"),
        ("rounds = 1000000000", "100,000 or fewer"),
    ],
    ids=["very deep", "deep", "very long", "long", "unclosed", "many"],
)
def test_an_oversize_study_is_refused(line, cause, tmp_path):
    (tmp_path / "study.toml").write_text(line)
    assert cause in refusal("play", "a.wav", "--silent", "--study", tmp_path / "study.toml")
