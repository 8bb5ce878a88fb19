"""The register map: what is written into every weight and bias cell of the chip."""

import csv
import io

from dse.cell.model import BIAS_BITS, WEIGHT_BITS, to_code
from dse.network import Design, wire
from dse.signoff.netlist import bias_name, weight_name

COLUMNS = ("address", "kind", "layer", "source", "target", "code", "bits", "hex", "instance")
Row = tuple[int, str, int, int | None, int, int, int, str, str]


def register_rows(design: Design, ideal_biases: bool = False) -> list[Row]:
    """By layer: its weights by target and source, then its biases. A convolution has a row for each cell."""
    rows: list[Row] = []

    def add(
        kind: str, layer: int, source: int | None, target: int, register: int, bits: int, name: str
    ) -> None:
        code = int(to_code(register, bits))
        rows.append((len(rows), kind, layer, source, target, code, bits, f"0x{register:02x}", name))

    for layer, wiring in enumerate(wire(design)):
        cells = zip(wiring.source.tolist(), wiring.target.tolist(), wiring.register.tolist(), strict=True)
        for source, target, register in cells:
            add("weight", layer, source, target, register, WEIGHT_BITS, weight_name(layer, source, target))
        for target, register in enumerate(
            [] if wiring.bias_register is None else wiring.bias_register.tolist()
        ):
            add("bias", layer, None, target, register, BIAS_BITS, bias_name(layer, target, ideal_biases))
    return rows


def register_csv(rows: list[Row]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([COLUMNS, *rows])
    return stream.getvalue()


def register_hex(rows: list[Row]) -> str:
    """For `$readmemh` into 8-bit words, in address order."""
    header = "// Sign and magnitude. The sign is bit 5 of a weight and bit 7 of a bias; see registers.csv.\n"
    return header + "".join(f"{row[7][2:]} // {row[8]}\n" for row in rows)
