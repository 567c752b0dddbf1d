"""Running a decoder that was fitted elsewhere."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.iir import Sections
from rtdecode.dsp.network import Network
from rtdecode.dsp.stage import Stage, chain_width, run_stages
from rtdecode.io.importing import networks
from rtdecode.io.importing.stages import (
    Causal,
    brain_front,
    of_receptive_field,
    standardising,
    user_filter,
    warn_if_filtered,
)
from rtdecode.models.base import moved_back
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation
from rtdecode.models.trial import Trial, check_trials
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting, warn
from rtdecode.support.options import check_not_negative, check_positive
from rtdecode.support.workers import one_core
from rtdecode.training.imported import recalibrated
from rtdecode.training.options import MethodOptions
from rtdecode.training.responses import measure_sensor_response
from rtdecode.training.train import concluded
from rtdecode.training.training_set import TrainingSet, read_training_set

RESPONSE_PEAK = 0.1  # seconds after the sound, at which the model's scalp map is taken
SEARCHED = 1.0  # seconds after the speech, within which a network's output is looked for
# Another lag fits clearly better if its correlation is higher both by this factor and this margin.
CLEARLY_TIMES = 1.5
CLEARLY_ABOVE = 0.04


def import_decoder(
    decoder: Any,
    trials: Iterable[Trial],
    *,
    sfreq: float | None = None,
    context: float | None = None,
    look_ahead: float | None = None,
    channels_first: bool | None = None,
    sos: ArrayLike | None = None,
    scale: ArrayLike = 1.0,
    features: str | Sequence[str] = "envelope",
    speech_sos: ArrayLike | None = None,
) -> Model:
    """Return a Model that runs your own decoder, from the brain signal to the speech's features.

    A candidate's score is the correlation of the decoder's output with its features. The signal is
    resampled to the decoder's rate, and brought to the trials' amplitude if it is far from that.
    Bad channels are interpolated, and `sos` and `scale` apply. Put any other step into the network.

    Parameters
    ----------
    decoder : mne.decoding.ReceptiveField or path
        A fitted backward model, or an ONNX file. A network's input is windows × samples × channels,
        or windows × channels × samples. For each window, it gives the features at one moment or a
        sequence of them.
    trials : iterable of Trial
        Held-out trials for the probability calibration: a minute or more of listening. They
        must be as raw as the live signal will be, with the channels in the decoder's order.
    sfreq : float, optional
        The rate in Hz that a network works at; by default the trials'.
    context : float, optional
        The seconds of signal in a network's window. By default it is taken from the network's input
        shape, or from its measured receptive field.
    look_ahead : float, optional
        The seconds by which that window ends after the speech that it gives. A sequence that looks
        further is refused. By default it is measured.
    channels_first : bool, optional
        Whether a network has its channels before its samples, where its shape is ambiguous.
    sos : array, shape (n_sections, 6), optional
        Your filter of the brain signal, as `scipy.signal.sosfilt` takes it, at the decoder's rate.
    scale : float or array, shape (n_channels,)
        What the trials are then multiplied by, such as 1e6 for a decoder that was fitted to µV.
    features : str or sequence of str
        What the outputs stand for, as for `train`. Samples × features in the trials are their own.
    speech_sos : array, shape (n_sections, 6), optional
        Your filter of those features.

    Returns
    -------
    Model
        Its `predict` gives the decoder's own output. Its file holds the whole decoder.

    Warns
    -----
    UserWarning
        If the trials seem filtered already, if a network is slow or its look-ahead seems wrong,
        if the decoder does no better than chance, and if it seems to have seen these trials.

    Examples
    --------
    >>> import mne
    >>> import rtdecode as rd
    >>> from mne.decoding import ReceptiveField
    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=4)
    >>> story = babble(60, 64.0)
    >>> field = ReceptiveField(-0.2, 0.0, 64.0, estimator=1e4)
    >>> with mne.use_log_level("warning"):
    ...     field = field.fit(1e6 * listener.hear(story), story[:, None])
    >>> rd.import_decoder(field, [listener.trial(babble(60, 64.0, seed=1))], scale=1e6)
    <Model receptive-field: 64 channels at 64 Hz>
    """
    trials = check_trials(trials)
    if any(trial.speech is None for trial in trials):
        raise InputError("To calibrate a decoder, each trial needs its speech.")
    is_network = isinstance(decoder, str | os.PathLike)
    if is_network:
        graph = networks.read_network(Path(decoder))
    elif not hasattr(decoder, "tmin"):
        raise InputError(
            "Give a fitted mne.decoding.ReceptiveField, or the path of an ONNX file. For mTRF, "
            "there is rtdecode.import_mtrf."
        )
    elif (context, look_ahead, channels_first) != (None,) * 3 or sfreq not in (None, decoder.sfreq):
        raise InputError("A ReceptiveField has its own sfreq, context, look-ahead and layout.")
    else:
        sfreq = decoder.sfreq
    lowest = min(trial.sfreq for trial in trials)
    rate = lowest if sfreq is None else check_positive("sfreq", sfreq)
    if rate > lowest:
        raise InputError(f"The decoder works at {rate:g} Hz, and the trials have {lowest:g} Hz.")

    with collecting() as notices, one_core():
        options = MethodOptions.from_mapping({"rate": rate, "features": features}, "Importing")
        training = read_training_set(trials, options, Progress("", False))
        brains = [trial.brain for trial in training.trials]
        warn_if_filtered(brains, rate)
        front = brain_front(brains, rate, sos, scale)
        speech = _speech_stages(training, speech_sos)
        n_ahead = _in_samples("look_ahead", look_ahead, rate)
        if is_network:
            signal = np.nan_to_num(run_stages(front, max(brains, key=len)))
            n_context = _in_samples("context", context, rate)
            network = networks.as_stage(graph, signal, rate, n_context, n_ahead, channels_first)
            causal = Causal((network,), network.n_from_end, network.context)
        else:
            causal = of_receptive_field(decoder, len(training.sensors.types))
        model = _model(training, front, causal, speech, n_ahead, float(trials[0].sfreq))
        model = recalibrated(model, trials)
    return concluded(model, trials, notices)


def _in_samples(name: str, seconds: float | None, rate: float) -> int | None:
    if seconds is None:
        return None
    check_not_negative(name, seconds)
    if name == "look_ahead" and seconds > networks.LONGEST_LOOK_AHEAD:
        raise InputError(f"The look-ahead is in seconds, up to {networks.LONGEST_LOOK_AHEAD:g}.")
    return round(check_positive(name, seconds) * rate) if seconds else 0


def _speech_stages(training: TrainingSet, sos: ArrayLike | None) -> tuple[Stage, ...]:
    stages = (training.first_speech_stage(), *user_filter(sos, "speech_sos"))
    values = np.concatenate([run_stages(stages, trial.speech) for trial in training.trials])
    unchanged = Fir(np.eye(values.shape[1])[None])  # the identity, which marks a backward model
    return (*stages, *standardising(values), unchanged)


def _model(
    training: TrainingSet,
    front: tuple[Stage, ...],
    causal: Causal,
    speech: tuple[Stage, ...],
    n_ahead: int | None,
    sfreq: float,
) -> Model:
    """Assemble the model, with a placeholder for the probability calibration."""
    rate = training.rate
    n_channels = len(training.sensors.types)
    n_outputs = chain_width(causal.stages, n_channels)
    n_features = chain_width(speech, training.trials[0].speech.shape[1])
    if n_outputs != n_features:
        raise InputError(
            f"The decoder has {n_outputs} outputs, but the speech has {n_features} features: "
            f"{', '.join(training.columns)}. Say what the outputs are with `features`."
        )
    weights = [np.ones(len(trial.brain), np.float32) for trial in training.trials]
    outputs = [
        run_stages((*front, *causal.stages), trial.brain, w)
        for trial, w in zip(training.trials, weights, strict=True)
    ]
    usable = np.concatenate(outputs)[np.concatenate(weights) > 0]
    if len(usable) < 2 or not np.ptp(usable, axis=0).any():
        raise InputError(
            "The decoder's output is constant or missing for these trials. Does it need a scale?"
        )
    centring, scaling = standardising(usable)

    lag = causal.lag
    network = causal.stages[0]
    if isinstance(network, Network):
        standardised = [run_stages([centring, scaling], output) for output in outputs]
        heard = [run_stages(speech, trial.speech) for trial in training.trials]
        n_lags = max(round(SEARCHED * rate), n_ahead or 0, lag) + 1
        by_lag = _correlations(standardised, weights, heard, n_lags)
        lag = _lag_of(network, by_lag, n_ahead, rate)

    # The response that the plots and the console show is that of the channels, as for any method.
    data = training.prepare(MethodOptions.band)
    to_envelope = Fir((data.brain.T @ np.roll(data.envelope, round(RESPONSE_PEAK * rate), 0))[None])
    record = TrainingRecord(
        sensor_response=measure_sensor_response(data, to_envelope),
        output_units=np.array([usable.mean(axis=0), usable.std(axis=0)], float),
    )
    return Model(
        method="onnx" if isinstance(network, Network) else "receptive-field",
        sfreq=sfreq,
        n_channels=n_channels,
        ch_names=training.sensors.names,
        rate=rate,
        brain=(*front, *causal.stages, centring, scaling),
        speech=speech,
        lag=lag,
        rule=Correlation(np.full(n_outputs, 1 / n_outputs)),
        calibration=Calibration(1.0, 0.0, 0.0),
        settings={
            "context": round(causal.context / rate, 4),
            "look_ahead": round(lag / rate, 4),
            "filter": "the user's" if any(isinstance(each, Sections) for each in front) else "none",
            "features": tuple(training.columns),
        },
        record=record,
        descriptors=training.descriptors,
    )


def _correlations(
    outputs: list[Array], weights: list[Array], heard: list[Array], n_lags: int
) -> Array:
    """Return the mean correlation of standardised outputs with the speech, at each lag."""
    sums = np.zeros(n_lags)
    for u, w, v in zip(outputs, weights, heard, strict=True):
        for lag in range(n_lags):
            moved, _ = moved_back(u, w, lag)
            sums[lag] += (moved[: len(v)] * v).sum()
    return sums / sum(v.size for v in heard)


def _lag_of(network: Network, by_lag: Array, stated: int | None, rate: float) -> int:
    """Return the samples by which a network's output follows the speech that it gives.

    A sequence is in step with its input, unless it was trained to trail it by what is `stated`.
    """
    best = int(by_lag.argmax())
    possible = [] if stated is None else [stated]
    if network.is_in_step:
        possible.append(network.n_from_end)
    if not possible:
        warn(
            f"No look_ahead was given. The output fits the speech best {best / rate:.3f} s "
            "before its window's end, so that is used. Give the true one, as a search flatters the "
            "quality and can be wrong for a weak decoder."
        )
        return best
    lag = max(possible, key=lambda each: by_lag[each])
    if by_lag[best] > max(CLEARLY_TIMES * by_lag[lag], by_lag[lag] + CLEARLY_ABOVE):
        warn(
            f"The network's output fits the speech better with a look-ahead of {best / rate:.3f} s "
            f"(r = {by_lag[best]:.2f}) than with {lag / rate:.3f} s (r = {by_lag[lag]:.2f}). Check "
            "look_ahead and sfreq, and that it was not trained on a signal filtered at zero phase."
        )
    return lag
