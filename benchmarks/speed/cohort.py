"""How the time and the memory of evaluating a BIDS data set grow with its participants."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rtdecode_sim import write_bids_study
from timing import report


def cost(study: Path, n_listeners: int) -> tuple[float, int]:
    """Return the seconds and the peak memory of `rtdecode evaluate` on the first listeners."""
    chosen = [f"--participant={number:02d}" for number in range(1, n_listeners + 1)]
    command = [sys.executable, "-m", "rtdecode", "evaluate", study, "--windows", "2,5,10", *chosen]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, "the evaluation failed"
    return time.perf_counter() - start, usage.ru_maxrss


with tempfile.TemporaryDirectory() as folder:
    study = write_bids_study(Path(folder, "study"), n_listeners=40)
    cost(study, 1)  # so that the loops are compiled
    (few_seconds, few_bytes), (many_seconds, many_bytes) = cost(study, 4), cost(study, 40)
remark = f"{many_seconds:.0f} s against {few_seconds:.0f} s."
report("The time of 40 listeners over that of 4", many_seconds / few_seconds, 11, remark, True)
report("Their peak memory", many_bytes / few_bytes, 1.5, at_most=True)
