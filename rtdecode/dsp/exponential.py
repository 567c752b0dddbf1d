"""Exponentials in forms that vectorise, and so are several times faster than NumPy's.

Beliefs about millions of positions need only a rough one. Probabilities that users see, which must
keep the order of the scores, get a precise one.
"""

import numpy as np

from rtdecode.dsp.jit import compiled, inlined
from rtdecode.support.arrays import Array

MAX_EVIDENCE = 60.0  # of one step, so that float32 holds its exponential; the least is −30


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
