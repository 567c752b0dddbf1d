"""How soon `auto` is sure, how often it is wrong to be, and what a refit costs.

    python benchmarks/auto.py errors | speed [--listeners N]
    python benchmarks/auto.py real --data DTU

The first two are simulated.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed

import dtu
import rtdecode as rd
from rtdecode_sim import Listener, babble, sentences

SFREQ = 64.0
LOW_SFREQ = 32.0  # of the null controls, whose many refits it makes affordable
N_CANDIDATES = 10
FEW_CHANNELS = slice(0, 64, 8)
# Each null control, with the minutes of a run and its share of the listeners.
CONTROLS = {
    "no response": (15, 1.0),
    "onset": (3, 0.2),
    "offset": (3, 0.2),
    "drift": (3, 0.2),
    "mixture": (3, 0.2),
}


def named_without_cause(control: str, seed: int) -> tuple[int, int]:
    """Return the trials that `auto` names in a run of repeating items, and all of them."""
    rng = np.random.default_rng(seed)
    seconds = 60 * CONTROLS[control][0]
    if control == "no response":
        listener = Listener("eeg", LOW_SFREQ, 0.0, seed)
    else:
        listener = Listener("eeg", LOW_SFREQ, 4.0, seed, response=control)
    if control == "mixture":  # of the same two talkers in every trial
        candidates = {name: babble(20, LOW_SFREQ, 2 * seed + n) for n, name in enumerate("ab")}
        one, other = candidates.values()
        parts = [listener.hear(one, ignoring=[other], after=1) for _ in range(seconds // 21 + 1)]
        raw = mne.io.RawArray(np.concatenate(parts).T, listener.info, verbose="error")
        raw.set_annotations(mne.Annotations(21 * np.arange(len(parts)), 0, "go"))
    else:
        paths = rng.choice(list(sentences().values()), N_CANDIDATES, replace=False)
        candidates = {path.stem: path for path in paths}
        raw = listener.record([("go", path) for path in rng.choice(paths, seconds // 4)])
    raw.pick(raw.ch_names[FEW_CHANNELS])
    events = rd.decode("auto", raw, candidates, onset="go", duration=seconds, hop=0.5)
    ends = [event for event in events if event.event == "end"]
    return sum(end.identified is not None for end in ends), len(ends)


def errors(n_listeners: int) -> None:
    for control, (minutes, share) in CONTROLS.items():
        n_run = round(share * n_listeners)
        runs = Parallel(-1)(delayed(named_without_cause)(control, seed) for seed in range(n_run))
        named, trials = np.transpose(runs)
        print(
            f"{control}, {minutes} min: {named.sum()} of {trials.sum()} trials named, in "
            f"{np.count_nonzero(named)} of {n_run} listeners",
            flush=True,
        )


def speed() -> None:
    """Time the fit that a refit makes of ten minutes, beside one with the speech known."""
    rng = np.random.default_rng(0)
    listener = Listener("eeg", SFREQ)
    items = [babble(5, SFREQ, seed) for seed in range(1000)]
    heard = [items[index] for index in rng.choice(len(items), 110)]
    brains = [listener.hear(item, after=0.5) for item in heard]
    names = listener.ch_names
    known = [rd.Trial(*pair, SFREQ, names) for pair in zip(brains, heard, strict=True)]
    unnamed = [rd.Trial(brain, None, SFREQ, names, one_of=items) for brain in brains]

    def seconds_for(trials: list[rd.Trial]) -> float:
        began = time.process_time()
        rd.train(trials, progress=False)
        return time.process_time() - began

    seconds_for(known[:10])  # which compiles
    of_known, of_unnamed = seconds_for(known), seconds_for(unnamed)
    tracemalloc.start()
    seconds_for(unnamed)
    print(
        f"1,000 unnamed candidates: {of_unnamed:.1f} s, or {of_unnamed / of_known:.1f} times a fit "
        f"to known speech, and {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB of arrays at most"
    )


def of_real_listener(person: dtu.Person, are_named: bool, n_hearings: int) -> list[rd.Event]:
    """Run `auto` on hearings of the passage, whose ten fragments of 5 s are the candidates."""
    n_samples = dtu.FRAGMENT * dtu.SFREQ
    fragments = np.split(person.envelope[: 10 * n_samples], 10)
    candidates = {str(number): fragment for number, fragment in enumerate(fragments)}
    eeg = np.concatenate([each[: 10 * n_samples] for each in person.eeg[:n_hearings]])
    raw = mne.io.RawArray(eeg.T, mne.create_info(dtu.electrodes(), SFREQ, "eeg"), verbose="error")
    marks = list(candidates) * n_hearings if are_named else "go"
    raw.set_annotations(mne.Annotations(dtu.FRAGMENT * np.arange(10 * n_hearings), 0, marks))
    return rd.decode("auto", raw, candidates, onset=None if are_named else "go")


def real(folder: Path, n_hearings: int) -> None:
    """Report the seconds until `auto` is sure, with the pretrained model refitted for each run."""
    from fit_prior import without_each_listener

    times: dict[bool, list[float]] = {True: [], False: []}
    n_warned = 0
    for person in without_each_listener(dtu.people(folder)):
        for are_named, of_kind in times.items():
            events = of_real_listener(person, are_named, n_hearings)
            sure = [e.signal_time for e in events if e.event == "learning" and e.is_sure]
            of_kind.append(min(sure, default=np.inf))
            n_warned += any(e.event == "warning" for e in events if sure)
    for are_named, of_kind in times.items():
        print(
            f"Markers that name {'the speech' if are_named else 'nothing'}: sure after a median of "
            f"{np.median(of_kind):.0f} s; each {np.round(sorted(of_kind)).tolist()}"
        )
    print(f"{n_warned} runs that were sure had a warning.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["errors", "speed"])
    parser.add_argument("--listeners", type=int, default=100)
    parser.add_argument("--data", type=Path, help="the folder of DTU files, for the part `real`")
    parser.add_argument("--hearings", type=int, default=10, help="of 50 s, for that part")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of listeners who are at chance
    parts = {
        "errors": lambda: errors(arguments.listeners),
        "speed": speed,
        "real": lambda: real(arguments.data, arguments.hearings),
    }
    for part in arguments.parts:
        parts[part]()
