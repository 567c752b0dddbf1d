"""A whole-head MEG at 1 kHz against 703 candidates, beside a chain in SciPy and NumPy."""

from functools import partial

import numpy as np
from scipy import signal

import rtdecode as rd
from rtdecode_sim import Listener, babble
from timing import fastest, report

SECONDS = 40
N_CANDIDATES = 703


def ours(decoder: rd.Decoder, chunks: list[np.ndarray]) -> None:
    decoder.reset()
    for chunk in chunks:
        decoder.push(chunk)


def plain(chunks: list[np.ndarray], speech: np.ndarray, taps: np.ndarray) -> None:
    """Filter, keep 50 Hz, apply 26 lags, and correlate the last 10 s ten times a second."""
    sections = signal.butter(4, (0.5, 12), "bandpass", fs=1000, output="sos")
    state = np.zeros((4, 2, 306))
    past = np.zeros((26, 306))
    variates = np.zeros(speech.shape[1:], "f4")
    for number, chunk in enumerate(chunks):
        smooth, state = signal.sosfilt(sections, chunk, 0, state)
        if number % 2:
            past = np.vstack([past[1:], smooth[-1]])
            now = number // 2
            variates[:, now] = past.ravel() @ taps
            if now >= 500 and now % 5 == 0:
                u, v = (x[..., now - 500 : now] for x in (variates, speech))
                u, v = (x - x.mean(axis=-1, keepdims=True) for x in (u, v))
                np.argmax(
                    (np.vecdot(u, v) / np.sqrt(np.vecdot(u, u) * np.vecdot(v, v))).sum(axis=1)
                )


def with_own_response(listener: Listener, speech: np.ndarray) -> np.ndarray:
    """Return a hearing with a response that the sound does not predict: that to its reverse."""
    return listener.hear(speech, ignoring=[speech[::-1]] * 3)


def main() -> None:
    listener = Listener("meg", 1000.0)
    rng = np.random.default_rng(0)
    trials = [listener.trial(babble(240, 1000.0, 9999))]
    offered = {str(seed): babble(SECONDS, 1000.0, seed) for seed in range(N_CANDIDATES)}
    chunks = np.split(listener.hear(offered["0"]), 100 * SECONDS)
    speech = rng.standard_normal((N_CANDIDATES, 4, 50 * SECONDS), np.float32)
    rival = partial(plain, chunks, speech, rng.standard_normal((26 * 306, 4)))
    for method, target in [("cca", 80), ("matched", 40)]:
        decoder = rd.Decoder(rd.train(trials, method, progress=False), offered, 10.0, 0.1)
        a, b = fastest(partial(ours, decoder, chunks), rival, rounds=5)
        report(f"streaming, {method}", b / a, target, f"{SECONDS / a:.0f} times real time")

    # Three of the candidates were heard twice in training.
    heard = [offered[str(seed)] for seed in range(3)]
    trials = [rd.Trial(with_own_response(listener, item), item, 1000.0) for item in heard * 2]
    model = rd.train(trials, remember=True, progress=False)
    decoder = rd.Decoder(model, offered, 10.0, 0.1, track_delay=0.25)
    a, b = fastest(partial(ours, decoder, chunks), rival, rounds=5)
    remark = f"{SECONDS / a:.0f} times real time, with {model.settings['remembered']} s remembered"
    report("streaming, with memory and the delay tracked", b / a, 10, remark)


if __name__ == "__main__":
    main()
