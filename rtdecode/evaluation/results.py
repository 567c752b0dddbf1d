"""The outcome of an evaluation, and its files."""

import csv
import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdecode.atomic import replacing

VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """`results` has an entry for each listener and method; `settings` tells how they came."""

    results: list[dict[str, Any]]
    settings: dict[str, Any]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each listener, method, window length and number of candidates."""
        return [
            {"listener": result["listener"], "method": result["method"], **row}
            for result in self.results
            for row in result["accuracy"]
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "rtdecode evaluation",
            "version": VERSION,
            "settings": self.settings,
            "results": self.results,
        }

    def save_json(self, path: str | os.PathLike[str]) -> None:
        with replacing(Path(path)) as file:
            file.write(json.dumps(self.to_dict(), indent=1, allow_nan=False).encode())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self.rows[0]))
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in self.rows)
        with replacing(Path(path)) as file:
            file.write(text.getvalue().encode(errors="replace"))

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.results)} results, {len(self.rows)} rows>"


def _cell(value: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return f"{value:.6g}" if isinstance(value, float) else value
