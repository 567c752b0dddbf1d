"""What the faults do to samples on their way. Times are seconds from the first sample."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.packets import AUDIO, BRAIN, Samples
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode_sim.faults import Faults

EARLIEST_DROP = 1  # seconds into the signal
BURST_SPACING = 1e-5  # seconds between the stamps of samples that are stamped as they are sent


class Transmission:
    """The faults of one signal that lasts `duration` seconds, whose channels die at `dead_from`.

    Attributes
    ----------
    time_scale : float
        The true seconds in a second at the declared rate.
    outage_start, outage_end : float
    """

    def __init__(
        self, ch_info: ChannelInfo, faults: Faults, duration: float, dead_from: float
    ) -> None:
        self._faults = faults
        self._dead_from = dead_from
        self.time_scale = 1 / (1 + 1e-6 * faults.drift)
        self.outage_start = np.inf if faults.restart is None else faults.restart
        self.outage_end = self.outage_start + faults.downtime

        rng = np.random.default_rng(faults.seed)
        n_drops = round(faults.drops * duration / 60)
        self._drop_starts = np.sort(rng.uniform(min(EARLIEST_DROP, duration), duration, n_drops))

        channels = ch_info.brain_channels()
        if faults.dead_channels > len(channels):
            raise InputError(f"{faults.dead_channels} of {len(channels)} channels cannot be dead.")
        self._dead_channels = rng.choice(channels, faults.dead_channels, replace=False)
        self._jitter_rngs = {
            role: np.random.default_rng([faults.seed, number])
            for number, role in enumerate((AUDIO, BRAIN))
        }

    def is_sent(self, times: Array, role: str) -> Array:
        """Return a mask of the samples that fall neither in the outage nor in a drop."""
        is_sent = (times < self.outage_start) | (times >= self.outage_end)
        if role == BRAIN and len(self._drop_starts):
            n_drops_begun = np.searchsorted(self._drop_starts, times, "right")
            latest_start = np.where(n_drops_begun, self._drop_starts[n_drops_begun - 1], -np.inf)
            is_sent &= times >= latest_start + self._faults.drop_length
        return is_sent

    def packets(self, role: str, values: Array, times: Array) -> Iterator[tuple[float, Samples]]:
        """Yield what arrives of a chunk, each packet with the time of its last sample."""
        is_sent = self.is_sent(times, role)
        if not is_sent.any():
            return
        values = values[is_sent]
        times = times[is_sent]
        if role == BRAIN and len(self._dead_channels):
            values[np.ix_(times >= self._dead_from, self._dead_channels)] = 0
        cuts = np.flatnonzero(np.diff(times >= self.outage_start)) + 1
        for start, stop in pairwise([0, *cuts, len(times)]):
            stamps = self._faulty_stamps(times[start:stop], role)
            yield float(times[stop - 1]), Samples(role, values[start:stop], stamps)

    def _faulty_stamps(self, times: Array, role: str) -> Array:
        """Return the stamps of samples that are sent together, as the last of them is taken."""
        stamps = times
        if self._faults.bursts and role == BRAIN:
            stamps = times[-1] + BURST_SPACING * np.arange(1 - len(times), 1)
        return stamps + self._faults.jitter * self._jitter_rngs[role].standard_normal(len(times))
