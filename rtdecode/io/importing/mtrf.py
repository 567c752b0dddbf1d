"""Backward models from mTRFpy and the mTRF-Toolbox."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.io.arrays import load_mat
from rtdecode.io.importing.stages import causal_filter
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.rules import Correlation
from rtdecode.models.trial import Trial, check_trials
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting
from rtdecode.support.options import check_positive
from rtdecode.training.imported import recalibrated
from rtdecode.training.train import concluded

# Until it is calibrated, a model is taken to be a typical EEG decoder.
TYPICAL_R = 0.1  # its correlation with the envelope
TYPICAL_NOISE_TIME = 0.1  # seconds for which its noise stays alike

BACKWARD = -1  # mTRF's direction from the brain to the speech
TOOLBOX_FIELDS = {"w", "b", "t", "fs"}


class _MtrfModel(NamedTuple):
    """A model as mTRFpy and the mTRF-Toolbox both store it.

    They predict y[t] = (bias + Σ_lag x[t − lag] · w[lag]) / sfreq.
    """

    weights: Array  # channels × lags × outputs
    bias: Array  # of each output
    times: Array  # of the lags in seconds, negated: below 0 where the brain follows the sound
    sfreq: float
    direction: int


def import_mtrf(
    source: Any,
    ch_names: Sequence[str] | None = None,
    *,
    output: int = 0,
    trials: Iterable[Trial] | None = None,
) -> Model:
    """Return a Model that reconstructs the same numbers as a backward model of mTRF.

    The model filters nothing: give it the signal as it was prepared for mTRF, at the same rate.

    Parameters
    ----------
    source : mtrf.TRF or path
        A trained model of mTRFpy, or a .mat file that holds one model of the mTRF-Toolbox.
    ch_names : sequence of str, optional
        The names of its channels, in order.
    output : int
        Which of its outputs is the envelope, from 0.
    trials : iterable of Trial, optional
        Data that it was not trained on, for the probability calibration. Without them it is taken
        to be a typical EEG decoder, with r = 0.1.

    Returns
    -------
    Model
        It scores a candidate by the correlation of its envelope with the reconstruction.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from mtrf.model import TRF
    >>> from rtdecode_sim import Listener, babble
    >>> envelope = babble(30, 64.0)
    >>> microvolts = 1e6 * Listener("eeg", sfreq=64.0).hear(envelope)
    >>> trf = TRF(direction=-1)
    >>> trf.train(envelope, microvolts, 64, tmin=0, tmax=0.1, regularization=1.0, verbose=False)
    >>> rd.import_mtrf(trf)
    <Model mtrf: 64 channels at 64 Hz>
    >>> model = rd.import_mtrf("decoder.mat")  # doctest: +SKIP
    """
    is_path = isinstance(source, str | os.PathLike)
    given = _read_toolbox(Path(source)) if is_path else _read_mtrfpy(source)
    if given.direction != BACKWARD:
        raise InputError(
            "Only backward models (direction -1) can be imported, and this is forward."
        )
    sfreq = check_positive("The model's sampling rate", given.sfreq)
    n_channels = given.weights.shape[0]
    n_outputs = given.weights.shape[2]
    if not 0 <= output < n_outputs:
        raise InputError(f"The model has {n_outputs} outputs, so there is no output {output}.")
    weights = given.weights[:, :, [output]].swapaxes(0, 1) / sfreq
    causal = causal_filter(weights, given.bias[[output]] / sfreq, given.times * sfreq, sfreq)
    slope = TYPICAL_R / (TYPICAL_NOISE_TIME * sfreq)
    model = Model(
        method="mtrf",
        sfreq=sfreq,
        n_channels=n_channels,
        ch_names=None if ch_names is None else tuple(map(str, ch_names)),
        rate=sfreq,
        brain=causal.stages,
        speech=(Fir(np.ones((1, 1, 1))),),  # the envelope as it is
        lag=causal.lag,
        rule=Correlation(np.ones(1)),
        calibration=Calibration(slope, slope * TYPICAL_R / 2, 0.0),
        settings={"lags": (-float(given.times.max()), -float(given.times.min()))},
    )
    if trials is None:
        return model
    trials = check_trials(trials)
    with collecting() as notices:
        model = recalibrated(model, trials)
    return concluded(model, trials, notices)


def _read_mtrfpy(trf: Any) -> _MtrfModel:
    if getattr(trf, "weights", None) is None:
        raise InputError("Give a trained mtrf.TRF, or the path of a .mat file of the mTRF-Toolbox.")
    return _MtrfModel(
        weights=np.asarray(trf.weights, float),
        bias=np.asarray(trf.bias, float).ravel(),
        times=np.asarray(trf.times, float),
        sfreq=trf.fs,
        direction=trf.direction,
    )


def _read_toolbox(path: Path) -> _MtrfModel:
    if path.suffix.lower() != ".mat":
        raise InputError(
            f'"{path}" is no .mat file. mTRFpy saves by pickle, which can run code and is never '
            "opened here: pass the TRF object to rtdecode.import_mtrf instead."
        )
    structs = [
        variable
        for variable in load_mat(path).values()
        if isinstance(variable, dict) and TOOLBOX_FIELDS.issubset(variable)
    ]
    if len(structs) != 1:
        raise InputError(
            f'"{path}" must hold one struct with w, b, t and fs, and holds {len(structs)}.'
        )
    (struct,) = structs
    if struct.get("type", "multi") != "multi":
        raise InputError(f'"{path}" holds single-lag models, not one model over all lags.')
    try:
        milliseconds = np.ravel(struct["t"]).astype(float)
        bias = np.ravel(struct["b"]).astype(float)
        return _MtrfModel(
            weights=np.asarray(struct["w"], float).reshape(-1, len(milliseconds), len(bias)),
            bias=bias,
            times=milliseconds / 1000,
            sfreq=float(struct["fs"]),
            direction=int(struct.get("Dir") or struct.get("dir") or BACKWARD),
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f'The parts of the model in "{path}" do not fit each other: {error}'
        ) from error
