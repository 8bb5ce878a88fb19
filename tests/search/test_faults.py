"""Kill real drivers and workers."""

import signal
import subprocess
import threading

import psutil
import pytest

from dse.api.sweep import sweep
from dse.errors import DseError, InstallationError
from dse.search.store.sweep import load_sweep
from tests.search.processes import alive, free_port, listening, running, trial_processes, wait_for
from tests.search.support import assert_in_step, mlflow_runs, new_store, small_sweep, write_experiment

TRIALS = 30


def records(store):
    return {path.name: path.read_bytes() for path in store.glob("sweeps/small/trials/*.json")}


def test_a_driver_that_is_killed_again_and_again_loses_and_doubles_nothing(tmp_path):
    whole = small_sweep(tmp_path / "whole", trials=TRIALS)
    store, kept = tmp_path / "store", {}
    command = ("dse", "sweep", tmp_path / "small.toml", "--store", store, "--workers", 1)

    def resumed(more):
        return lambda: len(records(store)) >= len(kept) + more

    moments = [
        (lambda: list(store.glob(".mlflow-*/mlflow.db")), signal.SIGKILL),  # while MLflow makes its tables
        (resumed(4), signal.SIGKILL),
        (resumed(4), signal.SIGINT),
    ]
    for reached, how in moments:
        with running(*command, stderr=subprocess.PIPE) as driver:
            wait_for(lambda: reached() or driver.poll() is not None)  # noqa: B023
            family = psutil.Process(driver.pid).children(recursive=True)
            sockets = psutil.Process(driver.pid).net_connections()
            driver.send_signal(how)
            messages = driver.communicate(timeout=120)[1]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        wait_for(lambda: not alive(family), 60)  # noqa: B023
        assert records(store).items() >= kept.items()
        kept = records(store)
        new_store(store)
    assert driver.returncode == 130 and "resumes" in messages and "Traceback" not in messages, messages
    assert 8 <= len(kept) < TRIALS
    assert_in_step(load_sweep("small", store))
    found = small_sweep(store, trials=TRIALS)
    assert records(store).items() >= kept.items()
    assert [trial.design_sha256 for trial in found.trials] == [trial.design_sha256 for trial in whole.trials]
    assert_in_step(found)


def test_a_driver_that_is_killed_while_optuna_makes_its_tables_resumes(tmp_path):
    path, store = write_experiment(tmp_path, trials=1), new_store(tmp_path / "store")
    with running("dse", "sweep", path, "--store", store, "--workers", 1) as driver:
        wait_for(lambda: list(store.rglob("optuna.db")))
        family = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
    wait_for(lambda: not alive(family), 60)
    assert_in_step(sweep(path, store=store, workers=0))


def test_a_second_driver_is_refused(tmp_path):
    path, store, refusals = write_experiment(tmp_path, trials=1), new_store(tmp_path / "store"), []

    def second(done, total):
        if done:
            with running("dse", "sweep", path, "--store", store, stderr=subprocess.PIPE) as other:
                refusals.append((other.stderr.read(), other.wait()))

    assert len(sweep(path, store=store, workers=0, progress=second).trials) == 1
    ((message, status),) = refusals
    assert status == 1 and "another driver" in message and "Traceback" not in message


def test_a_trial_that_loses_its_worker_or_times_out_fails_and_the_sweep_goes_on(tmp_path):
    # The grid's order puts an endless trial first and last.
    training = {"steps": [10**7, 10**7 - 1, 200], "learning_rate": 0.03}
    search = {"sampler": "grid", "timeout_s": 600}
    path = write_experiment(tmp_path, network={"width": 4}, training=training, search=search, seed=0)
    store = new_store(tmp_path / "store")
    killer = threading.Thread(target=lambda: wait_for(trial_processes)[0].kill())
    killer.start()
    lost, fine = sweep(path, trials=2, store=store, workers=1).trials
    killer.join()
    assert (lost.state, fine.state) == ("failed", "scored") and "lost its worker" in lost.reason
    path.write_text(path.read_text().replace("timeout_s = 600", "timeout_s = 0.5"))
    found = sweep(path, trials=3, store=store, workers=1)
    assert found.trials[2].state == "failed" and "timed out after 0.5 s" in found.trials[2].reason
    assert_in_step(found)
    wait_for(lambda: not trial_processes(), 30)


def test_a_broken_installation_uses_up_no_trial(tmp_path, monkeypatch):
    path, store = write_experiment(tmp_path, trials=2), new_store(tmp_path / "store")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "tensorflow.py").write_text("raise ImportError('libtensorflow.so is too short')")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "broken")
        with pytest.raises(DseError, match=r"too short\. No trial is used up"):
            sweep(path, store=store, workers=1)
    with monkeypatch.context() as patch:
        patch.setattr("dse.search.trials.trial.train_many", lambda *_, **__: (tmp_path / "lost.so").open())
        with pytest.raises(InstallationError, match=r"lost\.so"):
            sweep(path, store=store, workers=0)
    assert not records(store)
    assert sweep(path, store=store, workers=0).counts["scored"] == 2


def test_a_separate_cluster_needs_no_shared_files_and_may_lose_a_worker(tmp_path):
    port, elsewhere = free_port(), tmp_path / "elsewhere"
    elsewhere.mkdir()
    path, store = write_experiment(tmp_path), new_store(tmp_path / "store")
    address = f"tcp://127.0.0.1:{port}"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = ("distributed.cli.dask_worker", address, *quiet, "--nthreads", 1, "--no-nanny")
    with (
        running("distributed.cli.dask_scheduler", "--port", port, *quiet, cwd=elsewhere),
        running(*worker, cwd=elsewhere) as first,
        running(*worker, cwd=elsewhere) as second,
    ):
        wait_for(lambda: listening(port))
        orphans, moved = [], []

        def progress(done, total):
            if done == 0:
                (tmp_path / "cell.json").unlink()  # the workers must not need it, nor its copy
                moved.extend(store.glob("sweeps/small/designs/cell-*"))
                moved[0].rename(tmp_path / "copy")
            if done == total and not moved[0].exists():  # the driver reads it for its closing warnings
                (tmp_path / "copy").rename(moved[0])
            if done == 3:
                orphans.extend(trial_processes(first.pid))
                first.kill()

        found = sweep(path, trials=10, store=store, scheduler=address, progress=progress)
        assert found.counts["scored"] == 10 and orphans
        wait_for(lambda: not alive(orphans) and not trial_processes(second.pid), 60)
        assert second.poll() is None
    assert_in_step(found)
    assert mlflow_runs(store)[0].info.status == "FINISHED"


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("dse.dask_driver.CONNECT_TIMEOUT_S", 0.3)
    with pytest.raises(DseError, match=r"Cannot reach a Dask scheduler at tcp://127\.0\.0\.1"):
        sweep(
            write_experiment(tmp_path), store=tmp_path / "store", scheduler=f"tcp://127.0.0.1:{free_port()}"
        )
