"""A leaf cell. Its terminals are metal on nodes of the routing grid, whose node (0, 0) is its origin."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dse.kits.layout import LayoutKit
from dse.spice.netlist import Transistor

Zone = Literal["n", "p"]  # rows on the substrate, and rows in the common well
Node = tuple[int, int]  # column, row
End = tuple[str, int]  # a device's name, and the index of one of its nodes


class Box(NamedTuple):
    layer: str
    left: int
    bottom: int
    right: int
    top: int


@dataclass
class Terminal:
    net: str
    nodes: list[Node]
    ends: list[End]
    conducts: bool = True  # it carries direct current
    metal: int = 0


class Gate(NamedTuple):
    """The nodes above a gate's poly, and the capacitance of its part beside the channels."""

    net: str
    nodes: list[Node]
    field_af: float


@dataclass(eq=False)
class Block:
    """It takes `columns` × `rows` nodes, and may abut any other block of its zone and oxide.

    A dummy beside it copies its `unit`. If it `is_long`, wires find room above its gates.
    """

    kit: LayoutKit
    name: str
    zone: Zone = "n"
    thick: bool = False
    columns: int = 0
    rows: int = 0
    unit: Transistor | None = None
    is_long: bool = False
    boxes: list[Box] = field(default_factory=list)
    terminals: list[Terminal] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)

    def add(self, layer: str, left: int, bottom: int, right: int, top: int) -> None:
        self.boxes.append(Box(layer, left, bottom, right, top))

    def square(self, layer: str, x: int, y: int, side: int) -> None:
        self.add(layer, x - side // 2, y - side // 2, x + side // 2, y + side // 2)

    def contact(self, x: int, y: int) -> None:
        self.square(self.kit.conductors[0].cut, x, y, self.kit.distances.contact)

    def strap(self, left: int, bottom: int, right: int, top: int) -> list[Node]:
        """The lowest metal over contacts whose centres span this box, and out to the next nodes."""
        pitch, half = self.kit.distances.pitch, self.kit.distances.pad // 2
        columns = range(left // pitch, -(-right // pitch) + 1)
        rows = range(bottom // pitch, -(-top // pitch) + 1)
        low, high = (columns[0] * pitch, rows[0] * pitch), (columns[-1] * pitch, rows[-1] * pitch)
        self.add(self.kit.metals[0].name, low[0] - half, low[1] - half, high[0] + half, high[1] + half)
        return [(column, row) for row in rows for column in columns]

    def shift(self, columns: int, rows: int) -> None:
        """Move all that is drawn."""
        x, y = columns * self.kit.distances.pitch, rows * self.kit.distances.pitch
        self.boxes = [Box(b.layer, b.left + x, b.bottom + y, b.right + x, b.top + y) for b in self.boxes]
        for nodes in (*(each.nodes for each in self.terminals), *(each.nodes for each in self.gates)):
            nodes[:] = [(column + columns, row + rows) for column, row in nodes]


def nanometres(um: float) -> int:
    return round(um * 1000)
