"""No chip of the plain model lies outside an enclosure, or below a proved margin."""

import numpy as np
import pytest

from dse.network import wire
from dse.network.evaluate import evaluate, margins_na, node_currents
from dse.verify import FALSIFIED, METHODS, VERIFIED, enclose, enclose_boxes, verify_patterns
from dse.verify.box import relaxation
from dse.verify.box.counterexample import witness_chip
from tests.support import random_chip
from tests.verify.problems import KINDS, grid_margins, problem, sampled_currents, sized_problem


def assert_inside(enclosure, values):
    assert np.isfinite([enclosure.lower_na, enclosure.upper_na]).all()
    for reached in (*values, enclosure.reached_lower_na[0], enclosure.reached_upper_na[0]):
        assert (enclosure.lower_na[0] <= reached).all() and (reached <= enclosure.upper_na[0]).all()


def assert_sound(design, cell, patterns, sigma, radius, methods, **options):
    rng = np.random.default_rng(0)
    currents = sampled_currents(rng, design, cell, patterns.inputs_na, sigma, 40, radius)
    lowest = margins_na(design, currents[-1], patterns.labels).min(axis=0)
    for method in methods:
        shared = {"method": method, "input_radius_na": radius, "budget": 100, **options}
        result = verify_patterns(
            design, cell, patterns, [sigma], bounds=True, margin_tolerance=0.02, **shared
        )
        level = result.levels[0]
        assert_inside(result.bounds, currents[-1])
        hidden = len(currents) // 2
        assert_inside(
            enclose(design, cell, patterns.inputs_na, [sigma], layer=hidden, **shared), currents[hidden]
        )
        assert not level.out_of_range.any() and (level.margins_na <= lowest).all()
        assert ((level.margins_na > 0) == (level.verdicts == VERIFIED)).all()
        for pattern in range(len(patterns)):
            # The search's chips are far worse than random ones, so they test the bounds harder.
            witness = level.witness(result.network, patterns, pattern)
            chip = witness_chip(result.network, witness)
            outputs = evaluate(design, cell, witness.inputs_na[None], chip)
            margin = margins_na(design, outputs, patterns.labels[[pattern]])[0]
            assert margin == pytest.approx(level.found_margins_na[pattern], abs=1e-9 * np.abs(outputs).max())
            assert margin >= level.margins_na[pattern]
            assert (margin <= 0) == (level.verdicts[pattern] == FALSIFIED)
            assert (np.abs(chip.z) <= cell.radius(sigma)).all() and (np.abs(chip.shared) <= 1).all()
            assert (np.abs(witness.inputs_na - patterns.inputs_na[pattern]) <= radius * (1 + 1e-9)).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_process_variation(kind, seed):
    assert_sound(*problem(kind, seed, patterns=4), 1.0 + seed, 0.0, METHODS)


@pytest.mark.parametrize("kind", KINDS)
def test_input_sets(kind):
    design, cell, patterns = problem(kind, 4, patterns=3)
    assert_sound(design, cell, patterns, 2.0, 0.2 * design.unit_current_na, METHODS)


@pytest.mark.parametrize("kind", ["dense", "convolution", "single output", "pruned"])
def test_mismatch(kind):
    """The reached chips have every node at the end of its mismatch, which no drawn chip comes near."""
    design, cell, patterns = problem(kind, 2, patterns=3, mismatch=0.02)
    currents = sampled_currents(np.random.default_rng(0), design, cell, patterns.inputs_na, 1.0, 10)
    for method in METHODS:
        options = {"method": method, "mismatch": True, "budget": 100}
        assert_inside(enclose(design, cell, patterns.inputs_na, [1.0], **options), currents[-1])


@pytest.mark.parametrize(
    ("sigma", "signed", "radius"), [(0.5, True, 0), (3, False, 0), (2, False, [4, 0, 9, 0])]
)
def test_sizes_conditions_and_a_radius_for_each_input(sigma, signed, radius):
    assert_sound(*sized_problem(1, patterns=3, signed_inputs=signed), sigma, np.array(radius), METHODS)


