"""Keeping live sound within the level limit, without looking ahead."""

import numpy as np

from rtdecode.support.arrays import Array

RECOVERY = 10.0  # dB a second, at which the sound comes back after a peak


class Limiter:
    """Turn a block down at once if it would pass the `limit`, a share of full scale."""

    def __init__(self, limit: float, sfreq: float) -> None:
        self._limit = limit
        self._sfreq = sfreq
        self._factor = 1.0

    def apply(self, sound: Array) -> Array:
        """Return frames × channels within the limit."""
        peak = float(np.abs(sound).max(initial=0))
        allowed = min(self._limit / peak, 1.0) if peak else 1.0
        recovered = self._factor * 10 ** (RECOVERY * len(sound) / self._sfreq / 20)
        before = min(self._factor, allowed)
        self._factor = min(recovered, allowed)
        factors = np.linspace(before, self._factor, len(sound), dtype=np.float32)
        return (sound * factors[:, None]).clip(-self._limit, self._limit)
