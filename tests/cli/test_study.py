"""The study file, as editors save it, and what it gives each command and function."""

import codecs
import shutil
import subprocess
import sys

import pytest

import rtdecode as rd
from helpers import answers, command, of, refusal
from rtdecode.options.study import study_values

CLEAN = """\
stream = "EEG"
stimuli = "sounds/test"
onset-delay = 0.035

[run]
web = 8080
onset-delay = 0.05
"""
FORMS = {
    "clean": CLEAN.encode(),
    "Notepad's UTF-8": codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
    "PowerShell's UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "a backslash before a t": CLEAN.replace("/", "\\").encode(),
    "curly quotes": CLEAN.replace(' "', " “").replace('"\n', "”\n").encode(),
    "underscores": CLEAN.replace("onset-delay", "onset_delay").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(tmp_path, form):
    study = tmp_path / "study.toml"
    study.write_bytes(FORMS[form])
    folder = tmp_path / "sounds" / "test"
    of_run = {"stream": "EEG", "candidates": folder, "onset_delay": 0.05, "web": "8080"}
    assert study_values(study, "run") == of_run
    assert study_values(study, "train")["speech"] == folder
    assert study_values(study, "train")["onset_delay"] == 0.035


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("stream", "streem", 'line 1: there is no key "streem".*"stream"'),
        ("[run]", "[rnu]", 'line 5: there is no command "rnu".*"run"'),
        ("0.035", "0,035", "line 3 cannot be read"),
        ("0.035", '"35 ms"', 'line 3: "onset-delay" takes a number'),
        ("web = 8080", "shuffle = 1", r'line 6: \[run\] has no key "shuffle"'),
        ("web = 8080", "onset-delay = 1", "line 7 cannot be read.*\n.*only once"),
    ],
)
def test_a_mistake_is_told_with_its_line_whatever_the_command(tmp_path, old, new, cause):
    study = tmp_path / "study.toml"
    study.write_text(CLEAN.replace(old, new))
    with pytest.raises(rd.InputError, match=cause):
        study_values(study, "inspect")


@pytest.fixture
def study(tmp_path, speech_folder):
    shutil.copytree(speech_folder, tmp_path / "stimuli")
    path = tmp_path / "study.toml"
    path.write_text('stimuli = "stimuli"\nstream = "EEG"\nhop = 1\n[decode]\nhop = 2\n')
    return path


def test_functions_take_it_and_a_keyword_wins(study, model, take_path):
    events = rd.decode(model, take_path, study=study)
    assert answers(events) == "bdac"
    assert of("decision", events)[0].time == 2
    assert of("decision", rd.decode(model, take_path, study=study, hop=0.5))[0].time == 0.5
    assert len(rd.read_trials(take_path, study=study)) == 4


def test_commands_take_it_from_any_folder_and_a_flag_wins(study, model_path, take_path):
    arguments = "decode", model_path, take_path, "--study", study, "--jsonl", "-"
    assert '"time": 0.25' not in command(*arguments)
    assert '"time": 0.25' in command(*arguments, "--hop", 0.25)


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert "never overwritten" in refusal("init", tmp_path)
    assert (tmp_path / "study.toml").read_text("utf-8") == "mine"


@pytest.mark.slow
def test_the_library_reads_it_without_loading_the_commands(study, take_path):
    code = (
        "import sys, rtdecode as rd; "
        f"rd.read_trials({str(take_path)!r}, study={str(study)!r}); "
        "print([name for name in sys.modules if name.startswith(('typer', 'rtdecode.cli'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
