import pytest

from dse.errors import DseError
from dse.spice.netlist import Netlist, Transistor
from dse.spice.parse import parse_subcircuits
from dse.spice.write import spectre_text, spice_text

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
    assert parse_subcircuits(spice_text(netlist), "again") == subcircuits
    spectre = spectre_text(netlist).splitlines()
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
    assert parse_subcircuits(spice_text(Netlist("", subcircuits)), "again") == subcircuits


def test_names_that_would_be_written_alike_are_refused():
    with pytest.raises(DseError, match="line 6: m1 is named twice"):
        parse_subcircuits(XSCHEM.replace("XM2", "M1"), "m.spice")
