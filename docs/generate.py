"""Write the pages of options, of commands and of Python's names from the code."""

from collections.abc import Iterable, Iterator
from inspect import cleandoc
from pathlib import Path
from typing import Any

import typer

from docstrings import python_page
from rtdecode.cli import app
from rtdecode.models.methods import METHODS, method_class
from rtdecode.models.training.options import MethodOptions
from rtdecode.options.running import DecodingOptions
from rtdecode.support.options import Declaration, declarations

INTRODUCTION = """\
# Options

`python docs/generate.py` writes this page from the code. Defaults are as a command line gives
them; in Python, values with commas are tuples.
"""
DECODING = """\
## Decoding

`Live` and `decode` take these as keywords. `rtdecode run` and `rtdecode decode` take them as flags,
with dashes; `audio_channels` is `--audio-channel`, and only Python has `wait_for_onset`.
"""
TRAINING = """\
## Every method

Give these to `train` or `evaluate` as keywords, or to the commands as `--set NAME=VALUE`.
`rtdecode methods METHOD` prints them too. A ridge is relative to the mean eigenvalue, so no result
depends on the unit.
"""
COMMANDS = """\
# Commands

`python docs/generate.py` writes this page from the code, and `rtdecode COMMAND --help` prints the
same. Every command also takes `--study FILE`, a [study file](../study.md) that stands in for flags.
"""


def options_page() -> str:
    common = {option.name: option for option in declarations(MethodOptions)}
    lines = [INTRODUCTION, DECODING, *table(declarations(DecodingOptions))]
    lines += [TRAINING, *table(common.values())]
    for name in METHODS:
        method = method_class(name)
        own = [option for option in declarations(method.options_type) if is_own(option, common)]
        lines += [f"## `{name}`\n", f"{method.summary()}\n", *table(own, common)]
    return "\n".join(lines)


def is_own(option: Declaration, common: dict[str, Declaration]) -> bool:
    return option.name not in common or option.default != common[option.name].default


def table(
    options: Iterable[Declaration], explained: dict[str, Declaration] | None = None
) -> Iterator[str]:
    yield "| Option | Takes | Default | Meaning |"
    yield "|---|---|---|---|"
    for option in options:
        earlier = (explained or {}).get(option.name)
        meaning = "As above." if earlier and earlier.meaning == option.meaning else option.meaning
        default = f"`{option.default_text}`" if option.default_text else ""
        yield f"| `{option.name}` | {option.kind.description} | {default} | {meaning} |"
    yield ""


def commands_page() -> str:
    lines = [COMMANDS]
    for name, command in typer.main.get_command(app).commands.items():
        lines += [f"## `rtdecode {name}`\n", f"{cleandoc(command.help)}\n"]
        rows = [command_row(own) for own in command.params if own.name != "study"]
        lines += ["| Argument | Default | Meaning |", "|---|---|---|", *rows, ""]
    return "\n".join(lines)


def command_row(parameter: Any) -> str:
    flags = [flag for flag in parameter.opts if flag.startswith("-")]
    usage = f"{', '.join(flags)} {parameter.metavar or ''}".strip() or parameter.name.upper()
    default = parameter.default
    has_default = default is not False and isinstance(default, str | int | float | Path)
    shown = f"`{default}`" if has_default else "Required" if parameter.required else ""
    meaning = (parameter.help or "").replace("|", "\\|")
    return f"| `{usage}` | {shown} | {meaning} |"


PAGES = {
    "options.md": options_page,
    "reference/commands.md": commands_page,
    "reference/python.md": python_page,
}

if __name__ == "__main__":
    for page_name, text_of in PAGES.items():
        (Path(__file__).parent / page_name).write_text(text_of(), encoding="utf-8")
