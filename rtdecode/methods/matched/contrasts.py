"""Testing a model on pieces whose speech is not known, by the contrasts between their candidates.

Nobody knows which held-out candidate was heard, and a guess must never be its own evidence.
Whatever the signal is, some candidate fits it best. And what the candidates share
distinguishes none from another: a brain that responds only to an item's start, or equally to two
talkers, fits them all. So the variates v of candidate j are split into their mean v̄ over the
candidates and a *contrast* d, and the brain's variates are modelled as

    u = γ v̄ + β dⱼ + noise

**The test** goes through a piece in segments. It favours the candidates whose contrasts matched u
in the segments before, and asks whether they do so in the next one too. If β is 0, each such
*prediction* has the mean 0, whatever came before. No single event, such as an item's start or end,
can pass that.

**The size** β is found by maximum likelihood, with the noise measured on mismatched data: the same
contrasts against the time-reversed signal. It gives each candidate's probability.

**Talkers** may differ in their response whoever is attended: one is louder, or at the better ear.
So each of them has an *offset* that is the same in all pieces,

    u = γ v̄ + β dⱼ + Σ offsetₖ dₖ + noise

and only what is left once the offsets are taken out counts as attention. A listener who never
switches then leaves nothing, as attending to one talker cannot be told from hearing them better.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.methods.matched.pieces import MOST_TALKERS
from rtdecode.support.arrays import Array

BLOCK = 0.5  # seconds, which is about as long as the response to one event
SIZES = np.linspace(0, 4, 161)  # the values of β that are tried
# Candidates are taken for talkers who spoke at once, if they are few and all are responded to.
LEAST_IGNORED_GAIN = 0.15
SHARED_Z = 3.0  # standard errors by which γ must exceed β for that
SURE_OFFSET = 4.0  # standard errors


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
    """Return the sums of one piece's contrasts.

    u is samples × variates, w its weights, and v samples × candidates × variates.
    """
    length = round(BLOCK * rate)
    n_segments = max(len(w) // length - 1, 0)

    def by_segment(products: Array) -> Array:
        """Return segments × candidates of Σ w × the products."""
        weighted = (w[:, None] * products.astype(float))[length : length * (n_segments + 1)]
        return weighted.reshape(n_segments, length, products.shape[1]).sum(axis=1)

    mean = v.mean(axis=1)
    others = np.stack([u, u[::-1], mean], axis=2)  # samples × variates × 3
    with_u, with_reversed, with_mean = np.moveaxis(v @ others, 2, 0)
    squares = np.einsum("tck,tck->tc", v, v)
    vu, vr, vm, vv = map(by_segment, (with_u, with_reversed, with_mean, squares))
    mu, mr, mm = (each.mean(axis=1, keepdims=True) for each in (vu, vr, vm))

    # A contrast is v less its projection on the mean, so that γ cannot leak into it.
    projections = vm / (mm + 1e-30)
    return Contrasts(
        agreements=vu - projections * mu,
        backwards=vr - projections * mr,
        energies=(vv - projections * vm).clip(min=0),
        whole=np.array([w @ with_u, w @ squares]),
        shared=np.array([mu.sum(), mm.sum()]),
    )


class Offsets(NamedTuple):
    """How much the candidates' responses differ in every piece alike."""

    size: float  # the highest offset less the lowest, in the unit of β
    is_sure: bool


def without_offsets(pieces: Sequence[Contrasts], noise: float) -> tuple[list[Contrasts], Offsets]:
    """Take out what each of a few candidates agrees by on average. Return the largest offsets too.

    If candidate k is attended throughout, its agreement is β times its energy, and that of each of
    the n − 1 others −β / (n − 1) times theirs. That gives the offsets the unit of β.
    """
    centred = list(pieces)
    found = [Offsets(0.0, is_sure=False)]
    for n in range(2, MOST_TALKERS + 1):
        indices = [index for index, piece in enumerate(pieces) if piece.energies.shape[1] == n]
        if not indices:
            continue
        agreements = np.sum([pieces[index].agreements.sum(axis=0) for index in indices], axis=0)
        energies = np.sum([pieces[index].energies.sum(axis=0) for index in indices], axis=0) + 1e-30
        means = agreements / energies
        for index in indices:
            piece = pieces[index]
            centred[index] = piece._replace(agreements=piece.agreements - means * piece.energies)
        z = agreements / np.sqrt(noise * energies)
        found.append(Offsets(float(np.ptp(means)) * (n - 1) / n, bool(z.max() > SURE_OFFSET)))
    return centred, max(found, key=lambda each: (each.is_sure, each.size))


def predictions(piece: Contrasts, noise: float) -> Array:
    """Return, for each segment from the third, how well the candidates favoured so far match it.

    The segment just before is not heeded, as one event may reach into both.
    """
    so_far = np.cumsum(piece.agreements, axis=0)[:-2]
    variances = noise * np.cumsum(piece.energies, axis=0)[:-2]
    z = so_far / np.sqrt(variances + 1e-30)
    # The longer a piece has gone on, the more a z-score is trusted.
    trust = np.minimum(np.sqrt(variances) / noise, 2.0).mean(axis=1, keepdims=True)
    favour = special.softmax(trust * z, axis=1)
    return (favour * piece.agreements[2:]).sum(axis=1)


def noise_variance(pieces: Sequence[Contrasts]) -> float:
    """Return σ², with which Σ w u·d has the variance σ² Σ w |d|² if it is only noise."""
    squares = sum((piece.backwards**2).sum() for piece in pieces)
    energy = sum(piece.energies.sum() for piece in pieces)
    return float(squares / energy) if squares > 0 else 1.0


def likeliest_size(pieces: Sequence[Contrasts], noise: float) -> float:
    """Return the maximum-likelihood β, with all the candidates of a piece equally likely."""
    total = np.zeros(len(SIZES))
    for piece in pieces:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
        total += special.logsumexp(_evidence(*sums, SIZES[:, None], noise), axis=1)
    return float(SIZES[total.argmax()])


def candidate_probabilities(
    piece: Contrasts, size: float, noise: float, are_talkers: bool
) -> Array:
    """Return the probability of each candidate of a piece.

    Unless they `are_talkers`, γ is β, and the whole piece counts and not only its contrasts.
    """
    if are_talkers:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
    else:
        sums = piece.whole[0], piece.whole[1]
    return special.softmax(_evidence(*sums, size, noise))


def _evidence(agreements: Array, energies: Array, size: Array | float, noise: float) -> Array:
    return (size * agreements - size**2 / 2 * energies) / noise


def spoke_at_once(pieces: Sequence[Contrasts], size: float, noise: float) -> bool:
    """Return whether the brain responds to the other candidates too, as to simultaneous talkers.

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
