from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from dse.errors import DseError
from dse.network import Dense, Patterns
from dse.network.evaluate import evaluate, margins_na
from dse.verify import certify_yield, estimate_yield, monte_carlo, sample_chips
from dse.verify.yields.markov import shortfall_risk
from tests.support import make_design, random_chip
from tests.verify.problems import (
    UNIT,
    against,
    gain_cell,
    mismatch_cell,
    mismatched_chip,
    problem,
    sized_problem,
)

# Pattern x is right on the chips with x · (1 + 0.1 z) > 100 nA: those with z above 0, −1 and −2.
DESIGN = make_design([Dense([[16]], [0])], (1,), unit_current_na=100.0, threshold=1.0)
PATTERNS = Patterns(100 / np.array([[1.0], [0.9], [0.8]]), np.ones(3, int))
CURVE = np.r_[1, ndtr([2, 1, 0])]


def test_hand_worked_proved_yield():
    result = certify_yield(DESIGN, gain_cell(), PATTERNS, 0.6)
    assert result.proved and result.lower <= ndtr(1) <= result.upper < result.lower + 0.0021
    assert (result.curve_lower <= CURVE).all() and (result.curve_upper >= CURVE).all()
    assert (result.curve_upper - result.curve_lower).max() < 0.1


def test_residuals_and_tails_count_against_the_bounds():
    result = certify_yield(DESIGN, gain_cell(remainder=0.02, valid_sigma=2.0), PATTERNS, 0.6)
    tails = 2 * ndtr(-2)
    assert result.outside_model == pytest.approx(tails)
    assert 0 <= ndtr(2) - ndtr(-0.8) - result.lower < 0.005
    assert 0 <= result.upper - (ndtr(2) - ndtr(-1.2) + tails) < 0.005


def test_chips_outside_the_valid_currents_are_undecided():
    design = replace(DESIGN, layers=(Dense([[31]], [0]), Dense([[16]], [0])))
    patterns = Patterns(np.array([[1000 * 16 / 31 / 1.1]]), np.ones(1, int))  # in range up to z = 1
    proved, sampled = (job(design, gain_cell(), patterns, 1.0) for job in (certify_yield, estimate_yield))
    assert ndtr(1) - 0.01 < proved.lower <= ndtr(1) and proved.upper == 1
    assert proved.out_of_range == pytest.approx(ndtr(-1), abs=0.01)
    assert sampled.estimate == pytest.approx(ndtr(1), abs=0.03) and sampled.upper == 1


@pytest.mark.parametrize("kind", ["dense", "single output", "convolution"])
def test_the_proved_curve_contains_brute_force(kind):
    design, cell, patterns = problem(kind, 1, patterns=30, spread=0.08)
    for model, width in [(cell.without_residual(), 0.01), (cell, 1.0)]:
        proved = certify_yield(design, model, patterns, 0.9, budget=30_000)
        assert proved.upper - proved.lower <= width and proved.effort <= 30_000
        sampled = estimate_yield(design, model, patterns, 0.9, chips=20_000).curve_estimate
        noise = 4 * np.sqrt(sampled * (1 - sampled) / 20_000) + 3e-4
        assert (proved.curve_lower <= sampled + noise).all() and (sampled - noise <= proved.curve_upper).all()


def test_the_proved_bounds_hold_for_extreme_residuals():
    rng = np.random.default_rng(0)
    design, cell, patterns = problem("dense", 3, patterns=30, spread=0.08, residual=0.01, shared=1)
    proved = certify_yield(design, cell, patterns, 0.9, budget=10_000)
    z = np.linspace(-4, 4, 201)
    weights = np.diff(ndtr(np.r_[-np.inf, (z[1:] + z[:-1]) / 2, np.inf]))
    chips = [replace(random_chip(rng, design, cell), z=np.array([value])) for value in z]
    outputs = np.stack([evaluate(design, cell, patterns.inputs_na, chip) for chip in chips])
    wins = (margins_na(design, outputs, patterns.labels) > 0).sum(axis=1)
    curve = weights @ (wins[:, None] >= np.arange(31))
    assert (proved.curve_lower <= curve + 0.01).all() and (curve - 0.01 <= proved.curve_upper).all()


def test_hand_worked_statistical_yield():
    result = estimate_yield(DESIGN, gain_cell(), PATTERNS, 2 / 3, chips=20_000)
    assert not result.proved and result.curve_estimate == pytest.approx(CURVE, abs=0.01)
    assert result.lower < result.estimate < result.upper < result.lower + 0.011


