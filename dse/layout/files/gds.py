"""A layout as a GDSII stream, in nanometres. The same layout always gives the same bytes."""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dse.arrays import Ints
from dse.kits.layout import GdsLayer
from dse.layout.canvas import by_layer
from dse.layout.devices.block import Block, Box
from dse.layout.drawing import Layout
from dse.layout.fill import FILL
from dse.spice.netlist import unused_name

_DATES = struct.pack(">12h", *(2000, 1, 1, 0, 0, 0) * 2)
_UNITS = bytes.fromhex("3e4189374bc6a7f03944b82fa09b5a54")  # 1e-3 and 1e-9, as the format's reals
_HEADER, _BGNLIB, _LIBNAME, _UNIT, _ENDLIB = 0x0002, 0x0102, 0x0206, 0x0305, 0x0400
_BGNSTR, _STRNAME, _ENDSTR = 0x0502, 0x0606, 0x0700
_BOUNDARY, _SREF, _TEXT, _ENDEL = 0x0800, 0x0A00, 0x0C00, 0x1100
_LAYER, _DATATYPE, _XY, _SNAME, _TEXTTYPE, _STRING, _STRANS = (
    0x0D02,
    0x0E02,
    0x1003,
    0x1206,
    0x1602,
    0x1906,
    0x1A01,
)


def pins_of(layout: Layout) -> list[tuple[str, Box]]:
    """From the die's corner."""
    half = layout.canvas.pitch // 2
    return [(name, Box(box.layer, *(each + half for each in box[1:]))) for name, box in layout.canvas.pins]


def gds_bytes(layout: Layout, top: str, pins: Sequence[tuple[str, Box]]) -> bytes:
    """Each block is a cell. The top cell has the wells, rails and wires, and a label on each of `pins`."""
    canvas, kit, half = layout.canvas, layout.canvas.kit, layout.canvas.pitch // 2
    layers = dict(kit.layers) | {
        m.name + FILL: (kit.layers[m.name][0], kit.fill_datatype) for m in kit.metals
    }
    names: dict[Block, str] = {}
    taken = {top}
    for block in dict.fromkeys(placed.block for placed in canvas.placed):
        names[block] = unused_name(re.sub(r"\W", "_", block.name, flags=re.ASCII), taken)
        taken.add(names[block])
    records = [_record(_HEADER, struct.pack(">h", 600)), _record(_BGNLIB, _DATES)]
    records += [_record(_LIBNAME, b"dse"), _record(_UNIT, _UNITS)]
    for block, name in names.items():
        records += [*_begun(name, by_layer(block.boxes), layers), _record(_ENDSTR)]
    shapes = {layer: np.concatenate(boxes) + half for layer, boxes in canvas.shapes.items()}
    records += _begun(top, shapes | {"boundary": np.array([[0, 0, *layout.size_nm]])}, layers)
    for block, column, row, mirrored in canvas.placed:
        records += [_record(_SREF), _record(_SNAME, names[block].encode())]
        records += [_record(_STRANS, b"\x80\x00")] * mirrored
        records += [_point(column * canvas.pitch + half, row * canvas.pitch + half), _record(_ENDEL)]
    for name, box in pins:
        number = layers[box.layer][0]
        records += [_boxes((number, kit.pin_datatype), np.array([box[1:]])), _record(_TEXT)]
        records += [
            _record(_LAYER, struct.pack(">h", number)),
            _record(_TEXTTYPE, struct.pack(">h", kit.label_datatype)),
        ]
        middle = (box.left + box.right) // 2, (box.bottom + box.top) // 2
        records += [_point(*middle), _record(_STRING, name.encode()), _record(_ENDEL)]
    return b"".join([*records, _record(_ENDSTR), _record(_ENDLIB)])


def _begun(name: str, shapes: Mapping[str, Ints], layers: Mapping[str, GdsLayer]) -> Iterator[bytes]:
    yield _record(_BGNSTR, _DATES) + _record(_STRNAME, name.encode())
    yield from (_boxes(layers[layer], boxes) for layer, boxes in shapes.items())


def _record(kind: int, content: bytes = b"") -> bytes:
    content += b"\0" * (len(content) % 2)
    return struct.pack(">HH", len(content) + 4, kind) + content


def _point(x: int, y: int) -> bytes:
    return _record(_XY, struct.pack(">ii", x, y))


def _boxes(layer: GdsLayer, boxes: Ints) -> bytes:
    rows = np.zeros(len(boxes), [("head", ">u2", 10), ("corners", ">i4", 10), ("end", ">u2", 2)])
    rows["head"] = 4, _BOUNDARY, 6, _LAYER, layer[0], 6, _DATATYPE, layer[1], 44, _XY
    rows["corners"], rows["end"] = boxes[:, [0, 1, 2, 1, 2, 3, 0, 3, 0, 1]], (4, _ENDEL)
    return rows.tobytes()
