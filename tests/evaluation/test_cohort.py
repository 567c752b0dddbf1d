import os
import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import dask
import pytest
from distributed import Client, LocalCluster

import rtdecode as rd
from helpers import toy_trials, until
from rtdecode.evaluation import listener, resume

OPTIONS = {"method": "trf", "windows": [2, 5], "candidates": [5], "folds": 3}
COHORT = {f"s{seed}": partial(toy_trials, 2, 30, 0.5, seed=seed) for seed in range(4)}


@contextmanager
def local_cluster(n_workers):
    """A cluster on loopback that restarts its workers, however often they die.

    By default, LocalCluster looks for a worker 15 s after each death and gives it up if it is not
    there, even if it came back meanwhile and is only restarting from a later death.
    """
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        ) as cluster,
    ):
        yield cluster


@pytest.fixture(scope="module")
def serial():
    return rd.evaluate(COHORT, **OPTIONS)


@pytest.mark.slow
def test_cores_give_the_serial_result(serial):
    assert rd.evaluate(COHORT, jobs=2, **OPTIONS).rows == serial.rows
    alone = rd.evaluate({"s0": COHORT["s0"]}, jobs=2, **OPTIONS)
    assert alone.rows == serial.rows[:2]


def dying(name, sign=None):
    """Return a reader that kills its worker: always, or until `sign` shows that it has."""

    def read(trials=COHORT[name]):
        if sign is None or not sign.exists():
            if sign:
                sign.touch()
            time.sleep(0.3)
            os.kill(os.getpid(), signal.SIGKILL)
        return trials()

    return {name: read}


def assert_only_the_deadly_one_is_left_out(serial, more, **how):
    cohort = {"deadly": dying("s0")["s0"]} | COHORT | more
    with pytest.warns(UserWarning, match='"deadly" is left out: A worker died'):
        evaluation = rd.evaluate(cohort, **how, **OPTIONS)
    assert list(evaluation.failures) == ["deadly"]
    assert evaluation.rows == serial.rows


@pytest.mark.slow
def test_a_listener_who_kills_processes_costs_only_their_own_result(serial, tmp_path):
    assert_only_the_deadly_one_is_left_out(serial, dying("s3", tmp_path / "killed"), jobs=2)
    assert (tmp_path / "killed").exists()


@pytest.mark.slow
def test_so_does_one_who_kills_the_only_dask_worker(serial):
    with local_cluster(1) as cluster:
        assert_only_the_deadly_one_is_left_out(serial, {}, scheduler=cluster.scheduler_address)


def warned(recwarn, text):
    return [warning for warning in recwarn if text in str(warning.message)]


@pytest.mark.slow
def test_a_cluster_without_workers_and_then_without_a_scheduler_is_named(recwarn):
    with ThreadPoolExecutor() as operator, local_cluster(0) as cluster:

        def close_once_warned():
            until(lambda: warned(recwarn, "Waiting for a worker"))
            time.sleep(1)
            cluster.close()

        closing = operator.submit(close_once_warned)
        with pytest.raises(rd.InputError, match="went away"):
            rd.evaluate(COHORT, scheduler=cluster.scheduler_address, **OPTIONS)
        closing.result()


@pytest.mark.slow
def test_the_loss_of_the_last_worker_is_told_and_a_new_one_finishes_the_work(
    serial, tmp_path, recwarn, monkeypatch
):
    def stalling(trials=COHORT["s1"], sign=tmp_path / "started"):
        if not sign.exists():
            sign.touch()
            time.sleep(60)
        return trials()

    monkeypatch.setattr("rtdecode.support.workers.RESTARTING", 1.0)
    warnings.filterwarnings("always", ".*lost its last worker")
    with ThreadPoolExecutor() as operator, local_cluster(1) as cluster:

        def replace_the_worker():
            until((tmp_path / "started").exists)
            cluster.scale(0)
            try:
                until(lambda: warned(recwarn, "lost its last worker"))
                time.sleep(3)
            finally:
                cluster.scale(1)

        replacing = operator.submit(replace_the_worker)
        address = cluster.scheduler_address
        evaluation = rd.evaluate(COHORT | {"s1": stalling}, scheduler=address, **OPTIONS)
        replacing.result()
    assert evaluation.rows == serial.rows
    assert len(warned(recwarn, "lost its last worker")) == 1


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result_though_a_worker_is_killed(serial, tmp_path):
    with local_cluster(2) as cluster:
        address = cluster.scheduler_address
        evaluation = rd.evaluate(
            COHORT | dying("s2", tmp_path / "killed"), scheduler=address, **OPTIONS
        )
        trials = toy_trials(1)
        group = [
            rd.group.response_functions(trials, lags=(0, 0.2), **how)
            for how in ({}, {"scheduler": address})
        ]
        with Client(address) as client:
            assert client.submit(os.getpid).result() != os.getpid()
    assert evaluation.rows == serial.rows
    assert (tmp_path / "killed").exists()
    assert group[0].kernels["envelope"] == pytest.approx(group[1].kernels["envelope"])


@pytest.mark.slow
def test_a_worker_in_another_folder_finds_an_option_s_file(tmp_path, monkeypatch):
    options = OPTIONS | {"method": "forward-ridge", "regions": "regions.csv"}
    (tmp_path / "regions.csv").write_text("source,region\n0,a\n1,b\n")
    with local_cluster(1) as cluster:
        monkeypatch.chdir(tmp_path)
        remote = rd.evaluate(toy_trials(2, 30), scheduler=cluster.scheduler_address, **options)
    assert remote.rows == rd.evaluate(toy_trials(2, 30), **options).rows


@pytest.mark.slow
def test_a_bad_listener_is_left_out_and_a_rerun_takes_up_the_rest(serial, tmp_path, monkeypatch):
    broken = COHORT | {"s1": partial(rd.read_trials, tmp_path / "missing.fif")}
    with pytest.warns(UserWarning, match='"s1" is left out: There is no file'):
        first = rd.evaluate(broken, resume=tmp_path / "kept", **OPTIONS)
    assert list(first.failures) == ["s1"]
    assert first.rows[:2] == serial.rows[:2]
    fitted = []
    cross_validate = listener.cross_validate

    def counting(*arguments):
        fitted.append(1)
        return cross_validate(*arguments)

    monkeypatch.setattr(listener, "cross_validate", counting)
    assert rd.evaluate(COHORT, resume=tmp_path / "kept", **OPTIONS).rows == serial.rows
    assert len(fitted) == 1
    rd.evaluate(COHORT | {"s0": COHORT["s3"]}, resume=tmp_path / "kept", **OPTIONS)
    assert len(fitted) == 2
    rd.evaluate(COHORT, resume=tmp_path / "kept", seed=1, **OPTIONS)
    assert len(fitted) == 6


def test_a_rerun_notices_one_changed_sample(tmp_path, capsys):
    trials = toy_trials(2)
    reused = []
    for change in (0, 0, 1):
        trials[1].brain[777, 3] += change
        rd.evaluate(trials, resume=tmp_path, **OPTIONS)
        reused.append("Reusing the saved result" in capsys.readouterr().err)
    assert reused == [False, True, False]


def test_a_rerun_notices_an_upgrade(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(resume, "PACKAGE", tmp_path)
    reused = []
    for code in ("CHANCE = 0.2", "CHANCE = 0.2", "CHANCE = 0.1"):
        (tmp_path / "scoring.py").write_text(code)
        rd.evaluate(toy_trials(2), resume=tmp_path / "kept", **OPTIONS)
        reused.append("Reusing the saved result" in capsys.readouterr().err)
    assert reused == [False, True, False]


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
