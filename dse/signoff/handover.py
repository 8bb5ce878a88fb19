"""The netlists of a tape-out package: the chip as a subcircuit, and testbenches around it."""

import re
from dataclasses import replace

from dse.arrays import Floats
from dse.cell.circuit import CellCircuit
from dse.network import Design
from dse.signoff.netlist import network_parts, output_ammeter, surroundings
from dse.signoff.run import Conditions, network_bench, stimulus
from dse.spice.control import Die, control_lines, deck_text
from dse.spice.deck import circuit_lines
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, Element, Netlist, Subcircuit
from dse.spice.write import one_line, spectre_text, spice_text

TOP = "dse_network"
LIBRARY = "psp103.osdi"


def chip_netlists(design: Design, circuit: CellCircuit) -> dict[str, str]:
    """`network.spice` and `network.scs`. Neither includes the kit, whose place differs by site."""
    names, around = _rail_names(circuit), _surroundings(design, circuit)
    parts = tuple(replace(part, nodes=_renamed(part.nodes, names)) for part in network_parts(design, circuit))
    top = Subcircuit(TOP, _ports(around), parts)
    netlist = Netlist(f"{design.name} ({design.architecture})", (*circuit.subcircuits.values(), top))
    notes = [
        f"Design {design.sha256}",
        "Ports: rails, bias reference currents ref*, inputs n0_*, outputs. Registers are tied to the rails.",
        *(f"{part.nodes[0]} = {part.value:g} V" for part in around if part.kind == "v" and part.value),
        *(
            f"{part.value * 1e9:g} nA into {part.nodes[1]}"
            for part in around
            if part.kind == "i" and part.value
        ),
    ]
    return {"network.spice": spice_text(netlist, notes), "network.scs": spectre_text(netlist, notes)}


def spice_testbench(design: Design, circuit: CellCircuit, inputs_na: Floats) -> str:
    """A power-up into one vector, for a SPICE that has the kit's models."""
    around = _surroundings(design, circuit)
    currents = stimulus(inputs_na).currents
    lines = [
        f"* {one_line(design.name)}: golden vector 1",
        ".lib cornerMOSlv.lib mos_tt",
        ".include network.spice",
    ]
    for part in around:
        rise, value = "1u" if part.kind == "v" else "100u", currents.get(part.name, part.value)
        lines.append(f"{part.name} {' '.join(part.nodes)} pwl(0 0 {rise} {value:.10g})")
    lines += ["xchip", *(f"+ {port}" for port in _ports(around)), f"+ {TOP}"]
    lines += [".options reltol=1e-3 rshunt=1e12 method=gear", ".tran 100u 10m"]
    lines += [
        f".meas tran out{index} find i({output_ammeter(index)}) at=10m" for index in range(design.outputs)
    ]
    return "\n".join([*lines, ".end", ""])


def vacask_testbench(
    design: Design, circuit: CellCircuit, kit: Kit, inputs_na: Floats
) -> tuple[str, list[str]]:
    """A deck whose result `r{i}.raw` is vector i on the nominal chip, and the names of the outputs in it."""
    bench = network_bench(design, circuit, Conditions())
    control = [
        line
        for number, row in enumerate(inputs_na)
        for line in control_lines(bench, kit, stimulus(row), [Die(kit.nominal)], careful=True, first=number)
    ]
    return deck_text(circuit_lines(bench.devices, kit, LIBRARY), control), bench.vectors[: design.outputs]


def _ports(around: list[Element]) -> tuple[str, ...]:
    return tuple(part.nodes[part.kind == "i"] for part in around)


def _surroundings(design: Design, circuit: CellCircuit) -> list[Element]:
    names = _rail_names(circuit)
    return [replace(part, nodes=_renamed(part.nodes, names)) for part in surroundings(design, circuit)]


def _rail_names(circuit: CellCircuit) -> dict[str, str]:
    """Each rail under its name in cell.toml, for the people who lay the chip out."""
    return {
        circuit.rail(bias): f"rail_{bias}"
        for bias in circuit.settings.biases
        if circuit.rail(bias) != GROUND and re.fullmatch(r"\w+", bias, re.ASCII)
    }


def _renamed(nodes: tuple[str, ...], names: dict[str, str]) -> tuple[str, ...]:
    return tuple(names.get(node, node) for node in nodes)
