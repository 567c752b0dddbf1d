"""The speech's side of decoding: from known speech to its variates."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from rtdecode.dsp.clusters import Clusters
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.models.model import Model
from rtdecode.models.recall import Recall
from rtdecode.speech.columns import append_silence, feature_columns
from rtdecode.speech.envelope import Speech
from rtdecode.support.arrays import Array


def described(model: Model, offered: Mapping[str, Speech]) -> Iterator[Array]:
    """Yield each candidate's envelope and descriptors, as samples × columns at the model's rate."""
    for name, speech in offered.items():
        what = f'The candidate "{name}"'
        columns = feature_columns(speech, model.descriptors, model.sfreq, model.rate, what)
        # A constant has no sound in it, nor an end to respond to.
        yield columns if np.ptp(columns[:, 0]) > 1e-4 else np.zeros_like(columns)


def speech_variates(model: Model, described_speech: Iterable[Array]) -> Iterator[Array]:
    """Yield the variates of each described speech, with what the model remembers of it."""
    recall = Recall(model.record.memories, model.rate)
    for columns in described_speech:
        yield recall.added_to(sound_variates(model, columns, model.speech), columns[:, 0])


def sound_variates(model: Model, columns: Array, stages: Sequence[Stage]) -> Array:
    """Return a speech filter's output, until the response to the last sound is over."""
    padded = append_silence(columns, model.descriptors, response_length(model))
    variates = run_stages(stages, padded)
    return variates if columns.any() else np.zeros_like(variates)


def response_length(model: Model) -> int:
    """Return the samples for which the speech filter goes on after its input has ended."""
    lagged = [stage for stage in model.speech if isinstance(stage, Lagged | Clusters)]
    return sum(len(stage.taps) - 1 for stage in lagged)
