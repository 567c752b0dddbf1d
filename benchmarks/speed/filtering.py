"""Filtering and downsampling 306 channels from 1 kHz, beside ezmsg-sigproc."""

from functools import partial

import numpy as np
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.sigproc.downsample import DownsampleTransformer
from ezmsg.util.messages.axisarray import AxisArray

from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.resample import Resampler
from timing import fastest, report

SFREQ = 1000.0  # Hz, of the input
RATE = 62.5  # Hz, of the output
HOP = 6  # samples that the decoder takes at a time


def ours(chunks: list[np.ndarray]) -> None:
    resampler = Resampler(SFREQ, RATE, 306)
    band = Bandpass.between(0.5, 20, RATE).start(306)
    for chunk in chunks:
        n_ready = resampler.feed(chunk)
        if n_ready >= HOP:
            band.process(resampler.take(n_ready), None)


def theirs(messages: list[AxisArray]) -> None:
    band = ButterworthFilterTransformer(order=4, cuton=0.5, cutoff=20.0, coef_type="sos")
    down = DownsampleTransformer(target_rate=RATE)
    for message in messages:
        down(band(message))


def copy(chunks: list[np.ndarray]) -> None:
    target = np.empty_like(chunks[0])
    for chunk in chunks:
        target[:] = chunk


def main() -> None:
    signal = np.random.default_rng(0).standard_normal((10_000, 306), np.float32)
    for size in (1, 10, 100):
        chunks = np.split(signal, len(signal) // size)
        messages = [
            AxisArray(chunk, ["time", "ch"], {"time": AxisArray.TimeAxis(SFREQ, n * size / SFREQ)})
            for n, chunk in enumerate(chunks)
        ]
        a, b, c = fastest(partial(ours, chunks), partial(theirs, messages), partial(copy, chunks))
        report(f"filtering in chunks of {size}", b / a, 8, f"{a / c:.1f} times a plain copy")


if __name__ == "__main__":
    main()
