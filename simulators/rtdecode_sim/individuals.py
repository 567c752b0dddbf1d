"""How much real listeners differ from each other, and a simulated one who differs as much.

The spreads were set so that simulated listeners match nine real ones in the measures of
`benchmarks/individuals.py`: how alike their scalp patterns are, how far their latencies and their
strengths spread, and how well one's model decodes another.
"""

import numpy as np

from rtdecode_sim.sources import Cortex, Dipoles, unit_vectors

# Each is a standard deviation over people.
PLACE_SPREAD = 0.004  # metres along each axis, of each auditory dipole
DIRECTION_SPREAD = 0.38  # along each axis, of its unit vector
LATENCY_SPREAD = 0.18  # of the logarithm of the factor that all latencies share
HEIGHT_SPREAD = 0.3  # of the logarithm of each peak's height
STRENGTH_SPREAD = 0.15  # of the logarithm of the whole response's size

OUTERMOST = 0.07  # metres from the head's centre, within which the brain lies


def individualised(
    rng: np.random.Generator, dipoles: Dipoles, cortex: Cortex
) -> tuple[Dipoles, Cortex]:
    """Return a typical person's dipoles and cortex, changed into those of an individual."""
    auditory = slice(2 * len(cortex.peaks))
    shape = dipoles.positions[auditory].shape
    moved = dipoles.positions[auditory] + PLACE_SPREAD * rng.standard_normal(shape)
    radii = np.linalg.norm(moved, axis=1, keepdims=True)
    turned = dipoles.directions[auditory] + DIRECTION_SPREAD * rng.standard_normal(shape)

    positions = dipoles.positions.copy()
    positions[auditory] = moved * np.minimum(OUTERMOST / radii, 1)
    directions = dipoles.directions.copy()
    directions[auditory] = unit_vectors(turned)
    peaks = [
        peak._replace(height=peak.height * rng.lognormal(0, HEIGHT_SPREAD)) for peak in cortex.peaks
    ]
    own = cortex._replace(
        size=cortex.size * rng.lognormal(0, STRENGTH_SPREAD),
        latency_factor=cortex.latency_factor * rng.lognormal(0, LATENCY_SPREAD),
        peaks=tuple(peaks),
    )
    return Dipoles(positions, directions), own
