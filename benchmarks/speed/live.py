"""The processor time of a whole live run, beside mne-lsl's stream and filters with mTRFpy.

Both take 306 channels at 1 kHz from LSL, filter them, apply a backward TRF, and correlate its last
10 s with each of 703 candidates ten times a second. Starting up is not counted. A bare inlet, which
takes each chunk as it comes and does nothing with it, shows what the transport alone costs.
"""

import multiprocessing
import time
import uuid

import numpy as np
import pylsl

import rtdecode as rd
from rtdecode.stream.config import configure
from rtdecode_sim import Listener, babble
from timing import report

SFREQ = 1000
CHUNK = 10  # samples
SETTLING = 12  # seconds, in which the window fills
MEASURED = 15  # seconds
N_CANDIDATES = 703
WINDOW = 10  # seconds
HOP = 0.1  # seconds
RATE = 50  # Hz, at which the peer decodes
LAGS = (0.0, 0.3)


def ours(name: str, training: rd.Trial, is_ready, n_decisions) -> None:
    configure(network=False)
    model = rd.train([training], "trf", lags=LAGS, progress=False)
    offered = {str(seed): babble(60, SFREQ, seed) for seed in range(N_CANDIDATES)}

    def count(event: rd.Event) -> None:
        n_decisions.value += event.event == "decision"

    with rd.Live(model, offered, name, window=WINDOW, hop=HOP, on_event=count) as live:
        is_ready.set()
        live.wait()


def peer(name: str, training: rd.Trial, is_ready, n_decisions) -> None:
    """Predict only what is new at each hop, which is the cheapest way to use these two."""
    configure(network=False)
    from mne_lsl.stream import StreamLSL
    from mtrf.model import TRF

    step = SFREQ // RATE
    trf = TRF(direction=-1)
    brain = training.brain[::step] / training.brain.std(axis=0)
    trf.train(training.speech[::step], brain, RATE, *LAGS, regularization=1e3, verbose=False)
    speech = np.array([babble(60, RATE, seed) for seed in range(N_CANDIDATES)], np.float32)
    n_new = round(HOP * RATE)
    n_read = n_new + round(LAGS[1] * RATE)
    reconstructed = np.zeros(WINDOW * RATE, np.float32)

    stream = StreamLSL(1.0, name=name).connect(acquisition_delay=CHUNK / SFREQ)
    stream.filter(1.0, 20.0, picks="all")
    is_ready.set()
    began = time.monotonic()
    for hop in range(1, 10**6):
        time.sleep(max(began + hop * HOP - time.monotonic(), 0))
        latest, _ = stream.get_data(n_read / RATE)
        (predicted,) = trf.predict(response=latest.T[::step])
        reconstructed = np.append(reconstructed[n_new:], predicted[:n_new, 0].astype(np.float32))
        start = max(hop * n_new - len(reconstructed), 0)
        v = speech[:, start : start + len(reconstructed)]
        v = v - v.mean(axis=1, keepdims=True)
        np.argmax(v @ (reconstructed - reconstructed.mean()) / np.sqrt(np.vecdot(v, v)))
        n_decisions.value += 1


def bare_inlet(name: str, training: rd.Trial, is_ready, n_decisions) -> None:
    configure(network=False)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    room = np.empty((1024, 306), np.float32)
    is_ready.set()
    while True:
        inlet.pull_chunk(1.0, len(room), room, min_samples=1)


def processor_share(decoder, training: rd.Trial, brain: np.ndarray) -> tuple[float, int]:
    """Return the share of a core that a decoder's process takes, and its decisions meanwhile."""
    import psutil

    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "MEG", 306, SFREQ, "float32", name))
    context = multiprocessing.get_context("spawn")
    is_ready = context.Event()
    n_decisions = context.Value("i", lock=False)
    process = context.Process(target=decoder, args=(name, training, is_ready, n_decisions))
    process.start()
    is_ready.wait()
    readings = []
    origin = pylsl.local_clock()
    for number, chunk in enumerate(np.split(brain, len(brain) // CHUNK), 1):
        time.sleep(max(origin + number * CHUNK / SFREQ - pylsl.local_clock(), 0))
        outlet.push_chunk(chunk, origin + (number * CHUNK - 1) / SFREQ)
        if number * CHUNK in (SETTLING * SFREQ, len(brain)):
            readings.append([sum(psutil.Process(process.pid).cpu_times()[:2]), n_decisions.value])
    process.kill()
    seconds, n_made = np.diff(readings, axis=0)[0]
    return seconds / MEASURED, int(n_made)


def main() -> None:
    configure(network=False)
    listener = Listener("meg", SFREQ)
    training = listener.trial(babble(60, SFREQ, 9999))
    brain = listener.hear(babble(SETTLING + MEASURED, SFREQ, 0)).astype(np.float32)
    a, n_ours = processor_share(ours, training, brain)
    b, n_theirs = processor_share(peer, training, brain)
    floor, _ = processor_share(bare_inlet, training, brain)
    remark = (
        f"{a:.1%} of a core for {n_ours} decisions, and the peer {b:.1%} for {n_theirs}. "
        f"A bare inlet takes {floor:.1%}."
    )
    report("live run", b / a, 10, remark)


if __name__ == "__main__":
    main()
