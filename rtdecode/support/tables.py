"""Text tables as people and spreadsheets save them, with numbers in any locale's spelling."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtdecode.support.errors import InputError
from rtdecode.support.fetching import check_fetched
from rtdecode.support.metadata import Value
from rtdecode.support.notices import warn
from rtdecode.support.text import file_reading

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
# Such as "1,250", which may be a fraction or thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_COUNT_WITH_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*(?=[.,]|$)")

LARGEST = 256 << 20  # bytes
LARGEST_NUMBER = 1e12
LARGEST_EXACT = 2**53  # a longer number, such as an ID, stays text so that it keeps its digits
# The endings that a heading of times may have, each with its unit in seconds.
UNITS = {"": 1.0, "_s": 1.0, "_sec": 1.0, "_seconds": 1.0, "_ms": 1e-3, "_msec": 1e-3}
HEADER_WITHIN = 50  # rows from the top
MISSING = ("", "n/a", "na", "nan", "null", "none", "-", "#n/a")
_NO_VALUE = ("", "n/a", "na", "nan", "#n/a")  # in metadata, where "none" may well be a condition
_NUMERAL = re.compile(r"[+−-]?(?!0\d)[\d.,]*\d(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx or .ods, and .xls
_END_PADDING = "\0\x1a"  # NUL, and DOS's end of file
_CELL_PADDING = " \t\0\xa0\ufeff\u200b"  # also no-break and zero-width spaces
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but a spreadsheet's "#DIV/0!" is none
_TOTAL_LABEL = re.compile(
    r"((grand |sub)?totals?|sums?|summe|gesamt|somme|totale|totaal|mean|average)( \(.*\))?:?",
    re.IGNORECASE,
)

_Row = tuple[int, list[str]]  # its line number in the file, and its cells
_HeaderTest = Callable[[list[str]], bool]


class AmbiguousNumberError(Exception):
    """The cell at `index` could be a fraction or thousands, and no other cell shows which."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


def compact(cell: str) -> str:
    """Drop the spaces and apostrophes that group digits, and make a minus sign ASCII."""
    return re.sub(r"[\s'’]", "", cell).replace("−", "-")


def parse_plain(text: str) -> float | None:
    """Return a number that is written as programs write them, or None for any other text."""
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_count(cell: str) -> float | None:
    """Read a whole number: "1,250" is thousands, but "1250.000" and "1.250E+03" are not."""
    grouped = _COUNT_WITH_THOUSANDS.match(cell)
    if grouped:
        cell = cell.replace(grouped["mark"], "")
    return parse_plain(cell.replace(",", "."))


def parse_decimal(cell: str, decimal: str) -> float | None:
    """Read a number of this decimal mark. The other mark may only stand between thousands."""
    thousands = _OTHER_MARK[decimal]
    in_groups_of_three = rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+($|\{decimal})"
    if thousands in cell and not re.match(in_groups_of_three, cell):
        return None
    return parse_plain(cell.replace(thousands, "").replace(decimal, "."))


def decimal_mark(cells: Sequence[str], separator: str) -> str:
    """Return a column's decimal mark, point or comma, from the cells that leave no doubt.

    `separator` is what stands between the table's columns.
    """
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    for cell in marked:
        if not _AMBIGUOUS.fullmatch(cell):
            last_mark = re.findall("[.,]", cell)[-1]
            # A mark that comes twice can only stand between thousands.
            return last_mark if cell.count(last_mark) == 1 else _OTHER_MARK[last_mark]
    # All that is left reads like "1,250". A program or a spreadsheet writes a point, or with
    # semicolons a comma, before three decimals; beside plain numbers it could be thousands.
    doubtful = [cell for cell in marked if "," in cell or separator == ";"]
    not_zero = [cell for cell in cells if cell not in ("", "0")]
    has_plain_numbers = len(marked) < len(not_zero)
    if doubtful and has_plain_numbers:
        if separator == ";" and all("," in cell for cell in marked):
            return ","
        raise AmbiguousNumberError(cells.index(doubtful[0]))
    return "," if any("," in cell for cell in marked) else "."


