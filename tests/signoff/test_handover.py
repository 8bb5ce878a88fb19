"""The exported netlists, counted by other readers than dse's, against what `dse show` reports."""

import re
from dataclasses import replace

import numpy as np
import pytest

from dse.api.show import describe_design
from dse.cell import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.signoff.handover import TOP, chip_netlists, chip_of
from dse.signoff.registers import register_rows
from tests.support import random_design


@pytest.fixture(scope="module")
def cell():
    return load_cell("sized")


@pytest.fixture(scope="module", params=[None, "latch", "wired"])
def design(request, cell):
    """Two sizes, a layer of three branches, a zero bias, and an input that no weight reads."""
    design = random_design(3, (3, 3, 2), cell=cell, unit_current_na=100.0)
    first, second = design.layers
    first = replace(first, cell_size="small", codes=first.codes * [[1], [0], [1]])
    first = replace(first, bias_codes=first.bias_codes * [1, 0, 1])
    codes = np.sign(second.codes) * (np.abs(second.codes) & 28)
    second = replace(second, cell_size="large", codes=codes, branches=28 if request.param else 31)
    return replace(design, layers=(first, second), storage=request.param)


@pytest.fixture(scope="module")
def texts(design, cell):
    return chip_netlists(design, chip_of(design, circuit_of(cell)))


def gates_um2(text, name=TOP):
    """The area of each transistor line below a subcircuit, in SPICE or Spectre syntax."""
    text = text.replace("\n+", " ").replace("\\\n", " ")
    areas = []
    for line in re.search(rf"^\.?subckt {name} .*?\n(.*?)^\.?ends", text, re.MULTILINE | re.DOTALL)[
        1
    ].splitlines():
        if size := re.search(r"sg13_lv_[np]mos w=(\S+)u l=(\S+)u ng=\d+ m=1\b", line):
            areas.append(float(size[1]) * float(size[2]))
        elif "cap_cmim" not in line:
            areas += gates_um2(text, line.split()[-1])
    return areas


@pytest.mark.parametrize("file", ["network.spice", "network.scs"])
def test_a_netlist_has_the_reported_transistors_each_on_its_own_line(design, cell, texts, file):
    shown, areas = describe_design(design, cell=cell), gates_um2(texts[file])
    assert len(areas) == shown["transistors"]
    assert sum(areas) == pytest.approx(shown["area_um2"])


def test_klayout_finds_the_reported_devices(design, cell, texts, tmp_path):
    db = pytest.importorskip("klayout.db")
    (tmp_path / "lvs.cdl").write_text(texts["network_lvs.cdl"])
    netlist = db.Netlist()
    netlist.read(str(tmp_path / "lvs.cdl"), db.NetlistSpiceReader())
    netlist.flatten()
    top, shown = netlist.circuit_by_name(TOP.upper()), describe_design(design, cell=cell)
    devices = list(top.each_device())
    transistors = [device for device in devices if device.device_class().name.endswith("MOS")]
    assert (len(devices), len(transistors)) == (shown["devices"], shown["transistors"])
    assert sum(each.parameter("W") * each.parameter("L") for each in transistors) == pytest.approx(
        shown["area_um2"]
    )
    ground = top.net_for_pin(top.pin_by_name("VSS").id())
    assert ground.terminal_count() > len(transistors) / 2 and top.net_by_name("0") is None


def test_the_register_map_has_the_cells_of_the_netlist_and_their_bits(design, texts):
    rows = register_rows(design)
    placed = dict(re.findall(r"^(x[wb]\d+_\S+) .* (\S+)$", texts["network.spice"], re.MULTILINE))
    assert {row.instance for row in rows} == set(placed)
    assert all(f"__{row.size}" in placed[row.instance] for row in rows)
    masks = {row.writable for row in rows if (row.kind, row.layer) == ("weight", 1)}
    assert masks == {{None: "0x3f", "latch": "0x3c", "wired": "0x00"}[design.storage]}
    assert ("n0_1" in texts["network.spice"]) == (design.storage != "wired")
