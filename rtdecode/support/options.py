"""Declaring options once, with a type, a default and a meaning, and checking their values.

A set of options is a frozen dataclass:

    @dataclass(frozen=True)
    class FilterOptions(Options):
        band: Interval = option((1.0, 20.0), "The pass band in Hz.")
        order: Count = option(1, "The order of the filter.")

Its checks, its command-line flags and its page of the manual all come from that. This module loads
no numerics, so that `--help` is quick.
"""

import dataclasses
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args, get_origin, get_type_hints

from rtdecode.support.errors import InputError


def check_positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)


def check_count(name: str, value: object) -> int:
    """Return a whole number above zero."""
    number = check_positive(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(number)


def check_error_rate(error_rate: float) -> float:
    """Return a probability below one half."""
    if not isinstance(error_rate, int | float) or not 0 < error_rate < 0.5:
        raise InputError(f"The error rate must be above 0 and below 0.5, not {error_rate!r}.")
    return error_rate


def check_not_negative(name: str, value: Any) -> Any:
    """Return a number that is 0 or more."""
    if not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{name} must be 0 or more, not {value!r}.")
    return value


def check_interval(name: str, pair: Any) -> tuple[float, float]:
    """Return two rising numbers."""
    problem = f"{name} must be two numbers, the lower one first, not {pair!r}."
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if not low < high:
        raise InputError(problem)
    return low, high


def check_grid(name: str, values: object) -> tuple[float, ...]:
    """Return one or more numbers above zero."""
    return tuple(check_positive(name, value) for value in as_list(values) or [None])


def check_counts(name: str, values: object) -> tuple[int, ...]:
    """Return one or more whole numbers above zero, each once and in rising order."""
    return tuple(sorted({check_count(name, value) for value in check_grid(name, values)}))


def check_choice(name: str, value: object, allowed: Sequence[str]) -> str:
    """Return one of a few words."""
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
    return str(value)


def check_flag(name: str, value: object) -> bool:
    """Return true or false. None counts as false."""
    if value not in (True, False, None):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def check_path(name: str, value: object) -> Path | None:
    """Return a path, or None for an empty text."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file, not {value!r}.")
    return Path(value) if value else None


def as_list(values: Any) -> list[Any]:
    """Return None, one value, or a sequence or array of them, as a list."""
    if values is None:
        return []
    if hasattr(values, "ravel"):
        return values.ravel().tolist()
    if isinstance(values, str) or not hasattr(values, "__iter__"):
        return [values]
    return list(values)


def plain_value(text: str) -> object:
    """Return the number or the truth value that a text on the command line is, or else the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().casefold(), text.strip())


def unchecked(name: str, value: Any) -> Any:
    """Return a value that is checked where it is used, such as an MNE object."""
    return value


class Kind(NamedTuple):
    """What values an option takes.

    Attributes
    ----------
    description : str
        For the help, such as "two numbers".
    check : callable
        Takes the option's name and a value. Returns the value in its standard form, or raises.
    flag_type : type
        What a command line's text is converted to, before the check.
    """

    description: str
    check: Callable[[str, Any], Any]
    flag_type: Any = str


Number = Annotated[float, Kind("number", unchecked, float)]
Integer = Annotated[int, Kind("whole number", unchecked, int)]
Positive = Annotated[float, Kind("number", check_positive, float)]
Count = Annotated[int, Kind("whole number", check_count, int)]
NotNegative = Annotated[float, Kind("number", check_not_negative, float)]
Whole = Annotated[int, Kind("whole number", check_not_negative, int)]
Flag = Annotated[bool, Kind("true or false", check_flag, bool)]
Text = Annotated[str, Kind("text", lambda _, value: str(value))]
File = Annotated[Path, Kind("path", check_path, Path)]
Interval = Annotated[tuple[float, float], Kind("two numbers", check_interval, list[float])]
Grid = Annotated[tuple[float, ...], Kind("numbers", check_grid, list[float])]
Counts = Annotated[tuple[int, ...], Kind("whole numbers", check_counts, list[int])]
Names = Annotated[tuple[str, ...], Kind("names", lambda _, names: tuple(as_list(names)), list[str])]
Files = Annotated[list[Path], Kind("paths", lambda _, paths: as_list(paths), list[Path])]


class Declaration(NamedTuple):
    """All that is declared of one option. `flag` is None if only Python can set it."""

    name: str
    kind: Kind
    is_optional: bool
    default: Any
    meaning: str
    flag: str | None
    metavar: str | None

    @property
    def is_required(self) -> bool:
        return self.default is REQUIRED

    @property
    def default_text(self) -> str:
        """The default as a command line would give it; empty if there is none."""
        if self.is_required:
            return ""
        return ",".join(_value_text(value) for value in as_list(self.default))


