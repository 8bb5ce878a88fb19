import re
from pathlib import Path
from xml.etree import ElementTree

from dse.cell.circuit.placing import load_circuit

ROOT = Path(__file__).parents[2]


def test_the_drawn_schematic_names_the_devices_of_the_netlist():
    circuit = load_circuit(ROOT / "circuits" / "sized")
    parts = circuit.front("hidden", "xfront", "in"), circuit.cell("hidden", "xcell", "xfront", "out", 0)
    built = {
        "xhold" if "/xhold/" in each.name else each.name.split("/")[-1] for each in circuit.devices(*parts)
    }
    texts = ElementTree.parse(ROOT / "docs" / "images" / "schematic.svg").getroot().itertext()
    assert {text.lower() for text in texts if re.fullmatch(r"X\w+", text)} == built
