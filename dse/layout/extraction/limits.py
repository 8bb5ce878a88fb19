"""Holds the wires against what the proof assumes: the source rails' drop, and the summing nodes' load."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cell.circuit.placing import circuit_of
from dse.cell.dynamics.tables import front_of
from dse.cell.model import CODES_PER_UNIT, CellModel, to_code
from dse.cell.quantities import SOURCE_DROP
from dse.chip import names
from dse.chip.parts import Cells, Fronts, LineFronts
from dse.chip.periphery import chip_parts
from dse.layout.extraction.parasitics import Parasitics
from dse.network import Design, wire
from dse.network.evaluate import node_currents
from dse.spice.netlist import NANO

MOST_PATTERNS = 64  # those that draw the most


@dataclass(frozen=True)
class Drop:
    """The most that a cell's source differs from its front's. The cell model may state no tolerance."""

    rail: str
    drop_mv: float
    cell: str
    tolerance_mv: float | None

    @property
    def problem(self) -> str | None:
        if self.tolerance_mv is None or self.drop_mv <= self.tolerance_mv:
            return None
        return (
            f"On {self.rail}, the cell {self.cell} lies {self.drop_mv:.3g} mV from its front, and the proof "
            f"allows for {self.tolerance_mv:g} mV."
        )


@dataclass(frozen=True)
class Load:
    """The summing node after a layer that has the most capacitance. `stable_ff` is what was characterized."""

    node: str
    wire_ff: float
    total_ff: float
    stable_ff: float | None

    @property
    def problem(self) -> str | None:
        if self.stable_ff is None or self.total_ff <= self.stable_ff:
            return None
        return (
            f"The summing node {self.node} has {self.total_ff:.0f} fF, {self.wire_ff:.0f} of them in its "
            f"wires. Its front is stable up to {self.stable_ff:g} fF."
        )


def source_drops(design: Design, cell: CellModel, parasitics: Parasitics, inputs_na: Floats) -> list[Drop]:
    """On each source rail, over the patterns `inputs_na`, with the currents of the nominal chip."""
    circuit, layout = circuit_of(cell), parasitics.layout
    numbers = {instance.name: at for at, instance in enumerate(layout.circuit.instances)}
    amperes, fronts = _currents(design, cell, inputs_na, numbers)
    found = []
    for rail in circuit.settings.source_rails:
        net = layout.canvas.nets[circuit.rail(rail)]
        owners = np.array([pad.instance if pad.conducts else -1 for pad in layout.canvas.pads[net]])
        pads = defaultdict(list)
        for at, owner in enumerate(owners.tolist()):
            pads[owner].append(at)
        shares = np.array([(owner >= 0) / len(pads[owner]) for owner in owners.tolist()])
        volts = parasitics.resistors.volts(net, amperes[owners] * shares[:, None])
        levels = {
            own: volts[[at for each in own for at in pads[each]]].mean(axis=0) for own in set(fronts.values())
        }
        drop_v, name = max(
            (
                (np.abs(volts[mine] - levels[own]).max(), name)
                for name, own in fronts.items()
                if (mine := pads[numbers[name]])
            ),
            default=(0.0, ""),
        )
        found.append(Drop(rail, float(drop_v) * 1000, name, cell.tolerances.get(SOURCE_DROP) or None))
    return found


def _currents(
    design: Design, cell: CellModel, inputs_na: Floats, numbers: dict[str, int]
) -> tuple[Floats, dict[str, tuple[int, ...]]]:
    """The amperes (instance, pattern), of which each rail is taken to carry all; and each cell's fronts."""
    circuit, parts = circuit_of(cell), chip_parts(design, cell)
    heaviest = np.argsort(-np.abs(inputs_na).sum(axis=1))[:MOST_PATTERNS]
    nodes_na = node_currents(design, cell, inputs_na[heaviest])
    drawn_na, fronts = np.zeros((len(numbers), len(heaviest))), dict[str, tuple[int, ...]]()
    for each in parts:
        placed = [numbers[part.name] for part in each.placed(circuit) if part.name in numbers]
        if isinstance(each, Cells) and placed:
            into_na, own = each.fronts.currents_na(nodes_na), each.fronts
            into_na = np.abs(into_na) if own.stage == "input" else np.maximum(into_na, 0)
            gains = np.abs(to_code(each.registers, each.bits)) / CODES_PER_UNIT
            drawn_na[placed] = (gains * into_na[:, each.front]).T
            shared = defaultdict(list)
            for at in own.index.tolist():
                shared[own.lines(at // own.copies if isinstance(own, LineFronts) else at)].append(
                    numbers[own.name(at)]
                )
            fronts |= {name: tuple(shared[own.lines(front)]) for name, front, _, _ in each.each()}
        elif placed:
            drawn_na[placed] = np.nan_to_num(each.supply_na(cell, nodes_na)) / len(placed)
            if isinstance(each, Fronts) and not isinstance(each, LineFronts):
                # A front sinks what it is given and a copy of it, and feeds a negative sum.
                given_na = each.currents_na(nodes_na)[:, each.index].T
                drawn_na[placed] = np.maximum(drawn_na[placed], np.maximum(2 * given_na, -given_na))
    return drawn_na * NANO, fronts


def summing_loads(design: Design, cell: CellModel, parasitics: Parasitics) -> list[Load]:
    """One for each layer."""
    parts, wirings, found = chip_parts(design, cell), wire(design), []
    for layer, wiring in enumerate(wirings):
        nodes = [names.node(layer + 1, at) for at in range(wiring.outputs)]
        wire_ff = np.array([parasitics.total_ff.get(node, 0.0) for node in nodes])
        feeding = [each for each in parts if isinstance(each, Cells) and each.layer == layer]
        total_ff = wire_ff + sum(np.maximum(each.node_ff(cell) - each.wire_ff(cell), 0) for each in feeding)
        after = wirings[layer + 1 : layer + 2]
        front = front_of(cell, after[0].stage, after[0].size) if after else None
        at = int(total_ff.argmax())
        stable_ff = None if front is None or front.problems else front.figures.get("node_ff")
        found.append(Load(nodes[at], float(wire_ff[at]), float(total_ff[at]), stable_ff))
    return found
