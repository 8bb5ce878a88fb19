"""Digital inputs, the reference mirror and the periphery's parts, on hand-worked cases."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dse import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.chip.cost import cost
from dse.chip.description import describe
from dse.chip.netlist import chip_netlist
from dse.chip.periphery import shift_register
from dse.chip.pins import pins_of
from dse.errors import DseError
from dse.network import Patterns, wire
from dse.network.coverage import uncovered
from dse.network.evaluate import evaluate_ideal
from dse.network.file import design_text, parse_design
from dse.network.references import mirror_for
from dse.spice.netlist import GROUND, Instance, Netlist, Transistor
from tests.support import lean_design

LEAN = load_cell("lean")
CIRCUIT = circuit_of(LEAN)


def devices_of(design):
    netlist = chip_netlist(design, CIRCUIT)
    top = netlist.subcircuits[-1]
    return top, Netlist("", netlist.subcircuits, (Instance("x", top.name, top.ports),)).devices()


def test_a_word_is_its_bits():
    design = lean_design([[16], [-8]], input_bits=2, unit_current_na=300.0)
    lines_na = design.input_currents_na([[0.7, 0.1], [5.0, 0.3], [-1.0, 0.5]])
    np.testing.assert_allclose(lines_na, [[0, 200, 0, 0], [100, 200, 100, 0], [0, 0, 0, 200]])
    np.testing.assert_allclose(evaluate_ideal(design, lines_na).ravel(), [200, 250, -100])
    assert parse_design(design_text(design)).sha256 == design.sha256 != replace(design, input_bits=3).sha256


@pytest.mark.parametrize("bits", [0, 7, 2.0, True, "2"])
def test_other_bits_are_refused(bits):
    with pytest.raises(DseError, match="input_bits"):
        lean_design([[16]], input_bits=bits)


def test_the_mirror_makes_each_reference_from_whole_parts():
    mirror = mirror_for(900.0, [(2, 300.0), (2, 600.0), (1, 900.0)], digital=True)
    assert (mirror.part_na, mirror.masters, mirror.exact) == (150.0, 8, True)
    assert mirror_for(900.0, [(100, 900.0)], digital=True).masters == 32  # 500 sources, 16 on each
    assert not mirror_for(60.0, [(1, 60 / 63), (1, 60.0)], digital=True).exact


@pytest.mark.parametrize("storage", ["wired", "latch", None])
@pytest.mark.parametrize("bits", [None, 3])
def test_costs_count_the_netlist_and_no_net_hangs_loose(storage, bits):
    codes = [[[6, -3], [0, 0], [-16, 1]], [[4, -4, 0], [2, 0, 31]]]
    design = lean_design(*codes, bias=-5, input_bits=bits, storage=storage)
    top, devices = devices_of(design)
    assert all(isinstance(device, Transistor) for device in devices)  # nothing is ideal
    found = cost(design, LEAN)
    assert found.transistors == sum(device.count for device in devices)
    assert found.area_um2 == pytest.approx(sum(device.area_um2 for device in devices))
    assert found.latches == (6 * 12 + 8 * 5) * (storage == "latch")
    # A gate needs a channel or a pin to drive it, and every pin reaches a transistor.
    channels = {node for device in devices for node in device.nodes[0:3:2]}
    assert {device.nodes[1] for device in devices} <= channels | {*top.ports, GROUND}
    assert set(top.ports) <= {node for device in devices for node in device.nodes}


def test_pins():
    design = lean_design([[8, -8, 0], [0, 0, 0], [4, 0, 4]])
    names = "vdd iref en in0 in2 class0 class1 class2 vss"
    assert [pin.name for pin in pins_of(design, CIRCUIT)] == names.split()
    words = pins_of(replace(design, input_bits=2, storage="latch"), CIRCUIT)
    assert Counter(pin.role for pin in words if pin.kind == "digital") == {
        "enable": 1, "input": 6, "class": 3, "load": 4,
    }  # fmt: skip


def test_the_shift_register_has_each_code_once():
    design = lean_design([[-5]], bias=66, input_bits=2, storage="latch")
    levels = [level for _, level in shift_register(design, CIRCUIT.settings)]
    assert levels == [1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0]


def test_a_wired_cell_has_the_units_of_its_own_sign():
    for code, kind in (6, "pmos"), (-6, "hv_nmos"):
        (wiring,) = wire(lean_design([[code]]))
        cell = CIRCUIT.cell("hidden", "x", "f", "out", int(wiring.register[0]), build=wiring.build)
        assert [(each.kind, each.count) for each in CIRCUIT.transistors(cell)] == [(kind, 1), (kind, 2)]


def test_the_energy_is_that_of_one_period():
    design = lean_design([[8, -8]], period_us=2.0)
    shown = describe(design, LEAN, Patterns(np.array([[300.0]]), np.array([0])))
    assert shown["energy_nj"] == pytest.approx(2e-3 * shown["power_uw"])
    assert shown["latency_us"] == shown["period_us"] == 2.0
    parts = [*shown["periphery"].values(), *shown["layers"]]
    assert list(shown["periphery"]) == ["generator", "references", "inputs", "decision"]
    for key in "area_um2", "power_uw":
        assert shown[key] == pytest.approx(sum(part[key] for part in parts))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"input_bits": 6, "unit_current_na": 60.0}, "cannot make them"),
        ({"input_bits": 1, "unit_current_na": 1200.0}, "highest bit a reference current of 1200 nA"),
        ({"unit_current_na": 10.0}, "reference current of 10 nA"),
        ({"threshold": 0.5}, "threshold is 0.5"),
        ({"period_us": 0.5, "provenance": {"measured_period": {"period_us": 0.9}}}, "measured to need 0.9"),
        ({"period_us": 0.5, "provenance": {"estimated_period_us": 0.9}}, "estimated to need 0.9"),
    ],
)
def test_what_was_not_characterized_is_named(changes, reason):
    assert not uncovered(lean_design([[8]]), LEAN)
    assert reason in " ".join(uncovered(lean_design([[8]], **changes), LEAN))


def test_too_many_classes_and_a_cell_without_digital_inputs_are_named():
    assert "33 outputs" in " ".join(uncovered(lean_design([[8] * 33]), LEAN))
    with pytest.raises(DseError, match="no digital stage"):
        uncovered(lean_design([[8]], input_bits=1), load_cell("compact"))