def read_text(path: Path) -> str:
    """Return a file's text, which is in UTF-8, 16 or 32, or else in a Western code page."""
    check_fetched(path)
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f'"{path}" is over {LARGEST >> 20} MiB, too large for a table.')
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f'"{path}" is a workbook. Save it as CSV.')
    reading = file_reading(data)
    if reading is None:
        raise InputError(f'"{path}" is not text, or is damaged or cut short. Save it as UTF-8.')
    text = str(reading)
    if not reading.encoding.startswith("utf"):
        line = next(number for number, each in enumerate(text.split("\n"), 1) if not each.isascii())
        warn(
            f'"{path}", line {line} is not UTF-8, and was read as Western European. If it is not, '
            "save it as UTF-8."
        )
    return text.rstrip(_END_PADDING)


def fold_case(text: str) -> str:
    """Return text in a form that neither case nor the way of writing accents changes."""
    return unicodedata.normalize("NFKC", text).casefold()


def heading(cell: str) -> str:
    """Return a column's name in one spelling: "Stim File (s)" gives "stim_file_s"."""
    return "_".join(re.findall(r"[^\W_]+", cell.casefold()))


def with_units(names: Sequence[str]) -> dict[str, float]:
    """Return each spelling of these headings of times, with its unit in seconds."""
    return {
        name + joint + ending: unit
        for name in names
        for ending, unit in UNITS.items()
        for joint in (("", "_in") if ending else ("",))
    }


@dataclass(frozen=True)
class Table:
    """A table's cells as text. `titles` are as written, and `headings` normalised by `heading`."""

    path: Path
    headings: list[str]
    rows: list[_Row]
    separator: str
    titles: list[str]

    def line_of(self, row: int) -> int:
        """Return a row's line number in the file."""
        line, _ = self.rows[row]
        return line

    def column(self, *names: str) -> int | None:
        """Return the index of the first of these columns that the table has."""
        return next((self.headings.index(name) for name in names if name in self.headings), None)

    def cells(self, column: int) -> list[str]:
        """Return a column's cells, with an empty one where a row is too short."""
        return [row[column] if column < len(row) else "" for _, row in self.rows]

    def texts(self, column: int) -> list[str]:
        """Return a column's cells, with "n/a" and the like as empty ones."""
        return ["" if cell.casefold() in MISSING else cell for cell in self.cells(column)]

    def numbers(self, column: int, is_whole: bool = False) -> list[float | None]:
        """Return a column's numbers, with None for an empty cell.

        With `is_whole` they are counts, so that "1,250" and "1.250" are both thousands.
        """
        cells = [compact(text) for text in self.texts(column)]
        decimal = None if is_whole else self._decimal_mark(cells)
        numbers: list[float | None] = []
        for (line, row), cell in zip(self.rows, cells, strict=True):
            if not cell:
                numbers.append(None)
                continue
            number = parse_count(cell) if decimal is None else parse_decimal(cell, decimal)
            if number is None or abs(number) >= LARGEST_NUMBER:
                name = self.headings[column]
                raise InputError(
                    f'"{self.path}", line {line}: the {name} "{row[column]}" is not a number.'
                )
            numbers.append(number)
        return numbers

    def seconds(self, names: Sequence[str]) -> list[float | None] | None:
        """Return the first of these columns of times that the table has, in seconds."""
        units = with_units(names)
        column = self.column(*units)
        if column is None:
            return None
        unit = units[self.headings[column]]
        cells = [compact(text) for text in self.texts(column)]
        marked = [cell for cell in cells if re.search("[.,]", cell)]
        # "1,250" is likely a fraction if it is seconds, but may well be thousands of milliseconds.
        if unit < 1 and marked and all(map(_AMBIGUOUS.fullmatch, marked)):
            raise self._ambiguity(cells, cells.index(marked[0]))
        return [None if number is None else number * unit for number in self.numbers(column)]

    def metadata(self, but: Collection[int | None]) -> list[dict[str, Value]]:
        """Return each row's values by their titles, without some columns and the empty ones."""
        columns: dict[str, list[Value]] = {}
        for column, title in enumerate(self.titles):
            if column in but or not any(self.cells(column)):
                continue
            is_named = title and title not in columns
            columns[title if is_named else f"{title or 'column'}_{column + 1}"] = self.values(
                column
            )
        rows = range(len(self.rows))
        return [{title: values[row] for title, values in columns.items()} for row in rows]

    def values(self, column: int) -> list[Value]:
        """Return a column with numbers wherever they leave no doubt. "007" is a name."""
        texts = self.cells(column)
        numerals = {text: compact(text) for text in texts if _NUMERAL.fullmatch(text)}
        values: dict[str, Value] = {text: None for text in texts if text.casefold() in _NO_VALUE}
        with suppress(AmbiguousNumberError):
            decimal = decimal_mark(list(numerals.values()), self.separator)
            for text, numeral in numerals.items():
                number = parse_decimal(numeral, decimal)
                if number is not None and abs(number) < LARGEST_EXACT:
                    values[text] = int(number) if number.is_integer() else number
        fractions = [value for value in values.values() if isinstance(value, float)]
        if len(set(fractions)) < len(fractions):  # as "1.1" and "1.10", which must then be codes
            values = {text: None for text, value in values.items() if value is None}
        return [values.get(text, text) for text in texts]

    def _decimal_mark(self, cells: list[str]) -> str:
        try:
            return decimal_mark(cells, self.separator)
        except AmbiguousNumberError as error:
            raise self._ambiguity(cells, error.index) from None

    def _ambiguity(self, cells: list[str], index: int) -> InputError:
        return InputError(
            f'"{self.path}", line {self.line_of(index)}: "{cells[index]}" could be a fraction or '
            "thousands. Save the column without thousands separators, with as many decimals in "
            "every row."
        )


