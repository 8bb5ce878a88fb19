"""The estimates, on made-up fronts with one pole each, for which they can be worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dse.cell.dynamics import has_timing, instabilities, noise_of, summary
from dse.cell.dynamics.measure import merged
from dse.chip.cost import cost
from dse.chip.noise import output_noise_na
from dse.chip.timing import bandwidth_hz, estimate, estimate_latency_us, unstable
from dse.errors import DseError
from dse.network import Dense, Patterns
from dse.network.evaluate import node_currents
from tests.support import make_design, sized_cell

SHARES, FAN_OUTS, BANDS = np.array([0.5, 0.2, 0.07, 0.02, 0.005]), np.array([1, 8, 64]), np.array([1e3, 1e7])
TAU_US = {"small": 1.0, "medium": 2.0, "large": 4.0}  # with one cell; it grows with the cells, plus 3


def front(size, stage):
    bits, magnitudes = (7, [1, 127]) if stage == "bias" else (5, [1, 31])
    times = TAU_US[size] * (FAN_OUTS[:, None, None, None, None] + 3) / 4 * -np.log(SHARES)
    # At 1 MHz and a weight of 1, a front adds 0.3 nA and a cell 0.4 nA. Bias cells are silent.
    rms = np.array(magnitudes)[:, None, None, None] / 16 * np.outer([0.3, 0.4], np.sqrt(BANDS / 1e6))
    return {
        "size": size,
        "stage": stage,
        "problems": [],
        "figures": {},
        "settling": {
            "currents_na": [-1000, 1000],
            "fan_outs": FAN_OUTS.tolist(),
            "nodes_ff": [5],
            "shares": SHARES.tolist(),
            "times_us": np.broadcast_to(times, (3, 1, 2, 2, 5)).tolist(),
        },
        "loading": {
            "branch_shares": (2.0 ** np.arange(bits) / (2**bits - 1)).tolist(),
            "output_ff": [[[10] + [0] * bits] * 2] * 2,
        },
        "noise": {
            "magnitudes": magnitudes,
            "currents_na": [-1000, 1000],
            "bandwidths_hz": BANDS.tolist(),
            "rms_na": np.broadcast_to(rms * (1e-9 if stage == "bias" else 1), (2, 2, 2, 2, 2)).tolist(),
            "worst_ratio": 1.25,
        },
    }


def timed_cell(**changes):
    """`changes` go to the hidden front of the size `large`."""
    cell = sized_cell()
    fronts = [
        front(size, stage) | (changes if (size, stage) == ("large", "hidden") else {})
        for size, stage, _ in cell.all_stages()
    ]
    return replace(cell, dynamics={"version": 1, "fronts": fronts})


def design_of(*codes, size="small", **options):
    layers = [Dense(np.array(part), np.zeros(len(part[0])), cell_size=size) for part in codes]
    return make_design(layers, [len(codes[0])], unit_current_na=80.0, **options)


def steps(*rows):
    return Patterns(np.array(rows, dtype=float), np.zeros(len(rows), dtype=int))


@pytest.mark.parametrize(
    ("codes", "options", "tau_us", "step_na"),
    [
        ([[16]], {}, 1, 100),
        ([[16]], {"size": "large"}, 4, 100),
        ([[-8]], {}, 1, 50),
        ([[16] * 13], {}, 4, 100),
        ([[1] * 31], {"storage": "wired"}, 1, 100 / 16),  # 31 of the least branch are one whole cell
        ([[16]] * 4, {}, 1, 100 * 4**0.8),  # four fronts add nearly in full
    ],
)
def test_one_layer_settles_as_its_pole_does(codes, options, tau_us, step_na):
    patterns = steps(*([current] * len(codes) for current in (200, 210, 310)))
    found = estimate_latency_us(design_of(codes, **options), timed_cell(), patterns, 2.0)
    assert found == pytest.approx(tau_us * np.log(step_na / 2), rel=0.02)


def test_a_second_layer_starts_when_half_of_the_step_has_arrived():
    cell, design, patterns = timed_cell(), design_of([[16]], [[16]]), steps([150], [250])
    step_na = np.diff(node_currents(design, cell, patterns.inputs_na)[1][:, 0])[0]
    assert estimate_latency_us(design, cell, patterns) == pytest.approx(
        np.log((100**1.25 + (2 * step_na) ** 1.25) ** 0.8 / 5), rel=0.02
    )
    assert estimate_latency_us(design_of([[-16]], [[16]]), cell, patterns) <= 0.01  # cut off both times


def test_a_current_below_the_tables_least_starts_slower_in_proportion():
    found = estimate_latency_us(design_of([[16]]), timed_cell(), steps([0], [250]), 2.0)
    assert found == pytest.approx(1000 / 250 * np.log(250 / 2), rel=0.02)


def test_energy_is_power_times_latency_and_the_bandwidth_its_inverse():
    cell, design, patterns = timed_cell(), design_of([[16, -5]]), steps([1000])
    found, costs = estimate(design, cell, patterns), cost(design, cell, patterns)
    assert found.latency_us == pytest.approx(1.25 * np.log(1000 / 5), rel=0.02)  # one pattern comes from zero
    assert found.energy_nj == pytest.approx(costs.power_uw * found.latency_us / 1000)
    assert bandwidth_hz(design, cell, patterns) == pytest.approx(1e6 / found.latency_us)


def test_without_timing_data_there_are_no_figures():
    cell, design, patterns = sized_cell(), design_of([[16]]), steps([100])
    assert has_timing(timed_cell()) and not has_timing(cell)
    assert estimate(design, cell, patterns) is bandwidth_hz(design, cell, patterns) is None
    assert noise_of(cell, "hidden") is output_noise_na(design, cell, patterns.inputs_na, 1e6) is None
    assert summary(cell) == unstable(design, cell) == []


def test_a_size_that_oscillates_has_no_time():
    cell = timed_cell(problems=["It oscillates."])
    assert (
        instabilities(cell, "large") == unstable(design_of([[16]], size="large"), cell) == ["It oscillates."]
    )
    assert estimate(design_of([[16]], size="large"), cell, steps([100])) is None
    assert estimate(design_of([[16]]), cell, steps([100])) is not None
    mended = merged(cell.dynamics, {"fronts": [front("large", stage) for stage in cell.stages]})
    assert has_timing(replace(cell, dynamics=mended)) and not has_timing(cell)


def test_a_front_is_unstable_with_more_cells_at_its_input_than_it_bears():
    cell = timed_cell(limit={"node_ff": 200, "beyond": "It oscillates."})
    assert not unstable(design_of([[1]] * 18, [[16]], size="large"), cell)
    (reason,) = unstable(design_of([[1]] * 22, [[16]], size="large"), cell)
    assert "layer 2 has 230 fF" in reason


@pytest.mark.parametrize("change", [{"settling": {"shares": []}}, {"noise": None}, {"limit": 3}])
def test_damaged_timing_data_is_named(change):
    with pytest.raises(DseError, match="timing data"):
        has_timing(timed_cell(**change))


def test_a_fronts_noise_is_shared_by_its_cells():
    cell, inputs_na = timed_cell(), np.array([[100.0]])
    assert output_noise_na(design_of([[16]]), cell, inputs_na, 1e6) == pytest.approx(0.5)
    assert output_noise_na(design_of([[-8]]), cell, inputs_na, 4e6) == pytest.approx(0.5)
    for sign, first_front in ((1, 0.6), (-1, 0.0)):  # over two paths it adds up, or cancels
        found = output_noise_na(design_of([[16, 16]], [[16], [16 * sign]]), cell, inputs_na, 1e6)
        assert found == pytest.approx(np.sqrt(first_front**2 + 2 * 0.4**2 + 2 * 0.5**2))
    worst = cell.hidden.basis(70.0) @ noise_of(cell, "hidden").own[16]
    assert worst == pytest.approx(1.25 * 0.4)
    with pytest.raises(DseError, match="known up to"):
        noise_of(cell, "hidden", bandwidth_hz=1e9)
