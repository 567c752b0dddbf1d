"""Reading the study file: TOML whose keys are the commands' flags and `stimuli`.

It is read as people save it, with a word processor's quotation marks or Windows paths.
"""

import os
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, get_args

from rtdecode.options.commands import COMMANDS, NEW_NAMES
from rtdecode.support.errors import InputError, suggestion
from rtdecode.support.options import Declaration, declarations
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

Study: TypeAlias = str | os.PathLike[str]

STIMULI = "stimuli"
SERVED_BY_STIMULI = ("speech", "candidates")
# For a command that reads files, these name streams that a file may well lack.
STREAM_ROLES = {"stream": "brain", "markers": "markers", "audio_stream": "audio"}
# A flag that is given puts these keys of the study aside, as they cannot go with it.
DISPLACED = {
    "speech_channel": ("speech", "stimulus_table"),
    "onset_from": ("onset",),
    "onset": ("onset_from",),
    "audio_device": ("audio_stream",),
    "audio_stream": ("audio_device",),
}
KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number"}


class Entry(NamedTuple):
    """One key of a study file. Its `section` is a command's name, or None if it is for all."""

    section: str | None
    key: str  # with dashes, however it was written
    value: Any
    where: str  # its file and line, to begin a message with


def read_study_file(path: Path) -> tuple[list[Entry], dict[str, str]]:
    """Parse a study file. Return its keys, and where each section begins."""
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


class StudyKey(NamedTuple):
    """A command's flag, as far as is needed to convert a study file's value for it."""

    parameter: str  # its name in Python
    kind: type  # of one value
    may_repeat: bool
    is_path: bool


def given_arguments(arguments: Mapping[str, Any], but: Collection[str]) -> dict[str, Any]:
    """Return those of a function's `arguments` that are options, and that its caller gave.

    An option that was not given is None or, if it takes several names, the empty tuple.
    """

    def is_given(value: Any) -> bool:
        return value is not None and not (isinstance(value, tuple) and not value)

    return {name: value for name, value in arguments.items() if name not in but and is_given(value)}


def with_study(study: Study | None, command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a study file's values for a command with the `given` arguments, which win."""
    values = {} if study is None else study_values(Path(study), command)
    displaced = displaced_by(given)
    return {name: value for name, value in values.items() if name not in displaced} | dict(given)


def study_values(path: Path, command: str) -> dict[str, Any]:
    """Check a whole study file, and return what it gives a command, by its parameters' names."""
    all_flags = _flags_by_command()
    entries, sections = read_study_file(path)
    earlier_names: dict[str | None, str] = {new: name for name, new in NEW_NAMES.items()}
    entries = [
        each._replace(section=earlier_names.get(each.section, each.section)) for each in entries
    ]
    for section, where in sections.items():
        if section not in all_flags and section not in earlier_names:
            raise InputError(
                f'{where}: there is no command "{section}".{suggestion(section, all_flags)}'
            )

    values: dict[str, Any] = {}
    usual_streams = {}
    reads_files = "usual_streams" in COMMANDS[command].names()
    # What is for one command comes last, and so wins. So does --speech over `stimuli`.
    for entry in sorted(entries, key=lambda each: (each.section is not None, each.key != STIMULI)):
        for name, flag in _flags_for(entry, all_flags):
            value = _converted(entry, flag, path.parent)
            if name != command:
                continue
            if reads_files and flag.parameter in STREAM_ROLES and entry.section is None:
                usual_streams[STREAM_ROLES[flag.parameter]] = value
            else:
                values[flag.parameter] = value
    if usual_streams:
        values["usual_streams"] = usual_streams
    return values


def displaced_by(given: Iterable[str]) -> set[str]:
    """Return the parameters that a study may not set, once these are given."""
    return {displaced for name in given for displaced in DISPLACED.get(name, ())}


def _flags_for(
    entry: Entry, all_flags: Mapping[str, dict[str, StudyKey]]
) -> list[tuple[str, StudyKey]]:
    """Return each command that a key is for, with its flag. There must be one."""
    commands = list(all_flags) if entry.section is None else [entry.section]
    keys = SERVED_BY_STIMULI if entry.key == STIMULI else (entry.key,)
    found = [
        (name, all_flags[name][key]) for name in commands for key in keys if key in all_flags[name]
    ]
    if found:
        return found
    known = {STIMULI, *(key for name in commands for key in all_flags[name])}
    if entry.section is not None and any(entry.key in flags for flags in all_flags.values()):
        raise InputError(
            f'{entry.where}: [{entry.section}] has no key "{entry.key}". Keys for every command '
            "go above the first [section]."
        )
    raise InputError(
        f'{entry.where}: there is no key "{entry.key}".{suggestion(entry.key.lower(), known)}'
    )


def _converted(entry: Entry, flag: StudyKey, folder: Path) -> Any:
    """Return a key's value as its flag would give it."""
    given = entry.value
    if flag.parameter == "settings" and isinstance(given, dict):
        given = [f"{name}={_as_text(value)}" for name, value in given.items()]
    if flag.may_repeat:
        listed = given if isinstance(given, list) else [given]
        return [_one_value(item, entry, flag, folder) for item in listed]
    return _one_value(given, entry, flag, folder)


def _one_value(value: Any, entry: Entry, flag: StudyKey, folder: Path) -> Any:
    if flag.is_path and isinstance(value, str) and value:
        path = _relative_to(folder, value)
        return flag.kind(value if value == "-" else path)
    if flag.kind is str and not flag.is_path and not isinstance(value, bool | dict):
        text = _as_text(value)
        return _with_file_found(text, folder) if flag.parameter == "settings" else text
    accepted = (int, float) if flag.kind is float else (flag.kind,)
    if type(value) in accepted and not flag.is_path:
        return flag.kind(value)
    wanted = "a path in quotes" if flag.is_path else KIND_NAMES.get(flag.kind, "text in quotes")
    raise InputError(f'{entry.where}: "{entry.key}" takes {wanted}, not {entry.value!r}.')


def _as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _relative_to(folder: Path, text: str) -> Path:
    return folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (it never raises)


def _with_file_found(setting: str, folder: Path) -> str:
    """Return NAME=VALUE, with a file's whole path if the value is one beside the study."""
    name, _, value = setting.partition("=")
    path = _relative_to(folder, value)
    return f"{name}={path}" if path.suffix and os.path.isfile(path) else setting  # noqa: PTH113


@cache
def _flags_by_command() -> dict[str, dict[str, StudyKey]]:
    """Return each command's flags, by their names without the leading dashes."""
    return {
        name: dict(_flag(declared) for declared in declarations(flags) if declared.flag)
        for name, flags in COMMANDS.items()
    }


def _flag(declared: Declaration) -> tuple[str, StudyKey]:
    key = str(declared.flag).split()[-1].lstrip("-")
    listed = get_args(declared.kind.flag_type)
    kind = listed[0] if listed else declared.kind.flag_type
    return key, StudyKey(
        declared.name, kind, bool(listed), kind is Path or declared.metavar == "PATH"
    )
