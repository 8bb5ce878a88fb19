"""What a cell on its own does not see, in whole networks on the shipped `sized` model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dse.cell import load_cell
from dse.network import Dense, Patterns
from dse.signoff.dies import Chips, Conditions, placed_chip
from dse.signoff.simulate import kit_of, simulate_design
from tests.support import make_design


def mixed():
    """Three sizes, with five, three and four bits."""
    rng = np.random.default_rng(3)
    layers = [
        Dense(rng.integers(-12, 32, (3, 4)), rng.integers(-9, 30, 4), cell_size="small"),
        Dense(4 * rng.integers(-4, 6, (4, 3)), rng.integers(0, 30, 3), cell_size="large", branches=28),
        Dense(2 * rng.integers(-15, 16, (3, 2)), [0, -7], cell_size="medium", branches=30),
    ]
    return layers, np.array([[120.0, -60, 90], [-30, 150, 0]]), True


def starved():
    """A front at the largest fan-out, of whose cells all but one pull their summing nodes to the floor."""
    first, last = np.full((1, 32), -31), np.zeros((32, 1), dtype=int)
    first[0, 0] = last[0, 0] = 16
    layers = [Dense(first, np.zeros(32, int), cell_size="large"), Dense(last, [0], cell_size="large")]
    return layers, np.array([[650.0], [100.0]]), False


def cancelling():
    """12 µA into a summing node and as much out of it, which leaves 200 nA, or next to nothing."""
    first = np.r_[np.tile([31, -31], 8), 16][:, None]
    layers = [Dense(first, [0], cell_size="small"), Dense([[16]], [0], cell_size="medium")]
    return layers, np.c_[np.full((2, 16), 800.0), [200, 2]], False


def check(network, storage, chips):
    """`chips` picks from the corners of the model's box."""
    cell, (layers, inputs_na, signed) = load_cell("sized"), network()
    design = make_design(layers, inputs_na.shape[1:], cell=cell, unit_current_na=100.0)
    design = replace(design, storage=storage, signed_inputs=signed)
    corners = np.array(list(product([-1, 1], repeat=len(cell.parameters))))[chips] * cell.radius(3)
    kit, conditions = kit_of(cell), Conditions.of(cell)
    dies = tuple(placed_chip(kit, cell, z, conditions).dies[0] for z in corners)
    placed = Chips(tuple(map(str, corners.tolist())), dies, False, conditions)
    patterns = Patterns(inputs_na, np.zeros(len(inputs_na), int))
    return simulate_design(design, cell, patterns, samples=placed, sigmas=[3])


@pytest.mark.parametrize(
    ("network", "storage"), [(mixed, "wired"), (starved, "wired"), (cancelling, "latch")]
)
def test_corners_of_the_box_stay_inside_the_bounds(network, storage):
    result = check(
        network, storage, np.random.default_rng(0).integers(1 << len(load_cell("sized").parameters), size=3)
    )
    assert result.levels[0].claimed == result.outputs_na.size
    assert not result.levels[0].outside and not result.problems
