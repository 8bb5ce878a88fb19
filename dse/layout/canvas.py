"""A layout while it is drawn: its shapes, and which net has each node of the routing grid."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Ints
from dse.kits.layout import LayoutKit
from dse.layout.devices.block import Block, Box, End
from dse.layout.search import BLOCKED, FREE


@dataclass(frozen=True, eq=False)
class Pad:
    """Metal that the router must reach, and the devices' `ends` on it. A mesh is one pad."""

    nodes: Ints
    instance: int = -1
    ends: tuple[End, ...] = ()
    conducts: bool = False


class Placed(NamedTuple):
    block: Block
    column: int
    row: int
    mirrored: bool  # in y


class Canvas:
    """Node (0, 0) lies half a pitch from the die's corner, and coordinates count from that node."""

    def __init__(self, kit: LayoutKit, columns: int, rows: int) -> None:
        self.kit, self.columns, self.rows, self.pitch = kit, columns, rows, kit.distances.pitch
        self.owner = np.full((len(kit.metals), rows, columns), FREE, np.int32)
        self.conductor = np.full((len(kit.conductors), rows, columns), FREE, np.int32)  # the net drawn there
        self.shapes: defaultdict[str, list[Ints]] = defaultdict(list)  # each (box, 4)
        self.placed: list[Placed] = []
        self.nets: dict[str, int] = {}
        self.pads: list[list[Pad]] = []  # by net, from its root on
        self.field_af: list[float] = []  # by net: its gates' poly beside the channels
        self.mesh: dict[int, list[tuple[int, int, int]]] = {}  # a net's rails: row, first and last column
        self.links: list[tuple[Ints, Ints, float]] = []  # the mesh's resistors: nodes, nodes, ohms
        self.feeds: dict[int, list[int]] = {}  # the nodes at which a mesh is supplied
        self.pins: list[tuple[str, Box]] = []  # by the name of their port
        self._nodes_of = cache(_nodes_of)

    def net(self, name: str) -> int:
        if name not in self.nets:
            self.nets[name] = len(self.pads)
            self.pads.append([])
            self.field_af.append(0.0)
        return self.nets[name]

    def node(self, metal: ArrayLike, row: ArrayLike, column: ArrayLike) -> Ints:
        """The top metal follows those of the router."""
        return np.ravel((np.asarray(metal) * self.rows + row) * self.columns + column)

    def add(self, layer: str, left: ArrayLike, bottom: ArrayLike, right: ArrayLike, top: ArrayLike) -> None:
        self.shapes[layer].append(np.stack(np.broadcast_arrays(left, bottom, right, top), -1).reshape(-1, 4))

    def around(
        self,
        layer: str,
        columns: tuple[ArrayLike, ArrayLike],
        rows: tuple[ArrayLike, ArrayLike],
        x: int,
        y: int,
    ) -> None:
        """Boxes from one node to another, and `x` and `y` beyond."""
        (left, right), (bottom, top) = (
            [np.multiply(end, self.pitch) for end in ends] for ends in (columns, rows)
        )
        self.add(layer, left - x, bottom - y, right + x, top + y)

    def claim(self, net: int, nodes: Ints) -> Ints:
        """Nodes of the router's metals on which `net` is drawn."""
        self.owner.ravel()[nodes] = self.conductor[1:].ravel()[nodes] = net
        return nodes

    def keep_free(self, metal: int, rows: slice, columns: slice) -> None:
        owners = self.owner[metal, rows, columns]
        owners[owners == FREE] = BLOCKED

    def put(self, placed: Placed, nets: Mapping[str, str], instance: int = -1) -> None:
        """`nets` has the chip's name for each of the block's."""
        block, sign = placed.block, -1 if placed.mirrored else 1
        self.placed.append(placed)
        origin, (gates, terminals) = (
            placed.row * self.columns + placed.column,
            self._nodes_of(block, sign * self.columns),
        )
        for gate, nodes in zip(block.gates, gates, strict=True):
            # No other net's lowest metal crosses a gate: it would couple to it, and spoil its matching.
            net = self.net(nets[gate.net])
            self.owner.ravel()[origin + nodes] = self.conductor.ravel()[origin + nodes] = net
            self.field_af[net] += gate.field_af
        for terminal, nodes in zip(block.terminals, terminals, strict=True):
            net = self.net(nets[terminal.net])
            nodes = self.claim(net, terminal.metal * self.rows * self.columns + origin + nodes)
            self.pads[net].append(Pad(nodes, instance, tuple(terminal.ends), terminal.conducts))

    def flat(self) -> dict[str, Ints]:
        """Each layer's boxes (box, 4), those of the blocks included."""
        layers = defaultdict(list, {layer: list(boxes) for layer, boxes in self.shapes.items()})
        origins = defaultdict(list)
        for block, column, row, mirrored in self.placed:
            origins[block, mirrored].append((column, row, column, row))
        for (block, mirrored), places in origins.items():
            for layer, boxes in by_layer(block.boxes).items():
                turned = boxes[:, [0, 3, 2, 1]] * [1, -1, 1, -1] if mirrored else boxes
                layers[layer].append((np.array(places)[:, None] * self.pitch + turned).reshape(-1, 4))
        return {layer: np.concatenate(boxes) for layer, boxes in layers.items()}


def by_layer(boxes: Iterable[Box]) -> dict[str, Ints]:
    layers = defaultdict(list)
    for box in boxes:
        layers[box.layer].append(box[1:])
    return {layer: np.array(each) for layer, each in layers.items()}


def _nodes_of(block: Block, row_step: int) -> tuple[list[Ints], list[Ints]]:
    """Of its gates and its terminals, from its origin."""
    return (
        [np.array(gate.nodes) @ (1, row_step) for gate in block.gates],
        [np.array(terminal.nodes) @ (1, row_step) for terminal in block.terminals],
    )
