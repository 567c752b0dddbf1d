"""A model's `SensorResponse`, to and from the form that it has in an evaluation's JSON."""

from typing import Any, cast

import numpy as np

from rtdecode.evaluation.schema import StoredSensorResponse
from rtdecode.models.model import Model
from rtdecode.models.record import SensorResponse
from rtdecode.support.arrays import Array

SIGNIFICANT_DIGITS = 4


def model_details(model: Model) -> dict[str, Any]:
    """Return a result's keys about its last model, with what a paper's methods must state."""
    fitted = model.settings | {"rate": model.rate, "channels": int(model.used.sum())}
    return {"portrait": store_sensor_response(model), "fitted": fitted}


def store_sensor_response(model: Model) -> StoredSensorResponse:
    """Return a trained model's sensor response as lists of rounded numbers."""
    measured = model.record.sensor_response
    assert measured is not None
    stored: dict[str, Any] = {
        "ch_types": list(measured.ch_types),
        "positions": None if measured.positions is None else _rounded(measured.positions),
        "patterns": _rounded(measured.patterns),
    }
    if measured.times is not None and measured.response is not None:
        stored["times"] = _rounded(measured.times)
        stored["response"] = _rounded(measured.response)
    if measured.floor is not None:
        stored["floor"] = _rounded(measured.floor)
    stored["ch_names"] = None if model.ch_names is None else list(model.ch_names)
    return cast(StoredSensorResponse, stored)


def restore_sensor_response(stored: StoredSensorResponse) -> SensorResponse:
    """Undo `store_sensor_response`, but for its rounding."""
    return SensorResponse(
        ch_types=tuple(stored["ch_types"]),
        positions=_array_or_none(stored["positions"]),
        patterns=np.array(stored["patterns"]),
        times=_array_or_none(stored.get("times")),
        response=_array_or_none(stored.get("response")),
        floor=_array_or_none(stored.get("floor")),
    )


def _rounded(values: Array) -> list[Any]:
    flat = [float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values.ravel()]
    return np.array(flat).reshape(values.shape).tolist()


def _array_or_none(values: list[Any] | None) -> Array | None:
    return None if values is None else np.array(values)
