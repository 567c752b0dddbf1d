"""Deng et al. (2013) on simulated EEG: six sentences, heard and imagined, with repeats pooled.

Each curve has the paper's score: the largest correlation at any delay.
"""

from matplotlib.figure import Figure

import rtdecode as rd
from rtdecode_sim import Listener, sentences

REPEATS = (1, 2, 4, 11, 22, 44)
CURVES = [
    ("heard", "sources", "C0s-"),
    ("heard", "best-component", "C1^-"),
    ("heard", "best-channel", "C2v-"),
    ("heard", "all-channels", "C3<-"),
    ("imagined", "sources", "C0s--"),
    ("imagined", "best-component", "C1^--"),
]
playlist = list(sentences().values())[:6] * 89


def session(listeners: list[Listener], imagined: bool) -> list[rd.Trial]:
    return [
        listener.trial(path, listener=str(number), imagined=imagined, after=0.5)
        for number, listener in enumerate(listeners)
        for path in playlist
    ]


figure = Figure((9, 3.6), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
for axes, background in zip(panels, ("separable", "dense"), strict=True):
    listeners = [Listener("eeg", 64.0, 1.5, seed, background=background) for seed in range(4)]
    heard = session(listeners, imagined=False)
    tests = {"heard": None, "imagined": session(listeners, imagined=True)}
    for task, signal, style in CURVES:
        evaluation = rd.evaluate(
            heard,
            "ica",
            signal=signal,
            delay="search",
            test=tests[task],
            partitions=3,
            repeats=REPEATS,
        )
        rows = evaluation.results[-1]["accuracy"]
        axes.plot(REPEATS, [row["accuracy"] for row in rows], style, label=f"{task}: {signal}")
        shares = ", ".join(f"{row['accuracy']:.0%} (p {row['p_value']:.1g})" for row in rows)
        controls = ", ".join(f"{row['reversed']:.0%}" for row in rows)
        print(f"{background}, {task}, {signal}: {shares}; chance 17%; reversed {controls}")
    axes.axhline(1 / 6, color="grey", lw=1, label="chance")
    axes.set(title=f"Simulated EEG, {background} background", xlabel="Repeats pooled", xscale="log")
    axes.set_xticks(REPEATS, list(map(str, REPEATS)))
panels[0].set(ylabel="Accuracy", ylim=(0, 1.02))
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig("deng.png", dpi=110)
