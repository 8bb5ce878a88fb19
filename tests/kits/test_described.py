"""A kit from a `kit.toml`: one small enough to work out by hand, and what is refused of it."""

import json
import shutil

import numpy as np
import pytest

from dse import check_kit
from dse.cell.circuit.placing import load_circuit
from dse.cell.circuit.texts import matches_folder
from dse.errors import DseError
from dse.kits import load_kit, technology_named
from dse.kits.mirrors import spread_of
from dse.kits.sky130 import DESCRIPTION
from dse.resources import bundled
from dse.spice.bench import Die
from dse.spice.kit import THRESHOLD
from dse.spice.subcircuits import read_subcircuits
from tests.support import run_dse

pytestmark = pytest.mark.usefixtures("ngspice")
LIBRARY = """
.lib typical
.param shift=0 sheet=1000 local=0 idle=0
.include "Devices.inc"
.endl
.lib slow
.lib own.lib typical
.param shift=0.03
.endl
.lib high
.lib own.lib typical
.param sheet=1200
.endl
"""
DEVICES = """
.subckt fet d g s b w=1u l=1u nf=1 as=0 ad=0 ps=0 pd=0
m1 d g s b card w={w} l={l} nf={nf} delvto={local*agauss(0, 6m, 3)/sqrt(w*l*1e12)}
.ends
.model card.1 nmos (level=54 version=4.8.2 lmin=0.1u lmax=1u wmin=0.1u wmax=50u vth0={0.6+shift})
.model card.2 nmos (level=54 version=4.8.2 lmin=1u lmax=50u wmin=0.1u wmax=50u vth0={0.4+shift+0*idle})
.subckt film a b w=1u l=1u
rhead a x 100
rbody x b r={sheet*l/w} tc1=1m
.ends
"""
SETTINGS = """
title = "Own"
library = "own.lib"
unit = "m"
temperature_c = [-40, 125]
most_supply_v = 1.8
corners = { tt = "typical", ss = "slow" }
passive_corners = { hh = "high" }
transistors.nmos = { model = "fet", least_um = [0.2, 0.1] }
resistors = { film = 1000 }
process = { shift = 0.01, sheet = 50 }
mismatch = { local = 1 }
[rules]""" + DESCRIPTION.read_text("utf-8").split("[rules]")[1]


def written(folder, *changes):
    texts = {"own.lib": LIBRARY, "Devices.inc": DEVICES, "kit.toml": SETTINGS}
    for old, new in changes:
        assert any(old in text for text in texts.values())
        texts = {name: text.replace(old, new) for name, text in texts.items()}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def test_the_check_finds_what_the_library_says(tmp_path):
    result = run_dse("kit", "check", written(tmp_path), "--json")
    assert result.returncode == 0, result.stderr
    (fet,) = json.loads(result.stdout)["transistors"]
    assert fet["gate_v"]["ss"] - fet["gate_v"]["tt"] == pytest.approx(0.03, rel=0.05)
    assert fet["process_sigma_v"] == pytest.approx(0.01, rel=0.05)
    assert fet["library_gate_v"] == pytest.approx(fet["gate_v"], abs=1e-4)
    assert fet["library_gain_sigma"] == pytest.approx(fet["gain_sigma"], rel=0.12)


def test_cards_mismatch_and_resistors_are_those_worked_by_hand(tmp_path):
    technology = technology_named(written(tmp_path))
    text = ".subckt a d g\nx1 d g 0 0 fet w=8u l=0.5u m=4\nx2 d g 0 0 fet w=1u l=2u\n"
    text += "x3 d g film w=1u l=4u m=2\n.ends"
    (subcircuit,) = read_subcircuits(text, "a", technology)
    (short, long, resistor), kit = subcircuit.parts, load_kit([subcircuit], technology)
    assert [kit.card(each, kit.die("ss"))[1]["vth0"] for each in (short, long)] == pytest.approx([0.63, 0.43])
    assert kit.mismatch_pairs(subcircuit.parts) == {("x1", 0): THRESHOLD, ("x2", 0): THRESHOLD}
    assert kit.mismatched(short, Die(kit.nominal), np.full(4, 2.0)) == pytest.approx({"delvto": 2 * 2e-3 / 4})
    assert kit.passive_value(resistor, kit.die("ss_hh"), 127, None) == pytest.approx((100 + 4800 * 1.1) / 2)
    assert kit.die("ss_hh").process == pytest.approx([0.03, 1200])


