from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dse.cell import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.chip.cost import breakdown, cost
from dse.chip.netlist import network_parts
from dse.chip.timing import estimate
from dse.network import AveragePool, Conv, Dense, Patterns, load_design
from dse.spice.netlist import Transistor
from tests.support import make_design, random_cell, sized_cell

RELEASED = Path(__file__).parents[1] / "fixtures" / "v1" / "models"

# Ideal cells. A front has 3 transistors and 1 µm², a cell 22 and 5 µm²; a cell draws what it delivers.
CELL = random_cell(spread=0.0, residual=0.0)
LAYERS = [Dense([[16, -8], [0, 24]], [16, 0]), Dense([[8], [-16]], [-32])]
PATTERNS = Patterns(np.array([[100.0, 0.0], [-100.0, 40.0]]), np.array([0, 1]))


def test_a_network_worked_by_hand():
    found = cost(make_design(LAYERS, (2,)), CELL, PATTERNS)
    assert (found.weight_cells, found.bias_cells) == (6, 3)
    assert (found.transistors, found.area_um2) == (6 * 3 + 9 * 22, 6 * 1 + 9 * 5)
    # The hidden nodes carry (150, −50) and (−50, 110) nA, and the biases are 50 and −100 nA.
    first, second = 150 + 75 + 150, (150 + 60) + 110 + 150
    assert found.supply_na == pytest.approx((first + second) / 2)
    assert found.power_uw == pytest.approx(1.2e-3 * found.supply_na)


def test_fronts_draw_current_too():
    idle = replace(CELL.hidden.cost, front_supply=np.eye(1, 4)[0] * 7)
    cell, design = replace(CELL, hidden=replace(CELL.hidden, cost=idle)), make_design(LAYERS, (2,))
    assert cost(design, cell, PATTERNS).supply_na - cost(design, CELL, PATTERNS).supply_na == pytest.approx(
        14
    )


def test_omitted_zeros_save_their_cells_and_a_final_relu_adds_one():
    plain = cost(make_design(LAYERS, (2,)), CELL)
    assert cost(make_design(LAYERS, (2,), omit_zero_cells=True), CELL).transistors == plain.transistors - 22
    assert cost(make_design(LAYERS, (2,), final_relu=True), CELL).transistors == plain.transistors + 25
    assert plain.power_uw is None


def test_a_convolution_has_cells_at_every_position_but_none_on_padding():
    design = make_design([Conv(np.ones((3, 3, 1, 1)), [0], padding=(1, 1, 1, 1))], (3, 3, 1))
    assert cost(design, CELL).weight_cells == 4 * 4 + 4 * 6 + 9


def test_a_cell_without_cost_data_gives_counts_alone():
    cell = replace(CELL, hidden=replace(CELL.hidden, cost=None))
    assert cost(make_design(LAYERS, (2,)), cell, PATTERNS).metrics() == {"weight_cells": 6, "bias_cells": 3}


def test_power_by_layer_and_part():
    banks = breakdown(make_design(LAYERS, (2,)), CELL, PATTERNS)
    drawn = {(bank.layer, bank.part): bank.supply_na for bank in banks if bank.supply_na}
    assert drawn == pytest.approx(
        {(0, "cells"): (150 + 210) / 2, (0, "bias_cells"): 50, (1, "cells"): 92.5, (1, "bias_cells"): 100}
    )


def test_every_front_that_is_built_draws_current_and_no_other():
    cell = CELL.with_stages(
        lambda stage: replace(
            stage, cost=replace(stage.cost, front_supply=np.eye(1, 1 + len(stage.knots_na))[0])
        )
    )
    layers = [Dense([[1] * 17, [0] * 17], [0] * 17)]  # an idle input, and one bias too many for a front
    for storage, fronts in ((None, 2 + 2), ("wired", 1 + 2)):
        design = make_design(layers, (2,), storage=storage)
        found = cost(design, cell, PATTERNS)
        assert found.fronts == fronts
        assert found.supply_na - cost(design, CELL, PATTERNS).supply_na == pytest.approx(fronts)


def test_each_layer_costs_what_its_size_does():
    cell = sized_cell()
    large = cell.sizes["large"]
    dear = replace(large.hidden, cost=replace(large.hidden.cost, cell_area_um2=50.0))
    cell = replace(cell, sizes={**cell.sizes, "large": replace(large, hidden=dear)})
    plain = cost(make_design(LAYERS, (2,)), cell, PATTERNS)
    mixed = cost(make_design([LAYERS[0], replace(LAYERS[1], cell_size="large")], (2,)), cell, PATTERNS)
    assert mixed.area_um2 - plain.area_um2 == 2 * 45
    assert mixed.chip_area_um2 is None  # a made-up cell has no netlist


@pytest.mark.parametrize("storage", [None, "latch", "wired"])
@pytest.mark.parametrize("signed", [True, False])
def test_counts_are_those_of_the_simulated_netlist(storage, signed):
    rng, cell = np.random.default_rng(0), load_cell("sized")
    kernel = rng.integers(-3, 4, (2, 2, 1, 2)) * 8
    kernel[0, 0] = 0  # nothing reads the first pixel
    built = {"branches": 24, "bias_branches": 7} if storage == "latch" else {}
    layers = [
        Conv(kernel, [0, -5], cell_size="large", **built),
        AveragePool(cell_size="small"),
        Dense(rng.integers(-31, 32, (8, 2)), [127, 0]),
    ]
    design = make_design(layers, (5, 5, 1), storage=storage, signed_inputs=signed, final_relu=True)
    circuit = circuit_of(cell)
    devices = circuit.devices(*network_parts(design, circuit))
    transistors = [device for device in devices if isinstance(device, Transistor)]
    found = cost(design, cell)
    assert found.transistors == sum(each.count for each in transistors)
    assert found.devices - found.transistors == len(devices) - len(transistors)
    assert found.area_um2 == pytest.approx(sum(each.w_um * each.l_um * each.count for each in transistors))
    # A sign and the branches of each cell: convolution, its biases, pool, dense, its biases, final ReLU.
    assert found.latches == (storage == "latch") * (128 * 3 + 32 * 4 + 32 * 2 + 16 * 6 + 2 * 8 + 2 * 2)


def test_latency_and_energy_need_patterns_and_timing_data():
    design, cell = make_design(LAYERS, (2,), storage="wired"), load_cell("sized")
    found = cost(design, cell, PATTERNS)
    assert found.latency_us == estimate(design, cell, PATTERNS).latency_us > 0
    assert found.energy_nj == pytest.approx(found.power_uw * found.latency_us / 1000)
    for lacking in (cost(design, cell), cost(design, replace(cell, dynamics={}), PATTERNS)):
        assert lacking.metrics().keys().isdisjoint({"latency_us", "energy_nj"})
        assert lacking.chip_area_um2 == found.chip_area_um2


@pytest.mark.parametrize(
    ("name", "area_um2", "added_fronts"),
    [("iris", 293, 0), ("breast_cancer", 7231, 0), ("mnist_dense", 210997, 0), ("mnist_cnn", 286589, 7)],
)
def test_released_designs_keep_their_gate_area_but_for_added_bias_fronts(name, area_um2, added_fronts):
    design = load_design(RELEASED / f"{name}.json")
    cell = load_cell(design.cell.name)
    added_um2 = added_fronts * cell.bias.cost.front_area_um2
    assert round(cost(design, cell).area_um2 - added_um2) == area_um2
