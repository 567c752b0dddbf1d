"""Use from a PsychoPy-style script, with the sound's scheduled start as the onset.

Start `rtdecode simulate --study study.toml --markers script` and give this script the study and a
model. `Sound` stands in for `psychopy.sound.Sound`, and tells the simulated participant what is
played. In a lab, import PsychoPy's in its place, and `psychtoolbox.GetSecs` as the audio's clock.
"""

import sys
import time
from pathlib import Path

import pylsl

import rtdecode as rd

LEAD = 0.5  # seconds by which each sound is scheduled ahead

audio_clock = time.perf_counter
to_participant = pylsl.StreamOutlet(pylsl.StreamInfo("script", "Markers", 1, 0, "string", "script"))


def on_lsl_clock(moment: float) -> float:
    """Convert a moment by the audio's clock, which need not count from where LSL's does."""
    return moment + pylsl.local_clock() - audio_clock()


class Sound:
    def __init__(self, path: Path) -> None:
        self.name = path.stem

    def play(self, when: float) -> None:
        to_participant.push_sample([self.name], on_lsl_clock(when))


study = Path(sys.argv[1])
model = rd.load_model(sys.argv[2])
with rd.Live(model, study.parent / "stimuli", "EEG", wait_for_onset=True, wait=60) as live:
    to_participant.wait_for_consumers(60)
    for path in sorted((study.parent / "stimuli").iterdir())[:3]:
        sound = Sound(path)
        start = audio_clock() + LEAD
        sound.play(when=start)
        live.start_trial(at=on_lsl_clock(start))
        answer = live.wait_for("identified", "undecided", timeout=30)
        print(f"Played {path.stem}: {answer.event} as {answer.best} after {answer.time:g} s")
        live.wait_for("end", timeout=30)
