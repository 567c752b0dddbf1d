"""The error that users see, and wording shared by its messages."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what and why."""


def some(names: Sequence[object], most: int = 3) -> str:
    """List the first few of `names`, as in "Fp1, Fp2, F7 and 59 more"."""
    if len(names) <= most + 1:
        return ", ".join(map(str, names))
    return f"{', '.join(map(str, names[:most]))} and {len(names) - most} more"


def quoted(texts: Iterable[object]) -> list[str]:
    return [f'"{text}"' for text in texts]


def positive(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)
