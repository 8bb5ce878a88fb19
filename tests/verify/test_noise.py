from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from dse.errors import DseError
from dse.network import Dense, Patterns
from dse.network.evaluate import evaluate
from dse.verify import estimate_yield, sample_chips, verify_patterns
from tests.chip.test_timing import timed_cell
from tests.support import make_design, sized_cell


def silent_but_for_noise():
    """At 1 MHz, a weight of 1 has 0.375 nA of noise from its front, and 0.5 nA of its own."""
    return replace(sized_cell(mismatch=1e-9, spread=1e-9, residual=1e-9), dynamics=timed_cell().dynamics)


def test_sampled_noise_is_shared_by_a_fronts_cells_and_new_for_each_pattern():
    design = make_design([Dense([[16]], [0]), Dense([[16, -16]], [0, 0])], (1,))
    outputs = sample_chips(
        design, silent_but_for_noise(), [[100.0]] * 2, 8000, noise_bandwidth_hz=1e6
    ).outputs_na
    shared, own = 0.375**2, 0.5**2
    one_pattern = (2 * shared + own) * np.array([[1, -1], [-1, 1]]) + own * np.eye(2)
    assert np.cov(outputs.reshape(-1, 4).T) == pytest.approx(np.kron(np.eye(2), one_pattern), abs=0.04)


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_the_tail_bound_and_the_yield_count_noise(layers):
    cell, design = silent_but_for_noise(), make_design([Dense([[16]], [0])] * layers, (1,), threshold=2.0)
    patterns = Patterns(np.full((3, 1), 200.0), np.ones(3, int))
    bandwidth_hz = verify_patterns(design, cell, patterns, noise=True).noise_bandwidth_hz
    sigma_na = 0.625 * np.sqrt(layers * bandwidth_hz / 1e6)
    threshold_na = evaluate(design, cell, patterns.inputs_na)[0, 0] - 2 * sigma_na
    design = replace(design, threshold=threshold_na / design.unit_current_na)
    assert verify_patterns(design, cell, patterns, [3], mismatch=True).levels[0].verified == 3
    level = verify_patterns(design, cell, patterns, [3], noise=True).levels[0]
    assert level.unknown == 3 and (ndtr(-2) < level.failure_probability).all()
    assert (level.failure_probability < [1.01, 2.5, 2.5][layers - 1] * ndtr(-2)).all()
    found = estimate_yield(design, cell, patterns, 1.0, noise=True, prove=True, chips=10_000)
    assert found.estimate == pytest.approx(ndtr(2) ** 3, abs=0.01) and 0.8 < found.proved_lower < ndtr(2) ** 3


@pytest.mark.parametrize(
    "job", [verify_patterns, lambda *given, noise: estimate_yield(*given, 1.0, noise=noise)]
)
def test_a_model_without_noise_data_is_refused(job):
    design = make_design([Dense([[16]], [0])], (1,))
    with pytest.raises(DseError, match="no timing and noise data"):
        job(design, sized_cell(), Patterns(np.ones((1, 1)), np.ones(1, int)), noise=True)
