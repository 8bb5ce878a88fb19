import errno
import os
import shutil
import time
from dataclasses import replace

import optuna
import pytest

from dse.api.sweep import sweep
from dse.cell import save_cell
from dse.data import DataSource
from dse.errors import DseError, DseWarning
from dse.search.store.sweep import load_sweep
from dse.search.trials import driver
from dse.search.trials.workers import InProcess
from tests.search.support import assert_in_step, mlflow_runs, new_store, small_sweep, write_experiment
from tests.support import random_cell


def essence(found):
    return [(trial.number, trial.params, trial.design_sha256) for trial in found.trials]


@pytest.fixture
def submitted(monkeypatch):
    """The number of each trial that is handed to a worker."""
    numbers, submit = [], InProcess.submit
    monkeypatch.setattr(InProcess, "submit", lambda *call: (numbers.append(call[1].number), submit(*call)))
    return numbers


def test_a_resumed_sweep_equals_an_unbroken_one(tmp_path, submitted):
    whole = small_sweep(tmp_path / "whole", trials=14)

    def interrupt(done, total):
        if done == 11:
            raise KeyboardInterrupt

    submitted.clear()
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "small.toml", store=new_store(tmp_path / "parts"), workers=0, progress=interrupt)
    assert mlflow_runs(tmp_path / "parts")[0].info.status == "KILLED"
    resumed = small_sweep(tmp_path / "parts", trials=14)
    assert essence(resumed) == essence(whole) and submitted == list(range(14))
    assert_in_step(resumed)
    assert mlflow_runs(tmp_path / "parts")[0].info.status == "FINISHED"


def test_a_changed_experiment_data_set_or_cell_is_refused_with_the_difference(tmp_path):
    iris, store = DataSource("iris").load(), tmp_path / "store"
    rows = [",".join(map(str, [*row, label])) for row, label in zip(iris.features, iris.labels, strict=True)]
    (tmp_path / "own.csv").write_text("\n".join(["a,b,c,d,label", *rows]))
    before = small_sweep(store, trials=1, data="own.csv")
    with pytest.raises(DseError, match=r"training.steps was 200, and is now 300"):
        small_sweep(store, data="own.csv", training={"steps": 300})
    (tmp_path / "own.csv").write_text("\n".join(["a,b,c,d,label", *rows[1:]]))
    with pytest.raises(DseError, match="the data has changed"):
        small_sweep(store, data="own.csv")
    (tmp_path / "own.csv").write_text("\r\n".join(["a,b,c,d,label", *rows]).replace(",", ";"))
    after = small_sweep(store, trials=2, data="own.csv", search={"timeout_s": 5})
    assert essence(after)[:1] == essence(before) and len(after.trials) == 2
    save_cell(random_cell(seed=1), tmp_path / "cell.json")
    with pytest.raises(DseError, match="the cell 'cell' has changed"):
        small_sweep(store, data="own.csv")


@pytest.mark.parametrize("version", [1, 2])
def test_a_space_that_is_used_up_ends_the_sweep(tmp_path, submitted, version):
    fixed = {"learning_rate": 0.03, "method": "mismatch-aware"}
    for _ in range(version):  # resuming finds nothing new either
        with pytest.warns(DseWarning, match="used up after 2 trials"):
            found = small_sweep(
                tmp_path / "store", format_version=version, network={"width": [3, 5]}, training=fixed
            )
    assert submitted == [0, 1] and found.counts["scored"] == 2
    assert sorted(trial.params["width_1"] for trial in found.trials) == [3, 5]
    duplicate = replace(found.trials[0], number=2, duplicate_of=0)
    assert replace(found, trials=(*found.trials, duplicate)).counts == found.counts


def test_a_grid_ends_with_its_last_point_and_trains_none_that_is_too_large(tmp_path, submitted):
    with pytest.warns(DseWarning, match="grid has 3 points"):
        found = small_sweep(
            tmp_path / "store",
            network={"width": [3, 5, 9]},
            training={"learning_rate": 0.03},
            search={"sampler": "grid"},
            constraints={"weights": {"max": 35}},
        )
    states = {trial.params["width_1"]: trial.state for trial in found.trials}
    assert states == {3: "scored", 5: "scored", 9: "stopped"} and len(submitted) == 2
    assert_in_step(found)


def test_a_sweep_goes_on_past_failures_but_stops_early_if_all_fail(tmp_path):
    some = small_sweep(tmp_path / "some", training={"temperature": [1e-60, 1]})
    assert some.counts["failed"] and some.counts["scored"] and len(some.trials) == 6
    assert_in_step(some)
    with pytest.raises(DseError, match=r"(?s)stopped early.*5 × Training diverged"):
        small_sweep(tmp_path / "all", trials=50, training={"softmax_temperature": 1e-60})
    parent, children = mlflow_runs(tmp_path / "all")
    assert [run.info.status for run in [parent, *children]] == ["FAILED"] * 6
    assert "diverged" in children[0].data.tags["reason"]


@pytest.mark.parametrize("full_s", [0.3, 1e9])
def test_a_full_disk_loses_no_trial(tmp_path, monkeypatch, submitted, full_s):
    path, store, until, fsync = write_experiment(tmp_path), new_store(tmp_path / "store"), [0.0], os.fsync

    def sync(descriptor):
        if until[0] is None:
            until[0] = time.monotonic() + full_s
        if time.monotonic() < until[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    def fill(done, total):
        if done == 2:
            until[0] = None

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(driver, "FULL_DISK_PATIENCE_S", 0.6)
    with pytest.warns(DseWarning, match="disk is full"):
        try:
            sweep(path, trials=4, store=store, workers=0, progress=fill)
            assert submitted == [0, 1, 2, 3]
        except DseError as error:
            assert "No space" in str(error) and len(load_sweep("small", store).trials) == 2 and full_s > 1
    until[0] = 0.0
    found = sweep(path, trials=4, store=store, workers=0)
    assert found.counts["scored"] == 4 and not list(store.rglob("*.part"))
    assert_in_step(found)


def test_the_other_stores_are_rebuilt_from_the_records(tmp_path, submitted):
    store = small_sweep(tmp_path / "store", trials=3).store
    (store / "mlflow.db").unlink()
    (store / "optuna.db").unlink()
    copy = shutil.copytree(store, tmp_path / "copy")
    assert_in_step(small_sweep(copy, trials=3))
    assert submitted == [0, 1, 2]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_sweep_runs_and_resumes_with_a_sampler_that_is_passed_in(tmp_path):
    path = write_experiment(tmp_path)

    def run(store, trials):
        sampler = optuna.samplers.QMCSampler(seed=0)
        return sweep(path, trials=trials, store=new_store(tmp_path / store), workers=0, sampler=sampler)

    whole, _, resumed = run("whole", 4), run("parts", 2), run("parts", 4)
    assert essence(resumed) == essence(whole)
    # Sobol's sequence begins with a corner and the centre. Optuna draws the first trial at random.
    assert [trial.params["width_1"] for trial in whole.trials[1:3]] == [2, 7]
    assert_in_step(resumed)
    assert mlflow_runs(resumed.store)[0].data.params["sampler"] == "QMCSampler"
    with pytest.raises(DseError, match=r'search\.sampler was "QMCSampler", and is now "gp"'):
        sweep(path, store=resumed.store, workers=0)
    with pytest.raises(DseError, match="takes an Optuna sampler"):
        sweep(path, store=resumed.store, sampler="qmc")
