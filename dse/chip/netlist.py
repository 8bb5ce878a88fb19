"""A design as transistors: a front per signal, a cell per weight and bias, and an ammeter per output."""

from dse.cell.circuit.placing import CellCircuit
from dse.chip.names import input_source, node, output_ammeter
from dse.chip.parts import parts_of
from dse.chip.periphery import whole_chip
from dse.chip.pins import pins_of
from dse.network import Design, wire
from dse.spice.netlist import GROUND, Element, Netlist, Part, Subcircuit, renamed

CHIP = "dse_chip"


def connected_inputs(design: Design) -> list[int]:
    """The inputs that have a front. The others do not enter the chip."""
    return [index for index, has in enumerate(wire(design)[0].has_front) if has]


def network_parts(design: Design, circuit: CellCircuit) -> list[Part]:
    """The chip alone, with its registers tied to the rails."""
    return [part for each in parts_of(design, "bias" not in circuit.stages) for part in each.placed(circuit)]


def references(design: Design, circuit: CellCircuit) -> list[Element]:
    """An ideal current source for each bias front."""
    return [source for each in parts_of(design, "bias" not in circuit.stages) for source in each.references()]


def surroundings(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> list[Element]:
    """Ideal rails and references, a current source of 0 A per connected input, and an ammeter per output."""
    last = len(wire(design))
    return [
        *circuit.rails(supply_v),
        *references(design, circuit),
        *(Element(input_source(at), "i", (GROUND, node(0, at)), 0.0) for at in connected_inputs(design)),
        *(circuit.ammeter(output_ammeter(index), node(last, index)) for index in range(design.outputs)),
    ]


def chip_netlist(design: Design, circuit: CellCircuit, latches: bool = True) -> Netlist:
    """Its last subcircuit is CHIP: the whole chip, or the core of a cell without a periphery.

    The ports are `pins_of`, but for ground, which is node 0. `latches` is that of `whole_chip`.
    """
    settings, pins = circuit.settings, [pin for pin in pins_of(design, circuit) if pin.node != GROUND]
    whole = settings.periphery is not None
    parts = whole_chip(design, settings, latches) if whole else parts_of(design, settings.bias is None)
    nets = {pin.node: pin.name for pin in pins}
    placed = tuple(renamed(part, nets) for each in parts for part in each.placed(circuit))
    top = Subcircuit(CHIP, tuple(nets.values()), placed)
    return Netlist(f"{design.name} ({design.architecture})", (*circuit.library(placed), top))


def network_netlist(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> Netlist:
    """The chip in its surroundings."""
    parts = (*surroundings(design, circuit, supply_v), *network_parts(design, circuit))
    return Netlist(design.name, circuit.library(parts), parts)
