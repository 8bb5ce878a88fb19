"""The register map: what is written into every weight and bias cell of the chip."""

import csv
import io
from typing import NamedTuple

from dse.cell.circuit.placing import CellCircuit
from dse.cell.model import to_code
from dse.chip.parts import Cells, parts_of
from dse.chip.periphery import shift_register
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


def serial_bits(design: Design, circuit: CellCircuit) -> list[tuple[str, int]]:
    """The latch and the level of each bit of a whole chip's serial load, in the order in which they go in."""
    return shift_register(design, circuit.settings)[::-1] if design.storage == "latch" else []


def serial_text(bits: list[tuple[str, int]]) -> str:
    """For `$readmemb`."""
    header = (
        "// For each line from the top: set sdi, pulse clk1, then pulse clk2. The clocks must not overlap.\n"
    )
    return header + "".join(f"{level} // {latch}\n" for latch, level in bits)
