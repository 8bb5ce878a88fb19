"""What training makes of the hardware, without TensorFlow: branches, fan-out, dead neurons and balance."""

from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell
from dse.chip.cost import cost
from dse.data import Dataset, DataSource
from dse.errors import DseError
from dse.network import AveragePool, Conv, Dense, wire
from dse.network.coverage import uncovered
from dse.network.evaluate import evaluate_ideal, ideal_node_currents, predictions
from dse.training import Architecture, Convolution, TrainingSettings, check, default_steps
from dse.training.compiled.problem import pose
from dse.training.methods.dead import without_dead_channels
from dse.training.methods.schedule import chunks
from dse.training.plan import blank_design
from dse.training.run import Run
from tests.support import make_design, random_cell, random_design, sized_cell

CELL = sized_cell(fan_out=16)
IRIS = DataSource("iris").splits().train
IMAGES = Dataset(
    np.random.default_rng(0).uniform(size=(20, 81)), np.arange(20) % 2, ("a", "b"), None, (9, 9, 1)
)
TAIL = TrainingSettings(method="mismatch-aware")


def test_each_layer_gets_its_size_and_only_the_branches_of_its_bits():
    architecture = Architecture((4,), (Convolution(1, 2, pool=2),))
    settings = replace(
        TAIL, architecture=architecture, cell_sizes=("small", "large", None), layer_bits=(2, 4, 6)
    )
    design = blank_design(replace(settings, storage="latch"), IMAGES, CELL)
    found = [(wiring.stage, wiring.size, wiring.branches) for wiring in wire(design)]
    assert found == [
        ("hidden", "small", 16),
        ("hidden", "small", 4),
        ("hidden", "large", 28),
        ("hidden", None, 31),
    ]
    assert uncovered(design, CELL) == []
    assert blank_design(settings, IMAGES, CELL).signed_inputs
    assert blank_design(replace(settings, storage="latch", scaling="standard"), IMAGES, CELL).signed_inputs


def test_a_model_of_whole_cells_keeps_every_branch():
    cell = replace(CELL, covers_builds=False)
    assert uncovered(blank_design(replace(TAIL, storage="latch", layer_bits=(3,)), IRIS, cell), cell) == []
    with pytest.raises(DseError, match="whole cells only"):
        check(replace(TAIL, storage="wired"), IRIS, cell)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cell_sizes": ("smal",)}, "Did you mean 'small'"),
        ({"cell_sizes": ("small",) * 3}, "each of 2 layers"),
        ({"layer_bits": (7,)}, "weight_bits"),
        ({"storage": "fuse"}, "wired, latch, external"),
        ({"price": 0.1}, "needs the storage"),
        ({"price": 0.1, "method": "post-training"}, "mismatch-aware"),
        ({"steps": "many"}, "steps"),
        ({"architecture": Architecture((17,))}, "17 cells on one front.*fan-out of 16"),
    ],
)
def test_impossible_hardware_is_refused(changes, message):
    with pytest.raises(DseError, match=message):
        check(replace(TAIL, **changes), IRIS, CELL)


@pytest.mark.parametrize(
    "architecture", [Architecture((40,)), Architecture((), (Convolution(6, 5, 2, "same"), Convolution(9, 2)))]
)
def test_wired_weights_are_thinned_to_the_fan_out(architecture):
    run = Run(replace(TAIL, architecture=architecture, storage="wired"), 100, IMAGES, CELL, 0, None)
    assert uncovered(run.problem.packing.design(run.weights()), CELL)
    run.prune(0)
    design = run.problem.packing.design(run.weights())
    assert uncovered(design, CELL) == [] and wire(design)[0].fan_out == 16


def test_a_price_rounds_to_cheaper_codes_nearby_and_only_where_the_loss_is_flat():
    cell = replace(load_cell("matched"), covers_builds=True)
    problem = pose(replace(TAIL, storage="wired", price=0.1), IMAGES, cell)
    packing, vector = problem.packing, problem.packing.initial(np.random.default_rng(0)) * 3
    designs = []
    for curvature in (1e9, 1e-2):
        problem.codes.prefer_cheap_codes(np.full(packing.size, curvature), 1e-5)
        designs.append(packing.design(problem.codes.rounded(np.clip(vector, -31 / 16, 31 / 16))))
    nearest, cheap = (design.layers[0].codes for design in designs)
    np.testing.assert_array_equal(nearest, packing.design(vector).layers[0].codes)
    assert np.abs(cheap - nearest).max() <= 4
    assert np.bitwise_count(cheap[cheap != 0]).mean() < 0.8 * np.bitwise_count(nearest[nearest != 0]).mean()
    assert cost(designs[1], cell).chip_area_um2 < 0.85 * cost(designs[0], cell).chip_area_um2


def test_dead_neurons_and_filters_go_and_the_outputs_stay():
    rng = np.random.default_rng(0)
    filters, hidden, last = (rng.integers(1, 9, shape) for shape in ((2, 2, 1, 4), (4, 4, 4, 5), (5, 2)))
    filters[..., 0] *= -1  # never on
    hidden[:, :, 1] = 0  # not read
    hidden[:, :, 2, 1:] = last[0] = 0  # read only by a neuron that is not read
    layers = (
        Conv(filters, [0, 1, 2, 3]),
        AveragePool(),
        Dense(hidden.reshape(-1, 5), range(5)),
        Dense(last, [0, 1]),
    )
    design = make_design(layers, (9, 9, 1))
    trimmed, inputs_na = (
        without_dead_channels(design, IMAGES.features),
        design.input_currents_na(IMAGES.features),
    )
    assert trimmed.architecture == "9x9x1-conv1k2-pool2-4-2"
    np.testing.assert_allclose(evaluate_ideal(trimmed, inputs_na), evaluate_ideal(design, inputs_na))
    silent = make_design([Dense(np.zeros((81, 3)), [0, 0, 0]), Dense(np.zeros((3, 2)), [0, 0])], (81,))
    assert without_dead_channels(silent, IMAGES.features).architecture == "81-1-2"


def test_balanced_batches_hold_each_class_as_often():
    labels = np.repeat([0, 1, 2], [190, 8, 2])
    _, batches = next(
        chunks(replace(TAIL, balanced=True), 100, np.arange(200), labels, np.random.default_rng(0))
    )
    np.testing.assert_allclose(np.bincount(batches.labels.ravel()) / batches.labels.size, 1 / 3, atol=0.01)
    assert set(batches.inputs.ravel()) == set(range(200))


def test_more_data_gets_more_steps_but_fewer_passes():
    counts = np.array([100, 3000, 50_000])
    steps = np.array([default_steps(IRIS.take(np.zeros(count, int))) for count in counts])
    assert (np.diff(steps) > 0).all() and (np.diff(steps / counts) < 0).all()


def test_a_design_to_continue_is_scaled_into_range_and_keeps_its_classes():
    start = random_design(3, (4, 8, 8, 3), classes=IRIS.classes, unit_current_na=100.0)
    run = Run(
        replace(TAIL, architecture=Architecture((8, 8))), 100, IRIS, random_cell(limit_na=1000.0), 0, start
    )
    inputs_na = start.input_currents_na(IRIS.features)
    before, after = (
        ideal_node_currents(each, inputs_na) for each in (start, run.problem.packing.design(run.vector))
    )
    assert before[1].max() > 1000 > 750 > max(nodes.max() for nodes in after[1:-1])
    assert np.mean(predictions(start, before[-1]) == predictions(start, after[-1])) > 0.9
