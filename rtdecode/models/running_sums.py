"""The compiled loops of the score rules. `rules` defines u, w and v.

A few samples at a time are summed in registers, and then added to totals in double precision.
The totals are one flat array:

    Σw
    Σwuₖ and Σwuₖ² for each brain variate k, if the rule needs them
    rows with one value for each candidate, such as Σwuₖvₖ

The head and each row are padded to a multiple of LANES, which is how many candidates are worked
on at once.
"""

import math

import numpy as np

from rtdecode.dsp.jit import aligned_zeros, compiled, inlined
from rtdecode.dsp.simd import (
    LANES,
    load,
    load_part,
    single,
    sqrt,
    store,
    store_part,
    where,
)
from rtdecode.support.arrays import Array

SILENT = 1e-4  # of a variate's usual power
SILENT_MARGIN = 1e-3  # by which a silent candidate trails the last one that has sound
MIN_WEIGHT = 1e-3  # a window with less is empty but for rounding
BATCH = 8  # samples that are summed in registers
BLANK = -2.0  # stands for the correlation of a brain variate that is constant


def new_sums(n_brain_variates: int, n_rows: int, n_candidates: int) -> Array:
    """Return zeroed totals, laid out as the module's docstring describes."""
    head_length = math.ceil((1 + 2 * n_brain_variates) / LANES) * LANES
    row_length = math.ceil(n_candidates / LANES) * LANES
    return aligned_zeros(1, head_length + n_rows * row_length, np.float64)[0]


@compiled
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
            scores[n] = min(0.0, lowest - SILENT_MARGIN)


@compiled
def correlate(
    sums: Array,
    u: Array,
    w: Array,
    v: Array,
    before: Array,
    copy: Array,
    shares: Array,
    scores: Array,
    power: Array,
) -> float:
    """Add the samples, score the correlation since the totals `before`, and `copy` the new totals.

    Each variate has the rows Σwv, Σwv² and Σwuv. With E[·] for a window's sum over its Σw,

        r = (E[uv] − E[u] E[v]) / √((E[u²] − E[u]²) (E[v²] − E[v]²))

    Fetching the totals costs as much as the arithmetic, so it is all one pass. An empty `before`
    or `copy` leaves that step out, and the two may be the same array. Returns the window's Σw.
    """
    n_variates = len(shares)
    n_candidates = v.shape[2]
    per_weight = 0.0  # 1 / Σw of the window, once that is complete and is to be scored
    for n in range(len(scores)):
        scores[n] = 0
        power[n] = 0
    for start in range(0, max(len(u), 1), BATCH):
        stop = min(start + BATCH, len(u))
        is_last = stop == len(u)
        weights = w[start:stop]
        brain = u[start:stop]
        speech = v[start:stop]
        _add_brain(sums, brain, weights)
        if is_last and len(before) and sums[0] - before[0] >= MIN_WEIGHT:
            per_weight = 1 / (sums[0] - before[0])
        for k in range(n_variates):
            mean_u, variance_u = _brain_moments(sums, before, k) if per_weight else (0.0, 0.0)
            gain = shares[k] / math.sqrt(variance_u) if variance_u else 0.0
            total_v, total_vv, total_uv = _rows_of(sums, k, n_variates, n_candidates)
            before_v, before_vv, before_uv = _rows_of(before, k, n_variates, n_candidates)
            copy_v, copy_vv, copy_uv = _rows_of(copy, k, n_variates, n_candidates)
            for n in range(0, n_candidates, LANES):
                batch_v = batch_vv = batch_uv = single(0)
                for t in range(len(weights)):
                    value = single(load_part(speech[t, k], n))
                    weighted = value * weights[t]
                    batch_v = batch_v + weighted
                    batch_vv = batch_vv + weighted * value
                    batch_uv = batch_uv + weighted * brain[t, k]
                sum_v = load(total_v, n) + batch_v
                sum_vv = load(total_vv, n) + batch_vv
                sum_uv = load(total_uv, n) + batch_uv
                store(total_v, n, sum_v)
                store(total_vv, n, sum_vv)
                store(total_uv, n, sum_uv)
                if per_weight:
                    mean_v = (sum_v - load(before_v, n)) * per_weight
                    mean_vv = (sum_vv - load(before_vv, n)) * per_weight
                    mean_uv = (sum_uv - load(before_uv, n)) * per_weight
                    variance_v = single(mean_vv - mean_v * mean_v)
                    covariance = single(mean_uv - mean_v * mean_u)
                    spread_v = sqrt(where(variance_v > SILENT, variance_v, SILENT))
                    store_part(scores, n, load_part(scores, n) + covariance * gain / spread_v)
                    store_part(power, n, load_part(power, n) + variance_v * shares[k])
                if is_last and len(copy):
                    store(copy_v, n, sum_v)
                    store(copy_vv, n, sum_vv)
                    store(copy_uv, n, sum_uv)
    count = sums[0] - before[0] if per_weight else 0.0
    for i in range(min(len(copy), 1 + 2 * n_variates)):
        copy[i] = sums[i]
    return count


