from dataclasses import replace

import numpy as np
import pytest

from dse.cell.model import TEMPERATURE, Parameter, Size
from dse.errors import DseWarning
from dse.network import Dense
from dse.network.evaluate import Chip, node_currents
from dse.network.headroom import fit_unit_current
from tests.support import make_design, random_cell, random_design

IDEAL = random_cell(spread=0.0, residual=0.0, limit_na=1000.0)
DESIGN = make_design([Dense([[24], [24]], [0]), Dense([[31]], [0])], (2,), unit_current_na=100.0)


def test_the_tightest_front_sets_the_unit_current():
    def fitted(*features):
        return fit_unit_current(DESIGN, IDEAL, np.array([features], float), 0.2).unit_current_na

    assert fitted(2, 3) == 100  # 7.5 units fit; the output's 14.5 enter no front
    assert fitted(4, 4) == 66  # 800 nA / 12 units
    assert fitted(-30, 0) == 26


def test_signals_stay_in_range_on_every_chip_of_the_box():
    rng = np.random.default_rng(0)
    cell, features = random_cell(limit_na=1000.0), rng.normal(size=(300, 4))
    design = fit_unit_current(random_design(widths=(4, 8, 8, 3), unit_current_na=900.0), cell, features, 0.2)
    inputs_na = design.input_currents_na(features)
    chips = [Chip(z) for z in np.clip(rng.uniform(-6, 6, (40, 2)), -3, 3)]
    peak = max(nodes.max() for chip in chips for nodes in node_currents(design, cell, inputs_na, chip)[:-1])
    assert 700 < peak < 900


def test_a_unit_current_below_the_bias_cells_range_is_warned_of():
    cell = replace(IDEAL, bias=replace(IDEAL.bias, range_na=(10.0, 400.0)))
    with pytest.warns(DseWarning, match="starts at 10 nA"):
        fit_unit_current(DESIGN, cell, np.array([[255.0, 0.0]]), 0.2)


def test_conditions_reach_the_ends_of_their_ranges_and_each_layer_has_its_own_size():
    cell = random_cell(spread=0.0, residual=0.0, limit_na=1000.0, bias=False)
    coefficients = cell.hidden.coefficients.copy()
    coefficients[..., 2] = 0.25 * coefficients[..., 0]  # the gain follows the second parameter
    hot = replace(cell.hidden, coefficients=coefficients)
    narrow = replace(hot, range_na=(-np.inf, 500.0))
    cell = replace(
        cell,
        parameters=(cell.parameters[0], Parameter.spanning(TEMPERATURE, -40, 85)),
        hidden=hot,
        sizes={"wide": Size({}, cell.input, hot), "narrow": Size({}, cell.input, narrow)},
        default_size="wide",
    )
    design = replace(DESIGN, signed_inputs=False)
    assert (
        fit_unit_current(design, cell, np.array([[4.0, 4.0]]), 0.2).unit_current_na == 53
    )  # 800 / 12 / 1.25
    design = replace(design, layers=(design.layers[0], replace(design.layers[1], cell_size="narrow")))
    assert fit_unit_current(design, cell, np.array([[4.0, 4.0]]), 0.2).unit_current_na == 26
