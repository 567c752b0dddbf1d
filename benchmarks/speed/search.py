"""Search in ten hours of speech on one core, beside the first release, which needs a git clone."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import rtdecode as rd
from rtdecode_sim import Listener, babble
from timing import fastest, report

FIRST_RELEASE = "20a956f"


def prepare(folder: Path) -> None:
    """Save a model, and a minute of listening with a jump in the middle."""
    listener = Listener("meg", 64.0)
    rd.train([listener.trial(babble(600, 64.0, 99))], progress=False).save(folder / "model.rtd")
    hours = {str(seed): babble(3600, 64.0, seed) for seed in range(10)}
    np.savez(folder / "hours.npz", **hours)
    heard = np.concatenate([hours["7"][64_000:65_920], hours["2"][6400:8320]])
    np.save(folder / "brain.npy", listener.hear(heard))


def search(folder: Path) -> None:
    """Print the seconds that a search takes, and where it locates the listener."""
    events = []
    hours = dict(np.load(folder / "hours.npz"))
    searcher = rd.Searcher(rd.load_model(folder / "model.rtd"), hours, on_event=events.append)
    brain = np.load(folder / "brain.npy")
    searcher.push(brain[:64])  # so that all is compiled
    (seconds,) = fastest(partial(searcher.push, brain[64:]), rounds=1)
    located = [event for event in events if event.event == "located"]
    print(json.dumps([seconds, [(e.signal_time, e.best, round(e.position, 2)) for e in located]]))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", Path(__file__).parents[2], "archive", FIRST_RELEASE]
        subprocess.run(["tar", "x", "-C", folder], input=subprocess.check_output(archive))
        released = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder}/simulators"}

        def call(step: str, env: dict[str, str] | None) -> bytes:
            return subprocess.check_output([sys.executable, __file__, step, folder], env=env)

        call("prepare", released)
        theirs, their_places = json.loads(call("search", released))
        ours, our_places = json.loads(call("search", None))
    same = "the same" if our_places == their_places else f"NOT those of the release, {their_places}"
    remark = f"{59 / ours:.0f} times real time. Its answers are {same}: {our_places}."
    report("search", theirs / ours, 4, remark)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"prepare": prepare, "search": search}[sys.argv[1]](Path(sys.argv[2]))
    else:
        main()
