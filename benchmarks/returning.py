"""The routes for a participant who comes back on another day. All of it is simulated.

The cap sits about 10 mm from where it did, and four other channels are dead. Chance is 10%.
"""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

import rtdecode as rd
from rtdecode_sim import Listener, babble

SFREQ = 64.0
N_DEAD = 4
MINUTE = 60
TESTED = 600  # seconds


def of_listener(seed: int) -> dict[str, float]:
    """Return each route's accuracy on the second day, among ten candidates in 5 s."""
    warnings.simplefilter("ignore", UserWarning)
    days = [Listener("eeg", SFREQ, 1.0, seed, individual=True, day=day) for day in (1, 2)]
    dead = np.random.default_rng(seed).permutation(64)[: 2 * N_DEAD].reshape(2, -1)

    def heard(day: int, speech: np.ndarray) -> np.ndarray:
        brain = days[day].hear(speech)
        brain[:, dead[day]] = 0
        return brain

    def minutes(day: int, n_minutes: int) -> list[rd.Trial]:
        speech = [babble(MINUTE, SFREQ, 100 * seed + 20 * day + n) for n in range(n_minutes)]
        return [rd.Trial(heard(day, each), each, SFREQ, days[day].ch_names) for each in speech]

    before, today = minutes(0, 10), minutes(1, 10)
    yesterday = rd.train(before, progress=False)
    without_speech = [replace(today[0], speech=None)]
    routes = {
        "the earlier model as it is": yesterday,
        "as a prior, 1 min with no speech": rd.train(without_speech, prior=yesterday),
        "as a prior, 2 min": rd.train(today[:2], prior=yesterday, progress=False),
        "both days' recordings, 2 min": rd.train(before + today[:2], progress=False),
        "afresh, 2 min": rd.train(today[:2], progress=False),
        "afresh, 10 min": rd.train(today, progress=False),
    }
    offered = {str(n): babble(TESTED + 1, SFREQ, 100 * seed + 50 + n) for n in range(10)}
    brain = heard(1, offered["0"])

    def accuracy(model: rd.Model, signal: np.ndarray) -> float:
        return np.mean([d.best == "0" for d in rd.Decoder(model, offered, hop=5.0).push(signal)])

    figures = {route: accuracy(model, brain) for route, model in routes.items()}
    return figures | {"control": accuracy(routes["as a prior, 2 min"], brain[::-1].copy())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("listeners", nargs="?", type=int, default=6)
    by_route = defaultdict(list)
    for figures in Parallel(-1)(map(delayed(of_listener), range(parser.parse_args().listeners))):
        for route, figure in figures.items():
            by_route[route].append(figure)
    for route, figures in by_route.items():
        print(f"{route}: {np.mean(figures):.1%}")
