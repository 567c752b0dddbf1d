"""From pushing the deciding chunk to receiving the decision over LSL, beside a bare relay."""

import multiprocessing
import os
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
import pylsl

import rtdecode as rd
from rtdecode.stream.config import configure
from rtdecode_sim import Listener, babble
from timing import report

SFREQ = 1000  # Hz
CHUNK = 10  # samples
SECONDS = 30  # of each turn
HOP = 0.1  # seconds between decisions
PORT = 8971
FOLDER = "RTDECODE_BENCHMARK_FOLDER"  # the variable that tells the decoder where to record


def inlet(name: str) -> pylsl.StreamInlet:
    stream = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=120)[0], recover=False)
    stream.open_stream(10)
    return stream


def decoder(name: str, model: rd.Model) -> None:
    configure(network=False)
    offered = {str(seed): babble(SECONDS + 5, SFREQ, seed) for seed in range(1000)}
    with rd.Live(model, offered, name, publish=name, hop=HOP, wait=60) as live:
        live.wait()


def with_everything(name: str, model: rd.Model) -> None:
    """Also record, serve the console, and adapt to the speech that is heard."""
    configure(network=False)
    offered = {str(seed): babble(SECONDS + 5, SFREQ, seed) for seed in range(1000)}
    outputs = {"publish": name, "record": Path(os.environ[FOLDER], f"{name}.xdf"), "web": PORT}
    with rd.Live(model, offered, name, hop=HOP, adapt="confident", wait=60, **outputs) as live:
        live.wait()


def relay(name: str, model: rd.Model) -> None:
    """Answer every tenth chunk with a marker, and do nothing else."""
    configure(network=False)
    source = inlet(name)
    room = np.empty((1024, 306), np.float32)
    n = 0
    out = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-decisions", "Markers", 1, 0, "string", name))
    while True:
        before = n
        n += len(source.pull_chunk(1.0, len(room), room, min_samples=1)[1])
        if n // 100 > before // 100:
            out.push_sample(["0"])


def latencies(middle, model: rd.Model, brain: np.ndarray) -> np.ndarray:
    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "MEG", 306, SFREQ, "float32", name))
    process = multiprocessing.get_context("spawn").Process(target=middle, args=(name, model))
    process.start()
    answers = inlet(f"{name}-decisions")
    spans = []
    time.sleep(1)
    origin = pylsl.local_clock()
    pushed = 0.0
    for number, chunk in enumerate(np.split(brain, len(brain) // CHUNK), 1):
        time.sleep(max(origin + number * CHUNK / SFREQ - pylsl.local_clock(), 0))
        if answers.pull_sample(0.0)[0]:  # too late for the last chunk's turn, but it counts
            spans.append(time.perf_counter() - pushed)
        pushed = time.perf_counter()
        outlet.push_chunk(chunk, origin + (number * CHUNK - 1) / SFREQ)
        if answers.pull_sample(0.008)[0]:
            spans.append(time.perf_counter() - pushed)
    process.kill()
    process.join()
    return 1000 * np.array(spans[10:])


def main() -> None:
    configure(network=False)
    listener = Listener("meg", SFREQ)
    model = rd.train([listener.trial(babble(180, SFREQ, 9999))], progress=False)
    brain = listener.hear(babble(SECONDS, SFREQ, 0))
    middles = (decoder, with_everything, relay)
    with tempfile.TemporaryDirectory() as os.environ[FOLDER]:
        turns = [[latencies(middle, model, brain) for middle in middles] for _ in range(2)]
    ours, full, bare = (
        np.percentile(np.concatenate(latencies_of_one), [50, 99])
        for latencies_of_one in zip(*turns, strict=True)
    )
    remark = (
        f"Median {ours[0]:.2f} ms and 99th percentile {ours[1]:.2f} ms; the relay {bare[0]:.2f} "
        f"and {bare[1]:.2f} ms. The model's own delay is {1000 * model.delay:.0f} ms."
    )
    report("latency", ours[0] / bare[0], 2, remark, at_most=True)
    remark = f"Median {full[0]:.2f} ms and 99th percentile {full[1]:.2f} ms."
    report("99th percentile with everything on", full[1] / bare[1], 3, remark, at_most=True)


if __name__ == "__main__":
    main()
