from dataclasses import replace

import numpy as np
import pytest

from dse.network import Conv, Dense, Patterns
from dse.network.cost import cost
from tests.support import make_design, random_cell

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
