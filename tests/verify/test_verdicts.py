from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest

from dse.errors import DseError
from dse.network import Dense, Patterns
from dse.network.evaluate import Chip, evaluate, margins_na, node_currents
from dse.verify import (
    FALSIFIED,
    METHODS,
    UNKNOWN,
    VERIFIED,
    coverage,
    enclose,
    sample_chips,
    verdicts,
    verify_patterns,
    wilson_interval,
)
from tests.support import make_design, random_cell
from tests.verify.problems import gain_cell, grid_margins, problem


def threshold_design(*layers, **options):
    """Class 1 if the input, through unit weights, exceeds 100 nA."""
    layers = layers or [Dense([[16]], [0])]
    return make_design(layers, (1,), unit_current_na=100.0, **{"threshold": 1.0, **options})


def ones(*inputs_na):
    return Patterns(np.array(inputs_na, float)[:, None], np.ones(len(inputs_na), int))


@pytest.mark.parametrize("method", METHODS)
def test_hand_worked_margins(method):
    # The output is x · (1 + 0.1 z ± 0.01), so the worst margin is x · (0.99 − 0.1 k) − 100.
    result = verify_patterns(threshold_design(), gain_cell(remainder=0.01), ones(90, 120, 150), method=method)
    for level in result.levels:
        expected = np.array([90, 120, 150]) * (0.99 - 0.1 * level.sigma) - 100
        assert level.margins_na == pytest.approx(expected) and level.found_margins_na == pytest.approx(
            expected
        )
        assert level.verdicts.tolist() == np.sign(expected).tolist() and (level.corners == -level.sigma).all()
    assert result.nominal_accuracy == pytest.approx(2 / 3)
    assert result.counterexample(0, 1) is None and result.counterexample(1, 1).margin_na == pytest.approx(
        -5.2
    )


def test_hand_worked_input_box():
    for radius, verdict in [(8.0, VERIFIED), (9.0, FALSIFIED)]:  # (120 − radius) · 0.9 against 100
        result = verify_patterns(threshold_design(), gain_cell(), ones(120), [1], input_radius_na=radius)
        assert result.levels[0].verdicts[0] == verdict
    assert result.counterexample(0, 0).inputs_na == [111.0]


def test_an_input_box_stops_at_zero_for_a_cell_without_negative_inputs():
    cell = gain_cell()
    cell = replace(cell, input=replace(cell.input, range_na=(0.0, 1000.0)))
    patterns = Patterns(np.zeros((1, 1)), np.zeros(1, int))
    assert verify_patterns(threshold_design(), cell, patterns, input_radius_na=5.0).levels[2].verified == 1


def test_mismatch_enclosure_holds_at_least_its_coverage():
    design, cell, patterns = problem("dense", 0, mismatch=0.05, spread=0.002)
    result = verify_patterns(design, cell, patterns, [1.5], mismatch=True, bounds=True)
    plain = enclose(design, cell, patterns.inputs_na, [1.5])
    outputs = sample_chips(design, cell, patterns.inputs_na, 4000, mismatch=True).outputs_na

    def inside(bounds):
        return ((bounds.lower_na <= outputs) & (outputs <= bounds.upper_na)).all(axis=2).mean(axis=0).min()

    assert inside(plain) < result.levels[0].coverage <= inside(result.bounds)


@pytest.mark.parametrize("kind", ["dense", "deep", "single output", "convolution", "paper form"])
def test_without_residual_the_verdicts_are_those_of_a_grid(kind):
    design, cell, patterns = problem(kind, 1, patterns=100, spread=0.08)
    cell = cell.without_residual()
    level = verify_patterns(design, cell, patterns, [3]).levels[0]
    robust = (grid_margins(design, cell, patterns, 3, 15) > 0).all(axis=0)
    assert (
        not level.unknown and robust[level.verdicts == VERIFIED].all() and robust.sum() - level.verified <= 1
    )


