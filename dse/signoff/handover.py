"""The netlists of a tape-out package: the chip as a subcircuit, for simulators and for LVS."""

from dataclasses import dataclass, replace

from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import ENABLE
from dse.chip.names import inverted
from dse.chip.netlist import chip_netlist, network_parts, surroundings
from dse.chip.pins import GROUND_PIN, rail_names
from dse.network import Design
from dse.spice.kit import Technology
from dse.spice.lvs import lvs_text
from dse.spice.netlist import Element, Netlist, Subcircuit, one_by_one, renamed
from dse.spice.write import spectre_text, spice_text

TOP = "dse_network"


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
    ports = [part.nodes[part.kind == "i"] for part in around]
    if circuit.settings.periphery:  # which makes these for the core
        made = [ENABLE, *(f"level_{level}" for level in circuit.levels), *map(inverted, ports)]
        used = {node for part in parts for node in part.nodes}
        ports += [node for node in made if node in used]
    top = Subcircuit(TOP, tuple(ports), parts)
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
    if more := chip.netlist.subcircuits[-1].ports[len(chip.around) :]:
        notes.append(f"This is the core of chip.spice, whose periphery drives the last {len(more)} port(s).")
    return {
        "network.spice": spice_text(chip.netlist, chip.technology, notes),
        "network.scs": spectre_text(chip.netlist, chip.technology, notes),
        "network_lvs.cdl": lvs_text(
            chip.netlist, chip.technology, GROUND_PIN, [*notes, f"The last port, {GROUND_PIN}, is ground."]
        ),
    }


def whole_chip_text(design: Design, circuit: CellCircuit) -> str:
    *library, top = (netlist := chip_netlist(design, circuit)).subcircuits
    notes = [f"Design {design.sha256}", "The ports are those of pins.csv. Ground is node 0."]
    return spice_text(
        replace(netlist, subcircuits=(*map(one_by_one, library), top)), circuit.technology, notes
    )
