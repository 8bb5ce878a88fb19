"""What is built of a cell, against counts worked by hand from circuits/sized/cell.spice."""

import numpy as np
import pytest

from dse.cell.characterize.bench import Load
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.build import FULL, WIRED, Build, reduced
from dse.cell.circuit.placing import load_circuit
from dse.cell.model import to_register
from dse.kits import load_kit
from dse.kits.parse import parse_subcircuits
from dse.resources import bundled


@pytest.fixture(scope="module")
def circuit():
    return load_circuit(bundled("circuits") / "sized")


@pytest.mark.parametrize(
    ("stage", "code", "build", "transistors"),
    [
        ("hidden", 5, FULL, 17 + 16 + 5 + 2 + 2),  # mirrors, cascodes, switches, sign switches, sign mirror
        ("hidden", 8, Build("latch", 0b11000), 12 + 12 + 2 + 2 + 2),
        ("hidden", -4, WIRED, 2 + 2),
        ("hidden", 5, WIRED, 4 + 3 + 2),
        ("hidden", 0, WIRED, 0),
        ("input", -4, WIRED, 2 * (2 + 2) + 2),  # one direction or the other needs the sign mirror
    ],
)
def test_a_cell_has_only_what_it_needs(circuit, stage, code, build, transistors):
    cell = circuit.cell(stage, "x", "f", "out", int(to_register(code)), "small", build)
    assert sum(transistor.count for transistor in circuit.transistors(cell)) == transistors


def test_every_build_and_fan_out_delivers_its_code(circuit):
    simulator, codes = Rig(circuit, load_kit(), workers=1, size="large"), np.array([-31, -2, 0, 9, 16])
    die = simulator.die(np.zeros(len(simulator.parameters)))
    for load in (Load(1, "wired"), Load(64, "fewest"), Load(8, "whole")):
        bench = simulator.bench("hidden", to_register(codes), load)
        outputs_na = simulator.transfer(bench, np.array([160.0]) * len(codes), [die])[0, :, 0]
        np.testing.assert_allclose(outputs_na, 10 * codes, atol=1.5)


def test_a_bit_reaches_its_switch_through_an_inverter():
    text = """.subckt cell out g b vdd vss
    Xp bn b vdd vdd sg13_lv_pmos w=1u l=1u
    Xn bn b vss vss sg13_lv_nmos w=1u l=1u
    Xs out bn x vss sg13_lv_nmos w=1u l=1u
    Xm x g vss vss sg13_lv_nmos w=1u l=1u
    .ends"""
    (cell,) = parse_subcircuits(text, "test")
    on, off = (reduced(cell, (), "wired", {"b": level}, {"vdd": 1, "vss": 0}) for level in (0, 1))
    assert [(part.name, part.nodes) for part in on.parts] == [("xm", ("out", "g", "vss", "vss"))]
    assert off.parts == () and "b" not in off.ports
