"""What a release stored must open, whole, in every later one. Add fixtures; never rewrite them.

`fixtures/v1` was made in a folder /project by `dse sweep bars.toml --store store` and `dse pick`, and
`fixtures/v2` likewise from parts.toml, on a made-up cell. `v1/models` holds the designs of version 1,
and `v3/models` the built-in designs as they were on `sized`.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mlflow import MlflowClient

import dse
from dse.cell.circuit.placing import circuit_of, load_circuit
from dse.errors import DseWarning
from dse.network.evaluate import evaluate
from dse.search.experiment.file import load_experiment


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(Path(__file__).parent / "fixtures" / "v1", tmp_path / "v1")


def test_cell_model_and_design(v1):
    cell, design = dse.load_cell(v1 / "cell.json"), dse.load_design(v1 / "design.json")
    assert cell.sha256 == "6b730e02c36237642e2f70d7fbb977c19a49804139c16a09d8c3daeab7b87337"
    assert design.sha256 == "7e3aef1311d9782174974bf9f6c04c2498d4f3afeada13f72934852cb18f7f5d"
    assert cell.has_mismatch and cell.bias.cost and "bias" in circuit_of(cell).stages
    outputs = evaluate(design, cell, design.input_currents_na([np.arange(16) % 9]))
    np.testing.assert_allclose(outputs, [[4.35768319, -93.60195766]], rtol=1e-7)
    result = dse.verify_design(design, cell=cell)
    assert (result.patterns, result.nominal_accuracy) == (8, design.provenance["test"]["nominal_accuracy"])


def test_experiment_and_cell_folder(v1):
    experiment = load_experiment(v1 / "bars.toml")
    assert (experiment.trials, experiment.data.image_shape, experiment.scoring.sigmas) == (
        2,
        (4, 4, 1),
        [1, 3],
    )
    assert load_circuit(v1 / "circuit").settings.hidden.cell == "synapse"


def test_store_opens_and_resumes(v1):
    store = v1 / "store"
    before = dse.load_sweep("bars", store)
    assert (len(before.trials), before.picked) == (2, 0)
    assert dse.pick_design("bars", store=store).design.sha256 == dse.load_design(v1 / "design.json").sha256
    after = dse.run_sweep(v1 / "bars.toml", store=store, trials=3, workers=0)
    assert after.trials[:2] == before.trials and after.trials[2].state != "failed"
    client = MlflowClient(f"sqlite:///{store / 'mlflow.db'}")
    runs = client.search_runs([client.get_experiment_by_name("bars").experiment_id])
    assert len(runs) == 1 + 3
    first = next(run for run in runs if run.info.run_name.startswith("#0 "))
    assert first.info.run_name.endswith("nA") and "accuracy_percent" in first.data.metrics
    assert "kept no reason" in before.decision.reason and "pick.why" in first.data.tags
    assert "design.json" in [artifact.path for artifact in client.list_artifacts(first.info.run_id)]


@pytest.mark.parametrize(
    ("name", "verified", "area_um2"),
    [("iris", 69, 293), ("breast_cancer", 112, 7231), ("mnist_dense", 890, 210_997)],
)
def test_the_designs_of_version_1_give_their_figures(v1, name, verified, area_um2):
    path = v1 / "models" / f"{name}.json"
    assert dse.verify_design(path, sigmas=[3]).levels[0].verified == verified
    assert round(dse.describe_design(path)["area_um2"]) == area_um2


def test_the_files_of_version_2(tmp_path):
    v2 = shutil.copytree(Path(__file__).parent / "fixtures" / "v2", tmp_path / "v2")
    cell, design = dse.load_cell(v2 / "cell.json"), dse.load_design(v2 / "design.json")
    assert cell.sha256 == "29109de885bb85144fc1f7afee857c6f68256262b81f735fd04d2b6fef980e65"
    assert design.sha256 == "d557c4b10c8646899c2a11a0404e92520be664725c7f358af403cf5fba58db11"
    assert (list(cell.sizes), cell.temperature_range_c) == (["small", "medium", "large"], (-40, 85))
    assert design.storage == "wired" and design.preprocessing.treatment is not None
    result = dse.verify_design(design, cell=cell, sigmas=[3], mismatch=True, temperature_c=(0, 70))
    assert result.levels[0].verified_accuracy == design.provenance["test"]["verified_with_mismatch_3sigma"]
    assert load_circuit(v2 / "circuit").settings.sizes["large"]["unit_l"] == 10e-6
    with pytest.warns(DseWarning, match="figures with mismatch that it stored are too high"):
        before = dse.load_sweep("parts", v2 / "store")
    assert dse.pick_design("parts", store=v2 / "store").design.sha256 == design.sha256
    after = dse.run_sweep(v2 / "parts.toml", store=v2 / "store", trials=3, workers=0)
    assert after.trials[:2] == before.trials and after.trials[2].state != "failed"


def test_a_design_on_the_released_sized_gets_a_corrected_bound_and_can_be_moved(tmp_path):
    """`v2/iris.json` is the design of release 133abda, of whose 75 patterns that verified 73 and 70."""
    path = Path(__file__).parent / "fixtures" / "v2" / "iris.json"
    assert dse.verify_design(path, sigmas=[3]).levels[0].verified == 73
    with pytest.warns(DseWarning, match="--cell sized --steps 0"):
        result = dse.verify_design(path, sigmas=[3], mismatch=True)
    assert 60 < result.levels[0].verified < 70 and result.summary()["tolerances"] == {}
    dse.save_cell(result.network.cell, tmp_path / "copy.json")
    copy = dse.load_cell(tmp_path / "copy.json")
    assert copy.corrected and copy.sha256 == dse.load_design(path).cell.sha256
    assert copy.behaviour() == result.network.cell.behaviour()  # and is not widened twice
    moved = dse.fine_tune(path, cell="sized", steps=0).design
    assert moved.cell.sha256 == dse.load_cell("sized").sha256
    assert moved.behaviour() == dse.load_design(path).behaviour()


@pytest.mark.parametrize("name", ["iris", "breast_cancer", "mnist_dense", "mnist_cnn"])
def test_the_designs_on_sized_still_open(name):
    design = dse.load_design(Path(__file__).parent / "fixtures" / "v3" / "models" / f"{name}.json")
    assert design.cell.sha256 == dse.load_cell("sized").sha256 and design.period_us is None
    assert dse.verify_design(design, sigmas=[1]).nominal_accuracy > 0.9
