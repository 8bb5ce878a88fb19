"""Small real sweeps, on a made-up cell."""

import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

from dse.cell import save_cell
from dse.data import DataSource
from dse.search.store.record import TrialRecord
from tests.support import random_cell

# All of its networks share one compiled program.
SMALL = {
    "name": "small",
    "trials": 6,
    "cell": "cell.json",
    "data": {"name": "iris"},
    "network": {"width": {"min": 2, "max": 12}},
    "training": {"steps": 200, "learning_rate": {"min": 0.005, "max": 0.1, "log": True}},
    "search": {"finalists": 0, "default_space": False},
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def small_tables(**changes):
    """`SMALL`, with each table among `changes` merged into its own."""
    merged = {
        key: {**SMALL[key], **value}
        if isinstance(SMALL.get(key), dict) and isinstance(value, dict)
        else value
        for key, value in changes.items()
    }
    return {**SMALL, **merged}


def write_experiment(folder, **changes):
    folder = Path(folder)
    if not (folder / "cell.json").exists():
        save_cell(random_cell(mismatch=0.02), folder / "cell.json")
    path = folder / "small.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in small_tables(**changes).items()))
    return path


@cache
def _empty_database():
    from dse.tracking.database import open_database

    folder = tempfile.TemporaryDirectory()
    (Path(folder.name) / "sweeps").mkdir()
    open_database(Path(folder.name))
    return folder


def new_store(path):
    """A store with an empty MLflow database, which takes seconds to make and none to copy."""
    path = Path(path)
    path.mkdir(parents=True, exist_ok=True)
    if not (path / "mlflow.db").exists():
        shutil.copy(Path(_empty_database().name) / "mlflow.db", path)
    return path


def small_sweep(store, **changes):
    """Run `SMALL` in this process. Its files lie beside the store."""
    from dse.api.sweep import sweep

    return sweep(write_experiment(Path(store).parent, **changes), store=new_store(store), workers=0)


def iris_table(path, rows=slice(None)):
    iris = DataSource("iris").load()
    pairs = list(zip(iris.features, iris.labels, strict=True))[rows]
    path.write_text(
        "a,b,c,d,label\n" + "".join(f"{','.join(map(str, x))},{iris.classes[y]}\n" for x, y in pairs)
    )
    return path


def scored(number, accuracy, area, margin=0.0, **more):
    figures = {"verified_accuracy_3sigma": accuracy, "area_um2": area, "margin": margin}
    return TrialRecord(number, "scored", more.pop("params", {"cell": "cell"}), figures, **more)


def mlflow_client(store):
    from dse.tracking.recorder import MlflowClient

    return MlflowClient(store if isinstance(store, str) else f"sqlite:///{store}/mlflow.db")


def mlflow_runs(store, name="small"):
    """The parent run, and its children in the order of their trials."""
    client = mlflow_client(store)
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    (parent,) = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    assert len(children) == len(runs) - 1
    return parent, sorted(children, key=lambda run: int(run.data.tags["dse.trial"]))


def assert_in_step(sweep, tracking=None, storage=None):
    """MLflow and Optuna each hold every ended trial once, with its figures, and nothing that is running."""
    import optuna

    numbers = [trial.number for trial in sweep.trials]
    parent, children = mlflow_runs(tracking or sweep.store, sweep.name)
    assert [int(run.data.tags["dse.trial"]) for run in children] == numbers
    assert "RUNNING" not in {run.info.status for run in [parent, *children]}
    for trial, run in zip(sweep.trials, children, strict=True):
        assert run.data.metrics.items() >= trial.metrics.items()
    study = optuna.load_study(study_name=sweep.name, storage=storage or f"sqlite:///{sweep.store}/optuna.db")
    assert study.metric_names == [each.metric for each in sweep.objectives]
    held = sorted(study.trials, key=lambda trial: trial.user_attrs["dse_trial"])
    assert [trial.user_attrs["dse_trial"] for trial in held] == numbers
    for trial, frozen in zip(sweep.trials, held, strict=True):
        assert frozen.state.is_finished() and frozen.params.items() <= trial.params.items()
        if trial.state == "scored":
            assert frozen.values == [trial.metrics[each.metric] for each in sweep.objectives]
