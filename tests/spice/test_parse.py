from collections import Counter

import pytest

from dse.errors import DseError, DseWarning
from dse.kits import load_kit, technology_named
from dse.kits.parse import parse_subcircuits
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.devices import off_grid
from dse.spice.lvs import lvs_text
from dse.spice.netlist import Element, Netlist, Transistor, one_by_one
from dse.spice.nets import undriven
from dse.spice.solve import solve
from dse.spice.write import spectre_text, spice_text

IHP = technology_named()
XSCHEM = """** sch_path: mirror.sch
.param unit=0.5u
.subckt mirror IN OUT VSS
*.PININFO IN:B OUT:B VSS:B
XM1 IN IN VSS VSS sg13_lv_nmos w={2*unit} l=1u ng=1 m=1
XM2 OUT IN net1 VSS sg13_lv_nmos w = 1.0u
+ l=1u ng=2 m=3 ; three in parallel
R1 net1 VSS 1.5k m=1
.ends
.subckt pair a b[0]
x1 a b[0] 0 mirror
.ends
.end
"""


def test_reads_what_xschem_writes():
    mirror, pair = parse_subcircuits(XSCHEM, "m.spice")
    assert mirror.ports == ("in", "out", "vss")
    assert mirror.parts[0].w_um == 1
    assert mirror.parts[1] == Transistor("xm2", "nmos", ("out", "in", "net1", "vss"), 1, 1, 2, 3)
    assert mirror.parts[2].value == 1500
    flat = Netlist("", (mirror, pair), pair.parts).devices()
    assert flat[1].nodes == ("b[0]", "a", "x1/net1", "0")


def test_written_spice_reads_back_and_a_title_stays_a_comment():
    subcircuits = parse_subcircuits(XSCHEM, "m.spice")
    netlist = Netlist("a\n.control\nshell date \\", subcircuits)
    assert parse_subcircuits(spice_text(netlist, IHP), "again") == subcircuits
    spectre = spectre_text(netlist, IHP).splitlines()
    assert spectre[:2] == ["// a?.control?shell date ?", "simulator lang=spectre"]
    assert "x1 (a b\\[0\\] 0) mirror" in spectre
    assert "xm2 (out in net1 vss) sg13_lv_nmos w=1u l=1u ng=2 m=3" in spectre


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (".include other.spice", "only .subckt"),
        ("Q1 IN OUT VSS npn13G2", "unsupported device"),
        ("XM9 IN IN VSS VSS sg13_hv_nmos w=1u l=0.13u", "l of xm9 is 0.13 µm, but the kit models 0.45u"),
        ("XM9 IN IN VSS sg13_lv_nmos w=1u l=1u", "four nodes"),
        ("XM9 IN IN VSS VSS sg13_lv_nmos w=1 l=1u", "the kit models"),
        ("XM9 IN IN VSS VSS sg13_lv_nmos w=wide l=1u", "cannot evaluate"),
        ("XM9 IN IN VSS VSS sg13_lv_nmos w=1u l=1u trise=5", "trise"),
        ("R9 IN VSS 4k7", "cannot evaluate"),
        ("R9 IN GND 1k", "make it a port"),
        ("V1 IN VSS sin(0 1 1k)", "constant value"),
        ("X9 IN OUT VSS absent", "not a subcircuit"),
        ("X9 IN OUT VSS mirror", "contains itself"),
    ],
)
def test_an_unsupported_line_is_refused_with_its_number(line, cause):
    with pytest.raises(DseError, match=f"m.spice, line 4: .*{cause}"):
        parse_subcircuits(XSCHEM.replace("*.PININFO IN:B OUT:B VSS:B", line), "m.spice")


def test_a_transistor_without_mismatch_is_written_so():
    subcircuits = parse_subcircuits(XSCHEM.replace("ng=2", "ng=2 mm_ok=0"), "m.spice")
    assert not subcircuits[0].parts[1].mismatch
    assert parse_subcircuits(spice_text(Netlist("", subcircuits), IHP), "again") == subcircuits


def test_names_that_would_be_written_alike_are_refused():
    with pytest.raises(DseError, match="line 6: m1 is named twice"):
        parse_subcircuits(XSCHEM.replace("XM2", "M1"), "m.spice")


