"""The values of a condition's column, which are its *levels*, as numbers and in order."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from rtdecode.decoding.tracking import OWN_FIELDS
from rtdecode.models.trial import Trial
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.metadata import QUANTITY, Value, column_name, is_number
from rtdecode.support.tables import fold_case, heading

MARKER = "marker"  # every trial has this column
UNSURE = re.compile(r"[1-9]\d{0,2},\d{3}|0\d+")  # "1,000" may be a fraction, and "007" is a name


def find_column(trials: Sequence[Trial], wanted: str) -> str:
    """Return the metadata column that `wanted` names, whatever its case and its spaces."""
    columns = list(dict.fromkeys(column for trial in trials for column in trial.metadata))
    if wanted in (*columns, MARKER):
        return wanted
    for column in columns:
        if heading(wanted) in (heading(column), heading(column_name(column, OWN_FIELDS))):
            return column
    has = f"They have {first_few(quoted(columns), 12)}." if columns else "They have no metadata."
    raise InputError(
        f'The trials have no column "{wanted}". {has} Conditions come from the further columns of '
        "a stimulus table or an event table, from Epochs' metadata, or from Trial(metadata=...)."
    )


def values_in(trials: Sequence[Trial], column: str) -> list[Value]:
    """Return each trial's level, or None where it has none."""
    of_marker = not any(column in trial.metadata for trial in trials)
    return [trial.marker if of_marker else trial.metadata.get(column) for trial in trials]


def level_numbers(trials: Sequence[Trial], column: str) -> list[int]:
    """Return a number for each trial's level, which shows only which trials share a level."""
    values = values_in(trials, column)
    if all(value is None for value in values):
        raise InputError(f'No trial has a value for "{column}".')
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return [numbers[value] for value in values]


def key_in_rows(trials: Sequence[Trial], column: str) -> str:
    """Return the key under which a metadata column appears in the trials' rows."""
    is_metadata = any(column in trial.metadata for trial in trials)
    return column_name(column, OWN_FIELDS) if is_metadata else column


class LevelValues:
    """The distinct values of a column. Texts such as "-5 dB" are numbers, if all have one unit.

    Attributes
    ----------
    in_order : list
        The numbers in rising order, and then the other texts.
    numbers : dict
        {value: its number}, for those that have one.
    units : list of str
        Those that the texts have, each in its first spelling.
    """

    def __init__(self, values: Iterable[Value]) -> None:
        distinct = [value for value in dict.fromkeys(values) if value is not None]
        quantities = {value: found for value in distinct if (found := _quantity(value))}
        by_spelling = {fold_case(unit): unit for _, unit in reversed(quantities.values()) if unit}
        self.units = sorted(by_spelling.values())
        self.numbers: dict[Value, float] = {
            value: float(value) for value in distinct if is_number(value)
        }
        n_spellings = Counter([*self.numbers.values(), *(x for x, _ in quantities.values())])
        for value, (number, unit) in quantities.items():
            may_be_a_code = not unit and n_spellings[number] > 1  # as "1.1" is beside "1.10"
            if len(self.units) <= 1 and not may_be_a_code:
                self.numbers[value] = number
        texts = [value for value in distinct if value not in self.numbers]
        self.in_order = [
            *sorted(self.numbers, key=self.numbers.__getitem__),
            *sorted(texts, key=str),
        ]

    @property
    def unit(self) -> str | None:
        return self.units[0] if len(self.units) == 1 else None

    def notes(self) -> Iterator[str]:
        """Yield a sentence for each way in which two levels may be meant as one."""
        spellings = Counter(fold_case(value) for value in self.in_order if isinstance(value, str))
        if max(spellings.values(), default=0) > 1:
            yield f"Some levels differ only in their case, as for {spellings.most_common()[0][0]}."
        for number, n_spellings in Counter(self.numbers.values()).items():
            if n_spellings > 1:
                alike = [value for value in self.numbers if self.numbers[value] == number]
                yield f"The levels {first_few(quoted(alike))} are one number, but are kept apart."
        texts = [value for value in self.in_order if value not in self.numbers]
        also_texts = [text for text in texts if _spells_one_of(str(text), self.numbers.values())]
        if also_texts:
            yield (
                f"The level {also_texts[0]} is given both as a number and as a text, which are "
                "kept apart. Only numbers enter a threshold."
            )


def _quantity(value: Value) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as "−2,5 dB", if it surely is one."""
    found = QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if found is None or UNSURE.fullmatch(found["digits"]):
        return None
    size = float(found["digits"].replace(",", "."))
    return size if found["sign"] in ("", "+") else -size, found["unit"] or ""


def _spells_one_of(text: str, numbers: Iterable[float]) -> bool:
    """Return whether a text, such as "5.0" or "+5", is one of some numbers."""
    try:
        return float(text) in numbers
    except ValueError:
        return False


def value_text(value: Value) -> str:
    """Format a level's value, with every digit that a number has."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)
