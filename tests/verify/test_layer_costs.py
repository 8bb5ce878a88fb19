import numpy as np
import pytest

from dse.network.evaluate import margins_na
from dse.verify import margin_costs, sample_chips
from tests.verify.problems import UNIT, against, gain_cell, mismatch_cell, sized_problem


def test_hand_worked_costs():
    design, patterns = against(10.0, 1, ([[8, 8]], None), ([[16], [16]], None))
    # The first layer has two cells of 50 nA on one front, and the second has them on two.
    first, second = margin_costs(design, mismatch_cell(front=0.02, gain=0.01, remainder=0.005), patterns, 2.0)
    assert [first.process_na, second.process_na] == pytest.approx([2.5, 2.5])
    assert [first.mismatch_na, second.mismatch_na] == pytest.approx(2 * np.array([4, 2]) / np.sqrt(6))
    assert first.share == pytest.approx(first.total_na / (first.total_na + second.total_na))


def test_a_model_without_mismatch_and_patterns_that_are_all_wrong():
    design, patterns = against(200.0, 1, UNIT)
    (cost,) = margin_costs(design, gain_cell(), patterns)
    assert (cost.process_na, cost.mismatch_na, cost.share) == (pytest.approx(30), None, 1)


def test_the_mismatch_costs_add_up_to_the_spread_of_sampled_chips():
    design, cell, patterns = sized_problem(2, patterns=1, mismatch=1e-3)
    options = {"z": np.zeros((4000, 4)), "residuals": False, "mismatch": True}
    outputs_na = sample_chips(design, cell, patterns.inputs_na, **options).outputs_na
    spread_na = margins_na(design, outputs_na, patterns.labels).std()
    costs = margin_costs(design, cell, patterns)
    assert sum(cost.mismatch_na for cost in costs) == pytest.approx(3 * spread_na, rel=0.04)
