"""No chip of the region fails more often over mismatch than the tail bound says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, ncx2

from dse.network import Dense, Patterns, wire
from dse.network.evaluate import evaluate, margins_na
from dse.verify import FALSIFIED, METHODS, UNKNOWN, VERIFIED, verify_patterns
from dse.verify.box.counterexample import witness_chip
from dse.verify.mismatch import bound
from tests.support import make_design
from tests.verify.problems import KINDS, UNIT, against, mismatch_cell, mismatch_runs, problem, sized_problem

SIGNIFICANT = 1e-5


def assert_bounded(design, cell, patterns, sigma, chips=2000, **options):
    """Draws mismatch on each pattern's worst chip. Returns the level, and each pattern's failure rate."""
    result = verify_patterns(design, cell, patterns, [sigma], mismatch=True, **options)
    level, rates = result.levels[0], []
    for pattern, label in enumerate(patterns.labels):
        witness = replace(level.witness(result.network, patterns, pattern), mismatch_sigma=0.0)
        chip = witness_chip(result.network, witness)
        currents = mismatch_runs(np.random.default_rng(pattern), design, cell, witness.inputs_na, chip, chips)
        margins = margins_na(design, currents[-1][:, None], np.array([label]))[:, 0]
        for wiring, fronts in zip(wire(design), currents, strict=False):
            margins[(fronts > cell.stage(wiring.stage, wiring.size).range_na[1]).any(axis=1)] = -np.inf
        rates.append(np.mean(margins <= 0))
        assert binom.sf(np.sum(margins <= 0) - 1, chips, level.failure_probability[pattern]) > SIGNIFICANT
        assert binom.sf(np.sum(margins < level.margins_na[pattern]) - 1, chips, ndtr(-sigma)) > SIGNIFICANT
    verified = level.verdicts == VERIFIED
    assert (verified == (level.margins_na > 0)).all() and (level.failure_probability > 0).all()
    assert (level.failure_probability[verified] <= ndtr(-sigma)).all()
    assert (level.failure_probability[~verified] > 0.999 * ndtr(-sigma)).all()
    return level, np.array(rates)


@pytest.mark.parametrize("kind", KINDS)
def test_strong_mismatch(kind):
    seed = KINDS.index(kind)
    level, _ = assert_bounded(*problem(kind, seed, patterns=4, mismatch=0.1, spread=0.005), 1.0 + seed % 2)
    assert np.isfinite(level.margins_na).any() or kind in ("tie", "zero layer", "tiny")


@pytest.mark.parametrize(("kind", "mismatch"), [("dense", 0.08), ("deep", 0.04), ("knee", 0.08)])
def test_four_parameters_and_eight_shared_symbols(kind, mismatch):
    options = {"parameters": 4, "shared": 8, "spread": 0.004, "residual": 0.001, "mismatch": mismatch}
    level, _ = assert_bounded(*problem(kind, 0, patterns=6, **options), 2.0)
    assert level.verified


@pytest.mark.parametrize(("signed", "radius"), [(True, 0.0), (False, 0.0), (True, [2, 0, 1, 0])])
def test_sizes_conditions_and_input_sets(signed, radius):
    options = {"signed_inputs": signed, "mismatch": 0.02, "spread": 0.003}
    level, _ = assert_bounded(*sized_problem(0, patterns=5, **options), 1.5, input_radius_na=radius)
    assert level.verified


@pytest.mark.parametrize("method", METHODS)
def test_one_layer_is_exact(method):
    design, patterns = against(89.0, 1, UNIT)  # 11 nA of lead, and a σ of 5 nA
    result = verify_patterns(design, mismatch_cell(0.03, 0.04), patterns, mismatch=True, method=method)
    assert [level.verdicts[0] for level in result.levels] == [VERIFIED, VERIFIED, FALSIFIED]
    assert [level.margins_na[0] for level in result.levels] == pytest.approx([6, 1, -4], abs=1e-4)
    assert [level.coverage for level in result.levels] == pytest.approx([0.466, 0.911, 0.995], abs=1e-3)
    assert all(1 <= level.failure_probability[0] / ndtr(-2.2) < 1.0001 for level in result.levels)
    found = result.counterexample(2, 0)
    assert found.margin_na == pytest.approx(-4) and 2.999 < found.mismatch_length < 3


@pytest.mark.parametrize(("cells", "slack"), [(1, 1.04), (4, 1.02), (100, 1.01)])
def test_a_skewed_sum_is_bounded_closely(cells, slack):
    """x + x²/10 is a shifted square, so the sum of such cells is a noncentral χ²."""
    edge_na = 2 * (ncx2.isf(ndtr(-3), cells, 25 * cells) - 25 * cells)
    cell, patterns = mismatch_cell(0.2, shift=0.02), Patterns(np.full((1, cells), 100.0), np.array([0]))
    for share, verified in (1.0, False), (slack, True):
        options = {"unit_current_na": 100.0, "threshold": cells + share * edge_na / 100}
        design = make_design([Dense([[16]] * cells, [0])], (cells,), **options)
        assert verify_patterns(design, cell, patterns, [3], mismatch=True).levels[0].verified == verified


def case_for(term):
    """A case in which one term of the bound matters, with a threshold that some of the chips fail."""
    cell, fan, kinks, join = (
        mismatch_cell(0.05),
        ([[16] * 8], None),
        ([[16] * 8], [-16] * 8),
        ([[16]] * 8, None),
    )
    hidden = {
        "products": mismatch_cell(0.5),
        "process": mismatch_cell(gain=0.3),
        "kinks": mismatch_cell(0.01),
    }.get(term, cell).hidden
    cell = replace(mismatch_cell(0.4) if term == "products" else cell, hidden=hidden)
    if term == "shared fronts":
        cell = mismatch_cell(0.01, 0.05)
    if term == "range":
        cell = mismatch_cell(0.05, limit_na=112.0)
    if term.endswith("skew"):
        skewed = mismatch_cell(0.2, shift=0.05)
        cell = replace(
            skewed,
            **{"last skew": {"input": cell.input}, "first skew": {"hidden": cell.hidden}}.get(term, {}),
        )
    if term == "later kinks":
        cell = replace(cell, input=mismatch_cell().input)
    design, patterns = {
        "own draws": against(84.0, 1, UNIT, UNIT),
        "shared fronts": against(117.0, 0, fan, ([[2]] * 8, None)),
        "products": against(400.0, 0, UNIT, UNIT),
        "kinks": against(38.0, 0, kinks, join),
        "process": against(48.0, 0, ([[16]], [-13]), UNIT),
        "range": against(10.0, 1, UNIT, UNIT),
        "later kinks": against(38.0, 0, UNIT, kinks, join),
        "skew": against(175.0, 0, UNIT),
        "first skew": against(190.0, 0, UNIT, UNIT),
        "last skew": against(190.0, 0, UNIT, UNIT),
    }[term]
    return design, cell, patterns


def without(term, tables):
    if term == "products":  # the hidden cell's deviation stays that of the node's mean current
        deviation = tables.deviation.copy()
        deviation[:, 0] += 100.0 * deviation[:, 1]
        deviation[:, 1] = 0.0
        return tables._replace(deviation=deviation)
    if term.endswith("skew"):
        return tables._replace(shift=0 * tables.shift)
    return tables._replace(
        **{
            "own draws": {"deviation": tables.deviation * (1 - tables.is_own)},
            "shared fronts": {"is_own": np.ones_like(tables.is_own)},
            "kinks": {"bin_edges": 0 * np.sign(tables.bin_edges), "first_sigmas": 1e-3},
            "process": {"swing": 0 * tables.swing},
            "range": {"range_na": tables.range_na * 100},
            "later kinks": {"deep_log_risk": -1e-3},
        }[term]
    )


TERMS = ["own draws", "shared fronts", "products", "kinks", "process", "range", "later kinks"]
TERMS += ["skew", "first skew", "last skew"]


@pytest.mark.parametrize("term", TERMS)
def test_each_term_is_needed(term, monkeypatch):
    case, real = case_for(term), bound.bound_tails
    _, rates = assert_bounded(*case, 2.0, chips=40_000)
    assert rates[0] > 0
    monkeypatch.setattr(bound, "bound_tails", lambda tables, *rest: real(without(term, tables), *rest))
    with pytest.raises(AssertionError, match="sf"):
        assert_bounded(*case, 2.0, chips=40_000)


@pytest.mark.parametrize(
    ("kind", "radius"), [("dense", 0), ("convolution", 0), ("single output", 1), ("sized", 0)]
)
def test_counterexamples_replay_with_short_draws(kind, radius):
    options = {"patterns": 40, "mismatch": 0.06, "spread": 0.004}
    design, cell, patterns = sized_problem(1, **options) if kind == "sized" else problem(kind, 2, **options)
    result = verify_patterns(design, cell, patterns, [1, 3], mismatch=True, input_radius_na=radius)
    narrow, wide = result.levels
    assert (wide.verdicts <= narrow.verdicts).all() and (
        wide.failure_probability >= narrow.failure_probability
    ).all()
    lengths = []
    for index, level in enumerate(result.levels):
        for pattern in np.flatnonzero(level.verdicts == FALSIFIED):
            found = result.counterexample(index, pattern)
            outputs = evaluate(design, cell, found.inputs_na[None], found.chip)
            margin = margins_na(design, outputs, patterns.labels[[pattern]])[0]
            assert margin <= 0 and margin == pytest.approx(level.found_margins_na[pattern])
            assert (
                np.abs(found.chip.z) <= cell.radius(level.sigma)
            ).all() and found.mismatch_length < level.sigma
            lengths.append(found.mismatch_length)
    assert max(lengths) > 2.99
    quick = verify_patterns(
        design, cell, patterns, [1, 3], mismatch=True, input_radius_na=radius, counterexamples=False
    )
    assert [level.verified for level in quick.levels] == [narrow.verified, wide.verified]


def test_vanishing_mismatch_leaves_the_verdicts_of_splitting():
    design, cell, patterns = problem("dense", 2, patterns=60, mismatch=1e-7, spread=0.08)
    plain, tail = (
        verify_patterns(design, cell, patterns, [3], mismatch=on).levels[0] for on in (False, True)
    )
    assert tail.boxes.max() > 1 and 0 < plain.verified < 60
    assert tail.verified >= plain.verified - 1 and not (tail.verdicts * plain.verdicts < 0).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("own", [0.0, 0.01, 1e150, 1e300])
def test_what_is_not_finite_is_unknown(own):
    design, _ = against(100.0, 1, *[([[31]], None)] * 3)
    patterns = Patterns(np.array([[1e308], [1e200], [200.0]]), np.ones(3, int))
    for level in verify_patterns(
        design, mismatch_cell(own, limit_na=1.7e308), patterns, mismatch=True
    ).levels:
        assert (level.verdicts[:2] == UNKNOWN).all() and (level.failure_probability[:2] == 1).all()
        assert (level.verdicts[2] == VERIFIED) == (own < 1)


def test_beyond_the_models_sigma_nothing_is_verified():
    design, patterns = against(10.0, 1, UNIT, UNIT)
    levels = verify_patterns(
        design, mismatch_cell(0.01, valid_sigma=2.5), patterns, [0, 2, 3, 30], mismatch=True
    ).levels
    assert [level.verdicts[0] for level in levels] == [VERIFIED, VERIFIED, UNKNOWN, UNKNOWN]
    assert [level.out_of_range[0] for level in levels] == [False, False, True, True]
