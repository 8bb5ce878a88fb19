"""The register map: what is written into every weight and bias cell of the chip."""

import csv
import io
from typing import NamedTuple

from dse.cell.model import to_code
from dse.chip.parts import Cells, parts_of
from dse.network import Design


class Row(NamedTuple):
    """`writable` masks the bits that can be set after fabrication: none of a wired cell's."""

    address: int
    kind: str
    layer: int
    source: int | None
    target: int
    code: int
    bits: int
    hex: str
    instance: str
    size: str | None
    storage: str
    writable: str


def register_rows(design: Design, ideal_biases: bool = False, default_size: str | None = None) -> list[Row]:
    """By layer: its weights by target and source, then its biases. A convolution has a row for each cell."""
    rows: list[Row] = []
    for cells in (each for each in parts_of(design, ideal_biases) if isinstance(each, Cells)):
        bits, sign, storage, is_bias = (
            cells.bits,
            1 << (cells.bits - 1),
            cells.wiring.storage,
            cells.kind != "cells",
        )
        writable = {None: 2 * sign - 1, "latch": sign | cells.branches, "wired": 0}[storage]
        # The released file spells external storage "outside".
        built = cells.fronts.size or default_size, storage or "outside", f"0x{writable:02x}"
        for name, front, target, register in cells.each():
            place = "bias" if is_bias else "weight", cells.layer, None if is_bias else front, target
            content = int(to_code(register, bits)), bits, f"0x{register:02x}"
            rows.append(Row(len(rows), *place, *content, name, *built))
    return rows


def register_csv(rows: list[Row]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([Row._fields, *rows])
    return stream.getvalue()


def register_hex(rows: list[Row]) -> str:
    """For `$readmemh` into 8-bit words, in address order."""
    header = "// Sign and magnitude. The sign is bit 5 of a weight and bit 7 of a bias; see registers.csv.\n"
    return header + "".join(f"{row.hex[2:]} // {row.instance}\n" for row in rows)
