"""The proof from pin to pin, against hand-worked leads, the model's Monte Carlo and the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from dse import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.errors import DseError
from dse.network import Patterns
from dse.network.evaluate import evaluate, margins_na
from dse.signoff.dies import Conditions, drawn_chips, placed_chip
from dse.signoff.hunt import corner_of
from dse.signoff.run import measure
from dse.verify import enclose, sample_chips, verify_patterns
from dse.verify.result import FALSIFIED, VERIFIED
from tests.support import lean_design

LEAN = load_cell("lean")
CIRCUIT = circuit_of(LEAN)
# The first two outputs tie where the inputs are equal.
THREE = lean_design([[16, 0, 4], [0, 16, -8]], unit_current_na=600.0)


def level_of(design, inputs_na, labels, **options):
    patterns = Patterns(np.array(inputs_na, float), np.array(labels))
    return verify_patterns(design, LEAN, patterns, [3], **options).levels[0]


def at_the_edge(rival_na, risk):
    """The pattern of THREE whose bound is just within `risk`."""
    inputs_na = np.c_[rival_na + np.arange(0, 600, 2.0), np.full(300, rival_na)]
    bounds = level_of(THREE, inputs_na, [0] * 300, mismatch=True, counterexamples=False).failure_probability
    at = np.flatnonzero(bounds <= risk)[0]
    return inputs_na[[at]], bounds[at]


def test_the_decision_needs_a_lead_a_winner_above_its_floor_and_rivals_below_its_top():
    periphery = LEAN.periphery_of()
    least_na, slope = periphery.resolution
    outputs_na = np.array([[500.0, 300.0, 0.0], [-100.0, -900.0, -900.0], [9000.0, 1000.0, 0.0]])
    np.testing.assert_allclose(
        margins_na(replace(THREE, unsettled_na=30.0), outputs_na, np.zeros(3, int), LEAN),
        [170 - least_na - 300 * slope, -70 - periphery.far_lead_na(3) + 60 * slope, periphery.top_na - 1000],
    )
    level = level_of(THREE, [[500, 200], [500, 495], [1450, 1000]], [0, 0, 0])
    assert level.verdicts.tolist() == [VERIFIED, FALSIFIED, FALSIFIED]
    slow = level_of(replace(THREE, unsettled_na=50.0), [[500, 200]], [0], margin_tolerance=0.01)
    assert slow.found_margins_na[0] == pytest.approx(level.found_margins_na[0] - 50, abs=1)


def test_only_the_two_closest_rivals_may_come_near():
    design, periphery = lean_design(16 * np.eye(5, dtype=int)), LEAN.periphery_of()
    near_na = 300 - (periphery.resolution[0] + periphery.far_lead_na(5)) / 2
    outputs_na = np.array([[330.0, 0, near_na, near_na, 0], [330.0, near_na, near_na, near_na, 0]])
    assert (margins_na(design, outputs_na, np.zeros(2, int), LEAN) > 0).tolist() == [True, False]
    found_na = level_of(design, outputs_na, [0, 0]).found_margins_na
    assert found_na[0] > found_na[1] + 10


@pytest.mark.parametrize("rival_na", [20.0, 400.0])
def test_the_bound_holds_for_the_model_and_has_the_decisions_offset(rival_na):
    inputs_na, bound = at_the_edge(rival_na, 0.05)
    z = np.tile(corner_of(LEAN, "slow", None), (20_000, 1))
    outputs_na = sample_chips(THREE, LEAN, inputs_na, z=z, mismatch=True).outputs_na
    wrong = np.mean(margins_na(THREE, outputs_na, np.zeros(1, int), LEAN) <= 0)
    assert bound / 50 < wrong <= bound
    bare = sample_chips(THREE, replace(LEAN, periphery=None), inputs_na, z=z, mismatch=True).outputs_na
    assert outputs_na[:, 0, 1].std() > 1.3 * bare[:, 0, 1].std()


def test_digital_inputs_are_exact_words():
    design = lean_design([[8], [-8]], input_bits=2)
    with pytest.raises(DseError, match="0 nA or its own current"):
        level_of(design, [[50, 0, 0, 0]], [1])
    with pytest.raises(DseError, match="no input radius"):
        level_of(design, design.input_currents_na([[1, 0]]), [1], input_radius_na=1.0)


def test_the_mismatch_of_shared_gate_lines_does_not_average_out_over_inputs():
    design = lean_design([[2], [-2]] * 32, bias=24, input_bits=1)
    inputs_na = design.input_currents_na(np.ones((1, 64)))
    chips = drawn_chips(CIRCUIT.kit(), 60, 0, True, Conditions.of(LEAN))
    found_na = measure(design, CIRCUIT, CIRCUIT.kit(), inputs_na, chips.on(design, CIRCUIT)).outputs_na
    level = level_of(design, inputs_na, [1], mismatch=True)
    box = enclose(design, LEAN, inputs_na, [3], mismatch=True)
    assert box.lower_na.item() < found_na.min() < found_na.max() < box.upper_na.item()
    # The worst simulated chip takes much of what the proof holds back.
    worst_na = evaluate(design, LEAN, inputs_na).item() - found_na.min()
    assert worst_na < found_na.mean() - level.margins_na[0] < 10 * worst_na


@pytest.mark.parametrize(("rival_na", "corner"), [(20.0, "fast"), (500.0, "cold")])
def test_the_class_pins_of_transistors_err_as_the_model_says(rival_na, corner):
    """The proof's worst-case terms leave slack at its edge. So σ is also tried alone, one σ from a tie."""
    kit, z = CIRCUIT.kit(), corner_of(LEAN, corner, None)
    (die,) = placed_chip(kit, LEAN, z, Conditions.of(LEAN)).on(THREE, CIRCUIT)
    dies = [replace(die, mismatch_seed=(chip,)) for chip in range(300)]
    tie = sample_chips(THREE, LEAN, [[rival_na] * 2], z=np.tile(z, (4000, 1)), mismatch=True).outputs_na
    (edge_na,), bound = at_the_edge(rival_na, 0.2)
    inputs_na = np.array([edge_na, [rival_na + np.std(tie[..., 0] - tie[..., 1]), rival_na]])
    at_edge, at_sigma = measure(THREE, CIRCUIT, kit, inputs_na, dies).classes.T
    assert binom.sf(np.sum(at_edge != 0) - 1, len(dies), bound) > 0.001
    assert np.mean(at_sigma == 1) < 0.159 + 0.04 and np.mean(at_sigma != 0) > 0.05
