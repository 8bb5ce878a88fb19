"""MLflow and Optuna catch up with the records, in the store and on real servers."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from dse.api.recording import mlflow_recorder
from dse.api.sweep import sweep
from dse.api.ui import ui
from dse.errors import DseError, DseWarning
from dse.search.store.keep_in_step import catch_up
from dse.tracking.database import open_database
from tests.search.processes import free_port, listening, running, wait_for
from tests.search.support import (
    assert_in_step,
    mlflow_client,
    mlflow_runs,
    new_store,
    small_sweep,
    write_experiment,
)


def test_a_run_that_was_cut_short_at_any_call_is_completed_once(tmp_path, monkeypatch):
    found = small_sweep(tmp_path / "store", trials=1)
    for method in ("log_inputs", "log_text", "log_batch", "set_terminated"):
        uri = f"sqlite:///{new_store(tmp_path / method)}/mlflow.db"
        mlflow_client(uri).create_experiment("small", str(tmp_path / method))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        recorder = mlflow_recorder()
        recorder.open(found)
        setattr(recorder._client, method, None)
        with pytest.raises(TypeError):
            recorder.record(found, found.trials[0])
        assert mlflow_runs(uri)[1][0].info.status == "RUNNING"
        catch_up(recorder, found)
        assert_in_step(found, uri)
        run_id = mlflow_runs(uri)[1][0].info.run_id
        assert len(mlflow_client(uri).get_metric_history(run_id, "training_loss")) == len(
            found.trials[0].curve
        )


def test_a_doubled_run_goes_and_a_deleted_one_stays_away(tmp_path):
    found = small_sweep(tmp_path / "store", trials=2)
    client, (kept, deleted) = mlflow_client(found.store), mlflow_runs(found.store)[1]
    identity = {key: kept.data.tags[key] for key in ("dse.sweep", "dse.trial", "mlflow.parentRunId")}
    client.create_run(kept.info.experiment_id, tags=identity)
    client.delete_run(deleted.info.run_id)
    catch_up(mlflow_recorder(), found)
    (only,) = mlflow_runs(found.store)[1]
    assert only.info.status == "FINISHED" and only.data.metrics == kept.data.metrics


def test_a_trial_whose_record_was_lost_runs_again_and_has_one_run(tmp_path):
    found, said = small_sweep(tmp_path / "store", trials=2), []
    found.record_path(0).write_text("")
    with pytest.warns(DseWarning, match="is empty"):
        again = sweep(tmp_path / "small.toml", store=found.store, workers=0, announce=said.append)
    assert said == ["Resuming the sweep 'small': 1 of 2 trials have ended."]
    starts = [run.info.start_time for run in mlflow_runs(found.store)[1]]
    assert starts == [int(1000 * trial.started) for trial in again.trials]


def test_a_failed_write_is_told_in_a_line_and_without_a_traceback(tmp_path, capfd):
    with closing(sqlite3.connect(new_store(tmp_path / "store") / "mlflow.db")) as database:
        database.execute("DROP TABLE metrics")  # for SQLAlchemy, the same kind of error as a full disk
    with pytest.warns(DseWarning, match="MLflow") as caught:
        small_sweep(tmp_path / "store", trials=1)
    assert "table metrics" in str(caught.pop(DseWarning).message)
    assert "Traceback" not in capfd.readouterr().err


def test_the_database_of_an_earlier_mlflow_is_upgraded_and_that_of_a_later_one_is_kept(tmp_path):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    found = small_sweep(tmp_path / "store", trials=1)
    path, run_id = found.store / "mlflow.db", mlflow_runs(found.store)[1][0].info.run_id
    command.downgrade(_get_alembic_config(f"sqlite:///{path}"), "-1")
    moved = shutil.copytree(found.store, tmp_path / "moved")  # MLflow checks a path only once in a process
    assert mlflow_runs(open_database(moved))[1][0].info.run_id == run_id
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'later'")
    before = path.read_bytes()
    with pytest.raises(DseError, match=r"another release of MLflow.*rebuilt"):
        ui(found.store)
    assert path.read_bytes() == before


def test_a_tracking_server_that_is_away_gets_every_trial_later(tmp_path, monkeypatch):
    port, store, path = free_port(), tmp_path / "store", write_experiment(tmp_path, trials=3)
    uri = f"http://127.0.0.1:{port}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with pytest.warns(DseWarning, match="MLflow"):
        assert sweep(path, store=store, workers=0).counts["scored"] == 3
    options = ("--host", "127.0.0.1", "--port", port, "--workers", 1)
    with running("mlflow", "server", *options, cwd=new_store(tmp_path / "server")):
        wait_for(lambda: listening(port))
        found = sweep(path, trials=4, store=store, workers=0)
        assert_in_step(found, uri)
        artifacts = mlflow_client(uri).list_artifacts(mlflow_runs(uri)[1][0].info.run_id)
    assert [each.path for each in artifacts] == ["design.json"] and not (store / "mlflow.db").exists()


@pytest.fixture
def postgres():
    """A URL, and the function that starts or stops its server."""
    pytest.importorskip("psycopg")
    found = [shutil.which("pg_ctl"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed")
    program, port = next(filter(None, found)), free_port()
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def control(verb, check=True):
            serve = f"-h 127.0.0.1 -p {port} -k '' -F"
            options = ["-o", "-U dse -A trust -N"] if verb == "init" else ["-o", serve, "-l", "log", "-w"]
            command = [program, verb, "-D", "data", *options]
            subprocess.run(command, cwd=folder, user=user, check=check, capture_output=True)

        control("init")
        try:
            yield f"postgresql+psycopg://dse:secret@127.0.0.1:{port}/postgres", control
        finally:
            control("stop", check=False)


def test_optuna_in_postgresql(tmp_path, postgres):
    (url, control), path, store = postgres, write_experiment(tmp_path), new_store(tmp_path / "store")
    with pytest.warns(DseWarning, match="Optuna") as caught:
        sweep(path, trials=2, store=store, workers=0, optuna_storage=url)
    control("start")
    found = sweep(path, trials=4, store=store, workers=0, optuna_storage=url)
    assert_in_step(found, storage=url)
    assert not (store / "optuna.db").exists()
    assert not any("secret" in str(warning.message) for warning in caught)
    assert not any(b"secret" in file.read_bytes() for file in store.rglob("*.json"))


def test_a_bad_optuna_url_is_refused(tmp_path):
    with pytest.raises(DseError, match="no database URL"):
        sweep(write_experiment(tmp_path), store=tmp_path / "store", optuna_storage="my database")
