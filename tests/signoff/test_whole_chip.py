"""Whole chips on the cell lean, at transistor level: their pins, period, power-up and package."""

import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dse.api.export import export
from dse.api.simulate import simulate
from dse.cell import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.kits.sg13g2.files import locate_kit
from dse.network import save_design
from dse.network.coverage import uncovered
from dse.network.layers import Dense
from dse.network.patterns import to_patterns
from dse.signoff import power_up
from dse.signoff.dies import Conditions, corner_chips
from dse.signoff.period import measure_period, with_measured_period
from dse.signoff.run import network_bench, stimuli_of
from dse.signoff.whole_chip import right_from_s, stepping_bench
from dse.spice.solve import solve
from tests.support import make_design, run_dse

# The larger of two inputs is the class.
FEATURES = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1 / 3], [1 / 3, 1.0]])
DATA = Dataset(FEATURES, np.array([0, 1, 0, 1]), ("0", "1"))
LARGER = Dense(np.array([[16, -4], [-4, 16]]), np.array([2, 2]))
COPY = Dense(16 * np.eye(2, dtype=int), np.zeros(2, int))
KINDS = {
    "analog": ([COPY, LARGER], {}),
    "digital": ([LARGER], {"input_bits": 2}),
    "one output": ([Dense(np.array([[-16], [16]]), np.array([0]))], {"input_bits": 1}),
    "latch": (
        [Dense(np.array([[16, -16], [0, 16]]), np.array([0, 4]), branches=16, bias_branches=4)],
        {"storage": "latch"},
    ),
}


@pytest.fixture(scope="module")
def cell():
    return load_cell("lean")


def chip(cell, kind, **changes):
    layers, options = KINDS[kind]
    common = {"storage": "wired", "signed_inputs": False, "unsettled_na": 30.0, "period_us": 4.0}
    return make_design(layers, (2,), cell=cell, unit_current_na=600.0, **common | options | changes)


def run(design, cell, **options):
    return simulate(design, DATA, cell, **{"sigmas": [1], "workers": 1} | options)


def rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_pins_are_right_from_their_last_wrong_level():
    time_s = np.arange(5.0)
    pins_v = np.array([[1, 0], [0, 1], [0.6, 1], [0, 1], [0, 1]])
    assert right_from_s(time_s, pins_v, 1.0, 1) == pytest.approx(2 + 0.4 / 0.6)
    assert right_from_s(time_s, pins_v, 1.0, 0) == np.inf


def test_lumping_leaves_the_currents_as_they_were(cell):
    codes = np.array([[4, -2], [4, -2], [4, 6], [-8, 2], [-8, 2]])
    layers, circuit = [Dense(codes, np.array([2, 2]))], circuit_of(cell)
    design = make_design(layers, (5,), cell=cell, unit_current_na=400.0, storage="wired", input_bits=1)
    inputs_na = 400.0 * np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    whole, kit = network_bench(design, circuit, wires=True), circuit.kit()
    lumped = stepping_bench(whole, design, inputs_na)
    stimuli = stimuli_of(design, circuit, inputs_na)
    found = [solve(bench, kit, stimuli, [kit.die("tt")]).currents_a for bench in (whole, lumped)]
    assert len(lumped.devices) < len(whole.devices) - 20
    np.testing.assert_allclose(np.array(found[1])[..., :3], np.array(found[0])[..., :3], rtol=1e-3)


@pytest.mark.parametrize("kind", ["analog", "one output"])
def test_a_measured_period_is_recorded_and_nothing_is_verified_below_it(cell, kind):
    design = chip(cell, kind, period_us=None)
    timed = with_measured_period(design, cell, to_patterns(design, DATA).first(2), workers=1)
    record = timed.provenance["measured_period"]
    assert 0.1 < record["longest_us"] < timed.period_us < 1.2 * record["longest_us"] < 20
    assert not uncovered(timed, cell)
    assert "period" in uncovered(replace(timed, period_us=timed.period_us / 2), cell)[0]


