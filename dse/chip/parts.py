"""The parts of a chip. Each kind says here how it is placed, what it is made of, and what it draws and loads.

Netlists, registers, area, supply current, latency and noise all go through `parts_of`. That is the core, to
which `dse.chip.periphery` adds the rest of a whole chip.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit.build import Build
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import BIT, BIT_INVERTED, Settings
from dse.cell.dynamics.tables import front_of
from dse.cell.hardware import Hardware, calibration_of, cell_hardware, front_hardware, total
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, StageName
from dse.chip import names
from dse.network.design import Design
from dse.network.evaluate import ideal_bias_na
from dse.network.wiring import Wiring, wire
from dse.spice.netlist import GROUND, NANO, Element, Part

Kind = Literal[
    "fronts", "cells", "bias_fronts", "bias_cells", "generator", "references", "inputs", "decision", "latches"
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Parts(ABC):
    """All parts of one kind in one layer. `nodes_na` has each layer's summing nodes, (pattern, node)."""

    layer: int  # the index of its wiring
    kind: Kind

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def placed(self, circuit: CellCircuit) -> list[Part]:
        """Its instances in the chip's netlist."""

    @abstractmethod
    def hardware(self, cell: CellModel) -> Hardware | None:
        """What all of them are made of; None if the cell model does not say."""

    @abstractmethod
    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> Floats | float:
        """(pattern,), or one for all: the static current of the nominal chip; NaN without cost data."""

    def references(self) -> list[Element]:
        """The ideal current sources that it needs from outside the chip."""
        return []

    def node_ff(self, cell: CellModel) -> Floats | float:
        """(node,): the capacitance that it adds to the nodes that its layer feeds, as far as it is known."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Fronts(Parts):
    """On the summing nodes before the layer, or for biases each on a reference current of its own."""

    stage: StageName
    size: str | None
    index: Ints  # (front,): of those that are built
    reference_na: float | None = None

    def __len__(self) -> int:
        return len(self.index)

    def name(self, index: int) -> str:
        return (names.front_name if self.reference_na is None else names.bias_front_name)(self.layer, index)

    def node(self, index: int) -> str:
        return (names.node if self.reference_na is None else names.reference_node)(self.layer, index)

    def lines(self, index: int) -> str:
        """What the lines are named after that the cells of a source take."""
        return self.name(index)

    def currents_na(self, nodes_na: Sequence[Floats]) -> Floats:
        """(pattern, index), or (1, index) for references."""
        return (
            nodes_na[self.layer] if self.reference_na is None else np.full((1, len(self)), self.reference_na)
        )

    def placed(self, circuit: CellCircuit) -> list[Part]:
        return [
            circuit.front(self.stage, self.name(at), self.node(at), self.size) for at in self.index.tolist()
        ]

    def references(self) -> list[Element]:
        if self.reference_na is None:
            return []
        nodes = map(self.node, self.index.tolist())
        return [Element(f"i{into}", "i", (GROUND, into), self.reference_na * NANO) for into in nodes]

    def hardware(self, cell: CellModel) -> Hardware | None:
        return together([(len(self), front_hardware(cell, self.stage, self.size))])

    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> Floats | float:
        stage = cell.stage(self.stage, self.size)
        if stage.cost is None:
            return np.nan
        return np.asarray(
            stage.basis(self.currents_na(nodes_na)[:, self.index]).sum(1) @ stage.cost.front_supply
        )


@dataclass(frozen=True, eq=False)
class LineFronts(Fronts):
    """Digital inputs have no fronts of their own. Each bit has `copies` in parallel, on one reference."""

    line_na: tuple[float, ...] = ()
    copies: int = 1

    def name(self, index: int) -> str:
        return f"{names.line_name(index // self.copies)}_{index % self.copies}"

    def node(self, index: int) -> str:
        return names.line_node(index // self.copies)

    def lines(self, index: int) -> str:
        return names.line_name(index % len(self.line_na))

    def placed(self, circuit: CellCircuit) -> list[Part]:
        return [
            circuit.front(self.stage, self.name(at), self.node(at), self.size, self.lines(at // self.copies))
            for at in self.index.tolist()
        ]

    def references(self) -> list[Element]:
        return [
            Element(
                f"i{names.line_node(bit)}", "i", (GROUND, names.line_node(bit)), self.copies * each * NANO
            )
            for bit, each in enumerate(self.line_na if self.copies else ())
        ]

    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> Floats | float:
        stage = cell.stage(self.stage, self.size)
        each_na = np.nan if stage.cost is None else stage.basis(self.line_na) @ stage.cost.front_supply
        return self.copies * float(np.sum(each_na))


@dataclass(frozen=True, eq=False)
class Cells(Parts):
    """Weight or bias cells, each from one of `fronts` into a summing node after the layer."""

    wiring: Wiring
    fronts: Fronts
    front: Ints  # (cell,): an index of `fronts`
    target: Ints  # (cell,)
    registers: Ints  # (cell,)
    branches: int  # a mask of the magnitude bits that a cell with latches has
    build: Build
    latched: bool = False  # whether latches hold its register; else that is tied to the rails

    def __len__(self) -> int:
        return len(self.registers)

    @property
    def bits(self) -> int:
        return BIAS_BITS if self.kind == "bias_cells" else WEIGHT_BITS

    def each(self) -> Iterator[tuple[str, int, int, int]]:
        """The name, front, target and register of each cell."""
        for front, target, register in np.c_[self.front, self.target, self.registers].tolist():
            yield self.name(front, target), front, target, register

    def name(self, front: int, target: int) -> str:
        if self.kind == "bias_cells":
            return names.bias_name(self.layer, target)
        return names.weight_name(self.layer, front, target)

    def placed(self, circuit: CellCircuit) -> list[Part]:
        fronts, after = self.fronts, self.layer + 1
        return [
            circuit.cell(
                fronts.stage,
                name,
                fronts.lines(front),
                names.node(after, target),
                register,
                fronts.size,
                self.build,
                self._driven(circuit, front, target),
            )
            for name, front, target, register in self.each()
        ]

    def stored(self, settings: Settings) -> list[tuple[str, int]]:
        """The port and the place of each bit of a register that needs a latch, from the lowest up."""
        magnitudes = enumerate(settings.ports.bits[: self.bits - 1])
        built = [(port, place) for place, port in magnitudes if self.branches >> place & 1]
        return [*built, (settings.ports.sign, self.bits - 1)]

    def latch_node(self, front: int, target: int, port: str) -> str:
        """The cells of all bits of one digital input share a register."""
        source = "b" if self.kind == "bias_cells" else front // max(len(self.wiring.line_na), 1)
        return names.latch_node(self.layer, f"{source}_{target}", port)

    def _driven(self, circuit: CellCircuit, front: int, target: int) -> dict[str, str]:
        nodes, settings = {}, circuit.settings
        if self.latched:
            nodes = {port: self.latch_node(front, target, port) for port, _ in self.stored(settings)}
            nodes |= {
                port: names.inverted(nodes[bit])
                for port, bit in settings.ports.inverted.items()
                if bit in nodes
            }
        if self.fronts.stage == "digital":
            nodes |= {BIT: names.node(0, front), BIT_INVERTED: names.inverted(names.node(0, front))}
        return nodes

    def hardware(self, cell: CellModel) -> Hardware | None:
        stage, size, storage = self.fronts.stage, self.fronts.size, self.wiring.storage
        # Only a wired cell's circuit depends on its code.
        counts = np.bincount(self.registers).tolist() if storage == "wired" else [len(self)]
        return together(
            [
                (count, cell_hardware(cell, stage, register, size, storage, self.branches))
                for register, count in enumerate(counts)
                if count
            ]
        )

    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> Floats | float:
        stage = cell.stage(self.fronts.stage, self.fronts.size)
        if stage.cost is None:
            return np.nan
        basis = stage.basis(self.fronts.currents_na(nodes_na))
        by_front = np.zeros(basis.shape[1:])
        np.add.at(by_front, self.front, stage.cost.cell_supply[self.registers])
        return np.tensordot(basis, by_front, 2)

    def node_ff(self, cell: CellModel) -> Floats | float:
        front = front_of(cell, self.fronts.stage, self.fronts.size)
        if not (front and front.loading):
            return 0.0
        if self.kind == "bias_cells" and self.wiring.bias_register is not None:
            # Also where a wired bias of 0 has no cell: the latency's constants were chosen that way.
            return front.loading.on_node_ff(self.wiring.bias_register, self.build)
        each_ff = front.loading.on_node_ff(self.registers, self.build)
        return np.bincount(self.target, each_ff, self.wiring.outputs).astype(float) + self.wire_ff(cell)

    def wire_ff(self, cell: CellModel) -> Floats | float:
        """(node,): the estimate of the wires that join a layer's weight cells."""
        if (fitted := calibration_of(cell)) is None or self.kind != "cells":
            return 0.0
        constant_ff, each_ff = fitted.digital_node_ff if self.wiring.line_na else fitted.node_ff
        return constant_ff + each_ff * np.bincount(self.target, minlength=self.wiring.outputs)


