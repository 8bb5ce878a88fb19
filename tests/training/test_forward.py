"""The TensorFlow network against the plain evaluation of the design that it is stored as."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from dse.data import Dataset
from dse.network import wire
from dse.network.evaluate import CellDraws, Chip, evaluate, evaluate_ideal, margins_na, predictions
from dse.training import Architecture, Convolution, Quantization, TrainingSettings
from dse.training.compiled.problem import pose
from dse.training.hardware.built import as_built
from dse.training.hardware.chip_tables import chip_tables, pool
from dse.training.methods.forward import chip_currents, ideal_currents, rectified, shifted, unpack
from dse.training.methods.loss import lead_at_risk
from dse.training.runtime import tf
from tests.support import random_cell, random_design, sized_cell
from tests.training.tensors import to_tensors

CELL = random_cell(parameters=3, mismatch=0.01)
IMAGES = Dataset(
    np.random.default_rng(0).normal(size=(24, 180)), np.arange(24) % 3, tuple("abc"), None, (10, 9, 2)
)
CASES = {
    "dense": TrainingSettings(Architecture((5, 20)), Quantization(4, 1.0, 5), scaling="standard"),
    "pruned": TrainingSettings(Architecture((7,), final_relu=True), pruning=0.5),
    "windows": TrainingSettings(Architecture((), (Convolution(3, 2, 1, "same", 3), Convolution(2, 2)))),
    "large kernel": TrainingSettings(Architecture((4,), (Convolution(3, 7, 2, "same"),)), scaling="standard"),
    "sizes": TrainingSettings(cell_sizes=("small", "large"), layer_bits=(3, 5), storage="wired"),
}


def posed(settings, cell=CELL):
    """A network with random weights and biases: its problem, design, layers and inputs."""
    rng, problem = np.random.default_rng(1), pose(settings, IMAGES, cell)
    packing = problem.packing
    vector = packing.initial(rng) + packing.entries().trainable * rng.normal(0, 0.2, packing.size)
    entries = packing.pruned(packing.entries(), vector, settings.pruning)
    vector = (np.clip(vector, -entries.limit, entries.limit) * entries.present).astype(np.float32)
    knobs = to_tensors(problem.knobs)
    layers = unpack(
        packing.blocks, *to_tensors((vector, entries)), knobs.rounds, knobs.omits, knobs.bias_steps
    )
    return problem, packing.design(vector), layers, to_tensors(problem.inputs.reshape(24, -1).T[None])


@pytest.mark.parametrize("name", CASES)
def test_the_trained_network_is_the_stored_design(name):
    cell = sized_cell() if CASES[name].cell_sizes else CELL
    problem, design, layers, inputs = posed(CASES[name], cell)
    inputs_na, unit_na = design.input_currents_na(IMAGES.features), design.unit_current_na
    ideal = ideal_currents(layers, inputs)[1][-1][0].numpy().T * unit_na
    expected = evaluate_ideal(replace(design, final_relu=False), inputs_na)
    np.testing.assert_allclose(ideal, expected, atol=1e-5 * np.abs(expected).max())

    chips, tables = np.array([0, 70, 200]), to_tensors(problem.tables)
    outputs = chip_currents(layers, inputs, tables, to_tensors(chips))[-1]
    outputs = rectified(outputs, tables.stages[-1], to_tensors(chips)) if design.final_relu else outputs
    cell = as_built(cell, design.storage == "wired", False)
    z, shared = pool(cell, 3.0)
    for chip, found in zip(chips, outputs.numpy().transpose(0, 2, 1) * unit_na, strict=True):
        expected = evaluate(design, cell, inputs_na, Chip(z[chip], shared[chip]))
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
        np.testing.assert_array_equal(predictions(design, found), predictions(design, expected))


def test_on_ideal_cells_the_gradient_is_the_ideal_networks():
    problem, _, layers, inputs = posed(CASES["windows"], random_cell(spread=0.0, residual=0.0))
    watched = [tensor for layer in layers for tensor in (layer.kernel, layer.bias)]
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(watched)
        ideal = tf.reduce_mean(ideal_currents(layers, inputs)[1][-1] ** 2)
        on_chips = tf.reduce_mean(
            chip_currents(layers, inputs, *to_tensors((problem.tables, np.arange(3))))[-1] ** 2
        )
    for found, expected in zip(tape.gradient(on_chips, watched), tape.gradient(ideal, watched), strict=True):
        # Where a node is exactly zero, round-off decides the ReLU's slope.
        assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)


def test_the_mismatch_term_is_the_spread_of_sampled_chips():
    cell = random_cell(spread=0.0, residual=0.0, mismatch=0.003)
    problem, design, layers, inputs = posed(TrainingSettings(mismatch=True, mismatch_sigma=1.0), cell)
    arguments = to_tensors((IMAGES.labels, problem.knobs, problem.tables))
    found_na = lead_at_risk(problem.structure, layers, inputs, *arguments).numpy() * design.unit_current_na
    rng, inputs_na, wirings = (
        np.random.default_rng(2),
        design.input_currents_na(IMAGES.features),
        wire(design),
    )

    def draws(cells, fronts):
        return CellDraws(None, rng.normal(size=cells), rng.normal(size=(fronts, 1)))

    def margins():
        weights = tuple(draws(len(wiring.register), wiring.inputs) for wiring in wirings)
        chip = Chip(np.zeros(2), None, weights, tuple(draws(wiring.outputs, 1) for wiring in wirings))
        return margins_na(design, evaluate(design, cell, inputs_na, chip), IMAGES.labels)

    np.testing.assert_allclose(found_na, np.std([margins() for _ in range(400)], axis=0), rtol=0.15)


def test_the_residual_term_is_the_worst_case_of_a_single_layer():
    cell = random_cell(spread=0.0, shared=0, residual=0.001)
    problem, design, layers, inputs = posed(TrainingSettings(Architecture(())), cell)
    arguments = to_tensors((IMAGES.labels, problem.knobs, problem.tables))
    found_na = lead_at_risk(problem.structure, layers, inputs, *arguments).numpy() * design.unit_current_na
    inputs_na, against = design.input_currents_na(IMAGES.features), np.array([-1.0, 1.0, 1.0])
    worst = Chip(np.zeros(2), None, (CellDraws(against[wire(design)[0].target]),), (CellDraws(against),))
    nominal, least = (
        margins_na(design, evaluate(design, cell, inputs_na, chip), IMAGES.labels) for chip in (None, worst)
    )
    np.testing.assert_allclose(found_na[::3], (nominal - least)[::3], rtol=0.02)


def test_shifts_agree_with_scipy():
    images, shifts = IMAGES.features.reshape(24, 10, 9, 2)[:2], np.array([[0.3, -1.6], [-2.0, 0.0]])
    found = shifted(*to_tensors((images.transpose(1, 2, 3, 0)[None], shifts[None])), 2)[0].numpy()
    for index in (0, 1):
        expected = ndimage.shift(images[index], (*shifts[index], 0), order=1, mode="nearest")
        np.testing.assert_allclose(found[..., index], expected, atol=1e-5)


def test_the_shared_term_is_the_worst_corner_of_the_shared_symbols():
    cell = random_cell(spread=0.0, shared=2, residual=1e-4)
    bare = {name: replace(stage, remainder=0 * stage.remainder) for name, stage in cell.stages.items()}
    cell = replace(cell, **bare)
    problem, design, layers, inputs = posed(TrainingSettings(), cell)
    arguments = to_tensors((IMAGES.labels, problem.knobs, problem.tables))
    found_na = lead_at_risk(problem.structure, layers, inputs, *arguments).numpy() * design.unit_current_na
    inputs_na = design.input_currents_na(IMAGES.features)
    chips = [Chip(np.zeros(2), np.array(at)) for at in ((0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))]
    margins = margins_na(
        design, np.array([evaluate(design, cell, inputs_na, c) for c in chips]), IMAGES.labels
    )
    np.testing.assert_allclose(found_na, margins[0] - margins.min(axis=0), rtol=0.01)


def test_leaving_out_the_knots_near_zero_changes_nothing_away_from_it():
    cell, currents_na = random_cell(knots=(-8.0, 0.0, 2.0, 30.0, 120.0)), np.array([-500.0, -30, 30, 70, 500])
    (z, shared), found = pool(cell, 3.0), chip_tables(random_design(), cell, 3.0, signed=True)
    for name, stage in zip(("input", "hidden"), found.stages, strict=True):
        assert set(stage.knots[1:] * 50) == {0, 30, 120}
        basis = np.maximum(np.outer(currents_na / 50, stage.directions) - stage.knots, 0)
        exact = cell.stages[name].basis(currents_na) @ cell.table(name, z[5], shared[5])[20]
        np.testing.assert_allclose(basis @ stage.chips.gains[5, :, 31 + 20] * 50, exact)
