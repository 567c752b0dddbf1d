"""Use inside an experiment script: present a sentence, and act on the answer.

A simulated listener stands in for the participant and the amplifier. In a lab, load a model that
`rtdecode train` made, name the amplifier's stream, and play the sound where `present` is called.
"""

import pylsl

import rtdecode as rd
from rtdecode_sim import Listener, sentences

listener = Listener("meg", sfreq=200.0)
model = rd.train([listener.trial(path, after=0.5) for path in list(sentences().values())[8:]])
candidates = dict(list(sentences().items())[:8])
amplifier = pylsl.StreamOutlet(pylsl.StreamInfo("example", "MEG", 306, 200.0, "float32", "example"))
next_stamp = pylsl.local_clock()


def present(text: str) -> None:
    global next_stamp
    brain = listener.hear(candidates[text], after=2.0)
    amplifier.push_chunk(brain, next_stamp + (len(brain) - 1) / 200)
    next_stamp += len(brain) / 200


with rd.Live(model, candidates, "example", wait_for_onset=True) as live:
    for text in list(candidates)[:4]:
        live.start_trial(at=next_stamp)  # without `at`, the trial starts now
        present(text)
        answer = live.wait_for("identified", "undecided", timeout=30)
        print(f"Played: {text}\n  {answer.event} after {answer.time:g} s: {answer.best}")