def test_a_stated_threshold_mismatch_equals_the_librarys_own(tmp_path):
    def gain_sigma(*changes):
        technology = technology_named(written(tmp_path, *changes))
        return spread_of(technology.probes["fet"], load_kit(technology=technology)).gain_sigma

    stated = ("mismatch = { local = 1 }", ""), ("[0.2, 0.1]", "[0.2, 0.1], threshold_mv_um = 2")
    assert gain_sigma(*stated) == pytest.approx(gain_sigma(), rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shift = 0.01, sheet = 50", "", r"\[process\] names no parameter"),
        ("shift = 0.01", "shift = 0", "σ of process.shift must be above 0"),
        ("shift = 0.01", "shfit = 0.01", "'shfit' moves nothing.*shift"),
        ("sheet = 50", "idle = 1", "'idle' moves none of its devices"),
        ("shift = 0.01, ", "", r"no parameter in \[process\] moves fet"),
        ("local = 1", "local = 0", "mismatch does not move fet"),
        ("{0.4+shift+0*idle}", "{0.4+shift+0*idle} lmin=0.1u lmax=1u", "no card for a finger of 1.5 by 1.5"),
        ('"own.lib"', '"other.lib"', "no file .*other.lib"),
        ('"Devices.inc"', '"gone.inc"', "no file .*gone.inc"),
        ('"slow"', '"slwo"', "no section 'slwo'.*slow"),
        ('"fet"', '"fett"', "no subcircuit 'fett'.*fet"),
        ('"fet"', '"card"', "put a .subckt around it"),
        ("transistors.nmos", "transistors.pmos", "is a nmos, but is listed as pmos"),
        ('unit = "m"', 'unit = "um"', "the library's scale is 1"),
        ("film = 1000", "film = 100", "10 times the value"),
        ("grid =", "gird =", "unknown key 'rules.gird'"),
        ("level=54", "level=54 vthx=1", "vthx"),
        ("shift=0 ", "shift={2*shift} ", "shift is defined by itself"),
        ("+0*idle})", "+drawn})\n.param drawn={agauss(0,1m,1)}", "random .param outside"),
        ("rhead a x 100", "a1 a x driver", "only M, R, C and X lines"),
        (".param shift=0.03", ".lib own.lib slow", "includes itself"),
        (".subckt film", ".control\nshell touch ran\n.endc\n.subckt film", r"\.control block"),
    ],
)
def test_a_wrong_description_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(DseError, match=message):
        load_kit(technology=technology_named(written(tmp_path, (old, new))))


def test_a_command_in_a_comment_or_after_a_return_does_not_run(tmp_path):
    hidden = f"*# shell touch {tmp_path}/ran\n* a\r.control\rshell touch {tmp_path}/ran\r.endc\nm1 d"
    assert not check_kit(written(tmp_path, ("m1 d", hidden)), mirrors=20)["problems"]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("shift = 0.01", "shift = 0.001")], "σ out"),
        ([('"slow"', '"typical"')], "No corner moves fet"),
        (
            # ngspice draws such a parameter anew wherever it is read.
            [("agauss(0, 6m, 3)", "(3*z-2*z)"), ("m1 d", ".param z={agauss(0,2m,1)}\nm1 d")],
            "library's own draws",
        ),
    ],
)
def test_the_check_says_what_is_wrong(tmp_path, changes, message):
    (problem,) = check_kit(written(tmp_path, *changes), mirrors=100)["problems"]
    assert message in problem


def test_a_cell_carries_its_description_and_no_file_of_the_kit(tmp_path):
    cell = shutil.copytree(
        bundled("circuits") / "sky130", tmp_path / "cell", ignore=shutil.ignore_patterns("*.json")
    )
    settings = (cell / "cell.toml").read_text("utf-8")
    (cell / "cell.toml").write_text(settings.replace('"sky130"', '"../kit.toml"'), "utf-8")
    (tmp_path / "kit.toml").write_text(text := DESCRIPTION.read_text("utf-8"), "utf-8")
    circuit = load_circuit(cell)
    assert circuit.source.keys() == {"settings", "netlist", "kit"} and circuit.source["kit"] == text
    with pytest.raises(DseError, match=r"no file .*sky130\.lib\.spice"):
        circuit.kit()
    (tmp_path / "kit.toml").write_text(text.replace('"sky130.lib', '"moved/sky130.lib'), "utf-8")
    assert matches_folder(circuit.source, cell, ["large"])
    (tmp_path / "kit.toml").write_text(text.replace("= 0.006", "= 0.007"), "utf-8")
    assert not matches_folder(circuit.source, cell, ["large"])
