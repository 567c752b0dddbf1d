"""Options that are declared once give their checks, their flags and their help."""

from dataclasses import dataclass
from typing import Literal
from unittest import mock

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from helpers import command, refusal
from rtdecode import InputError
from rtdecode.cli.options import with_declared_flags
from rtdecode.options.commands import COMMANDS
from rtdecode.options.methods import MethodFlags
from rtdecode.support.options import (
    Count,
    Flag,
    Grid,
    Interval,
    Names,
    Options,
    Positive,
    declarations,
    included,
    option,
)


@dataclass(frozen=True)
class Base(Options):
    size: Count = option(3, "How many.", "N")
    width: Positive | None = option(None, "How wide.", "S")
    loud: Flag = option(False, "Be loud.")
    side: Literal["left", "right"] = option("left", "Which side.")
    channels: Names = option((), "A channel.", "NAME", "--channel")
    band: Interval = option((1.0, 2.0), "The band.", flag=None)
    ridge: Grid = option((0.1,), "The ridges.", flag=None)


@dataclass(frozen=True)
class Derived(Base):
    size: Count = 5


def test_values_are_brought_to_their_standard_form():
    given = Base(size=2.0, channels="Cz", band=np.array([1, 4]), ridge=np.float32(2))
    assert given == Base(size=2, channels=("Cz",), band=(1.0, 4.0), ridge=(2.0,))
    assert isinstance(given.size, int)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"size": 2.5}, "size must be a whole number"),
        ({"size": None}, "size must be a number above 0"),
        ({"width": float("nan")}, "width must be a number above 0"),
        ({"loud": "very"}, "loud must be true or false"),
        ({"side": "up"}, "side must be one of left, right"),
        ({"band": (4, 1)}, "band must be two numbers, the lower one first"),
        ({"ridge": []}, "ridge must be a number above 0"),
        ({"sise": 2}, 'It has no option "sise". It takes size, width'),
    ],
)
def test_a_wrong_value_or_name_is_told(given, cause):
    with pytest.raises(InputError, match=cause):
        Base.from_mapping(given, "It")


def test_a_subclass_changes_a_default_and_keeps_the_meaning():
    size = declarations(Derived)[0]
    assert size.default == 5
    assert size.meaning == "How many."


@dataclass(frozen=True)
class OnlySize(Options):
    part: Derived = included("size")


def invoke(flags_type, *arguments):
    received = []

    def tool(flags):
        received.append(flags)

    app = typer.Typer(rich_markup_mode=None)
    with mock.patch.dict(COMMANDS, tool=flags_type):
        app.command()(with_declared_flags(tool))
    return received, CliRunner().invoke(app, arguments)


def test_a_command_gets_the_options_as_flags():
    received, _ = invoke(Derived, "--width", "0.5", "--loud", "--channel", "a", "--channel", "b")
    assert received == [Derived(size=5, width=0.5, loud=True, channels=("a", "b"))]
    assert invoke(OnlySize, "--size", "7")[0] == [OnlySize(part=Derived(size=7))]
    _, result = invoke(OnlySize, "--help")
    assert "How many." in result.output
    assert "--width" not in result.output


def test_set_reads_each_text_as_its_option_asks():
    flags = MethodFlags(settings=("band=1,8", "listener=007", "features=log,onsets", "lexicon="))
    assert flags.given_options(["mcca"]) == {
        "band": (1.0, 8.0),
        "listener": "007",
        "features": ("log", "onsets"),
        "lexicon": None,
    }


def test_the_methods_command_lists_a_methods_options():
    assert "lags=0,0.3  (two numbers)" in command("methods", "trf")
    assert "Choose from matched" in refusal("methods", "best")
