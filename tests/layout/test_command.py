"""`dse layout`, and its project for Tiny Tapeout."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import klayout.db as db
import pytest
import yaml

from dse import DseError, load_cell, save_design
from dse.layout.chip import lay_out
from dse.report import layout_plots
from tests.layout.designs import mnist_like, read_gds, region
from tests.support import assert_refused, random_cell, run_dse

LEAN = load_cell("lean")
NO_KLAYOUT = {"DSE_KLAYOUT": "/nowhere/klayout"}


def test_without_klayout_the_layout_is_written_and_says_how_to_check_it(tmp_path):
    save_design(mnist_like(LEAN, 5, 2, 8, outputs=3), tmp_path / "design.json")
    result = run_dse("layout", "design.json", "-o", "out", "--check", "--json", cwd=tmp_path, env=NO_KLAYOUT)
    assert_refused(result, "not run", "Install KLayout 0.30")
    found, out = json.loads(result.stdout), tmp_path / "out"
    assert (found["drc_errors"], found["lvs_match"]) == (None, None)
    assert json.loads((out / "layout.json").read_text())["not_run"]
    layout = read_gds((out / "chip.gds").read_bytes())
    box = layout.top_cell().dbbox()
    assert (box.width(), box.height(), box.area()) == pytest.approx(
        [found[key] for key in ("width_um", "height_um", "area_um2")]
    )
    abstract = db.Layout()
    abstract.read(str(out / "chip.lef"))
    assert abstract.cell("dse_chip").dbbox() == box
    ports = re.search(r"^\.subckt dse_chip (.*)", (out / "chip.cdl").read_text(), re.M)[1].split()
    assert ports == re.findall(r"^  PIN (\S+)", (out / "chip.lef").read_text(), re.M)
    assert ports == re.findall(r"wire (\w+)", (out / "chip.v").read_text())
    assert (out / "chip.png").read_bytes().startswith(b"\x89PNG")
    assert_refused(run_dse("layout", "design.json", "-o", "out", cwd=tmp_path), "already exists", "--force")


@pytest.fixture(scope="module")
def project():
    design = replace(mnist_like(LEAN, 4, 2, 8, None, outputs=3), name='My "chip": 1')
    return lay_out(design, LEAN, None, tile=True).files()


def test_the_project_keeps_to_its_tile_and_layers(project):
    layout, info = read_gds(project["gds/tt_um_my__chip___1.gds"]), yaml.safe_load(project["info.yaml"])
    assert layout.top_cell().name == info["project"]["top_module"] == "tt_um_my__chip___1"
    assert layout.top_cell().bbox() == region(layout, 189, 4).bbox() == db.Box(0, 0, 202_080, 313_740)
    assert (info["project"]["tiles"], info["project"]["analog_pins"]) == ("1x2", 5)
    assert not any(each.layer == 134 or each.datatype == 22 for each in layout.layer_infos())
    assert [info["pinout"][f"ua[{at}]"] for at in range(6)] == ["iref", "in0", "in1", "in2", "in3", ""]
    assert [info["pinout"][f"uo[{at}]"] for at in range(4)] == ["class0", "class1", "class2", ""]
    lef = project["lef/tt_um_my__chip___1.lef"].decode()
    assert len(re.findall(r"^  PIN ", lef, re.M)) == 3 + 6 * 8 + 2
    assert "RECT 190.165 0.000 191.915 2.000 ;" in lef and "RECT 29.610 312.740 29.910 313.740 ;" in lef
    for name in ("VGND", "VDPWR"):
        stripes = re.findall(
            r"TopMetal1 ;\s+RECT (.*) ;", re.search(rf"PIN {name}.*END {name}", lef, re.S)[0]
        )
        boxes = [db.DBox(*map(float, each.split())) for each in stripes]
        assert boxes and all(each.width() >= 2.1 and each.bottom < 10 and each.top > 303.74 for each in boxes)


def test_unused_outputs_are_tied_low_and_inputs_float(project):
    layout = read_gds(project["gds/tt_um_my__chip___1.gds"])
    nets, below = db.LayoutToNetlist(layout.top_cell().begin_shapes_rec(0)), None
    for number in (8, 19, 10, 29, 30, 49, 50, 66, 67, 125, 126):
        nets.connect(layer := nets.make_polygon_layer(layout.layer(number, 0)))
        nets.connect(layer, nets.make_text_layer(layout.layer(number, 25)))
        if below is not None:
            nets.connect(below, layer)
        below = layer
    nets.extract_netlist()
    names = [set(net.name.split(",")) for net in nets.netlist().top_circuit().each_net() if net.name]
    ground = {
        "VGND",
        *(f"uo_out[{at}]" for at in range(3, 8)),
        *(f"uio_{way}[{at}]" for way in ("out", "oe") for at in range(8)),
    }
    assert [each for each in names if len(each) > 1] == [ground]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (mnist_like(LEAN, 6, 2, 12, None), r"7 analog pins \(iref, in0, .*has 6"),
        (mnist_like(LEAN, 7, 2, 42, 3, outputs=3), "21 digital inputs and 3 outputs"),
        (
            mnist_like(LEAN, 8, 260, 1500, 1, "large", 2),
            r"tile 2x2 of 419.52 × 313.74 µm: it needs \d+ × \d+ µm",
        ),
    ],
)
def test_a_design_that_does_not_suit_a_tile_is_refused(design, words):
    with pytest.raises(DseError, match=words):
        lay_out(design, LEAN, None, tile=True)


@pytest.mark.slow
def test_a_package_has_the_layout_and_says_what_was_not_checked(tmp_path):
    result = run_dse("export", "iris", "-o", tmp_path, "--layout", env=NO_KLAYOUT)
    assert result.returncode == 0 and "not fully checked" in result.stderr, result.stderr
    assert {"chip.gds", "chip.cdl", "chip.png"} <= json.loads((tmp_path / "manifest.json").read_text())[
        "files"
    ].keys()
    sheet = (tmp_path / "signoff.md").read_text()
    assert "(chip.png)" in sheet and "not run" in sheet and "Not all checks have run" in sheet


def test_a_trial_has_a_picture_if_its_cell_can_be_drawn():
    design = mnist_like(LEAN, 5, 2, 8, None, outputs=3)
    sweep = SimpleNamespace(design=lambda _: design, cells={"lean": LEAN, "fitted": random_cell()})
    assert layout_plots(sweep, SimpleNamespace(cell="lean"))["layout.png"].startswith(b"\x89PNG")
    assert layout_plots(sweep, SimpleNamespace(cell="fitted")) == {}