def test_overrides_set_top_level_parameters_and_those_that_follow():
    text = XSCHEM.replace("unit=0.5u", "unit={base/2}\n.param base=1u")
    assert parse_subcircuits(text, "m.spice")[0].parts[0].w_um == 1
    assert parse_subcircuits(text, "m.spice", {"BASE": "3u"})[0].parts[0].w_um == 3
    with pytest.raises(DseError, match=r"no top-level \.param 'bsae'\. Did you mean 'base'"):
        parse_subcircuits(text, "m.spice", {"bsae": 1e-6})
    with pytest.raises(DseError, match="w/ng of xm1 is 12 µm"):
        parse_subcircuits(text, "m.spice", {"base": 12e-6})
    assert off_grid(parse_subcircuits(text, "m.spice"), IHP) == []
    assert (
        "w of xm1 in mirror is 1.002 µm"
        in off_grid(parse_subcircuits(text, "m.spice", {"base": 1.002e-6}), IHP)[0]
    )


def test_a_redefined_parameter_has_its_last_value():
    with pytest.warns(DseWarning, match="line 13: unit is defined again"):
        mirror, _ = parse_subcircuits(XSCHEM.replace(".end\n", ".param unit=2u\n"), "m.spice")
    assert mirror.parts[0].w_um == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".param a={b} b={2*a}", "a and b define each other"),
        (".param a = 2 * b", "braces"),
        (
            ".subckt s p w=1 l=1\n.ends\n.subckt t p l=2\nx1 p s w={l}\n.ends",
            "l is a parameter both here and in s",
        ),
        (".subckt s p w=1\n.ends\n.subckt t p\nx1 p s wide=2\n.ends", "s has no parameter wide"),
        (".global g\n.subckt s g\nr1 g 0 1\n.ends\n.subckt t p\nx1 p s\n.ends", "cannot be on p"),
        (".subckt s p\nr1 a/b a_b 1\n.ends", "would be one"),
        (".subckt s p\nxc p 0 cap_cmim w=1u l=5u\n.ends", "w of xc is 1 µm"),
        (
            ".subckt s0 p\nr1 p 0 1\n.ends\n"
            + "".join(f".subckt s{n + 1} p\nx p s{n} m=10\n.ends\n" for n in range(9)),
            "more than 200,000 devices",
        ),
    ],
)
def test_what_simulators_read_differently_or_not_at_all_is_refused(text, cause):
    with pytest.raises(DseError, match=cause):
        parse_subcircuits(text, "m.spice")


EXTRACTED = r""".lib $PDK_ROOT/models/cornerMOSlv.lib mos_tt
.SUBCKT cell in out vdd
M$1 \$3 in GND sub! sg13_lv_nmos L=0.13u W=0.5u AS=0.17p AD=0.17p PS=1.68u PD=1.68u
X2 a_10_n20# \$3 vdd vdd sg13_hv_pmos w=1u l=0.4u
C$3 out GND cap_cmim w=5u l=10u A=50p P=30u m=2
XR4 \$3 x1/a sub! rhigh w=0.5u l=10u b=1
R$5 GND sub! ptap1 A=2p P=6u
Vmeas x1/a out 0
.save i(vmeas)
C0 in out -0.1f
C1 a_10_n20# VSUBS 12aF **FLOATING
R0 a_10_n20# out 0
.ENDS cell
.GLOBAL GND
"""