def test_counterexamples_replay_and_verdicts_are_monotonic():
    design, cell, patterns = problem("dense", 2, patterns=60, spread=0.08)
    result = verify_patterns(design, cell, patterns, [3, 0.5, 2, 2])
    assert [level.sigma for level in result.levels] == [3, 0.5, 2, 2]
    wide, narrow, middle, _ = result.levels
    assert (wide.verdicts <= middle.verdicts).all() and (middle.verdicts <= narrow.verdicts).all()
    assert 0 < wide.verified < narrow.verified
    for pattern in np.flatnonzero(middle.verdicts == FALSIFIED):
        found = result.counterexample(2, pattern)
        outputs = evaluate(design, cell, found.inputs_na[None], found.chip)
        assert margins_na(design, outputs, patterns.labels[[pattern]])[0] <= 0
        assert (found.chip.z == middle.corners[pattern]).all() and np.abs(found.chip.z).max() <= 2
        assert all(np.abs(draws.remainder).max() <= 1 for draws in found.chip.weights + found.chip.biases)


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_is_no_win(method):
    twins = make_design([Dense([[16]], [0]), Dense([[7, 7]], [1, 1])], (1,))
    zeros = make_design([Dense([[0]], [0]), Dense([[0, 0]], [0, 0])], (1,), omit_zero_cells=True)
    for design, cell in [(twins, gain_cell()), (zeros, gain_cell()), (threshold_design(), gain_cell(gain=0))]:
        result = verify_patterns(design, cell, ones(100), method=method)
        assert result.nominal_accuracy == 0 and [level.falsified for level in result.levels] == [1, 1, 1]


