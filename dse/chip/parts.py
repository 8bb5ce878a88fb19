"""The parts of a chip. Each kind says here how it is placed, what it is made of, and what it draws and loads.

Netlists, registers, area, supply current, latency and noise all go through `parts_of`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit.build import Build
from dse.cell.circuit.placing import CellCircuit
from dse.cell.dynamics.tables import front_of
from dse.cell.hardware import Hardware, cell_hardware, front_hardware, total
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, StageName
from dse.chip import names
from dse.network.design import Design
from dse.network.evaluate import ideal_bias_na
from dse.network.wiring import Wiring, wire
from dse.spice.netlist import GROUND, NANO, Element, Part

Kind = Literal["fronts", "cells", "bias_fronts", "bias_cells"]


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
class Cells(Parts):
    """Weight or bias cells, each from one of `fronts` into a summing node after the layer."""

    wiring: Wiring
    fronts: Fronts
    front: Ints  # (cell,): an index of `fronts`
    target: Ints  # (cell,)
    registers: Ints  # (cell,)
    branches: int  # a mask of the magnitude bits that a cell with latches has
    build: Build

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
                fronts.name(front),
                names.node(after, target),
                register,
                fronts.size,
                self.build,
            )
            for name, front, target, register in self.each()
        ]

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
        return np.bincount(self.target, each_ff, self.wiring.outputs).astype(float)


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
        ends = wiring.source, wiring.target, wiring.register
        parts += [fronts, Cells(layer, "cells", wiring, fronts, *ends, wiring.branches, wiring.build)]
        if wiring.bias_register is None:
            continue
        index, reference_na = np.arange(wiring.bias_fronts), wiring.bias_reference_na
        fronts = replace(fronts, kind="bias_fronts", stage="bias", index=index, reference_na=reference_na)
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
