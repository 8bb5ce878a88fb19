"""Whole networks in the real simulator."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from dse.api.simulate import simulate
from dse.cell import load_cell, save_cell
from dse.cell.circuit.placing import circuit_of
from dse.cell.model import Parameter
from dse.cell.skew import RELEASED_SHORTFALL
from dse.chip.netlist import connected_inputs, references
from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.kits import load_kit
from dse.network import AveragePool, Conv, Dense, Patterns, save_design
from dse.network.evaluate import evaluate, evaluate_ideal, predictions
from dse.signoff.run import measure
from dse.signoff.simulate import simulate_design
from dse.spice.bench import Die
from tests.support import assert_refused, make_design, random_cell, random_design, run_dse

FEATURES = np.array([[1.5, -0.7], [-1.0, 1.2], [0.4, 0.0]])


def small(name):
    cell = load_cell(name)
    design = random_design(3, (2, 3, 2), cell=cell, unit_current_na=100.0)
    labels = predictions(design, evaluate(design, cell, FEATURES * 100))
    return design, cell, Dataset(FEATURES, labels, design.classes)


@pytest.fixture
def files(tmp_path):
    design, _, data = small("compact")
    save_design(design, tmp_path / "design.json")
    np.savetxt(
        tmp_path / "data.csv", np.c_[FEATURES, data.labels], "%g", ",", header="a,b,label", comments=""
    )
    return tmp_path / "design.json", "--data", tmp_path / "data.csv"


@pytest.mark.parametrize("name", ["compact", "matched"])
def test_a_whole_network_stays_inside_its_enclosure(name):
    design, cell, data = small(name)
    result = simulate(design, data, cell, samples=16, patterns=2, workers=1)
    assert result.unconverged == 0
    assert result.levels[2].inside_in_box == 1
    assert result.levels[2].verified and not result.contradictions
    assert result.figures["rms_error_na"] < max(0.3 * result.figures["spread_na"], 0.5)
    assert result.figures["model_supply_na"] == pytest.approx(result.figures["supply_na"], rel=0.1)


def test_convolution_pooling_and_final_relu_compute_the_ideal_function():
    cell = load_cell("matched")
    layers = [
        Conv(np.array([[20], [-9]]).reshape(2, 1, 1, 1), [5]),
        AveragePool(),
        Dense([[25, -12]], [-3, 2]),
    ]
    design = make_design(layers, (3, 2, 1), cell=cell, unit_current_na=200.0, final_relu=True)
    data = Dataset([[1, 0.5, -0.6, 1.4, 0, 0.3]], [0], design.classes)
    outputs = simulate(design, data, cell, corners=["tt"]).outputs_na[0]
    ideal = evaluate_ideal(design, data.features * 200)
    assert ideal[0, 0] > 100 and ideal[0, 1] == 0
    np.testing.assert_allclose(outputs, ideal, rtol=0.03, atol=0.5)


@pytest.mark.parametrize("name", ["compact", "matched"])
def test_limited_steps_give_what_a_power_up_of_the_whole_model_gives(name, monkeypatch, tmp_path):
    cell = load_cell(name)
    layers = [Dense([[16, -16], [-8, 1]], [3, 0]), Dense([[16, -8], [-16, 8]], [3, 0])]
    design = make_design(layers, (2,), cell=cell, unit_current_na=100.0, final_relu=True)
    data = Dataset(FEATURES[:2], [0, 1], design.classes)  # each turns one hidden front off
    limited = simulate(design, data, cell, samples=1, mismatch=True)
    monkeypatch.setenv("DSE_SIMULATIONS", str(tmp_path))
    monkeypatch.setattr("dse.spice.simulators.vacask.deck.compiled_static_model", lambda source: None)
    powered_up = simulate(design, data, cell, samples=1, mismatch=True)
    assert (powered_up.unconverged, powered_up.measured.reused) == (0, 0)
    np.testing.assert_allclose(limited.outputs_na, powered_up.outputs_na, rtol=2e-4, atol=0.02)


def test_mismatch_spread_is_the_models():
    design, cell, data = small("matched")
    figures = simulate(design, data, cell, samples=80, patterns=1, mismatch=True, workers=1).figures
    assert figures["model_spread_na"] == pytest.approx(RELEASED_SHORTFALL * figures["spread_na"], rel=0.25)


def test_a_wrong_model_is_contradicted():
    design, cell, data = small("compact")
    flipped = replace(
        cell, hidden=replace(cell.hidden, coefficients=np.roll(cell.hidden.coefficients, 32, 0))
    )
    believed = predictions(design, evaluate(design, flipped, FEATURES * 100))
    assert (believed != data.labels).any()
    with pytest.warns(DseWarning, match="contradicts"):
        result = simulate(design, replace(data, labels=believed), flipped, samples=3)
    assert result.levels[2].inside < 0.5
    assert all(case.margin_na <= 0 for case in result.contradictions)


def test_outputs_that_leave_their_bounds_fail_the_check_though_every_class_is_right(files, tmp_path):
    cell = load_cell("matched")
    save_cell(
        cell.with_stages(lambda s: replace(s, coefficients=1.05 * s.coefficients)), tmp_path / "off.json"
    )
    common = "simulate", *files, "--cell", tmp_path / "off.json", "--samples", 2, "--patterns", 1
    result = run_dse(*common, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["contradictions"], summary["accuracy_min"]) == (1, [], 1)
    assert "left their bounds" in summary["problems"][0] and summary["levels"][2]["outside"]
    text = run_dse(*common).stdout
    assert "The check failed" in text and "No verified pattern" not in text


def test_with_mismatch_only_a_failure_rate_above_its_bound_fails_the_check():
    design, cell, data = small("matched")
    result = simulate(design, data, cell, samples=80, patterns=1, mismatch=True, sigmas=[3], workers=1)
    assert result.tests_proof and result.levels[0].verified == 1 and not result.problems

    def with_failures(count):
        outputs = result.outputs_na.copy()
        outputs[:count] = outputs[:count, :, ::-1]
        verification = result.verification
        bounds = replace(verification.levels[0], failure_probability=np.array([0.00135]))
        return replace(
            result,
            measured=replace(result.measured, outputs_na=outputs),
            verification=replace(verification, levels=(bounds,)),
        )

    once, often = with_failures(1), with_failures(4)  # of 80 at 0.135 %: chances of 0.1 and 5e-6
    assert once.misclassified and not once.problems and not once.contradictions
    assert len(often.contradictions) == 4 and "failed on 4 of" in often.problems[0]
    assert "0.0014 at most" in often.problems[0]
    wide = replace(result, measured=replace(result.measured, outputs_na=2 * result.outputs_na))
    assert not wide.misclassified and "left its bounds" in wide.problems[0]


def with_conditions(cell):
    """The same polynomial, which claims to hold from 20 to 30 °C and from 1.199 to 1.201 V."""
    ranges = Parameter.spanning("temperature_c", 20, 30), Parameter.spanning("supply_v", 1.199, 1.201)
    return replace(
        cell, parameters=(*cell.parameters, *ranges), exponents=np.pad(cell.exponents, [(0, 0), (0, 2)])
    )


def test_chips_are_drawn_over_the_models_conditions_or_placed_at_their_corners():
    design, cell, data = small("matched")
    run = partial(simulate, design, data, with_conditions(cell), patterns=1)
    drawn = run(samples=6)
    places = np.array([[chip["temperature_c"], chip["supply_v"]] for chip in drawn.summary()["chips"]])
    assert drawn.tests_proof and drawn.summary()["temperature_c"] is None
    np.testing.assert_allclose(places, [25, 1.2] + drawn.z[:, -2:] * [5, 0.001])
    assert np.abs(drawn.z[:, -2:]).max() <= 1 and drawn.z[:, -2:].std(axis=0).min() > 0.1

    corners = run(corners=["tt"], extremes=True)
    assert corners.z[:, -2:].tolist() == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert corners.levels[0].chips_in_box == 4
    one = run(corners=["tt"], temperature_c=30, supply_v=1.199)
    assert one.tests_proof and one.summary()["temperature_c"] == 30
    np.testing.assert_allclose(one.outputs_na[0], corners.outputs_na[2])
    assert np.abs(corners.outputs_na[0] - corners.outputs_na[2]).max() > 0.01

    with pytest.warns(DseWarning, match="specified from -40 to 125"):
        hot = run(corners=["tt"], temperature_c=140, supply_v=0.9)
    assert hot.levels[2].outside and not hot.tests_proof and not hot.problems


@pytest.mark.parametrize("name", ["compact", "matched"])
def test_networks_converge_at_the_extremes_with_mismatch(name):
    design, cell, data = small(name)
    options = {"temperature_c": (-40, 85), "supply_v": (1.14, 1.26), "extremes": True, "mismatch": True}
    assert simulate(design, data, cell, samples=2, patterns=2, **options).unconverged == 0


@pytest.mark.parametrize("storage", ["latch", "wired"])
def test_the_netlist_has_the_wirings_builds_and_bias_fronts(storage):
    cell, hidden = load_cell("matched"), np.arange(18)
    first = np.array([np.where(hidden % 3, 12, -4), 0 * hidden])
    layers = [Dense(first, hidden % 5 * 4), Dense(np.c_[hidden % 2 * 4, hidden % 3 * -2], [0, 8], branches=6)]
    design = make_design(layers, (2,), cell=cell, unit_current_na=200.0)
    design = replace(design, storage=storage, signed_inputs=False, omit_zero_cells=True)
    inputs_na = np.array([[300.0, 100.0]])
    assert connected_inputs(design) == [0] and len(references(design, circuit_of(cell))) == 3
    measured = measure(design, circuit_of(cell), kit := load_kit(), inputs_na, [Die(kit.nominal)])
    np.testing.assert_allclose(measured.outputs_na[0], evaluate_ideal(design, inputs_na), rtol=0.06)


def test_a_counterexamples_corner_misclassifies_in_the_simulator():
    cell = load_cell("compact")
    design = make_design([Dense([[1]], [0])], (1,), cell=cell, unit_current_na=100.0, threshold=0.11)
    data = Dataset([[1.0]], [0], design.classes)
    assert simulate(design, data, cell, corners=["tt"]).accuracies.tolist() == [1]
    replayed = simulate(design, data, cell, replay=1)
    assert np.abs(replayed.z).max() <= 3
    assert replayed.accuracies.tolist() == [0]
    with pytest.raises(DseError, match=r"Pattern 2 has no counterexample.*Falsified are: 1"):
        simulate(design, data, cell, replay=2)


def test_corners_temperature_and_supply_as_a_user(files):
    common = "simulate", *files, "--patterns", 1, "--corners", "tt,SS,ff,sf,fs"
    nominal = json.loads(run_dse(*common, "--json").stdout)
    hot = json.loads(run_dse(*common, "--temperature", 85, "--supply", 1.1, "--json").stdout)
    assert [chip["name"] for chip in nominal["chips"]] == ["tt", "ss", "ff", "sf", "fs"]
    assert (nominal["unconverged"], hot["unconverged"]) == (0, 0)
    assert nominal["tests_proof"] and not hot["tests_proof"]
    assert hot["chips"][0]["least_margin_na"] != pytest.approx(
        nominal["chips"][0]["least_margin_na"], rel=0.005
    )
    assert "least margin" in run_dse(*common).stdout


def test_timing_as_a_user(tmp_path):
    cell = load_cell("matched")
    save_design(make_design([Dense([[16, -16]], [0, 0])], (1,), cell=cell), tmp_path / "design.json")
    (tmp_path / "data.csv").write_text("a,label\n1,0\n-1,1\n")
    common = "simulate", tmp_path / "design.json", "--data", tmp_path / "data.csv"
    result = run_dse(*common, "--timing", "--settle-to", 2, "--plot", tmp_path / "steps.png", "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["stable"], summary["timing"]["settle_to_na"]) == (0, True, 2)
    assert [chip["name"] for chip in summary["chips"]] == ["tt"]
    assert 0 < summary["decision_us"] < summary["settling_us"] and summary["energy_nj"] > 0
    assert (tmp_path / "steps.png").read_bytes().startswith(b"\x89PNG")
    assert_refused(run_dse(*common, "--timing", "--plot", "steps.txt"), ".png, .svg or .pdf")


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing_running_and_the_run_resumes(files, tmp_path, interrupt):
    arguments = ["simulate", *map(str, files), "--patterns", "1", "--samples", "80", "--workers", "1"]
    arguments += ["--seed", str(int(interrupt))]
    process = psutil.Popen([sys.executable, "-m", "dse", *arguments], stderr=subprocess.PIPE, text=True)
    simulators = []
    while not (simulators and any(int(p.stem[1:]) > 3 for p in Path(simulators[0].cwd()).glob("r*.raw"))):
        assert process.poll() is None
        simulators = [child for child in process.children() if "vacask" in child.name()]
        time.sleep(0.005)
    process.send_signal(interrupt)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert not simulators[0].is_running()
    assert 0 < json.loads(run_dse(*arguments, "--json").stdout)["reused"] < 80


def test_bad_requests_are_refused(files, tmp_path):
    save_cell(random_cell(), tmp_path / "fitted.json")
    assert_refused(run_dse("simulate", *files, "--cell", tmp_path / "fitted.json"), "no netlist")
    assert_refused(run_dse("simulate", *files, "--corners", "fast"), "no corner 'fast'")
    design, cell, data = small("compact")
    for options, cause in (
        ({"samples": 0}, "at least 1"),
        ({"samples": 10**7}, "limit"),
        ({"samples": 3, "corners": ["tt"]}, "one kind"),
        ({"temperature_c": 300}, "temperature"),
        ({"supply_v": (1.3, 1.1)}, "from low to high"),
        ({"settle_to_na": 5}, "goes with --timing"),
    ):
        with pytest.raises(DseError, match=cause):
            simulate(design, data, cell, **options)
    edited = replace(cell, source={**cell.source, "netlist": cell.source["netlist"].replace("w=4u", "w=5u")})
    with pytest.raises(DseError, match="not the one that it was fitted to"):
        simulate(design, data, edited)
    bare = replace(cell, hidden=replace(cell.hidden, mismatch=None))
    with pytest.raises(DseError, match="no mismatch data"):
        simulate_design(design, bare, Patterns(FEATURES, data.labels), samples=2, mismatch=True)
