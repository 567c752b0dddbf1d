"""A simulated listener's signal, made a few samples at a time for as long as is needed."""

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode_sim.listener import Listener
from rtdecode_sim.responses import Heard, followed
from rtdecode_sim.sources import LONGEST_LAG

STRETCH = 10.0  # seconds of ongoing activity that are made at a time
FADE = 1.0  # seconds in which one stretch gives way to the next


class EndlessListener(Listener):
    """A Listener whose signal is the ongoing activity plus the drive through a filter."""

    def begin(self) -> None:
        """Start a signal, in silence."""
        impulse = np.zeros(round(LONGEST_LAG * self.sfreq) + 1)
        impulse[1] = 1
        moments = self._cortex._replace(rate=self.sfreq).moments(impulse, 0 * impulse)[1:]
        self._filter = (moments @ self._fields(0.0)[: moments.shape[1]])[::-1]  # the oldest first
        self._past_drive = np.zeros(len(self._filter) - 1)
        self._last_heard = Heard(np.zeros(1), np.zeros(1), np.zeros(1, bool))
        self._n_fading = round(FADE * self.sfreq)
        self._ongoing = self._new_stretch()

    def next_samples(self, heard: Heard) -> Array:
        """Return samples × channels, given what is heard at each of them."""
        # What the cortex follows may rest on a change, so the sample before is needed too.
        with_last = Heard(*map(np.concatenate, zip(self._last_heard, heard, strict=True)))
        self._last_heard = Heard(*(series[-1:] for series in with_last))
        drive = followed(self._response, with_last, self.sfreq)[1:]
        while len(self._ongoing) < len(drive) + self._n_fading:
            self._extend()
        ongoing = self._ongoing[: len(drive)]
        self._ongoing = self._ongoing[len(drive) :]

        joined = np.concatenate([self._past_drive, drive])
        self._past_drive = joined[len(drive) :]
        windows = np.lib.stride_tricks.sliding_window_view(joined, len(self._filter))
        return (ongoing + windows @ self._filter).astype(np.float32)

    def _new_stretch(self) -> Array:
        silence = np.zeros(round(STRETCH * self._source_rate))
        return self._signal(Heard(silence, silence, silence > 0), round(STRETCH * self.sfreq))

    def _extend(self) -> None:
        """Append a stretch. The two are unrelated, so a fade by cosine and sine keeps the power."""
        n = self._n_fading
        stretch = self._new_stretch()
        angles = np.linspace(0, np.pi / 2, n)[:, None]
        stretch[:n] = np.cos(angles) * self._ongoing[-n:] + np.sin(angles) * stretch[:n]
        self._ongoing = np.concatenate([self._ongoing[:-n], stretch])
