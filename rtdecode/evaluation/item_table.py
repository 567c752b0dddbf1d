"""Which pairs of items a test of pairs leaves out, by a table that describes the items.

    item        the name of its file, with or without the suffix
    category    the two of a pair are of different categories
    speaker     the two of a pair have the same speaker
    set         "train" or "test". Pairs are of test items, and none of those is trained on

Each column but the first may be left out.
"""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.tables import fold_case, has_any_of, read_table

RULES = ("category", "speaker", "set")


class Item(NamedTuple):
    """A row of the table, in lower case. What it has no column for is None."""

    name: str
    category: str | None = None
    speaker: str | None = None
    set: str | None = None


class Pairing(NamedTuple):
    """By the items' numbers: the pairs to test, and the items that are never trained on."""

    pairs: list[tuple[int, int]]
    unseen: list[int]


def read_item_table(path: Path) -> tuple[Item, ...]:
    table = read_table(path, has_any_of(["item"]), 'the "item"')
    columns = {name: table.column(name) for name in ("item", *RULES)}
    cells = {name: table.cells(column) for name, column in columns.items() if column is not None}
    if len(cells) < 2 or not table.rows:
        raise InputError(f'"{path}" needs a column {" or ".join(quoted(RULES))}, and rows.')
    items: dict[str, Item] = {}
    for row in range(len(table.rows)):
        values = {name: fold_case(column[row]) for name, column in cells.items()}
        where = f'"{path}", line {table.line_of(row)}'
        if not all(values.values()):
            raise InputError(f"{where}: a cell is empty.")
        item = Item(values.pop("item"), **values)
        if item.set not in (None, "train", "test"):
            raise InputError(f'{where}: the set is "train" or "test", not "{item.set}".')
        if items.setdefault(item.name, item) != item:
            raise InputError(f'{where} describes "{item.name}" again, and differently.')
    return tuple(items.values())


def pairing_of(names: Sequence[str | None], table: Sequence[Item]) -> Pairing:
    """Return the pairs of these items that the table allows; without a table, all."""
    if not table:
        return Pairing(list(combinations(range(len(names)), 2)), [])
    if None in names:
        raise InputError("An item table needs each trial's speech as a file, whose name it gives.")
    by_name = {Path(item.name).stem: item for item in table} | {item.name: item for item in table}
    lacking = [name for name in map(str, names) if fold_case(name) not in by_name]
    if lacking:
        raise InputError(f"The item table lacks {first_few(quoted(lacking))}.")
    items = [by_name[fold_case(str(name))] for name in names]

    pairs = [(i, j) for i, j in combinations(range(len(items)), 2) if _may_pair(items[i], items[j])]
    if not pairs:
        raise InputError(
            "The item table allows no pair: two test items of one speaker and different categories."
        )
    unseen = [number for number, item in enumerate(items) if item.set == "test"]
    if len(unseen) == len(items):
        raise InputError('The item table leaves nothing to train on: no set is "train".')
    return Pairing(pairs, unseen)


def _may_pair(first: Item, second: Item) -> bool:
    differ_in_category = first.category is None or first.category != second.category
    are_tested = "train" not in (first.set, second.set)
    return differ_in_category and first.speaker == second.speaker and are_tested
