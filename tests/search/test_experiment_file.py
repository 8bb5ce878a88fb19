import codecs
import os
from dataclasses import replace

import pytest

from dse.api.sweep import sweep
from dse.cell import save_cell
from dse.data import DataSource
from dse.errors import DseError
from dse.search.experiment.file import built_in_experiments, load_experiment
from dse.search.experiment.plan import prepare
from dse.search.experiment.space import Choice, Range, grid, training_settings
from dse.search.samplers.proposer import Proposer
from dse.training import Convolution
from tests.search.support import write_experiment
from tests.support import random_cell

# The weights of 30-8-16-1, 4-8-3, and a 7×7 filter before 64-64-10; and a quarter of 196-10-10 on `matched`.
BUDGETS = {
    "breast_cancer": ("weights", 384),
    "iris": ("weights", 56),
    "mnist_cnn": ("weights", 4785),
    "mnist_full": ("chip_area_um2", 70000),
    "mnist_dense": ("area_um2", 52750),
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trails": 3}, ["'trails'", "'trials'"]),
        ({"training": {"learning_rte": 0.1}}, ["training.learning_rte", "'learning_rate'"]),
        ({"training": {"weight_bits": 4}}, ["training.weight_bits", "[quantization]"]),
        ({"network": {"width": {"min": 2, "mx": 4}}}, ["network.width.mx", "'max'"]),
        ({"network": {"width": {"min": 9, "max": 4}}}, ["network.width", "min 9 is above"]),
        ({"network": {"width": {"min": 2, "max": 9, "step": 4}}}, ["network.width", "steps of 4"]),
        ({"network": {"width": [4, 0]}}, ["network.width", "from 1"]),
        ({"network": {"width": []}}, ["network.width", "no choice"]),
        ({"network": {"width": 4.5}}, ["network.width", "whole number"]),
        ({"network": {"width_2": 4, "depth": 1}}, ["network.width_2", "depth"]),
        ({"format_version": 1, "network": {"kernel": 5}}, ["network.kernel", "convolutions"]),
        ({"network": {"depth": {"min": 1, "max": 10**9}}}, ["network.depth"]),
        ({"network": {"convolutions": [0, 1]}}, ["convolutions", "images"]),
        ({"network": {"single_output": True}}, ["single output"]),
        ({"quantization": {"weight_bits": {"min": 4, "max": 7}}}, ["quantization.weight_bits", "2 to 6"]),
        ({"quantization": {"input_bits": [2, 7]}}, ["quantization.input_bits", "1 to 6"]),
        ({"quantization": {"input_bits": "digital"}}, ["quantization.input_bits", '"analog"']),
        ({"quantization": {"input_bits": [2, "analog"]}}, ["input_bits", "digital inputs"]),
        ({"quantization": {"input_clip": 2}}, ["quantization.input_clip", "0 to 1"]),
        ({"circuit": {"unsettled": 0.1}}, ["circuit.unsettled", "no periphery"]),
        ({"training": {"weight_decay": {"min": 0, "max": 1, "log": True}}}, ["weight_decay", "above 0"]),
        ({"training": {"method": "variation_aware"}}, ["training.method", "'variation-aware'"]),
        ({"search": {"sampler": "nsga-ii"}}, ["search.sampler", "'nsga2'"]),
        ({"search": {"sampler": "grid"}}, ["training.learning_rate", "step"]),
        ({"search": {"objectives": ["area"]}}, ["search.objectives", "'area_um2'"]),
        ({"search": {"objectives": ["test_nominal_accuracy"]}}, ["never chooses by the test split"]),
        ({"search": {"objectives": ["yield_with_mismatch"]}}, ["yield_target"]),
        ({"scoring": {"yield_target": 95}}, ["scoring.yield_target", "0.95"]),
        ({"scoring": {"sigmas": [3, 5]}}, ["scoring.sigmas", "4σ"]),
        ({"scoring": {"folds": 99}}, ["scoring.folds"]),
        ({"constraints": {"nominal_accuracy": {"min": 90}}}, ["constraints.nominal_accuracy", "0.95"]),
        ({"constraints": {"weights": 56}}, ["constraints.weights", "min, max"]),
        ({"data": {"name": "flowers.csv"}}, ["data.name", "flowers.csv"]),
        ({"data": {"name": "irsi"}}, ["data.name", "'iris'"]),
        ({"cell": "gone.json"}, ["cell", "gone.json"]),
        ({"signoff": {}}, ["[signoff]", "search.finalists"]),
        ({"signoff": {}, "search": {"finalists": 1}}, ["[signoff]", "netlist"]),
        ({"network": {"hidden": [8]}}, ["network.hidden", "depth and width"]),
        ({"training": {"temperature": 1, "softmax_temperature": 1}}, ["both of its names"]),
        ({"training": {"price": 0.1}, "cell": "matched"}, ["training.price", "circuit.storage"]),
        ({"quantization": {"weight_bits_3": 4}}, ["quantization.weight_bits_3", "number of layers"]),
        ({"circuit": {"storage": "wire"}}, ["circuit.storage", "'wired'"]),
        ({"circuit": {"storage": "wired"}, "cell": "matched"}, ["wired"]),
        ({"circuit": {"cell_size": "small"}}, ["no size 'small'"]),
        ({"conditions": {"temperature_c": [85, -40]}}, ["conditions.temperature_c", "low to high"]),
        ({"conditions": {"supply_v": "high"}}, ["conditions.supply_v", "[low, high]"]),
        ({"conditions": {"supply_v": [1.1, 1.3]}}, ["covers 1.2 V"]),
        ({"conditions": {"supply": 1.2}}, ["conditions.supply", "'supply_v'"]),
        ({"search": {"objectives": ["nominal_accuracy", "energy_nj"]}}, ["energy_nj", "no timing data"]),
        ({"constraints": {"latency_us": {"max": 5}}}, ["latency_us", "no timing data"]),
        ({"data": {"name": "iris", "test_file": "gone.csv"}}, ["data.test_file", "gone.csv"]),
        ({"trials": 100_001}, ["trials", "100000"]),
        ({"format_version": 4, "novelty": 1}, ["newer", "Upgrade"]),
    ],
)
def test_bad_experiment_is_refused_before_anything_is_stored(tmp_path, changes, words):
    with pytest.raises(DseError) as refusal:
        sweep(
            write_experiment(tmp_path, **changes),
            store=tmp_path / "store",
            workers=0,
            begun=lambda _: pytest.fail("It began."),
        )
    assert all(word in str(refusal.value) for word in words), refusal.value
    assert not (tmp_path / "store").exists()


