"""The events of runs in each mode and in each bad state, from the toy listener."""

import json

import mne
import numpy as np

import rtdecode as rd
from helpers import NAMES, SFREQ, brain_among, speech, toy_brain, toy_raw

LONG_NAME = "the_old_man_and_the_sea_chapter_twelve_take_03_x"  # 48 characters
MICROPHONES = "marker,speech,attended\n1,micA,yes\n1,micB,no\n2,micA,no\n2,micB,yes\n"
CUE_EVERY = 20  # seconds


def as_raw(brain, marks=(), **microphones):
    types = ["eeg"] * len(NAMES) + ["misc"] * len(microphones)
    info = mne.create_info([*NAMES, *microphones], SFREQ, types)
    raw = mne.io.RawArray(np.column_stack([brain, *microphones.values()]).T, info, verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True))) if marks else raw


def conversation(attended="ABBB", dead_from=np.inf):
    """Return two live talkers who are cued in turn, while these are really attended."""
    talkers = [speech(CUE_EVERY * len(attended), seed) for seed in (31, 32)]
    is_dead = np.arange(len(talkers[0])) >= dead_from * SFREQ
    parts = zip(*(np.split(talker, len(attended)) for talker in talkers), attended, strict=True)
    brain = [brain_among([a, b], "AB".index(whom), n, 2) for n, (a, b, whom) in enumerate(parts)]
    marks = [(CUE_EVERY * n, 0, str(1 + n % 2)) for n in range(len(attended))]
    a, b = (np.where(is_dead, 0, talker) for talker in talkers)
    return as_raw(np.vstack(brain), marks, micA=a, micB=b)


def of_live_talkers(model, folder, **how):
    (folder / "table.csv").write_text(MICROPHONES)
    return rd.decode(model, conversation(**how), stimulus_table=folder / "table.csv")


def of_search(model, is_heard=True):
    """Return a search in which a long name is heard, then another, and then the first again."""
    recordings = {LONG_NAME: speech(200, 41), "other": speech(200, 42)}
    first, other = recordings.values()
    heard = np.r_[first[5000:10_000], other[20_000:25_000], first[30_000:35_000]]
    brain = toy_brain(heard, strength=2) if is_heard else toy_brain(np.zeros(round(140 * SFREQ)))
    return rd.decode(model, as_raw(brain), recordings, search=True)


def of_auto_with_no_response(candidates):
    raw = toy_raw([("go", np.zeros(2000))] * 8)
    return rd.decode("auto", raw, candidates, onset="go")


def save_log(events, path):
    path.write_text("".join(json.dumps(event.to_dict()) + "\n" for event in events))
    return path


def until(signal_time, events):
    """Return a run's events up to a moment, with the status that says so."""
    n_shown = next((n for n, event in enumerate(events) if event.signal_time > signal_time), None)
    return [*events[:n_shown], rd.Event("status", signal_time=signal_time)]
