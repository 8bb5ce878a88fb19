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
    kit, pitch, names = canvas.kit, canvas.pitch, {port.net: port.name for port in ports}
    for pin in frame.pins:
        box = Box(pin.box.layer, *(each - pitch // 2 for each in pin.box[1:]))
        canvas.add(*box)
        column, on_top = round((box.left + box.right) / 2 / pitch), box.layer == kit.top.name
        metal, row = (len(kit.metals) - 1, STUB // 2 + 1) if on_top else (END_METAL, box.bottom // pitch - 1)
        if pin.net is not None:
            net = canvas.net(pin.net)
            pad = Pad(canvas.claim(net, canvas.node(metal, row, column)))
            if on_top:
                stub = Block(kit, "landing")
                landing(stub, 0, 0)
                canvas.put(Placed(stub, column, row, False), {})
                canvas.add(box.layer, box.left, box.bottom, box.right, row * pitch + kit.top.width // 2)
            else:
                canvas.add(box.layer, box.left, row * pitch - kit.distances.wire_end, box.right, box.top)
                canvas.around(box.layer, (column, column), (row, row), *[kit.distances.wire_end] * 2)
                jog = sorted((column * pitch, (box.left + box.right) // 2))
                canvas.add(
                    box.layer,
                    jog[0],
                    row * pitch - kit.distances.wire_end,
                    jog[1] + 5,
                    row * pitch + kit.distances.wire_end,
                )
            if net in canvas.mesh:
                canvas.pads[net].append(pad)
            else:
                canvas.pads[net].insert(0, pad)
                canvas.pins.append((names[pin.net], box))
        canvas.keep_free(
            metal, slice(row - on_top, row + 2 if on_top else None), slice(column - 1, column + 2)
        )