def test_an_objective_that_the_cell_has_no_data_for_is_refused(tmp_path):
    save_cell(random_cell(), tmp_path / "cell.json")
    changes = {"search": {"objectives": ["yield_with_mismatch"]}, "scoring": {"yield_drop": 0.03}}
    with pytest.raises(DseError, match=r"yield_with_mismatch.*no data"):
        prepare(load_experiment(write_experiment(tmp_path, **changes)))


def test_broken_toml_is_named_by_its_line(tmp_path):
    (tmp_path / "a.toml").write_text('data = "iris"\ntrials = \n')
    with pytest.raises(DseError, match="line 2"):
        load_experiment(tmp_path / "a.toml")


def test_a_file_in_a_code_page_is_to_be_saved_as_utf_8(tmp_path):
    (tmp_path / "a.toml").write_bytes('description = "Ирисы Фишера"\ndata = "iris"'.encode("cp1251"))
    with pytest.raises(DseError, match="Save the experiment file as UTF-8") as refusal:
        load_experiment(tmp_path / "a.toml")
    assert "--encoding" not in str(refusal.value)


@pytest.mark.parametrize(
    ("mark", "encoding"), [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
def test_marks_and_crlf_change_nothing(tmp_path, mark, encoding):
    path = write_experiment(tmp_path, description="3σ")
    clean = load_experiment(path)
    path.write_bytes(mark + path.read_text().replace("\\u03c3", "σ").replace("\n", "\r\n").encode(encoding))
    assert load_experiment(path) == clean


def test_each_layer_has_its_own_dimension(tmp_path):
    network = {"depth": [1, 2], "width": {"min": 2, "max": 4}, "width_2": 7}
    space = load_experiment(write_experiment(tmp_path, network=network, training={"learning_rate": 1})).space
    assert (space["width_1"], space["width_2"]) == (Range(2, 4), Choice((7,)))
    hidden = [training_settings(params).architecture.hidden for params in grid(space)]
    assert hidden == [(2,), (3,), (4,), (2, 7), (3, 7), (4, 7)]


def test_bits_are_drawn_once_unless_a_layer_has_its_own_and_sizes_for_each_layer(tmp_path):
    changes = {
        "network": {"width": 4},
        "training": {"learning_rate": 1},
        "circuit": {"cell_size": ["a", "b"]},
    }
    path = write_experiment(tmp_path, quantization={"weight_bits": [3, 4], "weight_bits_2": 6}, **changes)
    found = [training_settings(params) for params in grid(load_experiment(path).space)]
    assert [(each.layer_bits, each.cell_sizes) for each in found] == [
        ((bits, 6), (first, second)) for bits in (3, 4) for first in "ab" for second in "ab"
    ]


def test_convolutions_are_searched(tmp_path):
    network = {"convolutions": [0, 1], "kernel": [3, 7], "pool": 2, "padding": "same", "width": 8}
    space = load_experiment(write_experiment(tmp_path, network=network, training={"learning_rate": 1})).space
    found = [training_settings(params).architecture.convolutions for params in grid(space)]
    assert found == [(), (Convolution(1, 3, 1, "same", 2),), (Convolution(1, 7, 1, "same", 2),)]


@pytest.mark.parametrize("name", built_in_experiments())
def test_shipped_experiments_fit_their_data_and_cells(name):
    if name == "mnist_full" and "DSE_MNIST" not in os.environ:
        experiment = replace(load_experiment(name), data=DataSource("mnist-5k"))
    else:
        experiment = load_experiment(name)
    plan = prepare(experiment)
    params = Proposer(plan.experiment, lambda params: plan.excess(params) is None).propose(0)
    assert plan.excess(params) is None
    assert (plan.experiment.signoff is not None) == (name == "iris_signoff")
    if name in BUDGETS:
        assert BUDGETS[name] in [(each.metric, each.most) for each in plan.experiment.constraints]
