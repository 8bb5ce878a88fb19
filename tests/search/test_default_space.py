"""From data alone to an experiment, and what a sweep says of its data."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dse.api.sweep import sweep, write_experiment
from dse.cell import load_cell, save_cell
from dse.cli.main import app
from dse.errors import DseError, DseWarning
from dse.network import AveragePool, Conv
from dse.search.experiment.file import load_experiment
from dse.search.experiment.from_arguments import experiment_of
from dse.search.experiment.plan import prepare
from dse.search.experiment.space import Choice, is_searched
from dse.search.samplers.proposer import Proposer
from dse.search.store.sweep import SWEEP_FILE, load_sweep
from tests.search import support
from tests.support import random_cell, sized_cell


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_cell(replace(sized_cell(), covers_builds=True), "sizes.json")
    support.iris_table(tmp_path / "flowers.csv")
    return tmp_path


def planned(source, **options):
    return prepare(experiment_of(source, options))


def images(path, shape=(14, 14)):
    rng = np.random.default_rng(0)
    np.savez(path, x=rng.random((60, *shape)), y=np.arange(60) % 3)
    return path


def test_data_alone_searches_network_quantization_circuit_and_training(folder):
    plan = planned("flowers.csv", cell="sizes.json")
    searched = {key for key, dimension in plan.experiment.space.items() if is_searched(dimension)}
    assert searched >= {
        "depth",
        "width_1",
        "weight_bits_2",
        "cell_size_1",
        "cell_size_2",
        "temperature",
        "price",
    }
    assert plan.experiment.name == "flowers" and plan.experiment.scoring.folds > 1
    assert plan.experiment.objectives[0].metric == "mean_verified_with_mismatch_3sigma"
    assert len({params["cell_size_1"] for params in plan.first_trials}) == 3


@pytest.mark.parametrize("shape", [(5,), (14, 14), (8, 2), (3, 140), (3000, 1)])
def test_every_point_of_a_default_space_can_be_trained(folder, shape):
    plan = planned(images("patterns.npz", shape), cell="sizes.json")
    proposer = Proposer(plan.experiment, bool, plan.first_trials)
    layers = [layer for number in range(25) for layer in plan.blank(proposer.propose(number)).layers]
    kernels = {layer.codes.shape[:2] for layer in layers if isinstance(layer, Conv)}
    pools = {layer.size for layer in layers if isinstance(layer, AveragePool)}
    assert bool(kernels) == (len(shape) > 1)
    if plan.splits.train.series:
        assert pools and all(steps > 1 and across == 1 for steps, across in kernels | pools)
    assert plan.splits.train.series == (len(set(shape)) > 1)


@pytest.mark.parametrize(
    ("patterns", "storage", "widest"), [(60, "wired", 64), (60, "latch", 32), (20_000, "wired", 256)]
)
def test_widths_follow_the_data_and_only_latches_stop_at_the_fan_out(folder, patterns, storage, widest):
    """`sized` covers 32 weights on a front. Its 16 bias cells are no limit: wiring adds fronts for them."""
    pixels = np.random.default_rng(0).integers(0, 256, (patterns, 12, 12), dtype=np.uint8)
    np.savez("pictures.npz", x=pixels, y=np.arange(patterns) % 3)
    Path("e.toml").write_text(f'cell = "sized"\ndata = "pictures.npz"\n[circuit]\nstorage = "{storage}"\n')
    plan = planned("e.toml")
    assert plan.experiment.space["width_1"].max == widest
    assert (plan.first_trials[0]["width_1"] == widest) == (patterns > 10_000)
    proposer = Proposer(plan.experiment, bool, plan.first_trials)
    designs = [plan.blank(proposer.propose(number)) for number in range(12)]
    assert any("conv" in design.architecture for design in designs) == (storage == "wired")


def test_only_what_is_left_out_is_filled_in_and_version_1_keeps_its_defaults(folder):
    text = (
        'cell = "sizes.json"\ndata = "flowers.csv"\n[network]\nwidth = 5\n[quantization]\nweight_bits = 4\n'
    )
    Path("new.toml").write_text(text)
    Path("old.toml").write_text(f"format_version = 1\n{text}")
    new, old = (planned(name).experiment for name in ("new.toml", "old.toml"))
    assert [new.space[key] for key in ("depth", "width_1", "weight_bits")] == [
        Choice((x,)) for x in (1, 5, 4)
    ]
    assert is_searched(new.space["learning_rate"]) and "weight_bits_1" not in new.space
    assert not any(map(is_searched, old.space.values())) and "storage" not in old.space
    assert (old.search.sampler, old.trials, old.space["method"].values) == ("tpe", 50, ("variation-aware",))
    assert old.search.objectives == ["verified_accuracy_3sigma", "area_um2"]


@pytest.mark.parametrize("source", ["flowers.csv", "pictures.npz", "iris_signoff"])
def test_the_written_experiment_is_the_same_sweep(folder, source):
    images("pictures.npz")
    options = {} if source == "iris_signoff" else {"cell": "sizes.json", "temperature_c": (0, 70)}
    path = write_experiment(source, folder / "elsewhere" / "e.toml", balanced=True, name='a "σ"', **options)
    conditions = {"temperature_c": options.pop("temperature_c", None)}
    wanted = planned(
        source, name='a "σ"', search={"balanced": True}, conditions=conditions, **options
    ).experiment
    found = prepare(load_experiment(path)).experiment
    assert (found.name, found.data, found.tables()) == (wanted.name, wanted.data, wanted.tables())
    assert found.space["balanced"] == Choice((True,)) and "# " in path.read_text()
    with pytest.raises(DseError, match="--force"):
        write_experiment(source, path)


def test_a_sweep_of_the_first_release_keeps_its_defaults_whatever_its_file_says(tmp_path):
    v1 = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v1", tmp_path / "v1")
    path, stored = v1 / "bars.toml", load_sweep("bars", v1 / "store")
    path.write_text(path.read_text("utf-8").replace("format_version = 1", ""), "utf-8")
    assert prepare(experiment_of(path, {}, v1 / "store")).experiment.tables() == stored.experiment
    assert experiment_of(path, {"name": "other"}, v1 / "store").version == 3
    assert stored.headline.name == "verified_accuracy_3sigma" and "without mismatch" in stored.caveat
    # A built-in experiment has changed since, so the stored one takes its place.
    iris = shutil.copytree(stored.folder, stored.folder.with_name("iris")) / SWEEP_FILE
    text = iris.read_text().replace('"bars.csv"', '"iris"').replace('"bars"', '"iris"')
    iris.write_text(text.replace('"cell": "cell"', '"cell": "compact"').replace("[4,4,1]", "null"))
    with pytest.warns(DseWarning, match="earlier release"):
        resumed = experiment_of("iris", {"trials": 9}, v1 / "store")
    assert resumed.tables() == {**load_sweep("iris", v1 / "store").experiment, "trials": 9}


@pytest.mark.parametrize(("rows", "words"), [(slice(50), "one class|single class"), (slice(52), "too few")])
def test_data_that_cannot_be_split_is_refused_before_any_trial(folder, rows, words):
    with pytest.raises(DseError, match=words):
        sweep(support.iris_table(folder / "few.csv", rows), cell="sizes.json")
    assert not (folder / "mlruns").exists()


def test_conditions_narrow_the_trials_and_the_test_figures(folder):
    conditions = {"temperature_c": [0, 70], "supply_v": 1.2}
    found = support.small_sweep(folder / "store", trials=1, cell="sizes.json", conditions=conditions)
    (cell,) = load_sweep("small", found.store).cells.values()
    assert (cell.temperature_range_c, cell.supply_range_v) == ((0, 70), (1.2, 1.2))
    assert planned("small.toml").task.cells["sizes"].parameters == cell.parameters
    with pytest.raises(DseError, match=r"conditions\.temperature_c was"):
        sweep("small.toml", store=found.store, temperature_c=27)


def test_a_rare_class_that_is_never_found_is_not_hidden(folder):
    """The label comes first, and nothing tells the rare class apart."""
    rng = np.random.default_rng(0)
    rows = [
        f"{'fault' if n % 30 == 7 else 'ok'},{','.join(map(str, rng.normal(size=4).round(3)))}\n"
        for n in range(300)
    ]
    Path("parts.csv").write_text("class,a,b,c,d\n" + "".join(rows))
    save_cell(random_cell(), "cell.json")
    support.write_experiment(folder, trials=1, data="parts.csv", network={"width": 2})
    arguments = ["sweep", "small.toml", "--workers", "0", "--store", str(support.new_store("store"))]
    with pytest.warns(DseWarning, match="never predicts the class 'fault'.*--balanced"):
        printed = " ".join(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.split())
    for words in (
        "column 'class'",
        "fault (10)",
        "largest class 96.7 %",
        "'fault' 0.0 %",
        "has no mismatch data",
    ):
        assert words in printed
    assert planned("small.toml", search={"balanced": True}).task.objectives[0].metric == (
        "balanced_verified_accuracy_3sigma"
    )


def test_a_size_that_cannot_be_used_fails_its_trials_and_not_the_sweep(folder, monkeypatch):
    fails = {"huge": "Its weights are not monotonic."}
    monkeypatch.setattr(
        "dse.search.experiment.cells.model_with_sizes", lambda cell, *_, **__: (load_cell(cell), dict(fails))
    )
    changes = {"network": {"width": 3}, "training": {"learning_rate": 0.03}, "search": {"sampler": "grid"}}
    sizes = {"cell_size": ["small", "huge"]}
    with pytest.warns(DseWarning, match="'huge' of the cell 'sizes' cannot be used.*monotonic"):
        found = support.small_sweep(folder / "store", trials=4, cell="sizes.json", circuit=sizes, **changes)
    assert found.counts == {"scored": 1, "stopped": 0, "failed": 3}
    assert found.ranking[0].circuit["sizes"] == "small/small"
    assert {layer.cell_size for layer in found.design(found.ranking[0]).layers} == {"small"}
    assert all("'huge'" in trial.reason for trial in found.trials if trial.state == "failed")


def test_new_sweeps_make_whole_chips_and_files_of_version_2_keep_sized(folder):
    Path("old.toml").write_text('format_version = 2\ndata = "flowers.csv"\n')
    assert list(load_experiment("old.toml").cell_origins) == ["sized"]
    plan = planned("flowers.csv")
    assert list(plan.cells) == ["lean"] and plan.experiment.space["scaling"] == Choice(("window",))
    assert (
        is_searched(plan.experiment.space["unsettled"]) and not plan.blank(plan.first_trials[0]).signed_inputs
    )
