"""The parts that make a whole chip of a core, from its cell's [periphery] (docs/chips.md)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats
from dse.cell.circuit.placing import CellCircuit, circuit_of
from dse.cell.circuit.settings import BIT, BIT_INVERTED, Settings
from dse.cell.hardware import Hardware, peripheral_hardware, total
from dse.cell.model import CellModel
from dse.cell.periphery import Periphery
from dse.chip import names
from dse.chip.parts import Cells, Kind, Parts, parts_of
from dse.network.design import Design
from dse.network.wiring import wire
from dse.spice.netlist import NANO, Part

AROUND = -1  # their `layer`
Placed = tuple[str, str, Mapping[str, str]]  # its role, its name, and its nodes by port
Drawn = Callable[[Periphery, Sequence[Floats]], Floats | float]


@dataclass(frozen=True, eq=False)
class Peripheral(Parts):
    instances: Sequence[Placed]
    size: str | None
    drawn_na: Drawn = lambda *_: 0.0

    def __len__(self) -> int:
        return len(self.instances)

    def placed(self, circuit: CellCircuit) -> list[Part]:
        return [circuit.peripheral(*each, self.size) for each in self.instances]

    def hardware(self, cell: CellModel) -> Hardware | None:
        circuit, roles = circuit_of(cell), [role for role, _, _ in self.instances]
        return total(
            (roles.count(role), peripheral_hardware(circuit, role, self.size)) for role in sorted(set(roles))
        )

    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> Floats | float:
        periphery = cell.periphery_of(self.size)
        return np.nan if periphery is None else self.drawn_na(periphery, nodes_na)


def chip_parts(design: Design, cell: CellModel) -> list[Parts]:
    """The whole chip, or the core if that is all that the cell makes."""
    if cell.periphery is None:
        return parts_of(design, cell.bias is None)
    return whole_chip(design, circuit_of(cell).settings)


def whole_chip(design: Design, settings: Settings, latches: bool = True) -> list[Parts]:
    """The core, then its periphery. Without `latches`, registers are tied to the rails as if loaded."""
    core, size = parts_of(design), design.layers[-1].cell_size
    around = [generator(), _references(design, core), input_parts(design), _decision(design, size)]
    if not latches or design.storage != "latch":
        return [*core, *around]
    core = [replace(each, latched=True) if isinstance(each, Cells) else each for each in core]
    return [*core, *around, _latches(design, settings)]


def generator() -> Peripheral:
    return _part("generator", [("generator", "xgenerator", {})], lambda periphery, _: periphery.generator_na)


def input_parts(design: Design) -> Peripheral:
    """A switch for each analog input, or an inverter for each bit."""
    used = np.flatnonzero(wire(design)[0].has_front).tolist()
    if design.input_bits is not None:
        ends = [{BIT: names.node(0, at), BIT_INVERTED: names.inverted(names.node(0, at))} for at in used]
        return _part(
            "inputs", [("digital_input", f"xin{at}", each) for at, each in zip(used, ends, strict=True)]
        )
    switches = [
        ("current_input", f"xin{at}", {"in": names.input_pin(at), "out": names.node(0, at)}) for at in used
    ]
    # The sensor delivers these currents. They count as if they came from the supply.
    return _part("inputs", switches, lambda _, nodes_na: np.maximum(nodes_na[0][:, used], 0).sum(axis=1))


def shift_register(design: Design, settings: Settings) -> list[tuple[str, int]]:
    """The node and the level of each latch, from the serial input on. So the last is shifted in first."""
    levels = {
        cells.latch_node(front, target, port): register >> place & 1
        for cells in parts_of(design)
        if isinstance(cells, Cells)
        for _, front, target, register in cells.each()
        for port, place in cells.stored(settings)
    }
    return list(levels.items())


def _part(kind: Kind, instances: Sequence[Placed], drawn_na: Drawn = lambda *_: 0.0) -> Peripheral:
    return Peripheral(AROUND, kind, instances, None, drawn_na)


def _references(design: Design, core: Sequence[Parts]) -> Peripheral:
    mirror = wire(design)[0].mirror
    masters = [("reference", f"xmaster{at}", {"in": names.REFERENCE_PIN}) for at in range(mirror.masters)]
    sources = [
        ("reference_source", f"xs{source.nodes[1]}_{at}", {"out": source.nodes[1]})
        for parts in core
        for source in parts.references()
        for at in range(mirror.parts(source.value / NANO))
    ]
    return _part(
        "references", [*masters, *sources], lambda *_: (len(masters) + len(sources)) * mirror.part_na
    )


def _decision(design: Design, size: str | None) -> Peripheral:
    """A single output is class 1. It is compared with a channel that nothing feeds, which is class 0."""
    outputs = [names.node(len(wire(design)), at) for at in range(design.outputs)]
    spare = design.outputs == 1
    channels = [
        ("channel", f"xchannel{at}", {"in": node, "out": names.class_pin(at)})
        for at, node in enumerate(["zero"] * spare + outputs)
    ]

    def drawn_na(periphery: Periphery, nodes_na: Sequence[Floats]) -> Floats:
        outputs_na = np.pad(nodes_na[-1], [(0, 0), (spare, 0)])
        # The table's first slope leads down to a channel that is off, and its last one on past the range.
        slopes = np.diff(periphery.channel_na) / np.diff(periphery.output_na)
        each_na = np.interp(outputs_na, periphery.output_na, periphery.channel_na)
        each_na += slopes[0] * np.minimum(outputs_na - periphery.floor_na, 0)
        each_na += slopes[-1] * np.clip(outputs_na - periphery.top_na, 0, periphery.top_na)
        return np.asarray(np.maximum(each_na, periphery.idle_channel_na).sum(axis=1) + periphery.decision_na)

    return Peripheral(AROUND, "decision", [*channels, ("decision", "xdecision", {})], size, drawn_na)


def _latches(design: Design, settings: Settings) -> Peripheral:
    before, clocks = names.SERIAL_IN, {clock: clock for clock in names.CLOCKS}
    instances: list[Placed] = [
        ("digital_input", "xserial_in", {BIT: before, BIT_INVERTED: names.inverted(before)})
    ]
    for node, _ in shift_register(design, settings):
        ends = {"d": before, "dn": names.inverted(before), "q": node, "qn": names.inverted(node)}
        instances.append(("latch", f"x{node}", ends | clocks))
        before = node
    instances.append(
        ("digital_input", "xserial_out", {BIT: names.inverted(before), BIT_INVERTED: names.SERIAL_OUT})
    )
    return _part("latches", instances)
