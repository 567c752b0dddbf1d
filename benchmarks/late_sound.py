"""Real EEG when the sound does not come when its marker says. Chance is 10%.

The ten hearings of a held-out stretch make one run of two minutes, with every onset equally wrong.
"""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

import dtu
import rtdecode as rd
from fit_prior import fair_folds

DELAYS = {"on time": 0.0, "16 ms late": 0.016, "80 ms late": 0.08, "50 ms early": -0.05}
IN_BOTH = -10  # samples by which the sound is late in training too; the markers are 156 ms late


def rights(model: rd.Model, person: dtu.Person, start: int, delay: float, **options) -> list[bool]:
    first = max(start - dtu.GUARD, 0)
    last = min(start + dtu.STRETCH + dtu.GUARD, dtu.PASSAGE)
    decoder = rd.Decoder(
        model, person.fragments(first, last), hop=1, wait_for_onset=True, **options
    )
    decisions = []
    for eeg in person.eeg:
        heard = eeg[first * dtu.SFREQ : last * dtu.SFREQ]
        pause = heard[dtu.SFREQ : 0 : -1]  # its first second backwards, which joins it smoothly
        decoder.start_trial(decoder.signal_time + 1 - delay)
        decisions += decoder.push(np.vstack([pause, heard]))
    decisions += decoder.push(pause) + decoder.flush()
    ends = (start + dtu.FRAGMENT - first, start + dtu.STRETCH - first)
    return [decision.best == "0" for decision in decisions if decision.time in ends]


def main() -> None:
    found = defaultdict(list)
    for person, start in fair_folds(dtu.people(dtu.parser(__doc__).parse_args().data)):
        backwards = replace(person, eeg=[eeg[::-1] for eeg in person.eeg])
        moved = replace(person, eeg=[np.roll(eeg, IN_BOTH, axis=0) for eeg in person.eeg])
        model = rd.train(person.training(start), progress=False)
        found["training that finds a delay, on time"].append("sound_delay" in model.settings)
        for how, options in {"trusted": {}, "tracked": {"track_delay": 0.25}}.items():
            for label, delay in DELAYS.items():
                found[f"{label}, {how}"] += rights(model, person, start, delay, **options)
            found[f"control, {how}"] += rights(model, backwards, start, 0.0, **options)
        with warnings.catch_warnings(action="ignore"):
            model = rd.train(moved.training(start), progress=False)
        found["training that finds it, early in both"].append("sound_delay" in model.settings)
        found["early in both, trusted"] += rights(model, person, start, IN_BOTH / dtu.SFREQ)
    for label, outcomes in found.items():
        print(f"{label}: {np.mean(outcomes):.1%}")


if __name__ == "__main__":
    main()
