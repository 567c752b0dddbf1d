"""The kernels of the score rules.

Eight samples at a time are summed in registers, and then added to totals in double precision.
"""

import math
from typing import Any

import numpy as np

from rtdecode.dsp.eights import across, dot, eight
from rtdecode.dsp.stage import Array, inlined, kernel

SILENT = 1e-4  # of a variate's usual power
MARGIN = 1e-3  # by which a silent candidate trails the last one that has sound


@kernel
def demote_silent(scores: Array, power: Array) -> None:
    """Rank candidates without sound last, where they would otherwise win whenever the rest fail."""
    n_silent = 0
    for n in range(len(scores)):
        n_silent += power[n] < SILENT
    if n_silent == 0:
        return
    lowest = np.inf
    for n in range(len(scores)):
        if power[n] >= SILENT:
            lowest = min(lowest, scores[n])
    for n in range(len(scores)):
        if power[n] < SILENT:
            scores[n] = min(0.0, lowest - MARGIN)


@inlined
def _eight_rows(v: Array, first: int, k: int) -> tuple[Array, ...]:
    """Return variate k of eight samples from `first` on, repeating the last past the end."""
    last = len(v) - 1
    return (
        v[first, k], v[min(first + 1, last), k], v[min(first + 2, last), k],
        v[min(first + 3, last), k], v[min(first + 4, last), k], v[min(first + 5, last), k],
        v[min(first + 6, last), k], v[min(first + 7, last), k],
    )  # fmt: skip


@inlined
def _weighted(
    rows: tuple[Array, ...], n: int, w: tuple[Any, ...], u: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Return Σ w v, Σ w v² and Σ w u v of candidate n over eight samples, all in registers."""
    a, b, c, d, e, f, g, h = across(rows, n)
    x = w[0] * a, w[1] * b, w[2] * c, w[3] * d, w[4] * e, w[5] * f, w[6] * g, w[7] * h
    first = x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + x[6] + x[7]
    return first, dot(x, (a, b, c, d, e, f, g, h)), dot(x, u)


@kernel
def add_moments(sums: Array, u: Array, w: Array, v: Array) -> None:
    n_variates, size = v.shape[1], v.shape[2]
    for t in range(len(u)):
        sums[0] += w[t]
    for start in range(0, len(u), 8):
        weights = eight(w, start)
        for k in range(n_variates):
            own = sums[1 + k * (2 + 3 * size) :]
            for t in range(start, min(start + 8, len(u))):
                own[0] += np.float64(w[t]) * u[t, k]
                own[1] += np.float64(w[t]) * u[t, k] * u[t, k]
            first, second, cross = own[2:], own[2 + size :], own[2 + 2 * size :]
            brain, rows = eight(u[:, k], start), _eight_rows(v, start, k)
            for n in range(size):
                a, b, c = _weighted(rows, n, weights, brain)
                first[n] += a
                second[n] += b
                cross[n] += c


@kernel
def correlate(now: Array, before: Array, shares: Array, scores: Array, power: Array) -> float:
    size, count = len(scores), now[0] - before[0]
    scores[:] = 0
    power[:] = 0
    if count < 1e-3:
        return 0.0
    inverse = 1 / count
    for k in range(len(shares)):
        a, b = now[1 + k * (2 + 3 * size) :], before[1 + k * (2 + 3 * size) :]
        mean = (a[0] - b[0]) * inverse
        spread = (a[1] - b[1]) * inverse - mean * mean
        share = shares[k] / math.sqrt(spread) if spread > 1e-9 * a[1] / a[0] and spread > 0 else 0.0
        a1, a2, a3 = a[2:], a[2 + size :], a[2 + 2 * size :]
        b1, b2, b3 = b[2:], b[2 + size :], b[2 + 2 * size :]
        for n in range(size):
            centre = (a1[n] - b1[n]) * inverse
            variance = (a2[n] - b2[n]) * inverse - centre * centre
            covariance = (a3[n] - b3[n]) * inverse - centre * mean
            scores[n] += share * covariance / math.sqrt(variance if variance > SILENT else SILENT)
            power[n] += shares[k] * variance
    return count


@kernel
def add_products(sums: Array, u: Array, w: Array, v: Array) -> None:
    cross, second = sums[1:], sums[1 + v.shape[2] :]
    for t in range(len(u)):
        sums[0] += w[t]
    for start in range(0, len(u), 8):
        a, b, c, d, e, f, g, h = eight(w, start)
        weights = a + 0.0, b + 0.0, c + 0.0, d + 0.0, e + 0.0, f + 0.0, g + 0.0, h + 0.0  # double
        for k in range(v.shape[1]):
            brain, rows = eight(u[:, k], start), _eight_rows(v, start, k)
            for n in range(v.shape[2]):
                _, power, product = _weighted(rows, n, weights, brain)
                second[n] += power
                cross[n] += product


@kernel
def likelihood(now: Array, before: Array, powers: Array, scores: Array, power: Array) -> float:
    size, count, usual = len(scores), now[0] - before[0], 0.0
    for k in range(len(powers)):
        usual += powers[k]
    per_usual = 1 / (max(count, 1e-3) * usual)
    a1, a2, b1, b2 = now[1:], now[1 + size :], before[1:], before[1 + size :]
    for n in range(size):
        scores[n] = a1[n] - b1[n] - (a2[n] - b2[n]) / 2
        power[n] = (a2[n] - b2[n]) * per_usual
    return count


@kernel
def each_correlation(now: Array, before: Array, r: Array, means: Array, variances: Array) -> float:
    """Fill in variates × candidates from `add_moments`; r is −2 where the brain's is constant."""
    size, count = r.shape[1], now[0] - before[0]
    inverse = 1 / max(count, 1e-3)
    for k in range(len(r)):
        a, b = now[1 + k * (2 + 3 * size) :], before[1 + k * (2 + 3 * size) :]
        mean = (a[0] - b[0]) * inverse
        spread = (a[1] - b[1]) * inverse - mean * mean
        varies = count >= 1e-3 and spread > 1e-9 * a[1] / a[0] and spread > 0
        a1, a2, a3 = a[2:], a[2 + size :], a[2 + 2 * size :]
        b1, b2, b3 = b[2:], b[2 + size :], b[2 + 2 * size :]
        for n in range(size):
            means[k, n] = centre = (a1[n] - b1[n]) * inverse
            variances[k, n] = variance = (a2[n] - b2[n]) * inverse - centre * centre
            covariance = (a3[n] - b3[n]) * inverse - centre * mean
            r[k, n] = covariance / math.sqrt(spread * max(variance, SILENT)) if varies else -2.0
    return count if count >= 1e-3 else 0.0
