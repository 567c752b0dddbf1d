"""The wait for a run's first decision: just after installing, and once its loops are compiled."""

import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np

import rtdecode as rd
from rtdecode.stream.config import configure
from rtdecode_sim import Listener, Replay, babble
from timing import report

SFREQ = 500.0


def waits(folder: Path, recording: object, cache: Path) -> tuple[float, float]:
    """Return the seconds from launching `run` until it is ready, and until its first decision."""
    name = uuid.uuid4().hex
    options = ["--stream", name, "--candidates", folder, "--jsonl", "-"]
    command = [sys.executable, "-m", "rtdecode", "run", folder / "model.rtd", *options]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    times = {}
    with Replay(recording, name):
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=variables, text=True
        ) as child:
            for line in child.stdout:
                kind = line.split('"')[3]
                times.setdefault(kind, time.perf_counter() - start)
                if kind == "decision":
                    break
            child.kill()
    return times["start"], times["decision"]


def main() -> None:
    configure(network=False)
    listener = Listener("eeg", SFREQ, strength=3)
    recording = listener.record([("0", babble(60, SFREQ, 0))], pause=0.0).pick("eeg")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rd.train([listener.trial(babble(60, SFREQ, 99))], progress=False).save(folder / "model.rtd")
        for seed in range(10):
            np.save(folder / str(seed), babble(60, SFREQ, seed))
        first = waits(folder, recording, folder / "cache")
        later = np.min([waits(folder, recording, folder / "cache") for _ in range(3)], axis=0)
    for label, (ready, decided) in {"After installing": first, "Later": later}.items():
        print(f"{label}: ready after {ready:.1f} s, and the first decision after {decided:.1f} s.")
    report("The first wait over a later one", first[1] / later[1], 4, at_most=True)


if __name__ == "__main__":
    main()
