"""The estimate of laid-out area against the kit's own standard cells.

    python experiments/benchmarks/area_estimate.py $PDK_ROOT/ihp-sg13g2/libs.ref/sg13g2_stdcell

It needs a full copy of the kit: the models that dse fetches come without layouts.
"""

import argparse
import re
from pathlib import Path

import numpy as np

from dse.cell.circuit.area import transistor_um2
from dse.kits.parse import parse_subcircuits
from dse.kits.sg13g2 import RULES
from dse.spice.netlist import Transistor

SHOWN = ("inv_1", "inv_16", "nand2_1", "mux4_1", "dlhq_1", "dfrbp_1", "dlygate4sd3_1", "decap_8")


def drawn_areas_um2(lef: str) -> dict[str, float]:
    sizes = re.findall(r"^MACRO (\S+).*?SIZE +(\S+) BY (\S+)", lef, re.DOTALL | re.MULTILINE)
    return {name.lower(): float(width) * float(height) for name, width, height in sizes}


def transistors_of(netlist: str) -> dict[str, list[Transistor]]:
    """Of each cell that is made of low-voltage transistors alone."""
    found = {}
    for text in re.findall(r"^\.subckt.*?^\.ends", netlist, re.DOTALL | re.MULTILINE | re.IGNORECASE):
        if "sg13_lv_" in text:
            (cell,) = parse_subcircuits(text, "the standard cells")
            found[cell.name] = [part for part in cell.parts if isinstance(part, Transistor)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("library", type=Path, help="the folder sg13g2_stdcell")
    library = parser.parse_args().library
    drawn = drawn_areas_um2((library / "lef" / "sg13g2_stdcell.lef").read_text())
    cells = transistors_of((library / "spice" / "sg13g2_stdcell.spice").read_text())
    print(
        "| cell | devices | gate area | estimate | laid out | estimate / laid out |" + "\n" + "|---" * 6 + "|"
    )
    ratios = []
    for name, parts in cells.items():
        gate, estimate = (
            sum(part.area_um2 for part in parts),
            sum(transistor_um2(part, RULES) for part in parts),
        )
        ratios.append((estimate / drawn[name], gate / drawn[name]))
        if name.removeprefix("sg13g2_") in SHOWN:
            areas = f"{gate:.2f} | {estimate:.1f} | {drawn[name]:.1f}"
            print(f"| `{name}` | {len(parts)} | {areas} | {ratios[-1][0]:.2f} |")
    print()
    for title, shares in zip(("estimate", "gate area"), np.transpose(ratios), strict=True):
        least, low, median, high, most = np.percentile(shares, [0, 10, 50, 90, 100])
        print(
            f"{title} / laid out, {len(shares)} cells: median {median:.2f}, "
            f"8 in 10 from {low:.2f} to {high:.2f}, all from {least:.2f} to {most:.2f}"
        )


if __name__ == "__main__":
    main()
