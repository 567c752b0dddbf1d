"""Naming the speech of onsets whose markers do not, by a template such as "story{run}".

A field in braces is `order`, the onset's number in its recording from 1, or a column of the event
table, or a part of the recording's file name.
"""

import re
from collections.abc import Mapping

from rtdecode.support.errors import InputError
from rtdecode.support.metadata import Value
from rtdecode.support.tables import heading

ORDER = "order"
_FIELD = re.compile(r"\{(?P<name>[^{}:]+)(?::(?P<width>\d{1,2})d?)?\}")


def check_template(_: str, given: object) -> str:
    """Return a template whose braces all hold a field."""
    template = str(given)
    if set(_FIELD.sub("", template)) & set("{}"):
        raise InputError(
            f'The speech\'s name "{template}" cannot be read. A field is a name in braces, as in '
            '"story{run}", perhaps with a number of digits, as in "{order:02}".'
        )
    return template


def columns_in(template: str) -> list[str]:
    """Return the fields of a template that an event must have: all but its order."""
    names = [field["name"] for field in _FIELD.finditer(template)]
    return [name for name in names if heading(name) != ORDER]


def filled(template: str, values: Mapping[str, Value]) -> str:
    """Return a template with `values` put in. A field that has no value stays as it is."""
    by_heading = {heading(name): value for name, value in values.items()}

    def text_of(field: re.Match[str]) -> str:
        value = by_heading.get(heading(field["name"]))
        if value is None:
            return field[0]
        text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        if field["width"] and text.isdecimal():
            return str(int(text)).zfill(int(field["width"]))
        return text

    return _FIELD.sub(text_of, template)
