"""Make a model and a recording on one system, and check that another gives the same decisions.

python other_system.py make FOLDER
python other_system.py check FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile

from loopback import confine_lsl

confine_lsl()

import rtdecode as rd  # noqa: E402
from rtdecode_sim import Listener, Replay, sentences  # noqa: E402


def record_a_run(folder):
    """Save some speech, a model, and the recording of a live run that uses both."""
    stimuli = folder / "les stimuli" / "d'été"
    stimuli.mkdir(parents=True)
    for number, sentence in enumerate(list(sentences().values())[:16]):
        soundfile.write(stimuli / f"s{number}.wav", *soundfile.read(sentence))
    playlist = [(path.stem, path) for path in sorted(stimuli.iterdir())]
    listener = Listener("eeg", 128.0, strength=3)
    model = rd.train(rd.read_trials(listener.record(playlist[:11]), stimuli))
    model.save(folder / "model.rtd")
    with (
        Replay(listener.record(playlist[11:]), "EEG", speed=4),
        rd.Live(model, stimuli, "EEG", "EEG-markers", record=folder / "run.xdf", wait=60) as live,
    ):
        live.wait()


job, folder = sys.argv[1], Path(sys.argv[2])
if job == "make":
    record_a_run(folder)

# The recording says where its speech is, in a way that the other system must follow.
events = rd.decode(rd.load_model(folder / "model.rtd"), folder / "run.xdf")
scores = [event.scores.tolist() for event in events if event.event == "decision"]
answers = [[event.best, event.time] for event in events if event.event == "identified"]
if job == "make":
    (folder / "decisions.json").write_text(json.dumps([scores, answers]))
else:
    their_scores, their_answers = json.loads((folder / "decisions.json").read_text())
    assert len(answers) >= 3
    assert answers == their_answers
    np.testing.assert_allclose(scores, their_scores, atol=1e-3)
    print(f"{sys.platform} makes the same {len(scores)} decisions as {folder}.")