class IdealBiases(Cells):
    """Where the cell has no bias stage, current sources stand in. They have registers, and cost nothing."""

    def name(self, front: int, target: int) -> str:
        return names.bias_name(self.layer, target, ideal=True)

    def placed(self, circuit: CellCircuit) -> list[Part]:
        return [
            Element(self.name(0, target), "i", (GROUND, names.node(self.layer + 1, target)), amperes)
            for target, amperes in enumerate((ideal_bias_na(self.wiring) * NANO).tolist())
        ]

    def hardware(self, cell: CellModel) -> Hardware:
        return Hardware()

    def supply_na(self, cell: CellModel, nodes_na: Sequence[Floats]) -> float:
        return 0.0

    def node_ff(self, cell: CellModel) -> float:
        return 0.0


def parts_of(design: Design, ideal_biases: bool = False) -> list[Parts]:
    """Layer by layer, in the order of the netlist. `ideal_biases` is for a cell without a bias stage."""
    parts: list[Parts] = []
    for layer, wiring in enumerate(wire(design)):
        fronts = Fronts(layer, "fronts", wiring.stage, wiring.size, np.flatnonzero(wiring.has_front))
        if wiring.line_na:
            copies = wiring.line_fronts
            index = np.arange(len(wiring.line_na) * copies)
            fronts = LineFronts(layer, "fronts", "digital", wiring.size, index, None, wiring.line_na, copies)
        ends = wiring.source, wiring.target, wiring.register
        parts += [fronts, Cells(layer, "cells", wiring, fronts, *ends, wiring.branches, wiring.build)]
        if wiring.bias_register is None:
            continue
        index, reference_na = np.arange(wiring.bias_fronts), wiring.bias_reference_na
        fronts = Fronts(layer, "bias_fronts", "bias", wiring.size, index, reference_na)
        built = np.flatnonzero((wiring.bias_register != 0) | (wiring.storage != "wired"))
        ends = wiring.bias_front[built], built, wiring.bias_register[built]
        kind = IdealBiases if ideal_biases else Cells
        biases = kind(layer, "bias_cells", wiring, fronts, *ends, wiring.bias_branches, wiring.bias_build)
        parts += [biases] if ideal_biases else [fronts, biases]
    return parts


def together(counted: Sequence[tuple[int, Hardware | None]]) -> Hardware | None:
    """None if any is not known."""
    known = [(count, part) for count, part in counted if part is not None]
    return total(known) if len(known) == len(counted) else None
