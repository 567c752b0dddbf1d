"""Compiling inner loops with numba: the decorator, their arrays, and exponentials that vectorise.

Beliefs about millions of positions need only a rough exponential, `exponentiate`. Probabilities
that users see, which must keep the order of the scores, get `precise_exp`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike

from rtdecode.support.arrays import Array

CACHE_LINE = 64  # bytes
VALUES_PER_LINE = 16  # of float32

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {
    # Sums may be reordered, a × b + c may be fused, and the sign of a zero may be lost.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",  # dividing by zero gives inf or NaN, and raises nothing
    "_nrt": False,  # without numba's runtime
    "no_cfunc_wrapper": True,  # nothing calls these functions from C
}

MAX_EVIDENCE = 60.0  # of one step, so that float32 holds its exponential; the least is −30


def compiled(function: _Function) -> _Function:
    """Compile `function`, cached and without the GIL. Sums may be reordered; NaN stays NaN.

    Without numba's runtime it cannot allocate, and its slices cost no reference counting.
    """
    try:
        function = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written, so each process compiles anew
        function = numba.njit(nogil=True, **_OPTIONS)(function)
    return function


def inlined(function: _Function) -> _Function:
    """Compile `function` into each of its callers, so that a loop around it vectorises."""
    decorator = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(_Function, decorator(function))


@inlined
def finite(value: float) -> bool:
    """Stand in for math.isfinite, whose x − x the compiler would simplify to 0."""
    return abs(value) < np.inf


@inlined
def is_nan(value: Any) -> Any:
    """Return whether a number is NaN, or which of the lanes of `simd` are."""
    return value != value


@inlined
def not_nan(value: Any) -> Any:
    """The opposite of `is_nan`, since lanes have no `not`."""
    return value == value


def aligned_rows(n_rows: int, n_columns: int, dtype: DTypeLike = np.float32) -> Array:
    """Return zeros, widened so that every row starts on a cache line."""
    n_lines = math.ceil(n_columns / VALUES_PER_LINE)
    return aligned_zeros(n_rows, n_lines * VALUES_PER_LINE, dtype)


def aligned_zeros(n_rows: int, n_columns: int, dtype: DTypeLike = np.float32) -> Array:
    """Return zeros that start on a cache line."""
    size = n_rows * n_columns
    memory = np.zeros(size + VALUES_PER_LINE, dtype)
    bytes_to_next_line = -memory.ctypes.data % CACHE_LINE
    first = bytes_to_next_line // memory.itemsize
    return memory[first : first + size].reshape(n_rows, n_columns)


@compiled
def exponentiate(evidence: Array, offset: float) -> float:
    """Turn `evidence` + `offset` into likelihoods, in place, and return their sum."""
    limit = np.float32(MAX_EVIDENCE)
    added = np.float32(offset)
    bits = evidence.view(np.int32)
    for i in range(len(evidence)):
        bounded = min(max(evidence[i] + added, -limit / np.float32(2)), limit)
        bits[i] = _bits_of_exp(bounded)
    total = np.float32(0)
    for i in range(len(evidence)):
        total += evidence[i]
    return float(total)


@inlined
def precise_exp(x: float) -> float:
    """Return exp(x) for x ≤ 0, to within 1e-12.

    It is Taylor's series for exp(x / 2¹⁰), squared ten times.
    """
    y = max(x, -700.0) / 1024
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(10):
        y *= y
    return y


@inlined
def _bits_of_exp(x: np.float32) -> np.int32:
    """Return the bits of exp(x) as a float32, to within 2e-5.

    exp(x) = 2ⁿ × 2ᶠ for a whole n and f from 0 to 1. A polynomial gives 2ᶠ − 1, which is the
    mantissa, and n + 127 is the exponent.
    """
    exponent = x * np.float32(1.442695) + np.float32(127)
    n = np.int32(exponent)
    f = exponent - np.float32(n)
    inner = np.float32(0.052011) + f * np.float32(0.013534)
    mantissa = f * (np.float32(0.693004) + f * (np.float32(0.241443) + f * inner))
    return np.int32((n << np.int32(23)) + np.int32(mantissa * np.float32(1 << 23)))
