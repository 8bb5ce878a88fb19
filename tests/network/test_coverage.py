from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell
from dse.errors import DseError
from dse.network import Dense, wire
from dse.network.coverage import uncovered
from tests.support import make_design, random_design, sized_cell


def test_bias_cells_get_a_front_for_every_sixteen():
    design = random_design(widths=(1, 33, 2))
    first = wire(design)[0]
    assert (first.bias_fronts, np.bincount(first.bias_front).tolist()) == (3, [16, 16, 1])
    assert uncovered(design, sized_cell(fan_out=33)) == []


def test_a_fan_out_beyond_the_samples_is_named():
    (reason,) = uncovered(random_design(widths=(2, 17, 2)), load_cell("matched-paper"))
    assert "Layer 1 has 17 cells on one front" in reason and "fan-out of 16" in reason


def test_a_model_of_whole_cells_covers_no_other():
    cell = load_cell("matched-paper")
    layer = Dense(np.array([[8, -24], [0, 0]]), np.zeros(2, np.int64))
    assert uncovered(make_design([layer], (2,), storage="latch"), cell) == []
    assert "wired weights" in uncovered(make_design([layer], (2,), storage="wired"), cell)[0]
    fewer = make_design([replace(layer, branches=0b11000)], (2,), storage="latch")
    assert "fewer branches" in uncovered(fewer, cell)[0]


def test_wired_weights_need_no_cell_for_a_zero_and_no_front_for_an_idle_input():
    layer = Dense(np.array([[8, -24], [0, 0]]), np.zeros(2, np.int64))
    (wiring,) = wire(make_design([layer], (2,), storage="wired", signed_inputs=False))
    assert (wiring.stage, len(wiring.register), wiring.has_front.tolist()) == ("hidden", 2, [True, False])


def test_a_code_needs_its_branches_and_a_layer_its_size():
    with pytest.raises(DseError, match="code -4 needs a branch"):
        Dense(np.array([[8, -4]]), np.zeros(2, np.int64), branches=0b11000)
    layer = Dense(np.ones((2, 2)), np.zeros(2, np.int64), cell_size="smal")
    with pytest.raises(DseError, match=r"no size 'smal'.*Did you mean 'small'"):
        uncovered(make_design([layer], (2,)), sized_cell())
