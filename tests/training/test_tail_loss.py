"""The terms of mismatch-aware training against chips of the cell model, in the plain evaluation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dse.cell import load_cell
from dse.chip.cost import breakdown, cost, summed
from dse.data import Dataset
from dse.network import Patterns, wire
from dse.network.evaluate import CellDraws, Chip, evaluate, margins_na
from dse.training import Architecture, Convolution, TrainingSettings
from dse.training.compiled.problem import pose
from dse.training.methods.forward import rounded_to_words
from dse.training.methods.loss import scores_of
from dse.training.methods.tail_loss import area_of, by_layer, forward, lead_at_risk, look_up, supply_current
from dse.training.runtime import tf
from tests.support import random_cell, sized_cell
from tests.training.tensors import as_one_run

IMAGES = Dataset(
    np.random.default_rng(0).uniform(size=(24, 60)), np.arange(24) % 3, tuple("abc"), None, (6, 5, 2)
)
DENSE = TrainingSettings(Architecture((7,)), method="mismatch-aware", unit_current_na=200.0)
WINDOWS = replace(DENSE, architecture=Architecture((), (Convolution(3, 3, 1, "same", 2),)))


class Posed:
    """A network with random weights, in TensorFlow and as a design."""

    def __init__(self, settings, cell):
        rng, self.cell, self.problem = np.random.default_rng(1), cell, pose(settings, IMAGES, cell)
        packing, entries = self.problem.packing, self.problem.packing.entries()
        vector = packing.initial(rng) + entries.trainable * rng.normal(0, 0.2, packing.size)
        vector = np.clip(vector, -entries.limit, entries.limit) * entries.present
        self.design = packing.design(self.problem.codes.rounded(vector))
        self.inputs_na, self.unit_na = (
            self.design.input_currents_na(IMAGES.features),
            self.design.unit_current_na,
        )
        self.vector, self.present, self.tables = as_one_run((vector, entries.present, self.problem.tables))

    def passes(self):
        structure, inputs = self.problem.structure, as_one_run(self.problem.inputs.reshape(24, -1).T)
        inputs = rounded_to_words(inputs, np.float32(self.problem.knobs.largest_word))
        layers = by_layer(structure.blocks, look_up(self.vector, self.present, self.tables.lookup))
        return layers, forward(structure, layers, inputs, self.tables)

    def risk(self):
        structure, (layers, passes) = self.problem.structure, self.passes()
        scores = scores_of(structure, passes[-1].nodes, 0.0)
        own = tf.one_hot(IMAGES.labels[None], scores.shape[1], axis=1)
        return lead_at_risk(structure, layers, passes, scores, own, self.tables)

    def margins_na(self, chip=None):
        return margins_na(self.design, evaluate(self.design, self.cell, self.inputs_na, chip), IMAGES.labels)


def without(cell, *tables):
    return cell.with_stages(
        lambda stage: replace(stage, **{name: 0 * getattr(stage, name) for name in tables})
    )


@pytest.mark.parametrize("settings", [DENSE, WINDOWS], ids=["dense", "windows"])
def test_the_forward_pass_is_the_nominal_chip(settings):
    settings = replace(settings, cell_sizes=("small", "large"), layer_bits=(4, 6), storage="wired")
    posed = Posed(settings, sized_cell(spread=0.002))
    expected_na = evaluate(posed.design, posed.cell, posed.inputs_na)
    found_na = posed.passes()[1][-1].nodes[0].numpy().T * posed.unit_na
    np.testing.assert_allclose(found_na, expected_na, atol=0.01 * np.abs(expected_na).max())


@pytest.mark.parametrize("settings", [replace(DENSE, scaling="standard"), WINDOWS], ids=["dense", "windows"])
def test_sigma_is_the_spread_of_sampled_chips(settings):
    posed = Posed(replace(settings, cell_sizes=("large", "small")), sized_cell(spread=0.0, mismatch=0.001))
    rng, wirings = np.random.default_rng(2), wire(posed.design)

    def draws(cells, fronts):
        return CellDraws(None, rng.normal(size=cells), rng.normal(size=(fronts, 1)))

    def chip():
        weights = tuple(draws(len(wiring.register), wiring.inputs) for wiring in wirings)
        return Chip(np.zeros(4), None, weights, tuple(draws(wiring.outputs, 16) for wiring in wirings))

    spread_na = np.std([posed.margins_na(chip()) for _ in range(200)], axis=0)
    ratios = posed.risk().sigma[0].numpy() * posed.unit_na / spread_na
    assert abs(np.median(ratios) - 1) < 0.1 and np.abs(ratios - 1).max() < 0.3


def test_the_worst_chip_is_a_corner_of_the_process_and_the_conditions():
    posed = Posed(DENSE, without(sized_cell(spread=0.002), "shared", "remainder"))
    corners = posed.cell.radius(3.0) * np.array(list(product((-1, 0, 1), repeat=4)))
    least_na = np.min([posed.margins_na(Chip(z)) for z in corners], axis=0)
    outputs_na = posed.passes()[1][-1].nodes[0].numpy().T * posed.unit_na
    lost_na = margins_na(posed.design, outputs_na, IMAGES.labels) - least_na
    assert np.linalg.norm(posed.risk().worst[0] * posed.unit_na - lost_na) < 0.35 * np.linalg.norm(lost_na)


def test_the_worst_shared_residuals_are_a_corner_of_their_symbols():
    def shared(stage):  # an error of the gain, and one that pulls both signs the same way
        ideal = stage.coefficients[..., 0]
        return replace(stage, shared=1e-3 * np.stack([ideal, np.abs(ideal)], axis=2))

    posed = Posed(DENSE, random_cell(spread=0.0, residual=0.0).with_stages(shared))
    least_na = np.min(
        [posed.margins_na(Chip(np.zeros(2), np.array(at))) for at in product((-1, 1), repeat=2)], 0
    )
    lost_na = posed.margins_na() - least_na
    assert np.linalg.norm(posed.risk().worst[0] * posed.unit_na - lost_na) < 0.05 * np.linalg.norm(lost_na)


def test_the_cells_own_residuals_all_work_against_the_label():
    posed = Posed(
        replace(DENSE, architecture=Architecture(())), random_cell(spread=0.0, shared=0, residual=1e-3)
    )
    against = np.array([-1.0, 1.0, 1.0])
    worst = Chip(
        np.zeros(2), None, (CellDraws(against[wire(posed.design)[0].target]),), (CellDraws(against),)
    )
    lost_na = posed.margins_na() - posed.margins_na(worst)
    np.testing.assert_allclose(posed.risk().worst[0, ::3] * posed.unit_na, lost_na[::3], rtol=0.1)


@pytest.mark.parametrize("storage", ["latch", "wired"])
def test_the_priced_area_is_the_designs(storage):
    settings = replace(DENSE, architecture=Architecture((7,), (Convolution(2, 3, pool=2),)))
    cell = replace(load_cell("matched"), covers_builds=True).with_stages(
        lambda stage: replace(stage, fan_out=64)
    )
    posed = Posed(replace(settings, storage=storage, price=0.1, layer_bits=(3, 4, 5)), cell)
    figures = look_up(posed.vector, posed.present, posed.tables.lookup)
    found = area_of(posed.problem.structure.blocks, posed.vector, figures, posed.tables)
    assert float(found[0]) == pytest.approx(cost(posed.design, cell).chip_area_um2, rel=0.03)


@pytest.mark.parametrize("architecture", [DENSE.architecture, Architecture((), (Convolution(3, 3),))])
def test_digital_inputs_have_the_outputs_area_and_supply_of_their_bits(architecture):
    changes = {
        "input_bits": 3,
        "storage": "wired",
        "price": 0.1,
        "power_price": 0.1,
        "unit_current_na": 300.0,
    }
    posed = Posed(replace(DENSE, architecture=architecture, layer_bits=(4,), **changes), load_cell("lean"))
    blocks, (layers, passes) = posed.problem.structure.blocks, posed.passes()
    expected_na = evaluate(posed.design, posed.cell, posed.inputs_na)
    found_na = passes[-1].nodes[0].numpy().T * posed.unit_na
    np.testing.assert_allclose(found_na, expected_na, atol=0.03 * np.abs(expected_na).max())
    banks = breakdown(posed.design, posed.cell, Patterns(posed.inputs_na, IMAGES.labels))
    # Training leaves out the periphery, and the fronts that all inputs share.
    priced = [bank for bank in banks if bank.layer >= 0 and (bank.layer, bank.part) != (0, "fronts")]
    costs = summed(priced, posed.cell)
    figures = look_up(posed.vector, posed.present, posed.tables.lookup)
    assert float(area_of(blocks, posed.vector, figures, posed.tables)[0]) == pytest.approx(
        costs.chip_area_um2, rel=0.05
    )
    supply = supply_current(blocks, layers, passes, tf.fill((1, 24), 1 / 24), posed.tables.supply)
    assert float(supply[0]) * posed.unit_na == pytest.approx(costs.supply_na, rel=0.3)
