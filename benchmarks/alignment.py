"""An hour of speech from a sound card that is 80 ms late and 200 ppm fast, on simulated EEG."""

import tempfile
from pathlib import Path

import mne
import numpy as np

import rtdecode as rd
from rtdecode_sim import Listener, babble

SFREQ = 512.0  # Hz
HOUR = 3600  # seconds
ONSET = 2.0  # seconds into the recording, of the marker


def decode(model: rd.Model, offered: dict, delay: float, drift: float, **options) -> str:
    times = np.arange(round((HOUR + 2 * ONSET) * SFREQ)) / SFREQ
    story = offered["0"]
    heard = np.interp(
        (times - ONSET - delay) * (1 + drift), np.arange(len(story)) / SFREQ, story, 0, 0
    )
    listener = Listener("eeg", SFREQ)
    rng = np.random.default_rng(0)  # the same noise in each run
    audio = heard * rng.standard_normal(len(heard)) + 0.02 * rng.standard_normal(len(heard))
    info = mne.create_info([*listener.ch_names, "audio"], SFREQ, ["eeg"] * 64 + ["misc"])
    raw = mne.io.RawArray(np.column_stack([listener.hear(heard), audio]).T, info, verbose="error")
    with tempfile.TemporaryDirectory() as folder:
        raw.set_annotations(mne.Annotations([ONSET], 0, ["go"]))
        path = Path(folder, "hour_raw.fif")
        raw.save(path, verbose="error")
        events = rd.decode(model, path, offered, onset="go", hop=1.0, **options)
    made = [event for event in events if event.event == "decision"]
    errors = [d.signal_time - (ONSET + delay + d.time / (1 + drift)) for d in made]
    accuracy = np.mean([d.best == "0" for d in made if d.time % 5 == 0])
    if "track_delay" in options:  # a decision's signal time is then the marker's
        emitted = [event for event in events if event.event == "delay"]
        errors = [e.signal_time + e.delay - (ONSET + delay + e.time / (1 + drift)) for e in emitted]
    return f"at most {1000 * np.abs(errors).max():.1f} ms off, accuracy {accuracy:.1%}"


def main() -> None:
    listener = Listener("eeg", SFREQ)
    listener.hear(babble(1, SFREQ))  # so that training and test do not begin with the same noise
    model = rd.train([listener.trial(babble(600, SFREQ, 100))], progress=False)
    offered = {str(seed): babble(HOUR, SFREQ, seed) for seed in range(10)}
    print("720 windows of 5 s among ten candidates; chance is 10%.")
    print("neither fault:", decode(model, offered, 0, 0), flush=True)
    print("both, audio channel:", decode(model, offered, 0.08, 2e-4, audio_channels="audio"))
    print("both, delay tracked:", decode(model, offered, 0.08, 2e-4, track_delay=0.25))
    print("both, marker alone (the control):", decode(model, offered, 0.08, 2e-4))


if __name__ == "__main__":
    main()
