"""The minimal expected switch duration, one figure for how well attention can steer a gain.

A gain has N steps. Each decision, which takes τ seconds and is right with the probability p, moves
it one step. N is the smallest, and at least 5, at which the gain is in its top 35% for 80% of the
time. The expected switch duration is the mean time to get there after a switch of attention. The
minimal one is that at the best τ, with the accuracy interpolated between the windows tested.

Geirnaert, Francart and Bertrand (2020). An interpretable performance metric for auditory attention
decoding algorithms in a context of neuro-steered gain control. IEEE Transactions on Neural Systems
and Rehabilitation Engineering 28(1), 307–317.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtdecode.evaluation.schema import AccuracyRow, SwitchDuration

CONFIDENCE = 0.8  # P₀
COMFORT = 0.65  # c
MIN_STATES = 5
N_INTERPOLATED = 1000
USABLE_ACCURACIES = (0.505, 1 - 1e-9)  # below the first, a switch takes hours


def minimal_switch_duration(rows: Sequence[AccuracyRow]) -> SwitchDuration | None:
    """Return it for accuracies between two talkers, by rising window; None if all are at chance."""
    windows = [row["window"] for row in rows]
    tried = np.linspace(windows[0], windows[-1], N_INTERPOLATED)
    accuracies = np.interp(tried, windows, [row["accuracy"] for row in rows])
    least, most = USABLE_ACCURACIES
    found = [
        SwitchDuration(
            seconds=expected_switch_duration(window, min(accuracy, most)),
            window=window,
            accuracy=accuracy,
        )
        for window, accuracy in zip(tried.tolist(), accuracies.tolist(), strict=True)
        if accuracy >= least
    ]
    return min(found, key=lambda design: design["seconds"], default=None)


def n_states(p: float) -> int:
    """Return N. In the steady state, step i has a probability in proportion to (p / (1 − p))ⁱ."""
    r = p / (1 - p)
    n = MIN_STATES
    while True:
        lowest_confident = math.floor(math.log(r**n * (1 - CONFIDENCE) + CONFIDENCE, r) + 1)
        if (lowest_confident - 1) / (n - 1) >= COMFORT:
            return n
        n += 1


def expected_switch_duration(window: float, p: float) -> float:
    """Return the mean seconds to reach the step k = ⌈c (N − 1) + 1⌉ from those below it.

    From step i that takes (k − i) / (2p − 1) + p (r⁻ᵏ − r⁻ⁱ) / (2p − 1)² decisions, for
    r = p / (1 − p). Before the switch, the gain was at step i with odds in proportion to r⁻ⁱ.
    """
    r = p / (1 - p)
    target = math.ceil(COMFORT * (n_states(p) - 1) + 1)
    steps = np.arange(1.0, target)
    n_decisions = (target - steps) / (2 * p - 1) + p * (r**-target - r**-steps) / (2 * p - 1) ** 2
    return window * float(np.average(n_decisions, weights=r**-steps))
