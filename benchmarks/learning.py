"""What the pretrained model costs where it does not fit, and how `auto` learns. It is simulated."""

import argparse
import warnings
from functools import partial
from unittest import mock

import numpy as np

import rtdecode as rd
from rtdecode_sim import Listener, babble, sentences, sources
from rtdecode_sim import listener as simulated

SFREQ = 64.0
N_CANDIDATES = 10
# Unlike an adult's: one slow positive wave and a late negative one, as young children have.
OTHER_PEAKS = (
    sources.Peak(latency=0.13, width=0.03, height=1.0),
    sources.Peak(latency=0.28, width=0.05, height=-0.6),
    sources.Peak(latency=0.40, width=0.03, height=0.4),
)


def share_right(model: rd.Model, candidates: dict, brain: np.ndarray) -> float:
    """Return the accuracy in windows of 5 s, where the first candidate is heard."""
    decisions = rd.Decoder(model, candidates, hop=5.0).push(brain)
    return float(np.mean([decision.best == "0" for decision in decisions]))


def cortex_with(own_peaks: tuple, **settings) -> sources.Cortex:
    return sources.Cortex(**settings | {"peaks": own_peaks})


def cost_of_shapes(n_listeners: int) -> None:
    """Train with and without them, on real sentences, and test on other speech."""
    speech = list(sentences().values())
    for name, kind, strength, peaks in [
        ("MEG", "meg", 0.5, sources.AUDITORY_PEAKS),
        ("EEG of another shape", "eeg", 1.5, OTHER_PEAKS),
        ("EEG of another pattern", "eeg", 1.0, sources.AUDITORY_PEAKS),
    ]:
        for n_sentences in (20, 72):
            figures = []
            for seed in range(n_listeners):
                with mock.patch.object(simulated, "Cortex", partial(cortex_with, peaks)):
                    is_individual = "pattern" in name
                    listener = Listener(kind, SFREQ, strength, seed, individual=is_individual)
                    trials = [listener.trial(path, after=0.5) for path in speech[:n_sentences]]
                    offered = {str(n): babble(1001, SFREQ, 10 * seed + n) for n in range(10)}
                    brain = listener.hear(offered["0"])
                models = [rd.train(trials, shapes=use, progress=False) for use in (True, False)]
                control = share_right(models[0], offered, brain[::-1].copy())
                figures.append([*(share_right(each, offered, brain) for each in models), control])
            with_shapes, without, control = np.mean(figures, axis=0)
            print(
                f"{name}, {n_sentences} sentences: {with_shapes:.1%} with it, "
                f"{without:.1%} without; control {control:.1%}",
                flush=True,
            )


def learning_curve(n_listeners: int) -> None:
    """Set `auto` beside a model from ten labelled minutes, with markers that name nothing."""
    for strength, n_items in [(1.0, N_CANDIDATES), (2.0, 72)]:
        speech = dict(list(sentences().items())[:n_items])
        rights = []
        for seed in range(n_listeners):
            rng = np.random.default_rng(seed)
            listener = Listener("eeg", SFREQ, strength, seed)
            calibration = listener.record(
                (name, speech[name]) for name in rng.choice([*speech], 110)
            )
            model = rd.train(rd.read_trials(calibration, speech), progress=False)
            heard = rng.choice([*speech], 132)
            raw = listener.record(("go", speech[name]) for name in heard)
            runs = [rd.decode(each, raw, speech, onset="go") for each in ("auto", model)]
            rights.append([[e.best for e in run if e.event == "end"] == heard for run in runs])
        by_two_minutes = np.reshape(rights, (n_listeners, 2, 6, -1)).mean(axis=(0, 3))
        print(
            f"Strength {strength:g}, {n_items} candidates, in each two minutes: auto",
            ", ".join(f"{share:.0%}" for share in by_two_minutes[0]),
            f"against {by_two_minutes[1].mean():.0%} calibrated",
            flush=True,
        )


PARTS = {"shapes": (cost_of_shapes, 8), "curve": (learning_curve, 4)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=" or ".join(PARTS))
    warnings.simplefilter("ignore", UserWarning)  # of listeners who are at chance
    for part in parser.parse_args().parts:
        measure, n_listeners = PARTS[part]
        measure(n_listeners)