@pytest.mark.parametrize("kind", ["dense", "knee"])
def test_more_symbols_than_one_lane_holds(kind):
    assert_sound(*problem(kind, 0, patterns=3, parameters=4, shared=8), 2.0, 0.0, ["split"])


def test_networks_too_wide_for_a_symbol_per_front(monkeypatch):
    monkeypatch.setattr("dse.verify.box.region_tables.MOST_FRONT_SYMBOLS", 3)
    assert_sound(*problem("deep", 2), 2.0, 1.0, ["split"])


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
@pytest.mark.parametrize("kind", ["dense", "deep", "paper form", "rough cell", "final relu", "knee"])
@pytest.mark.parametrize("budget", [1, 10])
def test_coarse_boxes_without_residual(kind, seed, budget):
    """Here no residual's slack can hide a missing term, and a grid finds nearly the true minimum."""
    design, cell, patterns = problem(kind, seed, patterns=40)
    cell = cell.without_residual()
    level = verify_patterns(design, cell, patterns, [3], budget=budget, margin_tolerance=1e-3).levels[0]
    assert (level.margins_na <= grid_margins(design, cell, patterns, 3, 7).min(axis=0)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["dense", "deep", "convolution", "huge", "tiny"])
def test_rounding_is_covered_where_nothing_else_is_uncertain(kind, method):
    design, cell, patterns = problem(kind, 2, patterns=10)
    cell = cell.without_residual()
    enclosure = enclose(design, cell, patterns.inputs_na, [0], method=method)
    outputs = evaluate(design, cell, patterns.inputs_na)
    assert (enclosure.lower_na[0] < outputs).all() and (outputs < enclosure.upper_na[0]).all()
    assert (enclosure.upper_na - enclosure.lower_na).max() < 1e-6 * np.abs(outputs).max()


@pytest.mark.parametrize("kind", ["deep", "convolution", "rough cell", "knee"])
def test_boxes_off_the_centre(kind):
    rng = np.random.default_rng(0)
    design, cell, patterns = problem(kind, 1)
    centres, radii = rng.uniform(-2, 2, (4, 2)), rng.uniform(0, 1, (4, 2))
    for layer in range(len(wire(design))):
        lower, upper = enclose_boxes(design, cell, patterns.inputs_na, centres, radii, layer=layer)
        for box in np.repeat(range(4), 5):
            chip = random_chip(rng, design, cell, 1.0)
            chip.z[:] = centres[box] + radii[box] * chip.z
            currents = node_currents(design, cell, patterns.inputs_na, chip)[layer + 1]
            assert (lower[box] <= currents).all() and (currents <= upper[box]).all()


@pytest.mark.parametrize("dropped", ["remainder", "bias remainder", "cross term", "mismatch", "rounding"])
def test_these_tests_fail_without_an_error_term(monkeypatch, dropped):
    real = relaxation.bound_boxes

    def broken(circuit, setting, work, batch, out):
        """Only the bounds lose the term: the chips that were found stay those of the true model."""
        real(circuit, setting, work, batch, out)
        circuit, setting = {
            "remainder": (circuit, setting._replace(remainders=0 * setting.remainders)),
            "bias remainder": (circuit._replace(bias_spread=0 * circuit.bias_spread), setting),
            "cross term": (circuit, setting._replace(slopes=0 * setting.slopes)),
            "mismatch": (circuit, setting._replace(mismatch_sigma=0.0)),
            "rounding": (circuit, setting._replace(rounding=0.0)),
        }[dropped]
        out.lower_na[:] = -np.inf
        chips = {name: getattr(out, name).copy() for name in ("found_na", "corner", "sign")}
        real(circuit, setting, work, batch, out._replace(**chips))

    monkeypatch.setattr(relaxation, "bound_boxes", broken)
    with pytest.raises(AssertionError):
        if dropped == "rounding":
            test_rounding_is_covered_where_nothing_else_is_uncertain("dense", "split")
        elif dropped == "mismatch":
            test_mismatch("dense")
        elif dropped == "cross term":
            for seed in (0, 1, 3, 4):
                test_coarse_boxes_without_residual("paper form", seed, 1)
        else:
            test_process_variation("dense", 0)