def test_a_step_of_the_period_ends_with_no_more_lead_than_is_held_back(cell):
    """So holding more back shortens it, which it would not on the patterns' own leads."""
    typical = corner_chips(circuit_of(cell).kit(), ["tt"], Conditions.of(cell))
    times_us = []
    for unsettled_na in (10.0, 300.0):
        design = chip(cell, "digital", unsettled_na=unsettled_na)
        patterns = to_patterns(design, DATA).first(2)
        times_us.append(measure_period(design, cell, patterns, 1, chips=typical, count=1).period_us)
    assert times_us[1] < 0.8 * times_us[0]


def test_a_chip_that_decides_nothing_has_no_period(cell):
    design = chip(cell, "digital", unsettled_na=5000.0)
    with pytest.raises(DseError, match="decides at least one"):
        with_measured_period(design, cell, to_patterns(design, DATA))


def test_the_pins_count_and_not_the_largest_output(cell):
    """Far below the decision's range, neither output can win."""
    design = replace(chip(cell, "digital"), layers=(replace(LARGER, bias_codes=np.array([-60, -60])),))
    result = run(design, cell, corners=["tt"])
    assert result.accuracies.tolist() == [0.0] and not result.problems
    assert run(chip(cell, "digital"), cell, corners=["tt"]).accuracies.tolist() == [1.0]


@pytest.mark.parametrize("kind", ["analog", "digital"])
def test_from_power_up_the_pins_are_right_and_the_energy_is_the_reported_one(cell, kind):
    result = run(chip(cell, kind), cell, power_up=True, samples=1, mismatch=True)
    found = result.summary()["power_up"]
    assert result.accuracies.tolist() == [1.0] and not result.problems and not found["problems"]
    assert found["energy_nj"] == pytest.approx(found["reported_energy_nj"], rel=0.3)
    assert found["energy_nj"] == pytest.approx(result.figures["supply_na"] * 1.2 * 4e-6, rel=0.15)
    assert 0.1 < found["wake_us"] < 100 and 0 < found["off_share"] < 0.02


def test_a_period_that_is_too_short_fails_the_check(cell):
    with pytest.warns(DseWarning, match="contradicts"):
        result = run(chip(cell, "analog", period_us=0.1), cell, power_up=True)
    assert result.late > 0 and result.problems and (result.measured.classes == DATA.labels).all()


def test_both_simulators_agree_from_power_up(cell, ngspice):
    design = chip(cell, "digital")
    first, second = (
        run(design, cell, power_up=True, patterns=2, simulator=name).power_up
        for name in ("vacask", "ngspice")
    )
    assert first.classes.tolist() == second.classes.tolist() == [[0, 1]]
    assert second.energy_nj == pytest.approx(first.energy_nj, rel=0.02)
    assert second.off_na == pytest.approx(first.off_na, rel=0.3)
    assert second.wake_us == pytest.approx(first.wake_us, rel=0.15)


@pytest.mark.slow
def test_latches_take_their_weights_from_the_serial_load(cell, monkeypatch):
    design = chip(cell, "latch")
    result = run(design, cell, power_up=True, patterns=2, corners=["ss"])
    assert result.power_up.classes.tolist() == [[0, 1]] and not result.power_up.problems
    assert result.power_up.load_us == pytest.approx(12 * 0.2)
    swapped = replace(design.layers[0], codes=np.array([[-16, 16], [16, 0]]), bias_codes=np.array([4, 0]))
    bits = power_up.serial_bits(replace(design, layers=(swapped,)), circuit_of(cell))
    monkeypatch.setattr(power_up, "serial_bits", lambda *_: bits)
    with pytest.warns(DseWarning, match="contradicts"):
        assert run(design, cell, power_up=True, patterns=2).power_up.classes.tolist() == [[1, 0]]


