"""Eight values at a time, which lets a kernel keep its sums in registers."""

from typing import Any

import numpy as np

from rtdecode.dsp.stage import Array, inlined


@inlined
def eight(values: Array, first: int) -> tuple[Any, ...]:
    """Return eight values from `first` on, with 0 past the end."""
    n, zero = len(values) - first, np.float32(0)
    return (
        values[first], values[first + 1] if n > 1 else zero, values[first + 2] if n > 2 else zero,
        values[first + 3] if n > 3 else zero, values[first + 4] if n > 4 else zero,
        values[first + 5] if n > 5 else zero, values[first + 6] if n > 6 else zero,
        values[first + 7] if n > 7 else zero,
    )  # fmt: skip


@inlined
def across(rows: tuple[Array, ...], n: int) -> tuple[Any, ...]:
    return (
        rows[0][n],
        rows[1][n],
        rows[2][n],
        rows[3][n],
        rows[4][n],
        rows[5][n],
        rows[6][n],
        rows[7][n],
    )


@inlined
def dot(x: tuple[Any, ...], y: tuple[Any, ...]) -> Any:
    half = x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]
    return half + x[4] * y[4] + x[5] * y[5] + x[6] * y[6] + x[7] * y[7]