def _value_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


REQUIRED = dataclasses.MISSING


def option(default: Any, meaning: str, metavar: str | None = None, flag: str | None = "") -> Any:
    """Declare a field of an `Options` class.

    A subclass that only changes the default assigns it plainly, and keeps the meaning.

    Parameters
    ----------
    default
        The value if none is given, or REQUIRED.
    meaning : str
        A sentence for the help and the manual.
    metavar : str, optional
        What stands for the value in a command's help, such as "S" for seconds.
    flag : str or None
        The flag, if it is not the name with dashes; any short one comes first, as in
        "-o --output". None if commands do not have the option.
    """
    metadata = {"meaning": meaning, "metavar": metavar, "flag": flag}
    return dataclasses.field(default=default, metadata=metadata, kw_only=True)


def included(*names: str) -> Any:
    """Declare a field that is another set of options: those with these `names`, or else all."""
    return dataclasses.field(metadata={"included": names}, kw_only=True)


@dataclass(frozen=True)
class Options:
    """A set of options, whose values are checked and brought to their standard form."""

    def __post_init__(self) -> None:
        for declared in _own_declarations(type(self)):
            value = getattr(self, declared.name)
            if value is not None or not declared.is_optional:
                object.__setattr__(self, declared.name, declared.kind.check(declared.name, value))
        self.check()

    def check(self) -> None:
        """Refuse values that are sound on their own, but out of range or at odds with others."""

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of all the options, with those of included sets."""
        return [declared.name for declared in declarations(cls)]

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Build the options from those `values` that belong to them, and ignore the others."""

        def given(declared: Iterable[Declaration]) -> dict[str, Any]:
            return {each.name: values[each.name] for each in declared if each.name in values}

        sets = _included_sets(cls).items()
        of_sets = {name: kind.among(given(declared)) for name, (kind, declared) in sets}
        return cls(**given(_own_declarations(cls)), **of_sets)

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any], owner: str = "This") -> Self:
        """Return the options that a user gave by name. `owner` begins the error message."""
        cls.check_names(given, owner)
        return cls(**given)

    @classmethod
    def check_names(cls, names: Iterable[str], owner: str) -> None:
        """Refuse any name that is not an option. `owner` begins the error message."""
        for name in names:
            if name not in cls.names():
                known = ", ".join(cls.names())
                raise InputError(f'{owner} has no option "{name}". It takes {known}.')


def declarations(options_type: type[Options]) -> tuple[Declaration, ...]:
    """Return what is declared of each option of a class, with those of the sets it includes."""
    sets = _included_sets(options_type)
    by_name = {declared.name: [declared] for declared in _own_declarations(options_type)}
    by_name |= {name: declared for name, (_, declared) in sets.items()}
    fields = dataclasses.fields(options_type)
    return tuple(declared for field in fields for declared in by_name[field.name])


def _included_sets(options_type: type) -> dict[str, tuple[type[Options], list[Declaration]]]:
    """Return, by field, each set that a class includes, and which of its options."""
    sets = {}
    for field in dataclasses.fields(options_type):
        names = field.metadata.get("included")
        if names is not None:
            kind = get_type_hints(options_type)[field.name]
            wanted = [option for option in declarations(kind) if not names or option.name in names]
            sets[field.name] = kind, wanted
    return sets


def _own_declarations(options_type: type) -> tuple[Declaration, ...]:
    hints = get_type_hints(options_type, include_extras=True)
    found = []
    for field in dataclasses.fields(options_type):
        if "included" in field.metadata:
            continue
        hint = hints[field.name]
        is_optional = NoneType in get_args(hint)
        if is_optional:
            hint = get_args(hint)[0]
        about = _metadata(options_type, field.name)
        flag = about["flag"]
        if flag == "":
            flag = f"--{field.name.replace('_', '-')}"
        found.append(
            Declaration(
                field.name,
                _kind_of(hint, field.name),
                is_optional,
                field.default,
                about["meaning"],
                flag,
                about["metavar"],
            )
        )
    return tuple(found)


def _metadata(options_type: type, name: str) -> Mapping[str, Any]:
    """Return what was passed to `option` for a field, in this class or its nearest ancestor."""
    for ancestor in options_type.__mro__:
        field = getattr(ancestor, "__dataclass_fields__", {}).get(name)
        if field is not None and field.metadata:
            return field.metadata
    raise TypeError(f"Declare {options_type.__name__}.{name} with option(default, meaning).")


def _kind_of(hint: Any, name: str) -> Kind:
    if get_origin(hint) is Literal:
        words = get_args(hint)
        return Kind(", ".join(words), partial(check_choice, allowed=words))
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    raise TypeError(f'Give the option "{name}" a type from {__name__}, such as Positive or Count.')
