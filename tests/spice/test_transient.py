"""Transients and small-signal analyses, on circuits whose answers are known in closed form."""

import threading

import numpy as np
import pytest

from dse.kits import load_kit
from dse.spice.analyses import Analysis, run_analyses, starts_of
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.netlist import Element, Transistor
from dse.spice.simulators import problem_of
from dse.spice.small_signal import capacitances_f, least_damped, noise_variances, poles
from dse.spice.transient import step_response, step_series
from dse.spice.waveform import Goal, judge, last_outside_s

NEVER = threading.Event()


@pytest.fixture(params=["vacask", "ngspice"])
def kit(request):
    if request.param == "ngspice":
        request.getfixturevalue("ngspice")
    return load_kit(simulator=request.param)


def low_pass(kit, ohms, farads):
    """A current into a capacitor, and through a resistor into the ammeter; at 0 and 100 nA."""
    devices = [
        Element("i", "i", ("0", "a"), 0.0),
        Element("c", "c", ("a", "0"), farads),
        Element("r", "r", ("a", "b"), ohms),
        Element("v", "v", ("b", "0"), 0.0),
        Element("vdd", "v", ("supply", "0"), 1.2),
    ]
    problem = problem_of(Bench(devices, ["v"], nodes=["a"]), kit)
    return problem, *starts_of(problem, [Stimulus({"i": 0.0}), Stimulus({"i": 1e-7})], [Die(kit.nominal)])[0]


def goal_of(end):
    return Goal(end.currents_a, 1e-9, np.array([np.nan]))


@pytest.mark.parametrize("farads", [1e-12, 3e-11])
def test_a_low_pass_settles_in_its_time_constants(kit, farads):
    problem, start, end = low_pass(kit, 1e6, farads)
    result = step_response(problem, start, end.stimulus, goal_of(end), (), NEVER)
    assert result["verdict"].state == "settled"
    for points in (np.array(result["points"]), *step_series(problem, start, [end.stimulus], NEVER)):
        found = last_outside_s(points[:, 0], points[:, 1:2] - 1e-7, 1e-9)
        assert found == pytest.approx(1e6 * farads * np.log(100), rel=0.03)


def test_what_is_too_slow_is_unsettled(kit):
    problem, start, end = low_pass(kit, 1e6, 1e-8)
    result = step_response(problem, start, end.stimulus, goal_of(end), (), NEVER)
    points = np.array(result["points"])
    assert result["verdict"].state == "unsettled"
    assert last_outside_s(points[:, 0], points[:, 1:] - 1e-7, 1e-9) == np.inf


def test_the_pole_capacitance_and_noise_of_a_low_pass(kit):
    problem, start, _ = low_pass(kit, 1e4, 1e-12)
    variants = [{}, {"c": 4e-12}]
    found = np.array(least_damped(problem, [start], variants, "i", NEVER))[:, 0]
    assert found == pytest.approx(np.array([[1, 1e8 / 2 / np.pi], [1, 1e8 / 8 / np.pi]]), rel=1e-3)
    assert capacitances_f(problem, start, NEVER) == pytest.approx([1e-12], rel=0.01, abs=0)
    # The resistor's noise reaches the ammeter through the capacitor, so only above the pole.
    corner_hz, bands_hz = 1e8 / 2 / np.pi, np.array([3e7, 1e9])
    expected = 4 * 1.380649e-23 * 300.15 / 1e4 * (bands_hz - corner_hz * np.arctan(bands_hz / corner_hz))
    own, others = np.array(noise_variances(problem, [start], bands_hz.tolist(), "r", NEVER))[0, 0]
    assert own == pytest.approx(expected, rel=0.05, abs=0)
    assert others.max() < 1e-6 * own.min()


@pytest.mark.parametrize("damping", [0.3, 0.01, -0.02])
def test_poles_are_those_of_the_state_matrix(damping):
    rng, hertz = np.random.default_rng(0), np.r_[1e-6, np.geomspace(1e3, 3e8, 28)]
    matrix = np.diag(-np.geomspace(2e4, 5e8, 12))
    matrix[:2, :2] = 4e6 * np.array([[0, 1], [-1, -2 * damping]])
    mixing = np.eye(12) + 0.2 * rng.normal(size=(12, 12))
    matrix, source = mixing @ matrix @ np.linalg.inv(mixing), rng.normal(size=12)
    found = poles(
        hertz, np.array([np.linalg.solve(2j * np.pi * f * np.eye(12) - matrix, source) for f in hertz])
    )
    assert (-found.real / np.abs(found)).min() == pytest.approx(damping, abs=2e-3)


@pytest.mark.parametrize(
    ("volts", "state"),
    [
        (lambda t: 0.01 * np.sin(2e7 * t), "oscillates"),  # though the output does not show it
        (lambda t: 0.001 * np.exp(1e5 * t) * np.sin(2e7 * t), "oscillates"),
        (lambda t: 0.01 * np.exp(-1e5 * t) * np.sin(2e7 * t), None),  # it still rings
        (lambda t: 0.01 * (t > 1.4e-5) * np.exp(-3e5 * np.abs(t - 1.4e-5)) * np.sin(9e7 * t), None),  # late
        (lambda t: 0.5 * np.exp(-1e4 * t), None),  # it is far from its end
        (lambda t: 0.01 * np.exp(-1e5 * t), "settled"),
    ],
)
def test_a_verdict_tells_oscillation_from_ringing_and_drift(volts, state):
    time_s = np.linspace(1e-5, 2e-5, 700)
    span = np.column_stack([time_s, 0 * time_s, volts(time_s)])
    verdict = judge([span] * 3, Goal(np.zeros(1), 1e-9, np.zeros(1)), last=False)
    assert (verdict and verdict.state) == state
    if state == "oscillates":
        assert verdict.frequency_hz == pytest.approx(2e7 / 2 / np.pi, rel=0.03)


def test_a_result_is_kept_but_a_failure_is_not(kit):
    problem, start, end = low_pass(kit, 1e6, 1e-12)
    calls = []

    def noted(_, point, stop):
        calls.append(point)
        return None if point is end else [1.5]

    analyses = [Analysis(noted, problem, (point,)) for point in (start, end)]
    assert run_analyses(analyses, workers=1) == run_analyses(analyses, workers=1) == [[1.5], None]
    assert calls == [start, end, end]


def test_a_ring_of_inverters_oscillates(kit):
    devices = [Element("vdd", "v", ("top", "0"), 1.2), Element("i", "i", ("0", "a"), 0.0)]
    for gate, drain in ("ab", "bc", "ca"):
        devices.append(Transistor(f"xn{drain}", "nmos", (drain, gate, "0", "0"), 0.3, 4))
        devices.append(Transistor(f"xp{drain}", "pmos", (drain, gate, "top", "top"), 1, 4))
        devices.append(Element(f"c{drain}", "c", (drain, "0"), 1e-12))
    problem = problem_of(Bench(devices, ["vdd"], nodes=["a"]), kit)
    start, end = starts_of(problem, [Stimulus({"i": 0.0}), Stimulus({"i": 1e-8})], [Die(kit.nominal)])[0]
    assert (
        step_response(problem, start, end.stimulus, goal_of(end), (), NEVER)["verdict"].state == "oscillates"
    )
