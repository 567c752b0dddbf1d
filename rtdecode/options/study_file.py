"""The text of a study file: TOML, as people and Windows editors save it."""

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from rtdecode.support.errors import InputError
from rtdecode.support.tables import read_text

DEEPEST = 8  # lists within lists
LARGEST_INTEGER = 2**63  # as TOML has it
# What word processors put in the place of plain quotation marks and spaces.
_CURLY_STRING = re.compile(r"""(?<=[=\[,])(\s*)[“„”]([^"“„”\n]*)[“”"]""")
_ODD_SPACES = str.maketrans({"\xa0": " ", "\ufeff": None, "\u200b": None})
# A string in double quotes. Strings in single quotes and comments match too, to be passed over.
_STRING = re.compile(r"""'[^'\n]*'|#.*|"((?:[^"\\\n]|\\"(?![\s,\]]|$)|\\\\|\\)*+)\"""", re.M)
_ONLY_ESCAPES = re.compile(r'(?:[^\\]|\\\\|\\"|\\u[0-9a-fA-F]{4})*')
_HEADING = re.compile(r"\s*\[\s*([^\]\s.]*)")


class Entry(NamedTuple):
    """One key. Its `section` is a command's name, or None if it is for all."""

    section: str | None
    key: str  # with dashes, however it was written
    value: Any
    where: str  # its file and line, to begin a message with


def read_study_file(path: Path) -> tuple[list[Entry], dict[str, str]]:
    """Return the keys, and where each section begins."""
    text = _plain(read_text(path))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f'"{path}" has a number too long, or lists too deep, to read.') from None

    lines = _lines_of_keys(text)

    def where(section: str | None, key: str) -> str:
        line = lines.get((section, key)) or lines.get((section, ""))
        return f'"{path}"' if line is None else f'"{path}", line {line}'

    sections = {
        name: where(name, "")
        for name, value in document.items()
        if isinstance(value, dict) and name != "set"
    }
    keys: list[tuple[str | None, str, Any]] = []
    keys += [(None, key, value) for key, value in document.items() if key not in sections]
    keys += [(name, key, value) for name in sections for key, value in document[name].items()]
    entries: dict[tuple[str | None, str], Entry] = {}
    for section, key, value in keys:
        entry = Entry(section, key.replace("_", "-"), value, where(section, key))
        if not _is_modest(value):
            raise InputError(f'{entry.where}: "{entry.key}" is too large, or nested too deeply.')
        if entries.setdefault((section, entry.key), entry) is not entry:
            raise InputError(f'{entry.where} gives "{entry.key}" a second time.')
    return list(entries.values()), sections


def _is_modest(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return depth < DEEPEST and all(_is_modest(item, depth + 1) for item in items)
    return not isinstance(value, int) or abs(value) < LARGEST_INTEGER


def _plain(text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text).translate(_ODD_SPACES)
    text = _CURLY_STRING.sub(r'\1"\2"', text)
    return _STRING.sub(_with_literal_backslashes, text)


def _with_literal_backslashes(match: re.Match[str]) -> str:
    r"""Keep TOML from reading a tab into a Windows path such as "stimuli\table.csv"."""
    content = match[1]
    if content is None or _ONLY_ESCAPES.fullmatch(content):
        return match[0]
    return '"' + content.replace("\\", "\\\\") + '"'


def _lines_of_keys(text: str) -> dict[tuple[str | None, str], int]:
    """Return the line of each (section, key). A section's own has the key ""."""
    lines: dict[tuple[str | None, str], int] = {}
    section = None
    for number, line in enumerate(text.split("\n"), 1):
        heading = _HEADING.match(line)
        if heading:
            section = heading[1]
            lines.setdefault((section, ""), number)
        elif "=" in line:
            lines.setdefault((section, line.partition("=")[0].strip(" \t\"'")), number)
    return lines


def _syntax_message(path: Path, text: str, error: str) -> str:
    advice = 'A line is KEY = VALUE, with text in "quotes" and a point in numbers.'
    problem, _, place = error.partition(" (at ")
    at_line = re.match(r"line (\d+)", place)
    lines = text.rstrip().split("\n")
    number = min(int(at_line[1]), len(lines)) if at_line else len(lines)
    if problem.startswith("Cannot"):  # as in "Cannot overwrite a value"
        advice = "A key or a section may be given only once."
    return f'"{path}", line {number} cannot be read: {lines[number - 1].strip()[:80]}\n{advice}'
