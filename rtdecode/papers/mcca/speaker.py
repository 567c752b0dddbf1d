"""Playing reconstructed sound live."""

import math
import threading
from collections.abc import Callable
from queue import SimpleQueue

import numpy as np

from rtdecode.decoding.events import Event, WarningEvent
from rtdecode.models.model import Model
from rtdecode.papers.mcca.reconstruction import limited, voice_of
from rtdecode.speech import vocoder
from rtdecode.stream.soundcard import find_device, sounddevice
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

BLOCK = 0.25  # seconds that are synthesised at a time: the decoder's step (hop)
MARGIN = 2  # samples of the model on each side of a block, for the vocoder to settle in
FADE = 160  # samples of sound over which one block gives way to the next
MAX_WAITING = 4  # blocks; beyond this the sound skips ahead, to keep its delay
CLOSING_TIMEOUT = 5  # seconds


class Speaker:
    """Play reconstructed sound live.

    It takes variates on the decoding thread, and synthesises and plays them on a thread of its own.

    Attributes
    ----------
    delay : float
        About how many seconds the sound comes after the signal.
    """

    def __init__(
        self, model: Model, device: str | None, on_warning: Callable[[Event], object]
    ) -> None:
        self._voice = voice_of(model)
        self._on_warning = on_warning
        self._block_length = math.ceil(BLOCK * model.rate)  # samples of the model

        sd = sounddevice()
        output = find_device(device, "output")
        self._sfreq = round(output["default_samplerate"])
        try:
            self._stream = sd.OutputStream(
                samplerate=self._sfreq,
                blocksize=0,
                device=output["index"],
                channels=1,
                dtype="float32",
                latency=BLOCK,
            )
        except sd.PortAudioError as error:
            raise InputError(f'Cannot play on "{output["name"]}": {error}') from error
        self.delay = model.delay + BLOCK + MARGIN / model.rate + self._stream.latency

        self._pending = np.zeros((MARGIN, model.n_variates), np.float32)
        self._blocks: SimpleQueue[Array | None] = SimpleQueue()  # None ends the thread
        self._thread = threading.Thread(target=self._run, name="rtdecode-speaker", daemon=True)
        self._thread.start()

    def __call__(self, first: int, variates: Array) -> None:
        """Take the next samples × variates, as the brain filter's `on_variates` callback."""
        self._pending = np.concatenate([self._pending, variates])
        length_with_margins = self._block_length + 2 * MARGIN
        while len(self._pending) >= length_with_margins:
            if self._blocks.qsize() < MAX_WAITING:
                self._blocks.put(self._pending[:length_with_margins])
            self._pending = self._pending[self._block_length :]

    def close(self) -> None:
        """Play the blocks that are waiting, and stop."""
        self._blocks.put(None)
        self._thread.join(CLOSING_TIMEOUT)

    def _run(self) -> None:
        from scipy.signal import resample_poly

        sound_per_sample = self._sfreq / self._voice.rate
        margin = round(MARGIN * sound_per_sample)
        length = round(self._block_length * sound_per_sample)
        fade_in = np.linspace(0, 1, FADE)
        tail = np.zeros(FADE)  # how the last block went on beyond its end
        try:
            with self._stream:
                while (block := self._blocks.get()) is not None:
                    sound = vocoder.synthesise(self._voice.frames(block))
                    sound = resample_poly(sound, self._sfreq, vocoder.SFREQ)
                    sound = limited(sound)[margin:]
                    sound[:FADE] = fade_in * sound[:FADE] + (1 - fade_in) * tail
                    tail = sound[length : length + FADE]
                    self._stream.write(sound[:length].astype(np.float32))
        except sounddevice().PortAudioError as error:
            self._on_warning(WarningEvent(message=f"The sound has stopped: {error}"))
