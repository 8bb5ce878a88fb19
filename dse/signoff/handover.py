"""The netlists of a tape-out package: the chip as a subcircuit, for simulators and for LVS."""

import re
from dataclasses import dataclass

from dse.cell.circuit.placing import CellCircuit
from dse.chip.netlist import network_parts, surroundings
from dse.network import Design
from dse.spice.kit import Technology
from dse.spice.lvs import lvs_text
from dse.spice.netlist import GROUND, Element, Netlist, Subcircuit, one_by_one, renamed
from dse.spice.write import spectre_text, spice_text

TOP = "dse_network"
GROUND_PIN = "vss"


@dataclass(frozen=True)
class Chip:
    """TOP is the netlist's last subcircuit. Each of the sources `around` it holds one of its ports."""

    netlist: Netlist
    technology: Technology
    around: tuple[Element, ...]


def chip_of(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> Chip:
    names = rail_names(circuit)
    around = tuple(renamed(part, names) for part in surroundings(design, circuit, supply_v))
    parts = tuple(renamed(part, names) for part in network_parts(design, circuit))
    top = Subcircuit(TOP, tuple(part.nodes[part.kind == "i"] for part in around), parts)
    subcircuits = (*map(one_by_one, circuit.library(parts)), top)
    return Chip(Netlist(f"{design.name} ({design.architecture})", subcircuits), circuit.technology, around)


def chip_netlists(design: Design, chip: Chip) -> dict[str, str]:
    """The files by name. None includes the kit, whose place differs by site."""
    bits = "Weights are wired." if design.storage == "wired" else "Registers are tied to the rails."
    notes = [
        f"Design {design.sha256}",
        f"Ports: rails, bias reference currents ref*, inputs n0_*, outputs. {bits}",
        *(f"{part.nodes[0]} = {part.value:g} V" for part in chip.around if part.kind == "v" and part.value),
        *(
            f"{part.value * 1e9:g} nA into {part.nodes[1]}"
            for part in chip.around
            if part.kind == "i" and part.value
        ),
    ]
    return {
        "network.spice": spice_text(chip.netlist, chip.technology, notes),
        "network.scs": spectre_text(chip.netlist, chip.technology, notes),
        "network_lvs.cdl": lvs_text(
            chip.netlist, chip.technology, GROUND_PIN, [*notes, f"The last port, {GROUND_PIN}, is ground."]
        ),
    }


def rail_names(circuit: CellCircuit) -> dict[str, str]:
    """Each rail under its name in cell.toml, for the people who lay the chip out."""
    return {
        circuit.rail(bias): f"rail_{bias}"
        for bias in circuit.settings.biases
        if circuit.rail(bias) != GROUND and re.fullmatch(r"\w+", bias, re.ASCII)
    }
