import pytest

from dse.cell import load_cell
from dse.cell.circuit.area import passive_um2, transistor_um2
from dse.cell.hardware import cell_hardware, code_areas_um2, front_area_um2
from dse.kits import technology_named
from dse.kits.parse import parse_subcircuits
from dse.kits.sg13g2 import RULES
from dse.spice.netlist import Transistor
from tests.support import random_cell


def area(kind, w_um, l_um=0.13, **options):
    return transistor_um2(Transistor("x", kind, ("d", "g", "s", "b"), w_um, l_um, **options), RULES)


def test_transistors_by_hand():
    # Along: the gate, two contacted ends of 0.34 and a space of 0.21. Across: 0.73 for the gate's ends.
    assert area("nmos", 1.0) == pytest.approx(1.02 * 1.73)
    assert area("pmos", 1.0) == pytest.approx(1.02 * (1.73 + 0.62))
    assert area("hv_nmos", 1.0, 0.45) == pytest.approx((1.34 + 0.54) * (1.73 + 0.54))
    assert area("nmos", 0.15, 10) == pytest.approx(10.95 * 1.03)  # as wide as a contact's pad
    assert area("nmos", 4.0, count=2) == area("nmos", 8.0, fingers=2) == pytest.approx(1.53 * 4.73)
    assert area("nmos", 0.3, 10, count=2) == pytest.approx(10.89 * (0.3 + 0.21 + 0.3 + 0.73))


@pytest.mark.parametrize(
    ("gates", "width_um"),
    [
        ([(0.74, 1.12, 0.13, 16)], 9.12),
        ([(0.74, 1.12, 0.13, 1)] * 2, 1.92),
        ([(0.42, 0.42, 0.13, 1), (0.42, 1.0, 0.5, 1), (0.42, 1.0, 0.5, 1), (0.74, 1.12, 0.13, 1)], 4.32),
    ],
    ids=["inv_16", "nand2_1", "dlygate4sd3_1"],
)
def test_the_estimate_is_near_the_kits_standard_cells(gates, width_um):
    """A gate is the finger widths of its NMOS and PMOS, their length, and their number of fingers."""
    estimate = sum(
        area(kind, width * fingers, length, fingers=fingers)
        for *widths, length, fingers in gates
        for kind, width in zip(("nmos", "pmos"), widths, strict=True)
    )
    assert estimate == pytest.approx(width_um * 3.78, rel=0.15)


@pytest.mark.parametrize(
    ("line", "area_um2"),
    [
        ("X1 a b cap_cmim w=10u l=4u m=2", 2 * 11.8 * 5.8),
        ("C1 a b 150f", 11.8 * 11.8),
        ("R1 a b 13.6k", (0.5 + 0.54) * (5 + 0.86 + 0.54)),
        ("X1 a b c rhigh w=0.5u l=5u b=2 ps=0.2u", (3 * 0.5 + 2 * 0.2 + 0.54) * (5 + 0.86 + 0.54)),
        ("C1 a b 0.1f", 0),
        ("C1 a b -0.1f", 0),
        ("R1 a b 20", 0),
    ],
)
def test_passives_by_hand_and_parasitics_take_no_room(line, area_um2):
    (subcircuit,) = parse_subcircuits(f".subckt part a b c\n{line}\n.ends", "the test")
    assert passive_um2(subcircuit.parts[0], technology_named()) == pytest.approx(area_um2)


def test_the_price_of_each_code_of_matched():
    cell = load_cell("matched")
    wired = code_areas_um2(cell, "hidden", storage="wired", gate=True)
    # Code −4 is one unit of 0.3/10 and four cascodes of 0.15/1. Code +4 adds two PMOS of 4/5.
    assert wired[[0, 32, 32 + 4, 4]].tolist() == pytest.approx([0, 0, 3.6, 43.6])
    assert set(code_areas_um2(cell, "hidden", gate=True)) == {cell.hidden.cost.cell_area_um2}
    assert front_area_um2(cell, "input", gate=True) == pytest.approx(cell.input.cost.front_area_um2)

    bare, latched = (cell_hardware(cell, "hidden", 0, storage=storage) for storage in (None, "latch"))
    assert (bare.latches, latched.latches) == (0, 6)
    assert latched.chip_um2 - bare.chip_um2 == pytest.approx(6 * 30.8448 + 5.4432)  # the sign is inverted too
    assert cell_hardware(cell, "bias", 0, storage="latch", branches=0b1100100).latches == 4


def test_a_model_without_a_netlist_gives_the_gate_area_that_it_states():
    assert code_areas_um2(random_cell(), "hidden", storage="wired")[:3].tolist() == [0, 5, 5]
    assert front_area_um2(random_cell(), "bias") == 1
