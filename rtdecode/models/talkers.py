"""The evidence that one of several talkers is attended, against "nobody is".

Ignored speech evokes a response too. With vₙ for the response to talker n when attended, and v̄ₙ
when ignored, there are N + 1 hypotheses about the brain variates u:

    talker k is attended    u ≈ vₖ + Σ v̄ₙ, over the others
    nobody is (rest)        u ≈ Σ v̄ₙ, over them all

A talker's evidence is the log-likelihood ratio of the first against the second. A test against "no
response at all" would select a talker for a listener who ignores them all.
"""

import numpy as np

from rtdecode.support.arrays import Array

# v̄ / v for a model that has not learnt v̄. Real listeners have less, so this errs towards rest.
ASSUMED_IGNORED_GAIN = 0.5


def with_rivals(attended: Array, ignored: Array) -> Array:
    """Return what is expected if each talker is attended. All are samples × variates × talkers."""
    return attended + ignored.sum(axis=2, keepdims=True) - ignored


def hypotheses_of(attended: Array, ignored: Array | None) -> Array:
    """Return the expected variates if each talker is attended and, last, if nobody is.

    Parameters
    ----------
    attended : array, shape (n_samples, n_variates, n_talkers)
        The response to each talker when attended.
    ignored : array of the same shape, or None
        The response to each when ignored; None if the model has not learnt that.

    Returns
    -------
    array, shape (n_samples, n_variates, n_talkers + 1)
    """
    if ignored is None:
        ignored = ASSUMED_IGNORED_GAIN * attended
    at_rest = ignored.sum(axis=2, keepdims=True)
    return np.concatenate([with_rivals(attended, ignored), at_rest], axis=2)


def against_rest(evidence: Array) -> Array:
    """Turn the evidence for the N + 1 hypotheses into each talker's against the last, rest."""
    return evidence[:-1] - evidence[-1]
