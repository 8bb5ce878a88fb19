"""The chip's pins: on its edge where their nets come closest, or where a frame has them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.errors import DseError
from dse.layout.canvas import Canvas, Pad, Placed
from dse.layout.circuit import Port
from dse.layout.devices.block import Block, Box
from dse.layout.devices.passives import landing

SIDE_METAL, END_METAL = 2, 3  # of pins on the left and right, and at the bottom and top
STUB = 8  # rows from the bottom edge that a frame's pins on the top metal take, with their spacing


@dataclass(frozen=True)
class FramePin:
    """At the top edge on END_METAL, or at the bottom edge on the top metal. It counts from the corner."""

    name: str
    net: str | None
    box: Box


@dataclass(frozen=True)
class Frame:
    """A die of a given size, in nm."""

    name: str
    width: int
    height: int
    pins: tuple[FramePin, ...]


def add_edge_pins(canvas: Canvas, ports: Sequence[Port]) -> None:
    """Each takes the two outermost nodes of a track. Every other track stays free."""
    columns, rows, pitch = canvas.columns, canvas.rows, canvas.pitch
    slots = [
        (END_METAL, x, y, x, y + step)
        for y, step in ((0, 1), (rows - 1, -1))
        for x in range(2, columns - 2, 2)
    ]
    slots += [
        (SIDE_METAL, x, y, x + step, y)
        for x, step in ((0, 1), (columns - 1, -1))
        for y in range(2, rows - 2, 2)
    ]
    if len(ports) > len(slots):
        raise DseError(f"The chip has {len(ports)} pins, and its edge has room for {len(slots)}.")
    places, taken = np.array(slots)[:, 1:3], np.zeros(len(slots))
    for port in ports:
        net = canvas.net(port.net)
        nodes = np.array([0, *(pad.nodes[0] for pad in canvas.pads[net][:64])])[bool(canvas.pads[net]) :]
        ends = np.c_[nodes % columns, nodes // columns % rows]
        slot = int((np.abs(places[:, None] - ends).sum(axis=2).min(axis=1) + taken).argmin())
        (metal, x, y, inner_x, inner_y), taken[slot] = slots[slot], np.inf
        half, end = canvas.kit.metals[metal].width // 2, canvas.kit.distances.wire_end
        outer, inner = np.array([x, y]) * pitch, np.array([inner_x, inner_y]) * pitch
        inwards = (inner - outer) // pitch
        beside = half * (inwards == 0)
        corners = np.sort([outer - inwards * pitch // 2 - beside, inner + inwards * end + beside], axis=0)
        box = Box(canvas.kit.metals[metal].name, *corners.ravel().tolist())
        canvas.add(*box)
        canvas.pins.append((port.name, box))
        canvas.pads[net].insert(0, Pad(canvas.claim(net, canvas.node(metal, [inner_y, y], [inner_x, x]))))


def add_frame_pins(canvas: Canvas, frame: Frame, ports: Sequence[Port]) -> None:
    """Those that no net uses are drawn too."""
    kit, pitch, by_net = canvas.kit, canvas.pitch, {port.net: port for port in ports}
    for pin in frame.pins:
        box = Box(pin.box.layer, *(each - pitch // 2 for each in pin.box[1:]))
        canvas.add(*box)
        column, on_top = round((box.left + box.right) / 2 / pitch), box.layer == kit.top.name
        metal, row = (len(kit.metals) - 1, STUB // 2 + 1) if on_top else (END_METAL, box.bottom // pitch - 1)
        if pin.net is not None:
            net, port = canvas.net(pin.net), by_net[pin.net]
            pad = Pad(canvas.claim(net, canvas.node(metal, row, column)), conducts=on_top)
            _reach(canvas, box, column, row)
            canvas.pads[net].insert(net in canvas.mesh, pad)
            if port.kind not in ("power", "ground"):  # those only tie this pin, and have their stripes
                canvas.pins[:] = [*(each for each in canvas.pins if each[0] != port.name), (port.name, box)]
                canvas.feeds[net] = pad.nodes.tolist()
        rows = slice(row - 1, row + 2 if on_top else None)
        canvas.keep_free(metal, rows, slice(column - 1, column + 2))


def _reach(canvas: Canvas, box: Box, column: int, row: int) -> None:
    """From a frame's pin, which is off the grid, to a node."""
    x, y, end = column * canvas.pitch, row * canvas.pitch, canvas.kit.distances.wire_end
    if box.layer == canvas.kit.top.name:
        landing(block := Block(canvas.kit, "landing"), 0, 0)
        canvas.put(Placed(block, column, row, False), {})
        canvas.add(box.layer, box.left, box.bottom, box.right, y + canvas.kit.top.width // 2)
    else:
        canvas.add(box.layer, box.left, y - end, box.right, box.top)
        canvas.add(box.layer, min(box.left, x - end), y - end, max(box.right, x + end), y + end)
