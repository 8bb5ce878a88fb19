"""A design's list of parts as a `Circuit`: which of them belong together, and which nets need care."""

from collections.abc import Sequence

from dse.cell.circuit.placing import circuit_of
from dse.cell.model import CellModel
from dse.chip import names
from dse.chip.parts import Cells, Parts
from dse.chip.periphery import chip_parts
from dse.chip.pins import pins_of
from dse.errors import warn
from dse.kits import layout_kit
from dse.layout.circuit import Circuit, Port, drawable, substrate_of
from dse.network import Design, wire
from dse.spice.netlist import GROUND, Element, Instance

_LOOSE = ("inputs", "latches")  # each goes beside a part that it serves


def circuit_to_draw(design: Design, cell: CellModel) -> Circuit:
    """The whole chip, or the core if that is all that the cell makes."""
    circuit, parts = circuit_of(cell), chip_parts(design, cell)
    kit = layout_kit(circuit.technology)
    placed = [(each, part) for each in parts for part in each.placed(circuit)]
    ports = [
        Port(pin.name, pin.node, "ground" if pin.node == GROUND else pin.kind, pin.direction)
        for pin in pins_of(design, circuit)
    ]
    biased = [part.nodes[1] for _, part in placed if isinstance(part, Element) and part.value]
    if biased:
        warn(
            f"The cell '{cell.name}' has no bias stage. So the {len(biased)} summing nodes with a bias "
            "are pins, into which you must feed it."
        )
        taken = {port.net for port in ports}
        ports[-1:-1] = [Port(net, net, "analog") for net in biased if net not in taken]
    instances = [part for _, part in placed if isinstance(part, Instance)]
    subcircuits, joined = drawable(
        circuit.library(instances), instances, circuit.technology, [port.net for port in ports]
    )
    settings = circuit.settings
    rails = substrate_of(subcircuits, joined), *map(circuit.rail, (settings.supply, *settings.source_rails))
    homes = {
        part.name: part.name if "fronts" in each.kind or each.kind == "decision" else each.kind
        for each, part in placed
        if each.kind not in _LOOSE
    }
    cell_homes, lines = _homes_of_cells(parts)
    summing = (
        names.node(layer + 1, at) for layer, each in enumerate(wire(design)) for at in range(each.outputs)
    )
    return Circuit(
        design.name,
        circuit.technology,
        kit,
        subcircuits,
        joined,
        tuple(ports),
        tuple(dict.fromkeys(rails)),
        homes | cell_homes,
        lines,
        design.input_bits or 1,
        frozenset(summing),
    )


def _homes_of_cells(parts: Sequence[Parts]) -> tuple[dict[str, str], dict[str, int]]:
    """A cell must match its front. One on a digital input has none, and goes by its summing node."""
    homes, lines = {}, {}
    for cells in (each for each in parts if isinstance(each, Cells)):
        for name, front, target, _ in cells.each():
            if cells.fronts.stage == "digital":
                homes[name], lines[name] = names.node(cells.layer + 1, target), front
            else:
                homes[name] = cells.fronts.name(front)
    return homes, lines