def has_any_of(names: Collection[str]) -> _HeaderTest:
    """Return an `is_header` for `read_table` that asks for one of these headings."""
    return lambda headings: any(name in headings for name in names)


def read_table(path: Path, is_header: _HeaderTest, needs: str) -> Table:
    """Read a table, whatever its separator, without its title, comments and totals.

    Parameters
    ----------
    path : Path
    is_header : callable
        Takes a row's cells, spelled by `heading`, and returns whether they could be the headings.
    needs : str
        What the headings must name, for the message if no row does, such as "the words".
    """
    text = read_text(path)
    readings = []
    for separator in _SEPARATORS:
        reading = _read_with(separator, path, text, is_header)
        if reading is not None:
            readings.append(reading)
    if not readings:
        first = next((line.strip()[:80] for line in text.splitlines() if line.strip()), None)
        found = "It is empty." if first is None else f"It begins: {first!r}"
        raise InputError(f'"{path}" has no heading for {needs}. {found}')
    table = max(readings, key=_plausibility)
    for line, row in table.rows:
        if any(row[len(table.headings) :]):
            raise InputError(
                f'"{path}", line {line} has more cells than there are headings. '
                "If its numbers have decimal commas, save it with semicolons."
            )
    return table


def _plausibility(table: Table) -> tuple[bool, int]:
    """Return a key that ranks the readings of a table with different separators.

    A space separates only where nothing else does, and a title is narrower than the headings.
    """
    n_columns = len(table.headings)
    is_properly_separated = table.separator != " " and n_columns > 1
    return is_properly_separated, n_columns


def _read_with(separator: str, path: Path, text: str, is_header: _HeaderTest) -> Table | None:
    """Return the table that this separator gives, or None if it then has no headings."""
    rows = _split_into_rows(separator, path, text)
    header_index = _find_header(rows, is_header)
    if header_index is None:
        return None
    _, header = rows[header_index]
    body = []
    for line, row in rows[header_index + 1 :]:
        if row == header or _COMMENT.match(row[0]):
            continue
        if any(separator in _after_first_line(cell) for cell in row if "\n" in cell):
            raise InputError(f'"{path}": a quotation mark before line {line} is never closed.')
        body.append((line, row))
    while len(body) > 1 and _ends_with_totals([row for _, row in body]):
        body.pop()
    return Table(path, [heading(cell) for cell in header], body, separator, header)


