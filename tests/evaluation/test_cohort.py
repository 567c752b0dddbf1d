import os
import signal
import time
from functools import partial

import pytest
from distributed import Client, LocalCluster

import rtdecode as rd
from helpers import toy_trials
from rtdecode.evaluation import cohort

OPTIONS = {"method": "trf", "windows": [2, 5], "candidates": [5], "folds": 3}
COHORT = {f"s{seed}": partial(toy_trials, 2, 30, 0.5, seed=seed) for seed in range(4)}


@pytest.fixture(scope="module")
def serial():
    return rd.evaluate(COHORT, **OPTIONS)


def test_cores_give_the_serial_result(serial):
    assert rd.evaluate(COHORT, jobs=2, **OPTIONS).rows == serial.rows
    alone = rd.evaluate({"s0": COHORT["s0"]}, jobs=2, **OPTIONS)
    assert alone.rows == serial.rows[:2]


def test_a_dask_cluster_does_too_though_a_worker_is_killed(serial, tmp_path):
    def dying(read=COHORT["s2"], sign=tmp_path / "killed"):
        if not sign.exists():
            sign.touch()
            time.sleep(0.3)
            os.kill(os.getpid(), signal.SIGKILL)
        return read()

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        evaluation = rd.evaluate(COHORT | {"s2": dying}, scheduler=address, **OPTIONS)
        trials = toy_trials(1)
        group = [
            rd.group.response_functions(trials, lags=(0, 0.2), **how)
            for how in ({}, {"scheduler": address})
        ]
        with Client(address) as client:
            assert client.submit(os.getpid).result() != os.getpid()
    assert (evaluation.rows, (tmp_path / "killed").exists()) == (serial.rows, True)
    assert group[0].kernels["envelope"] == pytest.approx(group[1].kernels["envelope"])


def test_a_bad_listener_is_left_out_and_a_rerun_takes_up_the_rest(serial, tmp_path, monkeypatch):
    broken = COHORT | {"s1": partial(rd.read_trials, tmp_path / "missing.fif")}
    with pytest.warns(UserWarning, match='"s1" is left out: There is no file'):
        first = rd.evaluate(broken, resume=tmp_path / "kept", **OPTIONS)
    assert (list(first.failures), first.rows[:2]) == (["s1"], serial.rows[:2])
    fitted, real = [], cohort.cross_validate
    monkeypatch.setattr(cohort, "cross_validate", lambda *given: fitted.append(1) or real(*given))
    assert (rd.evaluate(COHORT, resume=tmp_path / "kept", **OPTIONS).rows, len(fitted)) == (
        serial.rows,
        1,
    )
    rd.evaluate(COHORT | {"s0": COHORT["s3"]}, resume=tmp_path / "kept", **OPTIONS)
    assert len(fitted) == 2
    rd.evaluate(COHORT, resume=tmp_path / "kept", seed=1, **OPTIONS)
    assert len(fitted) == 6


def test_a_rerun_tells_one_prior_from_another(tmp_path):
    priors = [rd.train(toy_trials(2, strength=strength, seed=9)) for strength in (1, -1)]
    options = OPTIONS | {"method": "matched", "resume": tmp_path}
    first, second = (rd.evaluate(toy_trials(2), prior=prior, **options) for prior in priors)
    assert first.rows != second.rows


def test_signal_that_was_trained_on_is_not_tested():
    trials = toy_trials(2)
    for how in ({"prior": rd.train(trials)}, {"test": trials}):
        with pytest.raises(rd.InputError, match="also trained on"):
            rd.evaluate(trials, **how)
