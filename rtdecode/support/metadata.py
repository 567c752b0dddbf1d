"""What a study says of a trial beside its speech, such as the noise level or the language."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from rtdecode.support.errors import InputError

Value: TypeAlias = str | int | float | bool | None
Metadata: TypeAlias = Mapping[str, Value]

NO_METADATA: Metadata = {}
# A number with any unit, such as "-5 dB", "2,5 s" or "50%". Word processors make a minus a dash.
QUANTITY = re.compile(
    r"\s*(?P<sign>[-+−–]?) ?(?P<digits>[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)\s*"
    r"(?P<unit>(?:[^\W\d_]|[%°])+(?:[ /][^\W\d_]+)*)?\s*"
)
PREFIX = "metadata_"  # of a column whose own name is taken


def check_metadata(given: Any) -> dict[str, Value]:
    """Return a mapping or a pandas row as a dictionary of values that JSON and CSV can hold."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f'Metadata is a dictionary, such as {{"snr": -5}}, and not {given!r}.')
    return {str(column): _plain(value) for column, value in given.items()}


def _plain(value: Any) -> Value:
    if getattr(value, "shape", None) == ():  # one of NumPy's
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, str | int | float | None):
        return value
    return None if str(value) in ("<NA>", "NaT") else str(value)  # as pandas marks what is missing


def beside(metadata: Metadata, taken: Collection[str]) -> dict[str, Value]:
    """Return metadata with a prefix on each column whose name is `taken` by another field."""
    return {column_name(column, taken): value for column, value in metadata.items()}


def column_name(column: str, taken: Collection[str]) -> str:
    """Return a metadata column's name, with a prefix if that name is `taken`."""
    return PREFIX + column if column in taken else column


def is_number(value: Value) -> bool:
    """Return whether a value is an int or a float, and not a bool."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def with_same_columns(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return rows that all have every column, with None where they lacked one."""
    blank = dict.fromkeys(column for row in rows for column in row)
    return [{**blank, **row} for row in rows]
