"""Speech rebuilt from the simulated MEG of six listeners: individual, averaged, MCCA, shuffled.

Give a folder of audio files to use those in place of the synthesised sentences.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import rtdecode as rd
from rtdecode_sim import Listener, sentences

audio = sorted(Path(sys.argv[1]).glob("*.wav")) if sys.argv[1:] else list(sentences().values())[:48]
listeners = [Listener("meg", 64.0, seed=seed) for seed in range(6)]
trials = [
    listener.trial(path, listener=str(number), after=0.5)
    for number, listener in enumerate(listeners)
    for path in audio
]
rows = rd.reconstruction.compare(trials, features="vocoder", ridge=(0.1, 3, 100))
for row in rows:
    r = "".join(f", r {name} {value:.3f}" for name, value in (row["r"] or {}).items())
    print(
        f"{row['model']}: STOI {row['stoi']:.3f}, SNR {row['snr']:.1f} dB, distance "
        f"{row['cepstral_distance']:.1f} dB{r}"
    )

figure = Figure((9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
for marker, feature in zip("os^v", rows[0]["r"], strict=True):
    left.plot(
        [row["model"] for row in rows[:4]],
        [row["r"][feature] for row in rows[:4]],
        marker,
        label=feature,
    )
left.set(title="Simulated MEG", ylabel="r on held-out speech")
left.legend(frameon=False, fontsize=8, loc="upper left")
hatches = ["//" if row["uses_true_audio"] else "" for row in rows]
right.barh(
    [row["model"] for row in rows], [row["stoi"] for row in rows], hatch=hatches, color="#9cc6f0"
)
right.set(xlabel="STOI (hatched: uses the true audio)", xlim=(0, 1))
right.invert_yaxis()
figure.savefig("vocoder.png", dpi=110)

model = rd.train(trials[1:], "mcca", features="vocoder", listener="0")
rd.reconstruction.reconstruct(model, trials[0].brain).save("rebuilt.wav")
