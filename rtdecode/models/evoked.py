"""A model's response, weights and kernels as MNE's Evoked objects, with lags as their times."""

from typing import Any

import mne
import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.scaling import Scale
from rtdecode.models.base import BaseModel
from rtdecode.signals.info import brain_type, mne_info
from rtdecode.signals.positions import known_positions
from rtdecode.support.arrays import Array, reciprocal
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn


def response(model: BaseModel) -> Any:
    """Return the sensors' temporal response function, as `Model.response` describes."""
    measured = model.record.sensor_response
    if measured is None or measured.response is None or measured.times is None:
        raise InputError(
            "This model holds no response, as it was imported from mTRF or trained without speech."
        )
    if model.settings.get("unlabelled"):
        warn(
            "The speech of this model's trials was guessed, with the help of the TRF prior. "
            "So this response leans towards that: measure latencies on labelled trials."
        )
    return _evoked(measured.response, _info(model), measured.times[0], "response")


def weights(model: BaseModel) -> dict[str, Any]:
    """Return a backward model's weights for each feature, as `Model.weights` describes."""
    if not model.is_backward:
        raise InputError(
            f'A "{model.method}" model is not a backward model. Train one with "trf", or look at '
            "response()."
        )
    if model.record.output_units is not None:
        raise InputError("This decoder was imported. Look at its weights where it was fitted.")
    taps = _taps_on_channels(model)  # the newest sample first, which has the longest lag
    first_lag = (model.lag - _sound_delay(model) - len(taps) + 1) / model.rate
    return _by_feature(model, taps[::-1].swapaxes(1, 2), _info(model), first_lag)


def kernels(model: BaseModel) -> dict[str, Any]:
    """Return a forward model's kernels for each feature, as `Model.kernels` describes."""
    values = model.record.kernels
    if values is None:
        raise InputError(
            'This model holds no kernels. Train one with "forward-ridge" or "boosting", or look at '
            "response()."
        )
    info = _info(model)
    if model.settings.get("sources"):
        info = mne.create_info([f"source {n}" for n in range(values.shape[2])], model.rate, "misc")
    return _by_feature(model, values, info, model.lag / model.rate)


def _sound_delay(model: BaseModel) -> int:
    return round(model.settings.get("sound_delay", 0) * model.rate)


def _taps_on_channels(model: BaseModel) -> Array:
    """Return lags × channels × variates: the brain filter's linear stages as one FIR filter.

    The band-pass is left out.
    """
    mixing = np.eye(model.n_channels)[None]
    for stage in model.brain:
        if isinstance(stage, BadChannelDetection):
            mixing = mixing * reciprocal(stage.steps)
        elif isinstance(stage, Scale):
            mixing = mixing * stage.gains
        elif isinstance(stage, Fir):
            n_lags = len(mixing) + len(stage.taps) - 1
            combined = np.zeros((n_lags, model.n_channels, stage.taps.shape[2]))
            for lag, matrix in enumerate(mixing):
                combined[lag : lag + len(stage.taps)] += matrix @ stage.taps
            mixing = combined
    return mixing


def _by_feature(model: BaseModel, values: Array, info: Any, first_lag: float) -> dict[str, Any]:
    """Turn lags × features × channels into an Evoked for each feature."""
    names = _column_names(model)
    return {
        name: _evoked(of_feature, info, first_lag, name)
        for name, of_feature in zip(names, values.swapaxes(0, 1), strict=True)
    }


def _column_names(model: BaseModel) -> list[str]:
    widths = {descriptor.name: descriptor.width for descriptor in model.descriptors}
    names = []
    for feature in model.settings.get("features", ["envelope"]):
        width = widths.get(feature, 1)
        names += [feature] if width == 1 else [f"{feature} {n}" for n in range(1, width + 1)]
    return names


def _evoked(values: Array, info: Any, first_lag: float, comment: str) -> Any:
    return mne.EvokedArray(values.T.astype(float), info, first_lag, comment, verbose="error")


def _info(model: BaseModel) -> Any:
    """Describe the model's channels. Those of no known type are taken for EEG."""
    measured = model.record.sensor_response
    given_types = measured.ch_types if measured else [""] * model.n_channels
    types = [brain_type(kind) for kind in given_types]
    names = [model.channel_name(index) for index in range(model.n_channels)]
    positions = known_positions(measured.positions if measured else None, model.ch_names)
    info = mne_info(names, model.rate, types, positions, measured.coils if measured else None)
    info["bads"] = [name for name, is_used in zip(names, model.used, strict=True) if not is_used]
    return info