def _after_first_line(cell: str) -> str:
    return cell.partition("\n")[2]


def _split_into_rows(separator: str, path: Path, text: str) -> list[_Row]:
    """Return the rows that are not blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for padded_cells in reader:
            cells = [cell.strip(_CELL_PADDING) for cell in padded_cells]
            if any(cells):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(
            f'"{path}", line {reader.line_num} is not text of a table: {error}.'
        ) from error
    return rows


def _find_header(rows: list[_Row], is_header: _HeaderTest) -> int | None:
    """Return the index of the fullest row that could be the headings."""
    n_filled = {}
    for index, (_, row) in enumerate(rows[:HEADER_WITHIN]):
        if is_header([heading(cell) for cell in row]):
            n_filled[index] = len(row) - row.count("")
    return max(n_filled, key=lambda index: n_filled[index], default=None)


def _ends_with_totals(rows: list[list[str]]) -> bool:
    """Return whether the last row is a spreadsheet's row of totals.

    Its label alone does not decide, since "total" is a word too, and "average" may be a condition.
    The row must have no other text. It must also lack a cell that all the others have, have its
    label among numbers, or hold sums.
    """
    *above, last = rows
    label_columns = [column for column, cell in enumerate(last) if _TOTAL_LABEL.fullmatch(cell)]
    if not label_columns:
        return False
    others = [cell for column, cell in enumerate(last) if column != label_columns[0]]
    if not all(map(_may_be_a_total, others)):  # as the name of a file may not
        return False
    summed_columns = []
    for column in range(min(len(row) for row in above)):
        cells = [row[column] for row in above]
        last_cell = last[column] if column < len(last) else ""
        if not last_cell and all(cells):
            return True
        numbers = [_loose_number(cell) for cell in cells]
        if None in numbers:
            continue
        if column in label_columns:
            return True
        total = sum(number for number in numbers if number is not None)
        stated = _loose_number(last_cell)
        if len(above) > 1 and stated and math.isclose(stated, total, rel_tol=1e-4):
            summed_columns.append(column)
    # Onsets of 1, 2 and 3 s end with a sum by chance, so one sum before the label is too little.
    return len(summed_columns) > 1 or any(column > label_columns[0] for column in summed_columns)


def _may_be_a_total(cell: str) -> bool:
    """Return whether a cell is missing, a number, a count like "2 files", or a failed formula."""
    first_word, _, _ = cell.partition(" ")
    has_letters = re.search(r"[^\W\d_]", first_word) and _loose_number(first_word) is None
    return not has_letters or cell.casefold() in MISSING or cell.startswith("#")


def _loose_number(cell: str) -> float | None:
    return parse_plain(cell.replace(",", "."))


def read_groups(path: Path) -> dict[str, list[str]]:
    """Return each group's members, from a table that gives each channel or source its group.

    Names of groups that differ only in case are one group, spelled as it first comes.
    """
    group_headings = ("group", "region", "parcel")
    table = read_table(path, has_any_of(group_headings), "the group or region")
    member_column = table.column("channel", "source")
    if member_column is None or not table.rows:
        raise InputError(f'"{path}" needs a column "channel" or "source", and rows.')
    names = table.cells(table.column(*group_headings) or 0)
    members = table.cells(member_column)
    groups: dict[str, list[str]] = {}
    first_spellings: dict[str, str] = {}
    for (line, _), name, member in zip(table.rows, names, members, strict=True):
        if not (name and member):
            raise InputError(f'"{path}", line {line}: a cell is empty.')
        group = first_spellings.setdefault(fold_case(name), name)
        groups.setdefault(group, []).append(member)
    return groups
