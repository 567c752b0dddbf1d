"""Brodbeck et al. (2018) on a simulated group: where and when sound and words drive the MEG.

The response to sound is twice as strong on the right. That to word frequency is on the left, at
400 ms. A third predictor, a random number for each word, has no effect.
"""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

import rtdecode as rd
from rtdecode_sim import Listener, sentences

SFREQ = 50.0
FEATURES = ["auditory-envelope", "word:rarity", "word:random"]
folder = tempfile.TemporaryDirectory()
rng = np.random.default_rng(0)
stories = {}
sounds = [soundfile.read(path) for path in sentences().values()]
for number in range(6):
    path = Path(folder.name, f"story {number}.wav")
    rate = sounds[0][1]
    story = np.concatenate([sound for sound, _ in sounds[number::6]])
    soundfile.write(path, story, rate)
    edges = np.cumsum(rng.uniform(0.15, 0.5, 400))
    edges = edges[edges < len(story) / rate]  # made-up words, as the sentences have no alignment
    rarity, random = rng.random((2, len(edges) - 1))
    rows = [
        f"w,{a},{b},{c},{d}" for a, b, c, d in zip(edges, edges[1:], rarity, random, strict=False)
    ]
    path.with_name(f"{path.stem}_words.csv").write_text(
        "\n".join(["word,onset,offset,rarity,random", *rows])
    )
    word_of_sample = np.searchsorted(edges, np.arange(0, edges[-1], 1 / SFREQ))
    stories[path] = np.r_[0, rarity, 0][word_of_sample]

group = []
for seed in range(10):
    listener = Listener("meg", SFREQ, seed=seed, right=2.0)
    inverse, mirror = listener.inverse_operator()
    trials = [listener.trial(path, words=values) for path, values in stories.items()]
    group.append(
        rd.group.response_functions(
            trials, inverse=inverse, features=FEATURES, lags=(0, 0.7), cross_validate=False
        )
    )

test = {"permutations": 200, "jobs": -1}
for feature in FEATURES:
    fit = rd.group.contribution(group, feature, **test)
    effect = rd.group.response_effect(group, feature, **test)
    print(f"{feature}: improves the fit at {np.sum(fit.p < 0.05)} of {len(fit.p)} sources")
    if effect.masked.any():
        source, lag = np.unravel_index(np.abs(effect.masked).argmax(), effect.masked.shape)
        sides = rd.group.lateralisation(group, feature, mirror, effect, **test).masked
        print(
            f"  peak at {1000 * effect.times[lag]:.0f} ms, x = "
            f"{1000 * effect.positions[source, 0]:+.0f} mm; "
            f"stronger on the left at {np.sum(sides > 0)} points, on the right at "
            f"{np.sum(sides < 0)}"
        )
        name = f"brodbeck-{feature.replace(':', '-')}"
        figure = rd.plots.source_responses(effect)
        figure.suptitle(f"{feature}, simulated MEG")
        figure.savefig(f"{name}.png")
        rd.plots.components(rd.group.ward_clusters(effect, reach=0.02)).savefig(f"{name}-ward.png")
        rd.plots.components(rd.group.sparse_components(effect)).savefig(f"{name}-sparse.png")