def test_reads_what_klayout_and_extraction_write():
    (cell,) = parse_subcircuits(EXTRACTED, "pex.spice")
    nmos, pmos, plates, film, tap, _, negative, tiny, short = cell.parts
    assert (nmos.nodes, pmos.kind) == (("\\$3", "in", "0", "sub!"), "hv_pmos")
    assert nmos.junctions == pytest.approx((0.17e-12, 0.17e-12, 1.68e-6, 1.68e-6), rel=1e-9, abs=0)
    assert plates.value == pytest.approx(2 * (50 * 1.5e-15 + 30 * 40e-18), rel=1e-9, abs=0)
    assert film.value == pytest.approx(1360 * (20 + 0.46 * 2 / 1.85 + 0.18) / 0.42 + 320)
    assert (film.substrate, tap.w_um, tap.l_um) == ("sub!", 1, 2)
    assert (negative.value, tiny.value, short.value) == pytest.approx((-1e-16, 12e-18, 1e-3), rel=1e-9, abs=0)
    assert undriven([cell], ["cell"], ["vdd"], ["in", "out"]) == []
    (again,) = parse_subcircuits(spice_text(Netlist("", (cell,)), IHP), "again")
    assert spice_text(Netlist("", (again,)), IHP) == spice_text(Netlist("", (cell,)), IHP)
    assert again.parts[3] == film


def test_klayout_reads_the_lvs_form_with_ground_as_a_pin_and_ammeters_as_wires(tmp_path):
    db = pytest.importorskip("klayout.db")
    text = EXTRACTED + ".subckt top a b c\nx1 a b c cell\n.ends"
    netlist = Netlist("", tuple(map(one_by_one, parse_subcircuits(text, "pex.spice"))))
    (tmp_path / "lvs.cdl").write_text(lvs_text(netlist, IHP, "vss"))
    read = db.Netlist()
    read.read(str(tmp_path / "lvs.cdl"), db.NetlistSpiceReader())
    read.flatten()
    top = read.circuit_by_name("TOP")
    assert [pin.name() for pin in top.each_pin()] == ["A", "B", "C", "VSS"]
    devices = {device.name.partition(".")[2]: device for device in top.each_device()}
    assert Counter(device.device_class().name for device in devices.values())["CAP_CMIM"] == 2
    assert devices["XM$1"].net_for_terminal("S").name == "VSS" and devices["XM$1"].parameter("W") == 0.5
    assert devices["XR4"].net_for_terminal("B").name == "B"


def floating(front, cell="", header=""):
    nmos = "sg13_lv_nmos w=1u l=1u"
    text = f"{header}\n.subckt f in g vdd vss\nxd g in vss vss N\n{front}\n.ends\n"
    text += f".subckt c out g vdd vss\nxm out g vss vss N\n{cell}\n.ends"
    subcircuits = parse_subcircuits(text.replace("N", nmos).replace("P", nmos.replace("nmos", "pmos")), "")
    return " ".join(undriven(subcircuits, ("f", "c"), ("vdd", "vss"), ("in", "out")))


@pytest.mark.parametrize(
    ("lines", "net"),
    [
        (["x1 g g vss sub! N"], "'sub!', the bulk"),
        (["x1 g g gnd! vss N\nx2 vdd g gnd! vss N"], "'gnd!', the source"),
        (["x1 in g low low N\nx2 vdd g low low N"], "'low'"),
        (["", "x1 out bias vss vss N\nc1 bias vss 1p"], "'bias', the gate"),
        (["x1 a g b vss N"], "'a', the drain"),
        (["x1 g g vss well N", "x1 out g vss well N", ".global well"], "global net 'well'"),
    ],
)
def test_a_net_that_nothing_drives_is_named(lines, net):
    assert net in floating(*lines)


def test_wells_on_a_tail_and_a_pseudo_resistor_are_driven():
    assert not floating("xt tail g vdd vdd P\nx1 g in tail tail P\nx2 vss g tail tail P")
    assert not floating("x1 in mid mid mid P\nx2 g mid mid mid P\nc1 in nowhere 1f")
    assert not floating("x1 g g vss vss N", header=".global vss")


def test_an_extracted_cell_can_be_simulated():
    (cell,) = parse_subcircuits(EXTRACTED, "pex.spice")
    sources = [
        Element(f"v{net}", "v", (net, "0"), volts) for net, volts in (("in", 1.2), ("out", 0.1), ("vdd", 0.1))
    ]
    kit, bench = load_kit([cell]), Bench([*cell.parts, *sources], ["vout"])
    current_a = solve(bench, kit, [Stimulus()], [Die(kit.nominal)], workers=1).currents_a[0].item()
    assert 0.9 < -current_a * cell.parts[3].value / 0.1 < 1  # the resistor, in series with a closed switch