def test_the_timing_check_follows_the_class_pins(cell):
    timing = run(chip(cell, "digital"), cell, timing=True, patterns=2).timing
    (step,) = timing.steps
    assert timing.stable and (step.classes[0], step.classes[-1]) == (0, 1) and 0.05 < timing.decision_us < 4
    assert timing.energy_nj == pytest.approx(step.power_uw[-1] * 4 / 1000, rel=0.1)


def test_power_up_names_a_missing_period_and_a_core(cell, tmp_path):
    save_design(chip(cell, "analog", period_us=None), tmp_path / "design.json")
    result = run_dse("simulate", tmp_path / "design.json", "--power-up")
    assert result.returncode and "has no period" in result.stderr and "Traceback" not in result.stderr
    with pytest.raises(DseError, match="no periphery"):
        run(chip(cell, "analog"), "sized", power_up=True)


@pytest.fixture(scope="module", params=["digital", "latch"])
def package(request, cell, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    export(chip(cell, request.param), folder, DATA, cell, samples=int(request.param == "digital"))
    return folder


@pytest.mark.slow
def test_the_package_has_each_pin_of_the_chip_and_how_to_drive_it(package):
    pins = {row["name"]: row for row in rows(package / "pins.csv")}
    netlist = (package / "chip.spice").read_text().replace("\n+", "")
    assert [*re.search(r"(?m)^\.subckt dse_chip (.*)", netlist)[1].split(), "vss"] == list(pins)
    scaling, sheet = rows(package / "input_scaling.csv"), (package / "signoff.md").read_text("utf-8")
    inputs = [name for name, row in pins.items() if row["role"] == "input"]
    assert [port for row in scaling for port in row["port"].split()] == inputs
    assert "4 µs is not proved" in sheet and "only an estimate" in sheet and "| decision |" in sheet
    core = re.search(r"(?m)^\.subckt dse_network (.*)", (package / "network.spice").read_text())[1].split()
    assert "level_vp" in core
    if "sdi" in pins:
        lines = (package / "serial_load.txt").read_text().splitlines()[1:]
        assert len(lines) == len(re.findall(r"(?m)^xq.* latch", netlist)) == 12
    else:
        assert [row["in1_word"] for row in rows(package / "golden.csv")] == ["0", "3", "1", "3"]
        assert float(scaling[0]["gain_word"]) == 3 and "n0_0_n" in core
        assert "µs on the slowest chip" in pins["en"]["needs"]


@pytest.mark.slow
def test_the_testbench_checks_the_class_pins_and_can_fail(package, tmp_path):
    result = subprocess.run([sys.executable, package / "run_testbench.py"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.findall(r"class0: (\w+), right", result.stdout) == ["10", "01", "10"]
    copy = shutil.copytree(package, tmp_path / "copy")
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["testbench"]["class_pins"].reverse()
    (copy / "manifest.json").write_text(json.dumps(manifest))
    result = subprocess.run([sys.executable, copy / "run_testbench.py"], capture_output=True, text=True)
    assert result.returncode and "WRONG" in result.stdout


@pytest.mark.slow
def test_ngspice_runs_the_whole_chip_on_the_kits_own_library(package, tmp_path, ngspice):
    for name in ("chip.spice", "testbench.spice", "psp103.osdi"):
        shutil.copy(package / name, tmp_path)
    (tmp_path / ".spiceinit").write_text(f"set sourcepath = ( {locate_kit()[0]} )\nosdi ./psp103.osdi\n")
    result = subprocess.run(
        ["ngspice", "-b", "testbench.spice"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    said = result.stdout + result.stderr
    assert result.returncode == 0 and not re.search("rror|non-existent|stepping", said), said
    volts = list(map(float, re.findall(r"(?m)^class\d\s+=\s+(\S+)", result.stdout)))
    assert volts == pytest.approx([1.2, 0.0], abs=0.05)
