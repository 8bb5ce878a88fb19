"""The timing check and the fronts' characterization, with the real simulator."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from dse import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.cell.dynamics import has_timing, summary
from dse.cell.dynamics.bench import Subject
from dse.cell.dynamics.measure import measure_front
from dse.cell.dynamics.stability import measure_stability
from dse.chip.cost import cost
from dse.chip.noise import output_noise_na
from dse.chip.timing import bandwidth_hz
from dse.cli.timing import print_dynamics, print_timing
from dse.errors import DseError
from dse.network import Dense, Patterns
from dse.network.evaluate import evaluate
from dse.report.waveforms import save_waveforms
from dse.signoff.simulate import kit_of
from dse.signoff.timing import simulate_timing
from dse.signoff.timing_noise import simulate_noise_na
from dse.signoff.timing_result import Step, Timing
from tests.support import make_design

PATTERNS = Patterns(np.array([[200.0, 0.0], [30.0, 150.0]]), np.array([0, 1]))


@pytest.fixture(scope="module")
def cell():
    return load_cell("sized")


def network(cell, *layers, **options):
    layers = [Dense(np.array(codes), np.array(biases)) for codes, biases in layers]
    options |= {"storage": "wired", "signed_inputs": False, "unit_current_na": 100.0}
    return make_design(layers, [len(layers[0].codes)], cell=cell, **options)


def two_layers(cell):
    return network(cell, ([[16, -8], [-8, 16]], [4, 0]), ([[16, -4], [0, 16]], [0, 0]))


def undamped(cell, stage):
    """The cell with a front that lacks its capacitor and its shunt, in one stage alone."""
    netlist, settings = cell.source["netlist"], cell.source["settings"]
    diode, front = (
        re.search(rf"(?s)\.subckt {name} .*?\.ends\n", netlist)[0] for name in ("active_diode", "relu_front")
    )
    copies = re.sub(r"(?m)^(XCin|Xlag|Xstore).*\n", "", diode) + front
    netlist += copies.replace("active_diode", "bare_diode").replace("relu_front", "bare_front")
    settings = settings.replace(f'[{stage}]\nfront = "relu_front"', f'[{stage}]\nfront = "bare_front"')
    return replace(cell, source={"netlist": netlist, "settings": settings}, provenance={}, dynamics={})


def test_a_network_settles_to_its_dc_outputs_in_about_the_estimated_time(cell, tmp_path, capsys):
    design = two_layers(cell)
    timing = simulate_timing(design, cell, PATTERNS, workers=1)
    (step,), figures = timing.steps, json.loads(json.dumps(timing.summary()))
    assert figures["stable"] and not timing.problems
    assert step.outputs_na[[0, -1]] == pytest.approx(evaluate(design, cell, PATTERNS.inputs_na), abs=5)
    assert 0 < figures["decision_us"] < figures["settling_us"]
    assert step.settling_us(50.0) < figures["settling_us"]
    assert 1 / 1.5 < timing.estimate_us / figures["settling_us"] < 1.5
    static_uw = cost(design, cell, PATTERNS).power_uw
    assert figures["energy_nj"] == pytest.approx(static_uw * figures["settling_us"] / 1000, rel=0.3)
    print_timing(timing)
    assert "Stable" in capsys.readouterr().out
    save_waveforms(timing, tmp_path / "steps.png")
    assert (tmp_path / "steps.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("stage", "nodes"), [("hidden", "n0_0|xf0_0"), ("bias", "ref0|xr0")])
def test_a_front_without_its_damping_oscillates(cell, stage, nodes):
    """No input reaches the bias front."""
    design = replace(network(cell, ([[1]], [1])), unit_current_na=400.0)
    patterns = Patterns(np.array([[300.0], [400.0]]), np.zeros(2, dtype=int))
    timing = simulate_timing(design, undamped(cell, stage), patterns, workers=1)
    assert not timing.stable
    assert timing.settling_us is timing.decision_us is timing.energy_nj is None
    assert re.search(f"oscillates at .* MHz, most at the node ({nodes})", timing.problems[0])


def test_characterization_reports_a_front_that_oscillates(cell, capsys):
    class Typical(Subject):
        def dies(self):
            return dict([next(iter(super().dies().items()))])

    found = measure_front(Typical(circuit_of(undamped(cell, "bias")), kit_of(cell), "bias", "medium", 1))
    assert found["figures"]["least_damping"] < 0 and "noise" not in found
    reported = replace(
        cell, dynamics={"version": 1, "fronts": [{"size": "medium", "stage": "bias", **found}]}
    )
    print_dynamics(summary(reported))
    assert "The bias front of size 'medium' oscillates" in " ".join(capsys.readouterr().out.split())


def test_sized_is_stable_at_its_corners_and_largest_fan_out(cell):
    assert has_timing(cell) and len(summary(cell)) == 9
    for front in summary(cell):
        assert front["stable"] and front["least_damping"] > 0.02 and not front["beyond_node_ff"]
        assert front["fan_out"] >= (16 if front["stage"] == "bias" else cell.hidden.fan_out)


def test_a_cell_without_conditions_is_tried_at_the_corners():
    compact = load_cell("compact")
    subject = Subject(circuit_of(compact), kit_of(compact), "hidden", workers=1, largest_node_ff=200.0)
    problems, figures = measure_stability(subject)
    assert not problems and len(subject.dies()) == 5
    assert figures["fan_out"] == 16 and 0 < figures["typical_us"] <= figures["slowest_us"]


def test_predicted_noise_is_the_simulators(cell):
    design = two_layers(cell)
    for hertz in (bandwidth_hz(design, cell, PATTERNS), 1e4):
        predicted = output_noise_na(design, cell, PATTERNS.inputs_na[:1], hertz)
        assert predicted == pytest.approx(
            simulate_noise_na(design, cell, PATTERNS.inputs_na[:1], hertz), rel=0.2
        )


def test_a_transient_that_fails_is_no_time(cell):
    patterns = Patterns(np.array([[10.0], [1e9]]), np.zeros(2, dtype=int))
    timing = simulate_timing(network(cell, ([[1]], [0])), cell, patterns, workers=1)
    assert not timing.stable and timing.summary()["settling_us"] is None
    assert "does not converge" in timing.problems[0]


def test_the_figures_of_a_known_waveform(cell):
    time_us = np.linspace(0, 10, 1001)
    outputs_na = np.column_stack([100 * np.exp(-time_us), 20 + 0 * time_us])
    step = Step("tt", 2, "settled", time_us, outputs_na, 2 + time_us, np.array([0.0, 20.0]))
    timing = Timing(two_layers(cell), 1.0, (step,))
    assert timing.settling_us == pytest.approx(period_us := np.log(100), abs=1e-3)
    assert timing.decision_us == pytest.approx(np.log(5), abs=0.01)
    assert timing.energy_nj == pytest.approx((2 * period_us + period_us**2 / 2) / 1000, rel=1e-3)
    late = replace(timing, steps=(step, replace(step, state="unsettled", pattern=3)))
    assert late.settling_us is late.energy_nj is None
    assert "has not settled to 1 nA in 10 µs" in late.problems[0]


@pytest.mark.parametrize("band_na", [0, -1, 1e-4, float("nan")])
def test_an_impossible_band_is_refused(cell, band_na):
    with pytest.raises(DseError, match="settling tolerance"):
        simulate_timing(two_layers(cell), cell, PATTERNS, settle_to_na=band_na)
