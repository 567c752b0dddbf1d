"""The kernels of the score rules, which see for the shapes of u, w and v."""

import math

import numpy as np

from rtdecode.dsp.stage import Array, kernel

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


@kernel
def add_moments(sums: Array, u: Array, w: Array, v: Array) -> None:
    n_variates, size = v.shape[1], v.shape[2]
    for t in range(len(u)):
        sums[0] += w[t]
    for k in range(n_variates):
        own = sums[1 + k * (2 + 3 * size) :]
        first, second, cross = own[2:], own[2 + size :], own[2 + 2 * size :]
        for t in range(len(u)):
            weight, brain = np.float64(w[t]), np.float64(u[t, k])
            own[0] += weight * brain
            own[1] += weight * brain * brain
            for n in range(size):
                weighted = weight * v[t, k, n]
                first[n] += weighted
                second[n] += weighted * v[t, k, n]
                cross[n] += weighted * brain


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
    size = v.shape[2]
    cross, second = sums[1:], sums[1 + size :]
    for t in range(len(u)):
        weight = np.float64(w[t])
        sums[0] += weight
        for k in range(v.shape[1]):
            brain = np.float64(u[t, k])
            for n in range(size):
                weighted = weight * v[t, k, n]
                cross[n] += weighted * brain
                second[n] += weighted * v[t, k, n]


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