@pytest.mark.parametrize("method", METHODS)
def test_outside_the_model_nothing_is_verified(method):
    design = threshold_design(Dense([[31]], [0]), Dense([[16]], [0]))
    # The hidden node carries 31/16 · x · (1 + 0.1 z): 450 nA leave the range from 2σ on.
    result = verify_patterns(design, gain_cell(valid_sigma=2.5), ones(300, 450, 1001, -1001), method=method)
    assert [level.verdicts.tolist() for level in result.levels] == [[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]
    for level in result.levels:
        assert (level.out_of_range == (level.verdicts == UNKNOWN)).all()
        assert (level.margins_na[level.out_of_range] == -np.inf).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_counterexample_counts_only_if_its_own_chip_is_in_range(method):
    # The hidden node and the output carry 31/16 · x · (1 + 0.1 z) and (1 + 0.1 z) times that.
    # Class 0 loses above 1000 nA: from z = 1.4 on for 400 nA, whose hidden node is in range up to z = 2.9.
    layers = Dense([[31]], [0]), Dense([[16]], [0])
    patterns = Patterns(np.array([[400.0]]), np.array([0]))
    result = verify_patterns(
        threshold_design(*layers, threshold=10.0), gain_cell(), patterns, [3], method=method
    )
    assert result.levels[0].verdicts[0] == FALSIFIED and result.levels[0].margins_na[0] == -np.inf
    assert 1.35 < result.counterexample(0, 0).chip.z[0] < 2.91
    # Above 1300 nA it loses only from z = 2.95 on, where the model says nothing.
    result = verify_patterns(
        threshold_design(*layers, threshold=13.0), gain_cell(), patterns, [3], method=method
    )
    assert result.levels[0].verdicts[0] == UNKNOWN and result.levels[0].out_of_range[0]


@pytest.mark.parametrize("kind", ["dense", "deep", "knee"])
def test_no_verified_pattern_leaves_the_range_on_a_grid(kind):
    design, cell, patterns = problem(kind, 1, patterns=60, spread=0.1)
    cell, grid = cell.without_residual(), product(np.linspace(-3, 3, 9), repeat=2)
    runs = [node_currents(design, cell, patterns.inputs_na, Chip(np.array(z)))[1:-1] for z in grid]
    peak = np.max([np.hstack(run).max(axis=1) for run in runs], axis=0)
    narrow = replace(cell, hidden=replace(cell.hidden, range_na=(-np.inf, np.median(peak))))
    wide, level = (verify_patterns(design, model, patterns, [3]).levels[0] for model in (cell, narrow))
    assert level.verified and (peak[level.verdicts == VERIFIED] <= np.median(peak)).all()
    assert (level.verdicts[(wide.verdicts == VERIFIED) & (peak < 0.9 * np.median(peak))] == VERIFIED).all()


def test_the_range_is_proved_by_splitting():
    design, cell, patterns = problem("deep", 1, patterns=1, spread=0.1)
    hidden = [enclose(design, cell, patterns.inputs_na, [3], layer=layer) for layer in range(4)]
    reached = max(enclosure.reached_upper_na.max() for enclosure in hidden)
    for share, budget, outside in [(0.99, 1000, True), (1.05, 1000, False), (1.05, 1, True)]:
        narrow = replace(cell, hidden=replace(cell.hidden, range_na=(-np.inf, share * reached)))
        assert (
            verify_patterns(design, narrow, patterns, [3], budget=budget).levels[0].out_of_range[0] == outside
        )


def test_a_bias_reference_outside_its_range_is_unknown():
    design = threshold_design(Dense([[16]], [0], bias_step=2.0))
    assert verify_patterns(design, random_cell(), ones(500)).levels[0].out_of_range.all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error")
def test_overflow_is_unknown(method):
    design = threshold_design(*[Dense([[31]], [0])] * 3)
    result = verify_patterns(
        design, gain_cell(limit_na=1.7e308), ones(1e308, 1e200, 200), method=method, bounds=True
    )
    assert result.levels[0].verdicts.tolist() == [UNKNOWN, UNKNOWN, VERIFIED]
    assert (result.bounds.lower_na[:, :2] == -np.inf).all() and (
        result.bounds.upper_na[:, :2] == np.inf
    ).all()


def test_the_budget_is_kept_and_chunks_change_nothing(monkeypatch):
    design, cell, patterns = problem("dense", 2, patterns=30)
    short, whole = (verify_patterns(design, cell, patterns, [3], budget=n).levels[0] for n in (3, 300))
    assert short.boxes.max() == 3 and short.unknown > whole.unknown
    monkeypatch.setattr(verdicts, "PATTERNS_PER_CHUNK", 7)
    chunked = verify_patterns(design, cell, patterns, [3], budget=300).levels[0]
    assert (chunked.verdicts == whole.verdicts).all() and (chunked.boxes == whole.boxes).all()
    assert chunked.margins_na == pytest.approx(whole.margins_na)


def test_bounds_are_close_to_the_true_range():
    design, cell, patterns = problem("dense", 1)
    bounds = enclose(design, cell, patterns.inputs_na)
    assert (
        bounds.upper_na - bounds.lower_na <= 1.11 * (bounds.reached_upper_na - bounds.reached_lower_na)
    ).all()


def test_directions():
    design = make_design([Dense([[16, 8]], [0, 0])], (1,))
    bounds = enclose(design, gain_cell(), [[100.0]], [1], directions=[[1, -2], [0, 0], [1, 1]])
    assert np.allclose([bounds.lower_na[0, 0], bounds.upper_na[0, 0]], [[0, 0, 135], [0, 0, 165]], atol=1e-6)


def test_statistics():
    assert [coverage(sigma, 2) for sigma in (1, 2, 3)] == pytest.approx([0.4661, 0.9111, 0.9946], abs=1e-4)
    for count in (0, 7, 20):
        assert wilson_interval(count, 20) == pytest.approx(
            tuple(binomtest(count, 20).proportion_ci(method="wilson"))
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"patterns": ones(np.nan)}, "not finite"),
        ({"patterns": ones()}, "no patterns"),
        ({"patterns": Patterns(np.ones((1, 2)), np.ones(1, int))}, "1 inputs"),
        ({"patterns": Patterns(np.ones((1, 1)), np.array([2]))}, "label from 0 to 1"),
        ({"sigmas": []}, "at least one"),
        ({"sigmas": [-1]}, "from 0"),
        ({"sigmas": [np.nan]}, "finite"),
        ({"method": "zonotop"}, "'zonotope'"),
        ({"budget": 0}, "budget"),
        ({"input_radius_na": -1.0}, "negative"),
        ({"input_radius_na": [1.0, 2.0]}, "one for each of the design's 1 inputs"),
        ({"input_radius_na": [np.nan]}, "finite"),
        ({"margin_tolerance": 5.0}, "at most 1"),
        ({"mismatch": True}, "no mismatch data"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(DseError, match=words):
        verify_patterns(threshold_design(), gain_cell(), **{"patterns": ones(1), **options})