def test_a_target_is_not_missed_by_rounding():
    patterns = Patterns(np.full((100, 1), 500.0), (np.arange(100) >= 45).astype(int))
    assert estimate_yield(DESIGN, gain_cell(), patterns, 0.55, chips=10).estimate == 1  # 0.55 · 100 > 55


@pytest.mark.parametrize("target", [0.0, -1.0, 1.01, 90.0, np.nan])
@pytest.mark.parametrize("job", [certify_yield, estimate_yield])
def test_impossible_targets(job, target):
    with pytest.raises(DseError, match="write 0.9" if target == 90 else "target"):
        job(DESIGN, gain_cell(), PATTERNS, target)


@pytest.mark.parametrize("kind", ["dense", "convolution", "sized"])
def test_sampled_mismatch_has_the_plain_models_covariance(kind):
    """Across patterns too, which share a chip's draws."""
    options = {"patterns": 3, "mismatch": 0.03}
    design, cell, patterns = (
        sized_problem(widths=(2, 20), **options) if kind == "sized" else problem(kind, 0, **options)
    )
    rng, z = np.random.default_rng(0), np.zeros((4000, len(cell.parameters)))
    fast = sample_chips(design, cell, patterns.inputs_na, z=z, residuals=False, mismatch=True).outputs_na
    plain = [
        evaluate(design, cell, patterns.inputs_na, mismatched_chip(rng, design, cell, z[0]))
        for _ in range(800)
    ]
    fast, plain = (np.reshape(outputs, (len(outputs), -1)) for outputs in (fast, plain))
    assert fast.std(axis=0) == pytest.approx(plain.std(axis=0), rel=0.1)
    assert np.corrcoef(fast.T) == pytest.approx(np.corrcoef(plain.T), abs=0.15)


def test_sampled_residuals_have_a_third_of_their_bound():
    outputs = sample_chips(DESIGN, gain_cell(remainder=0.03), [[100.0]], z=np.zeros((5000, 1))).outputs_na
    assert outputs.std() == pytest.approx(1, rel=0.05) and np.abs(outputs - 100).max() == pytest.approx(3)


def test_a_seed_fixes_the_chips(monkeypatch):
    design, cell, patterns = problem("dense", 2, mismatch=0.02)
    many = sample_chips(design, cell, patterns.inputs_na, 20, mismatch=True).outputs_na
    monkeypatch.setattr(monte_carlo, "BLOCK_FLOATS", 1)
    few, other = (
        sample_chips(design, cell, patterns.inputs_na[:2], 5, mismatch=True, seed=n) for n in (0, 1)
    )
    assert (
        few.outputs_na == pytest.approx(many[:5, :2])
        and not np.isclose(few.outputs_na, other.outputs_na).any()
    )


def test_hand_worked_proved_yield_with_mismatch():
    design, patterns = against(89.0, 1, UNIT)  # 2.2σ of lead
    result = estimate_yield(
        design, mismatch_cell(0.05), patterns, 1.0, mismatch=True, prove=True, chips=20_000
    )
    assert 0 < ndtr(2.2) - result.proved_lower < 1e-5 and result.lower < ndtr(2.2) < result.upper
    assert estimate_yield(design, mismatch_cell(0.05), patterns, 1.0, mismatch=True).proved_lower is None


def test_markovs_inequality_gives_up_the_worst_patterns():
    assert shortfall_risk(np.array([1.0, 0.01, 0.02, 0.3])) == pytest.approx([0, 0.01, 0.03, 0.33, 1])
    assert shortfall_risk(np.full(3, 0.3)) == pytest.approx([0, 0.3, 0.45, 0.9])


@pytest.mark.parametrize("kind", ["dense", "sized"])
def test_the_proved_curve_with_mismatch_is_below_the_sampled_one(kind):
    options = {"patterns": 20, "mismatch": 0.03, "spread": 0.005}
    design, cell, patterns = sized_problem(0, **options) if kind == "sized" else problem(kind, 2, **options)
    result = estimate_yield(design, cell, patterns, 0.25, mismatch=True, prove=True, chips=4000)
    assert (result.curve_proved <= result.curve_upper).all() and result.proved_lower > 0.9
    assert (np.diff(result.curve_proved) <= 0).all()
