"""The kernels give the figures of the plain references, when those are handed the same free choices."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from dse.network.evaluate import evaluate
from dse.verify.box.flattening import flatten
from dse.verify.box.gaussians import gaussians
from dse.verify.box.relaxation import Objectives, Relaxation, prepare_inputs
from dse.verify.kernels.tail.arrays import RATE
from dse.verify.kernels.tail.moments import need_of
from dse.verify.mismatch.bound import TailBound
from dse.verify.reference import box, tail
from dse.verify.region import Region
from tests.support import random_chip
from tests.verify.problems import mismatch_runs, problem, sized_problem

CASES = [
    ("dense", 0.0), ("dense", 3.0), ("deep", 0.0), ("convolution", 0.0), ("final relu", 0.0), ("pruned", 1.0),
    ("knee", 0.0), ("single layer", 2.0), ("wide", 0.0), ("sized", 0.0), ("sized", [2.0, 0, 0, 1.0]),
]  # fmt: skip


def case(kind, radius, **options):
    """A design, a cell, inputs, a region and a sum of the outputs."""
    if kind == "sized":
        design, cell, patterns = sized_problem(1, patterns=3, signed_inputs=not np.any(radius), **options)
    elif kind == "wide":
        design, cell, patterns = problem("knee", 0, patterns=3, parameters=4, shared=8, **options)
    else:
        design, cell, patterns = problem(kind, 4, patterns=3, **options)
    region = Region(1.0, cell.radius(1.0), np.broadcast_to(np.array(radius, float), design.inputs))
    return design, cell, patterns.inputs_na, region, np.array([1.0, -0.7, 0.2])


def objective(network, weights):
    nodes = network.layer_nodes(len(network.wirings) - 1)
    return Objectives(np.zeros(1, int), nodes[None, None], weights[None, None], np.zeros((1, 1)))


@pytest.mark.parametrize(("kind", "radius"), CASES)
def test_the_box_kernels(kind, radius):
    design, cell, inputs_na, region, weights = case(kind, radius, spread=0.03)
    network, rng = flatten(design, cell), np.random.default_rng(0)
    relaxation, symbols = Relaxation(network, region), network.symbols
    for currents_na in inputs_na:
        low, high = relaxation.whole_box(currents_na[None])
        low[0, :symbols], high[0, :symbols] = np.sort(rng.uniform(-1, 1, (2, symbols)), axis=0)
        inputs, one = prepare_inputs(network, currents_na[None]), np.zeros(1, int)
        wanted, no_goal = np.ones((1, 1), bool), np.full(1, np.inf)
        found = relaxation.bound(inputs, objective(network, weights), one, (low, high), wanted, no_goal, True)

        enclosed = box.forward(
            network, low[0, :symbols], high[0, :symbols], currents_na, region.input_radius_na
        )
        ranges = np.array([enclosed.range_of(node) for node in range(network.nodes)])
        assert np.c_[found.node_low_na[0], found.node_high_na[0]] == pytest.approx(ranges, abs=1e-4)
        backward = box.backward_bound(network, enclosed, weights, relaxation._work.adjoint)
        best = max(box.forward_bound(network, enclosed, weights), backward)
        assert found.lower_na[0, 0] == pytest.approx(best, abs=1e-4)
        assert box.backward_bound(network, enclosed, weights) <= found.found_na[0] + 1e-9


def tail_case(kind, radius, sigma):
    design, cell, inputs_na, region, weights = case(kind, radius, spread=0.004, mismatch=0.04)
    network, quiet = flatten(design, cell, True), Relaxation(flatten(design, cell), region)
    ends = quiet.node_bounds(
        prepare_inputs(quiet.network, inputs_na), np.arange(3), quiet.whole_box(inputs_na)
    )
    bound = TailBound(network, Region(sigma, region.radius, region.input_radius_na), gaussians(network))
    bound.tables = bound.tables._replace(negligible_log_risk=-1e9)  # no shortcuts
    return network, inputs_na, region, weights, np.stack(ends, axis=1), bound


@pytest.mark.parametrize(("kind", "radius"), CASES)
def test_the_tail_kernels(kind, radius):
    network, _, region, weights, quiet_na, bound = tail_case(kind, radius, 2.0)
    adjoint, work = np.r_[np.zeros(network.nodes - 3), weights], bound._work
    for pattern, aim_na in product(range(3), (20.0, 40.0, 80.0)):
        risk = bound.risk(quiet_na[[pattern]], objective(network, weights), np.array([[aim_na]]))
        # The work holds the choices of the last tuning, and the result is the best of all.
        rate, choices = work.totals[RATE], (work.adjoint[: network.nodes], work.bend)
        plain_na = tail.need_na(
            network, region, quiet_na[pattern], work.window_na, work.spill_na, adjoint, rate, *choices
        )
        assert np.isfinite(plain_na)
        assert need_of.py_func(bound.tables, work) == pytest.approx(plain_na, abs=1e-5)
        assert risk.rate[0, 0] * (risk.need_na[0, 0] - aim_na) <= rate * (plain_na - aim_na) + 1e-6


@pytest.mark.parametrize("kind", ["deep", "convolution", "sized"])
def test_windows_and_the_reference_hold_for_sampled_chips(kind):
    network, inputs_na, region, weights, quiet_na, bound = tail_case(kind, 0.0, 0.0)
    design, cell, rng, chips = network.design, network.cell, np.random.default_rng(0), 3000
    chip, hidden = random_chip(rng, design, cell, 1.0), slice(design.inputs, -design.outputs)
    runs = np.hstack(mismatch_runs(rng, design, cell, inputs_na[1], chip, chips))
    deviations = runs - np.hstack(mismatch_runs(None, design, cell, inputs_na[1], chip, 1))
    assert runs[0, -3:] - deviations[0, -3:] == pytest.approx(evaluate(design, cell, inputs_na[[1]], chip)[0])
    sums = deviations[:, -3:] @ weights
    for negligible in (10.0, -1e9):  # the rough windows, and the close ones
        bound.tables = bound.tables._replace(negligible_log_risk=negligible)
        bound.risk(quiet_na[[1]], objective(network, weights), np.full((1, 1), 1e3))
        below, above = window_na = bound._work.window_na
        left = ((deviations < -below - 1e-9) | (deviations > above + 1e-9))[:, hidden].any(axis=1)
        assert binom.sf(left.sum() - 1, chips, bound.windows) > 1e-5
    rate, adjoint = 1.5 / sums.std(), np.r_[np.zeros(network.nodes - 3), weights]
    need_na = tail.need_na(network, region, quiet_na[1], window_na, bound._work.spill_na, adjoint, rate)
    assert np.mean(~left & (sums <= -need_na - 1.5 / rate)) < np.exp(-1.5) and need_na < 5 * sums.std()
