"""The register map: what is written into every weight and bias cell of the chip."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from dse.cell.model import BIAS_BITS, WEIGHT_BITS, to_code
from dse.chip.netlist import bias_name, weight_name
from dse.network import Design, wire
from dse.network.wiring import Wiring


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
    for layer, wiring in enumerate(wire(design)):
        for kind, source, target, register, bits, branches in _cells(wiring):
            name = (
                bias_name(layer, target, ideal_biases)
                if source is None
                else weight_name(layer, source, target)
            )
            sign = 1 << (bits - 1)
            writable = {None: 2 * sign - 1, "latch": sign | branches, "wired": 0}[wiring.storage]
            place = len(rows), kind, layer, source, target
            content = int(to_code(register, bits)), bits, f"0x{register:02x}"
            built = wiring.size or default_size, wiring.storage or "outside", f"0x{writable:02x}"
            rows.append(Row(*place, *content, name, *built))
    return rows


def _cells(wiring: Wiring) -> Iterator[tuple[str, int | None, int, int, int, int]]:
    """Kind, source, target, register, bits and branches of each cell that is built."""
    weights = zip(wiring.source.tolist(), wiring.target.tolist(), wiring.register.tolist(), strict=True)
    for source, target, register in weights:
        yield "weight", source, target, register, WEIGHT_BITS, wiring.branches
    for target, register in enumerate([] if wiring.bias_register is None else wiring.bias_register.tolist()):
        if register or wiring.storage != "wired":
            yield "bias", None, target, register, BIAS_BITS, wiring.bias_branches


def register_csv(rows: list[Row]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([Row._fields, *rows])
    return stream.getvalue()


def register_hex(rows: list[Row]) -> str:
    """For `$readmemh` into 8-bit words, in address order."""
    header = "// Sign and magnitude. The sign is bit 5 of a weight and bit 7 of a bias; see registers.csv.\n"
    return header + "".join(f"{row.hex[2:]} // {row.instance}\n" for row in rows)
