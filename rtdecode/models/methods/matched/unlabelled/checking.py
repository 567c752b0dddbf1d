"""Whether a model tells held-out candidates apart, when nobody knows which of them was heard.

A guess must never be its own evidence. Whatever the signal is, some candidate fits it best. And
what the candidates share tells none from another: a brain that responds only to an item's start, or
equally to two talkers, fits them all. So the variates v of candidate j are split into their mean v̄
over the candidates and a *contrast* d, and the brain's variates are modelled as

    u = γ v̄ + β dⱼ + noise

**The test** goes through a piece in segments. It favours the candidates whose contrasts matched u
in the segments before, and asks whether they do so in the next one too. If β is 0, each such
*prediction* has the mean 0, whatever came before. No single event, such as an item's start or end,
can pass that.

**The size** β is found by maximum likelihood, with the noise measured on foils: the same contrasts
against the signal played backwards. It gives each candidate's probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.support.arrays import Array

SEGMENT = 0.5  # seconds, which is about as long as the response to one event
SIZES = np.linspace(0, 4, 161)  # the values of β that are tried
# Candidates are taken for talkers who spoke at once, if they are few and all are responded to.
MOST_TALKERS = 4
LEAST_IGNORED_GAIN = 0.15
SHARED_Z = 3.0  # standard errors by which γ must exceed β for that


class Contrasts(NamedTuple):
    """The sums over each segment of a held-out piece, but for its first.

    Attributes
    ----------
    agreements, backwards, energies : array, shape (n_segments, n_candidates)
        Σ w u·d, the same with u reversed, and Σ w |d|².
    whole : array, shape (2, n_candidates)
        Σ w u·v and Σ w |v|² over the whole piece, and with nothing taken from v.
    shared : array, shape (2,)
        Σ w u·v̄ and Σ w |v̄|², over all the segments.
    """

    agreements: Array
    backwards: Array
    energies: Array
    whole: Array
    shared: Array


def contrasts_of(u: Array, w: Array, v: Array, rate: float) -> Contrasts:
    """Sum up u as samples × variates, its weights, and v as samples × candidates × variates."""
    length = round(SEGMENT * rate)
    n_segments = max(len(w) // length - 1, 0)

    def segments(signal: Array) -> Array:
        """Return segments × candidates × (samples × variates), weighted so that squares are."""
        weighted = (signal * np.sqrt(w)[:, None, None])[length : length * (n_segments + 1)]
        cut = weighted.reshape(n_segments, length, *signal.shape[1:]).swapaxes(1, 2)
        return cut.reshape(n_segments, signal.shape[1], length * signal.shape[2]).astype(float)

    brain = segments(u[:, None])
    reversed_brain = segments(u[::-1, None])
    speech = segments(v)
    mean = speech.mean(axis=1, keepdims=True)
    mean_energies = (mean**2).sum(axis=2, keepdims=True)
    # Each contrast is also made orthogonal to the mean, so that γ cannot leak into it.
    contrasts = speech - mean
    contrasts -= mean * (contrasts * mean).sum(axis=2, keepdims=True) / (mean_energies + 1e-30)
    return Contrasts(
        agreements=(contrasts * brain).sum(axis=2),
        backwards=(contrasts * reversed_brain).sum(axis=2),
        energies=(contrasts**2).sum(axis=2),
        whole=np.array([w @ (u[:, None] * v).sum(axis=2), w @ (v**2).sum(axis=2)]),
        shared=np.array([(mean * brain).sum(), mean_energies.sum()]),
    )


def predictions(piece: Contrasts, noise: float) -> Array:
    """Return for each segment from the third how well the favourites before it matched.

    The segment just before is not heeded, as one event may reach into both.
    """
    so_far = np.cumsum(piece.agreements, axis=0)[:-2]
    variances = noise * np.cumsum(piece.energies, axis=0)[:-2]
    z = so_far / np.sqrt(variances + 1e-30)
    # The longer a piece has gone on, the more a z-score tells.
    trust = np.minimum(np.sqrt(variances) / noise, 2.0).mean(axis=1, keepdims=True)
    favour = special.softmax(trust * z, axis=1)
    return (favour * piece.agreements[2:]).sum(axis=1)


def noise_variance(pieces: Sequence[Contrasts]) -> float:
    """Return σ², with which Σ w u·d has the variance σ² Σ w |d|² if it is only noise."""
    squares = sum((piece.backwards**2).sum() for piece in pieces)
    energy = sum(piece.energies.sum() for piece in pieces)
    return float(squares / energy) if squares > 0 else 1.0


def likeliest_size(pieces: Sequence[Contrasts], noise: float) -> float:
    """Return the β that makes the pieces likeliest, each with all its candidates equally likely."""
    total = np.zeros(len(SIZES))
    for piece in pieces:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
        total += special.logsumexp(_evidence(*sums, SIZES[:, None], noise), axis=1)
    return float(SIZES[total.argmax()])


def probabilities(piece: Contrasts, size: float, noise: float, are_talkers: bool) -> Array:
    """Return each candidate's. Unless they `are_talkers`, γ is β, and all of the piece tells."""
    if are_talkers:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
    else:
        sums = piece.whole[0], piece.whole[1]
    return special.softmax(_evidence(*sums, size, noise))


def _evidence(agreements: Array, energies: Array, size: Array | float, noise: float) -> Array:
    return (size * agreements - size**2 / 2 * energies) / noise


def spoke_at_once(pieces: Sequence[Contrasts], size: float, noise: float) -> bool:
    """Tell whether the brain responds to the other candidates too.

    If it does so g times as strongly as to the attended one, among n, then γ / β is
    (1 + (n − 1) g) / (1 − g).
    """
    n = max(piece.energies.shape[1] for piece in pieces)
    agreement, energy = np.sum([piece.shared for piece in pieces], axis=0)
    if n > MOST_TALKERS or energy <= 0:
        return False
    lead = agreement / energy - size
    gain_is_large = lead > LEAST_IGNORED_GAIN * (lead + n * size)
    return bool(gain_is_large and lead > SHARED_Z * np.sqrt(2 * noise / energy))
