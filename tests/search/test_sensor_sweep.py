"""A sweep of series by subject, from its files to the package; and what stored sweeps keep."""

import html
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import dse
from dse.cell import load_cell
from dse.cli.main import app
from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.search.experiment.from_arguments import experiment_of
from dse.search.experiment.plan import prepare
from dse.search.store.resume import open_sweep
from dse.search.store.sweep import save_record
from dse.training import Architecture, TrainingSettings, train
from tests.data.support import by_subject, write
from tests.search.support import new_store, scored, write_experiment
from tests.support import random_cell

pytestmark = pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")


def test_series_by_subject_from_the_files_to_the_sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, labels = np.random.RandomState(0), np.arange(240) % 2
    series = 0.1 * random.normal(size=(240, 16, 2))
    # A swing up and down at any time. Its sign is random, so that no weighted sum of the steps finds it.
    for row in np.flatnonzero(labels):
        series[row, (at := random.randint(1, 13)) : at + 2, 0] += random.choice([-1, 1]) * np.array([2, -2])
    series[5, 3, 1] = 65535
    for name, array in (("X", series), ("y", labels), ("subject", np.arange(240) // 24)):
        np.save(f"{name}_all.npy", array)
    path = write_experiment(
        tmp_path,
        trials=1,
        data={"name": "X_all.npy"},
        network={"convolutions": 1, "filters": 4, "kernel": 3, "pool": 4, "depth": 0, "width": 2},
        training={"learning_rate": 0.03, "steps": 400},
    )
    store = str(new_store("store"))
    result = CliRunner().invoke(
        app, ["sweep", str(path), "--group", "subject", "--store", store, "--workers", "0"]
    )
    assert result.exit_code == 0, result.output
    for name in Path().glob("*.npy"):
        name.unlink()  # the store has its own copies
    picked = dse.pick_design("small", store=store)
    assert picked.design.architecture.startswith("16x1x2-conv4k3-pool4")
    assert picked.test["nominal_accuracy"] > 0.95
    dse.save_design(picked.design, "design.json")
    design = dse.load_design("design.json")
    assert design.sha256 == picked.design.sha256 and design.data.group == "subject"
    dse.export_design(design, "package", vectors=2)
    page = html.unescape(dse.write_report("small", "page.html", store=store).read_text("utf-8"))
    for text in (str(design.provenance), page, Path("package/signoff.md").read_text("utf-8")):
        assert "splits are whole groups of" in text and "channel 2, in row 6" in text


@pytest.mark.parametrize(
    ("options", "cause"), [({"group": "who"}, "no column"), ({"group": "site"}, "too few")]
)
def test_bad_groups_are_refused_before_anything_is_stored(tmp_path, options, cause):
    features, labels, _ = by_subject()
    write(tmp_path / "d.csv", features, labels, site=np.arange(200) // 100)
    with pytest.raises(DseError, match=cause):
        dse.run_sweep(write_experiment(tmp_path, data={"name": "d.csv", **options}), store=tmp_path / "store")
    assert not list(tmp_path.glob("store/sweeps/*/sweep.json"))


def test_a_loss_limit_lets_training_pass_over_hopeless_patterns():
    features = np.r_[np.linspace(-1, -0.2, 40), np.linspace(0.2, 1, 40), np.full(10, 3)][:, None]
    data, cell = Dataset(features, np.arange(90) // 40 % 2, ("a", "b")), random_cell()
    settings = TrainingSettings(Architecture(()), method="mismatch-aware", margin=0.0, steps=300)
    right = []
    for limit in (0.0, 1.0):
        design = train(replace(settings, loss_limit=limit), data, cell).design
        right.append(round(90 * dse.verify_design(design, data, cell, sigmas=[1]).nominal_accuracy))
    assert right[0] < right[1] == 80


def test_a_stored_sweep_of_version_2_keeps_its_splits_whatever_its_file_says(tmp_path):
    v2 = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v2", tmp_path / "v2")
    path, stored = v2 / "parts.toml", dse.load_sweep("parts", v2 / "store")
    assert experiment_of(path, {}).data.rules == 2
    path.write_text(path.read_text("utf-8").replace("format_version = 2", ""), "utf-8")
    plan = prepare(experiment_of(path, {}, v2 / "store"))
    assert plan.experiment.tables() == stored.experiment and plan.experiment.data.rules == 2
    assert plan.splits.test.sha256 == stored.splits.test.sha256
    assert experiment_of(path, {"name": "other"}, v2 / "store").data.rules == 3


def test_a_stored_sweep_keeps_its_model_of_a_built_in_cell(tmp_path):
    path = write_experiment(tmp_path, cell="compact")
    plan = prepare(experiment_of(path, {}))
    earlier = {"compact": replace(load_cell("compact"), valid_sigma=3.25, narrowed_from=None)}
    begun = open_sweep(replace(plan, cells=earlier, task=replace(plan.task, cells=earlier)), tmp_path)
    save_record(begun, scored(0, 0.5, 100))
    with pytest.warns(DseWarning, match="goes on with the one that it had"):
        resumed = prepare(experiment_of(path, {}, tmp_path))
    assert open_sweep(resumed, tmp_path).id == begun.id
    assert (
        resumed.task.cell_refs["compact"].sha256 == earlier["compact"].sha256 != plan.cells["compact"].sha256
    )
