"""What a speech model's layer adds or costs, and what an hour of one takes. All is simulated.

    rtdecode init study
    python examples/speech_model.py facebook/wav2vec2-base-960h study/stimuli
    python benchmarks/wide_features.py study/stimuli

Listeners are trained on 48 sentences, heard twice, and tested on the other 24, among ten.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from joblib import Parallel, delayed
from scipy.signal import fftconvolve, lfilter

import rtdecode as rd
from rtdecode.dsp.resample import resample
from rtdecode_sim import Listener, babble

SFREQ = 64.0
N_LISTENERS = 6
N_NULL = 160
N_TRAINED = 48  # sentences
N_HEARINGS = 10  # of each tested sentence
LATENCIES = (0.12, 0.2, 0.3)  # seconds, of the response to each direction
WINDOW = 3.0  # seconds
# The power of the response to the layer, as a multiple of that to the envelope.
POWERS = (0, 1, 2, 4)


class LayerListener:
    """A listener who also responds to three random directions of a layer, each in its own place."""

    def __init__(self, layers, share, seed, strength=1.0):
        self._listener = Listener("eeg", SFREQ, strength, seed)
        rng = np.random.default_rng(seed)
        every_frame = np.concatenate(list(layers.values()))
        directions = rng.standard_normal((every_frame.shape[1], len(LATENCIES)))
        lags = np.arange(32)[:, None] / SFREQ - LATENCIES
        kernels = -lags / 0.04 * np.exp(-0.5 * (lags / 0.04) ** 2)
        fields = self._listener._fields(0.0)[: len(LATENCIES)]
        self._responses = {
            path: fftconvolve(layer @ directions, kernels, axes=0) @ fields
            for path, layer in layers.items()
        }
        story = babble(60, SFREQ)
        with_response, without = (Listener("eeg", SFREQ, x, seed).hear(story) for x in (1, 0))
        wanted = share * (with_response - without).var(axis=0).sum()
        power = np.concatenate(list(self._responses.values())).var(axis=0).sum()
        self._gain = np.sqrt(wanted / power)

    def hear(self, path):
        brain = self._listener.hear(path, after=0.6)
        response = self._responses[path][: len(brain)]
        brain[: len(response)] += self._gain * response
        return brain


def accuracies(model, heard):
    """Return the accuracy among ten, and that with the signal reversed."""
    paths = list(dict.fromkeys(path for path, _ in heard))
    decoder = rd.Decoder(model, {path.stem: path for path in paths}, window=WINDOW, hop=WINDOW)
    n_drawn = np.arange(9)
    rights = []
    for path, brain in heard:
        for signal in (brain, brain[::-1]):
            decoder.reset()
            scores = (decoder.push(signal) + decoder.flush())[0].scores
            n_beaten = np.count_nonzero(scores[paths.index(path)] > scores)
            rights.append(((n_beaten - n_drawn).clip(min=0) / (len(paths) - 1 - n_drawn)).prod())
    return np.reshape(rights, (-1, 2)).mean(axis=0)


def train(trials, features):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rd.train(trials, features=features, progress=False)


def compare(layers, share, seed):
    listener = LayerListener(layers, share, seed)
    paths = list(layers)
    trials = [rd.Trial(listener.hear(path), path, SFREQ) for path in paths[:N_TRAINED] * 2]
    heard = [(path, listener.hear(path)) for path in paths[N_TRAINED:] * N_HEARINGS]
    usual, both = train(trials, "usual"), train(trials, ("usual", "file:layer6"))
    adds = both.settings.get("adds", {}).get("file:layer6", np.nan)
    reported = [model.quality["accuracy"] for model in (usual, both)]
    return [*accuracies(usual, heard), *accuracies(both, heard), adds, *reported]


def p_with_no_response(paths, seed):
    listener = Listener("eeg", SFREQ, 0, seed)
    trials = [rd.Trial(listener.hear(path, after=0.6)[:, ::8], path, SFREQ) for path in paths]
    return train(trials, "file:layer6").quality["p_value"]


def an_hour():
    """Train on one trial of an hour, with 768 columns at 50 Hz of which one is the speech."""
    story = babble(3600, 50.0)
    rng = np.random.default_rng(0)
    values = np.empty((len(story), 768), np.float32)
    for column in range(768):
        values[:, column] = lfilter([1], [1, -0.7], rng.standard_normal(len(story)))
    values[:, 100] = np.sqrt(story)
    listener = Listener("eeg", SFREQ)
    minutes = np.split(resample(story[:, None], 50.0, SFREQ)[:, 0].clip(min=0), 60)
    brain = np.concatenate([listener.hear(minute) for minute in minutes])
    before = psutil.Process().memory_info().rss / 1e9
    started = time.perf_counter()
    quality = rd.train([rd.Trial(brain, rd.Features(values, 50.0), SFREQ)], progress=False).quality
    print(
        f"An hour of 768 columns: {time.perf_counter() - started:.0f} s, "
        f"{1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9:.2f} GB at most, of "
        f"which {before:.2f} GB were the data and the libraries; {quality['accuracy']:.0%} right "
        f"(chance {quality['chance']:.0%}, control {quality['control']:.0%})",
        flush=True,
    )
    alone = train([rd.Trial(brain, rd.Features(values[:, [100]], 50.0), SFREQ)], "own")
    print(f"With the one good column alone: {alone.quality['accuracy']:.0%} right", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the 72 sentences, with their layer6 files")
    parser.add_argument("--only", choices=["hour", "listeners", "null"])
    arguments = parser.parse_args()
    if arguments.only in (None, "hour"):
        an_hour()
    paths = sorted(arguments.folder.glob("*.ogg"))
    files = {path: np.load(path.with_name(f"{path.stem}_layer6.npz")) for path in paths}
    layers = {
        path: resample(file["values"], float(file["sfreq"]), SFREQ) for path, file in files.items()
    }
    for share in POWERS if arguments.only in (None, "listeners") else ():
        each = Parallel(-1)(delayed(compare)(layers, share, seed) for seed in range(N_LISTENERS))
        usual, usual_control, both, control, adds, *reported = np.mean(each, axis=0)
        gains = [f"{100 * (one[2] - one[0]):+.1f}" for one in each]
        print(
            f"At a power of {share}: {usual:.1%} right with the usual features, and {both:.1%} "
            f"with the layer too ({', '.join(gains)}); controls {usual_control:.1%} and "
            f"{control:.1%}; the layer's reported share is {adds:.0%}; reported in 5 s, "
            f"{reported[0]:.1%} and {reported[1]:.1%}",
            flush=True,
        )
    if arguments.only in (None, "null"):
        p_values = Parallel(-1)(delayed(p_with_no_response)(paths[:24], n) for n in range(N_NULL))
        print(f"No response: p < 0.05 for {np.sum(np.array(p_values) < 0.05)} of {N_NULL}")


if __name__ == "__main__":
    main()
