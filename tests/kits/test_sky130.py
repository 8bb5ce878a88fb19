"""SKY130 as `dse` reads it, against ngspice's own reading of its files."""

import re
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dse import Dataset, check_kit, load_cell, simulate_design
from dse.cell.circuit.placing import load_circuit
from dse.cell.dynamics.bench import Subject
from dse.kits import load_kit, technology_named
from dse.kits.mirrors import mirror, mirrored
from dse.kits.sky130 import models_folder
from dse.resources import bundled
from dse.spice.bench import NOMINAL_TEMPERATURE_C, Bench, Die, Start, Stimulus
from dse.spice.netlist import Element, Transistor
from dse.spice.simulators import problem_of
from dse.spice.small_signal import least_damped
from dse.spice.subcircuits import read_subcircuits
from dse.spice.write import spice_part
from tests.support import random_design

pytestmark = pytest.mark.usefixtures("ngspice")
SKY130 = technology_named("sky130")


def by_the_library(section, lines, vectors, folder):
    """With the settings that the kit asks for."""
    (folder / ".spiceinit").write_text("set ngbehavior=hsa\nset ng_nomodcheck\nset num_threads=1\n")
    # The legacy devices, such as those for RF, take it half a minute to read.
    library = (models_folder() / "sky130.lib.spice").read_text("utf-8")
    library = re.sub(r"(?m)^\.include (?!continuous).*$", "", library)
    (folder / "kit.lib").write_text(library.replace("continuous/", f"{models_folder()}/continuous/"), "utf-8")
    deck = ["kit", f".lib kit.lib {section}", *lines]
    deck += [".options gmin=1e-15 seed=1", ".control", *vectors, ".endc", ".end", ""]
    (folder / "deck.cir").write_text("\n".join(deck))
    said = subprocess.run(
        ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=600
    )
    return np.abs(np.array(re.findall(r"(?m)^\S+\) = (\S+)$", said.stdout), float))


def test_devices_are_those_of_the_library_at_a_corner(tmp_path):
    kit = load_kit(technology=SKY130)
    text = """.subckt a d g b
        XM1 d g 0 0 sky130_fd_pr__nfet_01v8 L=8 W=0.42 nf=1 nrd=0.69 nrs=0.69 sa=0 sb=0 sd=0 mult=3 m=3
        XM2 d g 0 0 sky130_fd_pr__pfet_01v8 L=0.7 W=9 nf=3
        XR1 d 0 0 sky130_fd_pr__res_xhigh_po W=0.69 L=30
        XC1 b 0 sky130_fd_pr__cap_mim_m3_1 W=4 L=6 MF=2 m=2
        .ends"""
    nmos, pmos, resistor, capacitor = read_subcircuits(text, "a", SKY130)[0].parts
    parts = [*mirror(nmos, kit, "1"), *mirror(pmos, kit, "2"), resistor, capacitor]
    lines = [*(spice_part(SKY130, part) for part in parts), "vr d 0 1m", "vc b 0 0 ac 1"]
    control = ["op", "print i(vout1) v(g1) i(vout2) v(g2) i(vr)", "ac lin 1 1k 1k", "print imag(i(vc))"]
    found, die = by_the_library("ss_hl", lines, control, tmp_path), kit.die("ss_hl")
    ohms, farads = (
        kit.passive_value(part, die, NOMINAL_TEMPERATURE_C, None) for part in (resistor, capacitor)
    )
    own = [*mirrored(nmos, kit, [die])[0], *mirrored(pmos, kit, [die])[0], 1e-3 / ohms, 2e3 * np.pi * farads]
    np.testing.assert_allclose(own[:4], found[:4], rtol=1e-4)
    np.testing.assert_allclose(own[4:], found[4:], rtol=0.01)
    assert ohms > 1.05 * kit.passive_value(resistor, Die(kit.nominal), NOMINAL_TEMPERATURE_C, None)


def test_the_manuals_description_gives_a_working_kit(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "kits.md").read_text("utf-8")
    (tmp_path / "kit.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", page)[1], "utf-8")
    (tmp_path / "sky130A" / "libs.tech").mkdir(parents=True)
    (tmp_path / "sky130A" / "libs.tech" / "combined").symlink_to(models_folder())
    monkeypatch.setenv("PDK_ROOT", str(tmp_path))
    found = check_kit(tmp_path / "kit.toml", mirrors=100)
    assert not found["problems"] and found["process_parameters"] == 4
    assert [each["library_gain_sigma"] for each in found["transistors"]] == pytest.approx(
        [0.057, 0.0675], rel=0.25
    )


def test_a_slow_node_is_no_runaway_pole_but_a_latch_is():
    circuit, never = load_circuit(bundled("circuits") / "sky130"), threading.Event()
    subject = Subject(circuit, circuit.kit(), "hidden", "large", workers=1)
    problem = subject.problem(1, registers=[1], wired=True)
    starts = subject.starts(problem, [0.0], [subject.dies()["ss, -40 °C, 1.89 V"]])[0]
    assert least_damped(problem, starts, [{}], "iin", never)[0][0][0] > 0.9
    devices = [Element("vdd", "v", ("top", "0"), 1.8), Element("iin", "i", ("0", "a"), 0.0)]
    for own, other in ("ab", "ba"):
        devices += [Element(f"r{own}", "r", ("top", own), 1e7), Element(f"c{own}", "c", (own, "0"), 1e-12)]
        devices.append(Transistor(f"x{own}", "nmos", (own, other, "0", "0"), 1, 1))
    latch = problem_of(Bench(devices, ["vdd"]), subject.kit)
    balanced = Start(Stimulus(), Die(subject.kit.nominal), np.array([1.8, 0.55, 0.55]))
    assert least_damped(latch, [balanced], [{}], "iin", never)[0][0][0] == -1


@pytest.mark.parametrize("size", ["small", "large"])
def test_fresh_chips_of_a_network_are_inside_its_bounds(size):
    cell = load_cell("sky130")
    design = random_design(3, (2, 3, 2), cell=cell, unit_current_na=100.0)
    design = replace(design, layers=tuple(replace(each, cell_size=size) for each in design.layers))
    data = Dataset(np.array([[1.5, -0.7], [-1.0, 1.2]]), np.arange(2), design.classes)
    result = simulate_design(design, data, cell, samples=4, extremes=True, workers=1)
    assert not result.problems and not result.unconverged
    assert result.levels[-1].chips_in_box and result.levels[-1].inside_in_box == 1
