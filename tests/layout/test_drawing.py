"""The drawn shapes, read back with KLayout's own module."""

import re
from dataclasses import replace

import klayout.db as db
import numpy as np
import pytest

from dse import DseError, DseWarning, load_cell
from dse.cell.circuit.texts import read_source
from dse.cell.hardware import calibration_of
from dse.chip.cost import cost
from dse.layout.chip import lay_out
from dse.layout.drawing import draw
from dse.layout.files.views import cdl_text
from tests.layout.designs import EVERY_DEVICE, circuit_from, mixed_design, mnist_like, read_gds, region
from tests.support import random_cell, random_design

LEAN = load_cell("lean")


def channels(gds):
    """(W, L) of each, in nm."""
    layout = read_gds(gds)
    return sorted(
        (each.bbox().width(), each.bbox().height())
        for each in (region(layout, 1) & region(layout, 5)).each_merged()
    )


def listed_channels(cdl):
    bodies = dict(re.findall(r"^\.subckt (\S+)(.*?)^\.ends", cdl.replace("\n+", ""), re.M | re.S))

    def of(name):
        sizes = re.findall(r"^m.* w=(\S+)u l=(\S+)u", bodies[name], re.M)
        inner = re.findall(r"^x.* (\S+)$", bodies[name], re.M)
        return [tuple(round(1000 * float(um)) for um in size) for size in sizes] + [
            each for part in inner for each in of(part)
        ]

    return sorted(of("dse_chip"))


@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_every_transistor_is_drawn_once_and_runs_along_y(seed):
    design = mixed_design(seed, LEAN)
    chip = lay_out(design, LEAN, None)
    drawn = channels(chip.gds())
    assert drawn == listed_channels(cdl_text(chip.layout))
    assert len(drawn) == cost(design, LEAN).transistors + len(chip.layout.core.dummies)
    assert len(chip.layout.core.dummies) == 2 * sum(
        bool(row) for band in chip.layout.core.bands for row in (band.lower, band.upper)
    )


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 9])
def test_the_estimate_is_close_on_designs_that_its_fit_did_not_see(seed):
    design = mixed_design(seed, LEAN, 2)
    assert lay_out(design, LEAN, None).area_um2 == pytest.approx(cost(design, LEAN).chip_area_um2, rel=0.15)


def test_released_models_keep_their_estimate():
    sized = load_cell("sized")
    assert calibration_of(sized) is None
    assert calibration_of(replace(sized, provenance={**sized.provenance, "costs": "calibrated"}))


def test_the_gds_is_hierarchical_and_the_same_each_time():
    design = mixed_design(1, LEAN)
    gds = lay_out(design, LEAN, None).gds()
    assert gds == lay_out(design, LEAN, None).gds()
    layout = read_gds(gds)
    assert layout.top_cell().name == "dse_chip" and layout.dbu == 0.001
    assert layout.top_cell().child_instances() > 2 * layout.cells()
    assert layout.top_cell().shapes(layout.layer(5, 0)).is_empty()


def test_capacitors_lie_above_transistors_and_inside_the_die():
    sized = load_cell("sized")
    chip = lay_out(mixed_design(0, sized), sized, None)
    layout = read_gds(chip.gds())
    plates = region(layout, 36)
    assert plates.count() == cost(chip.design, sized).fronts
    assert plates.overlapping(region(layout, 5)).count() > 0.8 * plates.count()
    assert layout.top_cell().bbox() == db.Box(0, 0, *chip.layout.size_nm)


def test_summing_lines_are_short_where_inputs_are_digital():
    chip = lay_out(mnist_like(LEAN, 60, 12, 600), LEAN, None)
    lengths = np.bincount(chip.layout.wires.net)
    hidden, inputs = (
        [lengths[at] for name, at in chip.layout.canvas.nets.items() if re.fullmatch(rf"n{layer}_\d+", name)]
        for layer in (1, 0)
    )
    # A summing line reaches 50 cells, and an input 5.
    assert np.mean(hidden) < 2 * np.mean(inputs)


def test_crowded_inputs_are_dealt_to_tiles():
    """Without, the router would have to give every device spare tracks."""
    design = mnist_like(LEAN, 120, 16, 1500, 3, "small")
    assert lay_out(design, LEAN, None).area_um2 < 1.15 * cost(design, LEAN).chip_area_um2


def test_fill_raises_the_density_and_leaves_the_rest():
    design = mixed_design(1, LEAN)
    bare, filled = (read_gds(lay_out(design, LEAN, None, fill=fill).gds()) for fill in (False, True))
    die = bare.top_cell().bbox().area()
    for metal in (30, 50, 67):
        assert (region(bare, metal) ^ region(filled, metal)).is_empty()
        assert region(filled, metal, 22).separation_check(region(filled, metal), 420).is_empty()
        assert (
            region(bare, metal).area()
            < 0.3 * die
            < (region(filled, metal) + region(filled, metal, 22)).area()
        )


def test_a_users_cell_without_a_bias_stage_gets_pins_for_its_biases(request):
    _, source = read_source(request.config.rootpath / "docs/examples/my_cell")
    cell = replace(random_cell(), source=source, bias=None)
    design = random_design(widths=(3, 2, 2), signed_inputs=False)
    with pytest.warns(DseWarning, match="no bias stage"):
        chip = lay_out(design, cell, None)
    assert any(port.name.startswith("n1_") for port in chip.layout.circuit.ports)
    assert channels(chip.gds()) == listed_channels(cdl_text(chip.layout))


def test_poly_resistors_are_listed_as_lvs_finds_them():
    lines = {
        line.split()[0]: line
        for line in cdl_text(draw(circuit_from(EVERY_DEVICE))).splitlines()
        if line[:1] == "r"
    }
    assert "a2 c vss_ rhigh w=0.5u l=6u b=0 ps=0u" in lines["rxr1"].replace(" a ", " a2 ")
    assert "b=1 ps=0.18u" in lines["rxr2"]
    assert not any("tap" in line for line in lines.values())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Cdamp in vss 300f", "cdamp in 'part' cannot be drawn: it is an ideal capacitor of 3e-13 F"),
        ("Rlong in vss 1meg", "rlong in 'part' cannot be drawn: it is an ideal resistor of 1e+06 Ω"),
        ("Ifeed vdd in 1n", "ifeed in 'part' cannot be drawn: it is an ideal source of 1e-09 A"),
        ("Xodd in in vss vss sg13_lv_nmos w=1u l=1u ng=3", "0.333333 µm are off the kit's grid of 0.005 µm"),
        ("Xdeep vdd in in in sg13_lv_nmos w=1u l=1u", "xdeep in 'part' has its bulk on 'in'"),
        ("Xr in vss rhigh w=1u l=1u b=2", "l of at least 3 µm, and has 0.18 and 1"),
    ],
)
def test_a_device_that_cannot_be_drawn_is_named(line, words):
    plain = "\n".join(f"X{at} in in vss vss sg13_lv_nmos w=1u l=1u" for at in (1, 2))
    with pytest.raises(DseError, match=re.escape(words)):
        circuit_from(f".subckt part in vdd vss\n{plain}\n{line}\n.ends")


def test_a_described_kit_is_refused_by_name():
    with pytest.raises(DseError, match=r"(?i)sky130.* cannot be drawn"):
        lay_out(random_design(storage="wired", signed_inputs=False), load_cell("sky130"), None)
