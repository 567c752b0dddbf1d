import numpy as np
import pytest
from mtrf.model import TRF
from scipy.io import savemat

import rtdecode as rd
from helpers import NAMES, decisions, speech, toy_brain, toy_trials

HEARD = speech(120, 1, 100.0)
BRAIN = 1e6 * toy_brain(HEARD, sfreq=100.0)


def trained(tmin=-0.05, tmax=0.25, direction=-1):
    trf = TRF(direction=direction)
    trf.train(np.column_stack([HEARD, HEARD**2]), BRAIN, 100, tmin, tmax, 10.0, verbose=False)
    return trf


@pytest.mark.parametrize("lags", [(-0.05, 0.25), (0.05, 0.2)])
@pytest.mark.parametrize("source", ["mTRFpy", "Toolbox"])
def test_an_imported_model_predicts_the_same_numbers(tmp_path, source, lags):
    trf = trained(*lags)
    given = trf
    if source == "Toolbox":
        struct = {
            "w": trf.weights,
            "b": trf.bias,
            "t": 1000 * trf.times,
            "fs": 100.0,
            "Dir": -1,
            "type": "multi",
        }
        given = tmp_path / "model.mat"
        savemat(given, {"model": struct})
    rd.import_mtrf(given, NAMES, output=1).save(tmp_path / "m.rtd")
    model = rd.load_model(tmp_path / "m.rtd")
    ours, _ = model.brain_variates(BRAIN)
    np.testing.assert_allclose(
        ours[: -model.lag, 0], trf.predict(response=BRAIN)[0][: -model.lag, 1], atol=1e-5
    )


def test_it_decodes_with_mtrfs_correlation_and_can_be_calibrated():
    trf = trained()
    offered = {str(seed): speech(20, seed, 100.0) for seed in (7, 8)}
    trials = [rd.Trial(1e6 * t.brain, t.speech, 100.0) for t in toy_trials(sfreq=100.0, seed=3)]
    model = rd.import_mtrf(trf, trials=trials)
    brain = 1e6 * toy_brain(offered["8"], 8, sfreq=100.0)
    decision = decisions(model, offered, brain, window=15, hop=15)[0]
    expected = np.corrcoef(trf.predict(response=brain)[0][:1500, 0], offered["8"][:1500])[0, 1]
    assert decision.best == "8"
    assert decision.scores[1] == pytest.approx(expected, abs=1e-5)
    assert model.quality["accuracy"] > 0.5


def test_forward_models_and_pickles_are_refused():
    with pytest.raises(rd.InputError, match="backward"):
        rd.import_mtrf(trained(direction=1))
    with pytest.raises(rd.InputError, match="pickle"):
        rd.import_mtrf("model.trf")
