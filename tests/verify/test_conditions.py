"""Temperature and supply, and what else a model's samples must cover."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from dse.cell.conditions import narrowed
from dse.cell.model import TEMPERATURE, Parameter
from dse.network import Dense, Patterns
from dse.verify import (
    FALSIFIED,
    METHODS,
    UNKNOWN,
    VERIFIED,
    certify_yield,
    enclose,
    estimate_yield,
    verify_patterns,
)
from tests.support import make_design, sized_cell
from tests.verify.problems import UNIT, against, mismatch_cell


def warm_cell():
    """Weights of code/16 · (1 + 0.1 z − 0.2 t), with t from −1 at 0 °C to 1 at 100 °C; mismatch is 1 %."""
    cell = mismatch_cell(0.01, gain=0.1)
    return cell.with_stages(
        lambda stage: replace(
            stage, coefficients=np.dstack([stage.coefficients, -2 * stage.coefficients[..., 1]])
        ),
        parameters=(*cell.parameters, Parameter.spanning(TEMPERATURE, 0, 100)),
        exponents=[[0, 0], [1, 0], [0, 1]],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mismatch", [False, True])
def test_every_level_has_the_whole_range_and_a_counterexample_names_its_end(method, mismatch):
    design, patterns = against(65.0, 1, UNIT)
    result = verify_patterns(design, warm_cell(), patterns, [0.5, 2], method=method, mismatch=mismatch)
    assert [level.verdicts[0] for level in result.levels] == [VERIFIED, FALSIFIED]
    assert result.levels[0].margins_na[0] == pytest.approx(10 - 0.5 * mismatch, abs=1e-4)
    assert result.levels[1].coverage == pytest.approx(0.9545 ** (1 + mismatch), abs=1e-4)
    assert result.counterexample(1, 0).conditions == {"temperature_c": 100, "supply_v": None}
    summary = result.summary(per_pattern=True)
    assert (
        summary["temperature_c"] == [0, 100] and summary["levels"][1]["conditions"][0]["temperature_c"] == 100
    )
    cool = verify_patterns(
        design, narrowed(warm_cell(), (0, 50)), patterns, [2], method=method, mismatch=mismatch
    )
    assert cool.levels[0].margins_na[0] == pytest.approx(15 - 2 * mismatch, abs=1e-4)


def test_the_proved_yield_is_that_of_the_worst_condition_and_the_sampled_one_an_average():
    design, patterns = against(70.0, 1, UNIT)  # right for z above 2 t − 3
    proved = certify_yield(design, warm_cell(), patterns, 1.0)
    assert 0 <= ndtr(1) - proved.lower < 0.002 and proved.upper > ndtr(5) - 1e-6
    sampled = estimate_yield(design, warm_cell(), patterns, 1.0, mismatch=True, prove=True, chips=20_000)
    assert sampled.estimate == pytest.approx(ndtr(3 - 2 * np.linspace(-1, 1, 1001)).mean(), abs=0.005)
    assert sampled.proved_lower <= ndtr(1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mismatch", [False, True])
def test_a_fan_out_beyond_the_model_leaves_everything_unknown(method, mismatch):
    design = make_design([Dense([[31] + [0] * 16], [0] * 17)], (1,))
    patterns = Patterns(np.full((2, 1), 200.0), np.array([0, 1]))
    for fan_out, verdicts in [(17, [VERIFIED, FALSIFIED]), (16, [UNKNOWN, UNKNOWN])]:
        cell = sized_cell(fan_out=fan_out)
        result = verify_patterns(design, cell, patterns, [2], method=method, mismatch=mismatch)
        assert result.levels[0].verdicts.tolist() == verdicts
    assert "fan-out of 16" in result.summary()["uncovered"][0] and result.levels[0].out_of_range.all()
    assert not enclose(design, cell, patterns.inputs_na, [2], method=method, budget=1).in_range.any()
    found = estimate_yield(design, cell, patterns, 0.5, mismatch=mismatch, prove=True, chips=10)
    found = found if mismatch else certify_yield(design, cell, patterns, 0.5)
    assert (found.lower, found.upper, found.proved_lower) == (0, 1, 0) and found.uncovered
