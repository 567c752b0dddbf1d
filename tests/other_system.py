"""Make a model and a recording on one system, and check that another gives the same decisions.

python other_system.py make FOLDER
python other_system.py check FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import rtdecode as rd
from rtdecode_sim import Listener, sentences

job, folder = sys.argv[1], Path(sys.argv[2])
speech = dict(list(sentences().items())[:16])
if job == "make":
    folder.mkdir()
    raw = Listener("eeg", 128.0, strength=3).record(speech.items())
    rd.train(rd.read_trials(raw.copy().crop(tmax=60), speech)).save(folder / "model.rtd")
    raw.crop(tmin=62).save(folder / "take_raw.fif", verbose="error")

events = rd.decode(rd.load_model(folder / "model.rtd"), folder / "take_raw.fif", speech)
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
