"""How long it takes to look back at a simulated run of two hours, beside decoding it once.

    python benchmarks/speed/looking_back.py [--minutes N]

The run has 64 EEG channels at 250 Hz, and trials of 5 s among ten candidates.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

import rtdecode as rd
from rtdecode.io.reading import read_recording
from rtdecode.lab.console.rewinding import Rewinder
from rtdecode.lab.console.wording import words
from rtdecode.review.settings_grid import settings_grid
from rtdecode.review.sweep import sweep
from rtdecode_sim import Listener, babble

SFREQ = 250.0
SWEEPS = (
    ["error-rate=0.01,0.05,0.2", "window=1,2,3,5"],
    ["error-rate=0.01,0.05,0.2", "max-time=2,3,4,5"],
    ["window=" + ",".join(f"{n / 3:.2f}" for n in range(1, 13))],
)


def seconds_of(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=120)
    n_minutes = parser.parse_args().minutes
    mne.set_log_level("error")
    listener = Listener("eeg", SFREQ, strength=2)
    model = rd.train([listener.trial(babble(120, SFREQ))], progress=False)
    speech = {f"s{number}": babble(5, SFREQ, number) for number in range(1, 11)}
    minute = listener.record(speech.items())
    ten_minutes = mne.concatenate_raws([minute.copy() for _ in range(10)])

    events = rd.decode(model, [ten_minutes] * (n_minutes // 10), speech)
    with tempfile.TemporaryDirectory() as folder:
        log, page = Path(folder, "run.jsonl"), Path(folder, "run.html")
        log.write_text("".join(json.dumps(event.to_dict()) + "\n" for event in events))
        seconds = seconds_of(lambda: rd.read_run(log).save_report(page))
        print(f"The report takes {seconds:.1f} s, and has {page.stat().st_size / 1e6:.1f} MB.")

    rewinder = Rewinder("")
    print(f"The console is ready in {seconds_of(lambda: rewinder.extend(events)):.1f} s.")
    jumps = []
    for moment in np.random.default_rng(0).uniform(0, 60 * n_minutes, 50):
        jumps.append(seconds_of(lambda: rewinder.go_to(f"{moment:.1f}")))  # noqa: B023 (called at once)
        jumps[-1] += seconds_of(lambda: words(rewinder.snapshot()))
    print(f"The slowest of 50 jumps takes {1000 * max(jumps):.0f} ms.")

    once = min(seconds_of(lambda: rd.decode(model, ten_minutes, speech)) for _ in range(3))
    for sweeps in SWEEPS:
        arguments = model, read_recording(ten_minutes), speech, {}, settings_grid(sweeps, {})
        seconds = min(seconds_of(lambda: sweep(*arguments)) for _ in range(3))  # noqa: B023
        print(f"Twelve settings take {seconds / once:.1f} times as long as one: {' '.join(sweeps)}")


if __name__ == "__main__":
    main()
