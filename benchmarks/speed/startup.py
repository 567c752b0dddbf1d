"""`--help`, and `run` until its first event, beside importing NumPy, scipy.signal and numba."""

import subprocess
import sys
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


def until_it_prints(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        if not child.stdout.readline():
            raise SystemExit(f"{arguments} failed.")
        seconds = time.perf_counter() - start
        child.kill()
    return seconds


def main() -> None:
    configure(network=False)
    name = uuid.uuid4().hex
    _outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "MEG", 306, 1000, "float32", name))
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "m.rtd")
        rd.train([Listener("meg", 1000.0).trial(babble(60, 1000.0))], progress=False).save(model)
        for seed in range(10):
            np.save(Path(folder, str(seed)), babble(10, 1000.0, seed))
        commands = [
            ["-c", "import numpy, scipy.signal, numba; print()"],
            ["-m", "rtdecode", "--help"],
            [
                "-m",
                "rtdecode",
                "run",
                model,
                "--stream",
                name,
                "--candidates",
                folder,
                "--jsonl",
                "-",
            ],
        ]
        imports, helping, running = np.min(
            [[until_it_prints(*c) for c in commands] for _ in range(5)], axis=0
        )
    report(
        "--help", helping / imports, 1, f"{helping:.2f} s against {imports:.2f} s.", at_most=True
    )
    report("run, ready", running / imports, 2, f"{running:.2f} s.", at_most=True)


if __name__ == "__main__":
    main()
