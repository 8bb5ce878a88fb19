"""What a cell on its own does not see, in whole networks on the shipped `sized` model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import dse
from dse.cell import load_cell
from dse.network import Dense, Patterns
from dse.signoff.dies import Chips, Conditions, corner_chips, placed_chip
from dse.signoff.simulate import kit_of, simulate_design
from tests.support import SIZED_DESIGNS, assert_refused, make_design, run_dse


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
    """7 µA into a summing node and as much out of it, which leaves 200 nA, or next to nothing."""
    first = np.r_[np.tile([31, -31], 8), 16][:, None]
    layers = [Dense(first, [0], cell_size="small"), Dense([[16]], [0], cell_size="medium")]
    return layers, np.c_[np.full((2, 16), 450.0), [200, 2]], False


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


@pytest.mark.parametrize(("drop_mv", "error"), list(product([-0.1, 0.1], [-0.005, 0.005])))
def test_the_ends_of_the_tolerances_stay_inside_the_bounds(drop_mv, error):
    options = {"samples": 3, "patterns": 2, "source_drop_mv": drop_mv, "reference_error": error}
    result = dse.simulate_design(SIZED_DESIGNS / "iris.json", **options)
    assert result.tests_proof and result.enclosed_share == 1
    assert result.summary()["chips"][2]["source_drop_mv"] == drop_mv


def test_a_drop_lowers_every_gain_and_a_reference_error_moves_the_bias_alone():
    cell = load_cell("sized")
    design = make_design([Dense([[16, 0]], [0, 16])], (1,), cell=cell, unit_current_na=20.0)
    design, patterns = replace(design, storage="wired"), Patterns(np.array([[20.0]]), np.array([0]))

    def simulated(**errors):
        chips = corner_chips(kit_of(cell), ["tt"], Conditions.of(cell, **errors))
        return simulate_design(design, cell, patterns, samples=chips, sigmas=[3])

    exact, dropped, raised = simulated(), simulated(source_drop_mv=2), simulated(reference_error=0.05)
    assert (raised.outputs_na / exact.outputs_na).ravel() == pytest.approx([1, 1.05], abs=2e-3)
    # No transistor is steeper than exp(V / 25.9 mV) at 27 °C, and these are near that.
    gains = (dropped.outputs_na / exact.outputs_na).ravel()
    assert (np.exp(-2 / 25.9) < gains).all() and (gains < np.exp(-1 / 25.9)).all()
    assert exact.tests_proof and not dropped.tests_proof and not raised.tests_proof
    assert dropped.levels[0].outside and not dropped.problems


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [("--source-drop", 200, "source drop can be 10"), ("--reference-error", -5, "a fraction")],
)
def test_an_absurd_error_is_refused(option, value, cause):
    assert_refused(run_dse("simulate", "iris", option, value), cause)
