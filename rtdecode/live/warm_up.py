"""Compiling, or loading, the loops that a run will need, so that nothing does so in mid-trial."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from rtdecode.align.sound import Sound
from rtdecode.decoding.decoder import Decoder
from rtdecode.decoding.searcher import Searcher
from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.resample import resample
from rtdecode.live.session import Session
from rtdecode.live.talkers import Talkers
from rtdecode.models.record import TrainingRecord
from rtdecode.stream.timeline import Timeline


def warm_up(session: Session, dtype: DTypeLike) -> None:
    """Decode a second of noise in the signal's `dtype`, as the session will."""
    model = session.model
    rng = np.random.default_rng(0)
    n_samples = math.ceil((1 + model.delay) * model.sfreq)
    speech = {"a": rng.random(n_samples), "b": rng.random(n_samples)}
    if model.descriptors:  # made-up envelopes have none, and known speech is prepared already
        plain = Lagged(np.ones((1, 1, model.n_variates)))
        model = replace(model, speech=(plain,), descriptors=(), record=TrainingRecord())

    signal = rng.standard_normal((n_samples, model.n_channels)).astype(dtype)
    if session.options.search:
        Searcher(model, speech).push(signal)
    else:
        Decoder(model, speech, error_rate=0.05).push(signal)

    list(Timeline(model.sfreq, "").take(np.zeros((2, 1)), np.arange(2) / model.sfreq))
    if session.aligner.audio is not None:
        sound = Sound(model.sfreq, model.rate, 1, session.aligner.timeline, None)
        sound.append(speech["a"][:, None])
        Talkers(model, {"a": 0}, sound, at_once=False, delay=0.0).rows(0, 1, 0.0, 1.0)


def warm_up_for_holes() -> None:
    """Bridge and resample a hole. A run does this once it has begun, as it may never have one."""
    for dtype in (np.float32, np.float64):
        signal = np.ones((100, 1), dtype)
        signal[50] = np.nan
        resample(signal, 100.0, 50.0, Bridge(100.0, 1))