@compiled
def each_correlation(now: Array, before: Array, r: Array, means: Array, variances: Array) -> float:
    """Fill in r, E[v] and the variance of v, each variates × candidates. Return the window's Σw.

    The totals are those of `correlate`.
    """
    n_variates, n_candidates = r.shape
    count = now[0] - before[0]
    per_weight = 1 / max(count, MIN_WEIGHT)
    for k in range(n_variates):
        mean_u, variance_u = _brain_moments(now, before, k) if count >= MIN_WEIGHT else (0.0, 0.0)
        total_v, total_vv, total_uv = _rows_of(now, k, n_variates, n_candidates)
        before_v, before_vv, before_uv = _rows_of(before, k, n_variates, n_candidates)
        for n in range(n_candidates):
            mean_v = (total_v[n] - before_v[n]) * per_weight
            variance_v = (total_vv[n] - before_vv[n]) * per_weight - mean_v * mean_v
            covariance = (total_uv[n] - before_uv[n]) * per_weight - mean_v * mean_u
            means[k, n] = mean_v
            variances[k, n] = variance_v
            if variance_u:
                r[k, n] = covariance / math.sqrt(variance_u * max(variance_v, SILENT))
            else:
                r[k, n] = BLANK
    return count if count >= MIN_WEIGHT else 0.0


@compiled
def likelihood(
    sums: Array,
    u: Array,
    w: Array,
    v: Array,
    before: Array,
    copy: Array,
    powers: Array,
    scores: Array,
    power: Array,
) -> float:
    """Add, score and copy as `correlate` does, for the log-likelihood ratio Σw u·v − Σw |v|² / 2.

    The totals have two rows: Σw u·v and Σw |v|².
    """
    n_candidates = v.shape[2]
    uv_row = LANES
    vv_row = uv_row + _padded(n_candidates)
    total_uv = sums[uv_row:]
    total_vv = sums[vv_row:]
    # The speech is read in the order in which it lies in memory, which is twice as quick to fetch.
    for t in range(len(u)):
        weight = np.float64(w[t])
        sums[0] += weight
        for k in range(len(powers)):
            speech = v[t, k]
            brain = np.float64(u[t, k])
            for n in range(n_candidates):
                weighted = weight * speech[n]
                total_uv[n] += weighted * brain
                total_vv[n] += weighted * speech[n]

    usual_power = 0.0
    for k in range(len(powers)):
        usual_power += powers[k]
    count = sums[0] - before[0] if len(before) else 0.0
    per_usual_energy = 1 / (max(count, MIN_WEIGHT) * usual_power)
    for n in range(0, len(scores), LANES):
        window_uv = load(sums, uv_row + n) - load(before, uv_row + n)
        window_vv = load(sums, vv_row + n) - load(before, vv_row + n)
        store_part(scores, n, window_uv - window_vv * 0.5)
        store_part(power, n, window_vv * per_usual_energy)
    for n in range(0, len(copy), LANES):
        store(copy, n, load(sums, n))
    return count


@inlined
def _padded(n: int) -> int:
    return (n + LANES - 1) // LANES * LANES


@inlined
def _add_brain(sums: Array, u: Array, w: Array) -> None:
    for t in range(len(u)):
        sums[0] += w[t]
        for k in range(u.shape[1]):
            sums[1 + 2 * k] += np.float64(w[t]) * u[t, k]
            sums[2 + 2 * k] += np.float64(w[t]) * u[t, k] * u[t, k]


@inlined
def _brain_moments(now: Array, before: Array, k: int) -> tuple[float, float]:
    """Return a brain variate's mean and variance. A variance that is mere rounding is 0."""
    count = now[0] - before[0]
    mean = (now[1 + 2 * k] - before[1 + 2 * k]) / count
    variance = (now[2 + 2 * k] - before[2 + 2 * k]) / count - mean * mean
    rounding = 1e-9 * now[2 + 2 * k] / now[0]
    return mean, variance if variance > rounding else 0.0


@inlined
def _rows_of(sums: Array, k: int, n_variates: int, n_candidates: int) -> tuple[Array, Array, Array]:
    """Return the totals from the start of variate k's Σwv, Σwv² and Σwuv on."""
    row_length = _padded(n_candidates)
    rows = sums[_padded(1 + 2 * n_variates) + 3 * k * row_length :]
    return rows, rows[row_length:], rows[2 * row_length :]
