"""Hunt for a false "verified": small designs with thresholds at the edge of the proof, in the simulator.

    python experiments/benchmarks/hunt.py [CELL] [--chips 10000] [--designs 20]

A row gives the chips past the edges on the high and the low side. The status is 1 if any are too many.
"""

import argparse
import sys

import numpy as np

from dse import load_cell
from dse.cell.circuit.placing import circuit_of
from dse.signoff.checks import FALSE_ALARM
from dse.signoff.hunt import RISKS, corner_of, hunt, small_design

# Each layer's codes, the bias code, the size's place among the cell's, the input as a share of the range, the
# corner, the storage, and whether the first layer takes both signs.
DESIGNS = [
    ([[2]], 0, 0, 0.03, "slow", "wired", False),
    ([[2]], 0, 1, 0.03, "slow", "wired", False),
    ([[2]], 0, 2, 0.95, "slow", "wired", False),
    ([[-2]], 0, 0, 0.95, "slow", "latch", False),
    ([[-1]], 0, 1, 0.1, "slow", "wired", False),
    ([[3]], 0, 1, 0.01, "fast", None, False),
    ([[-31]], 0, 1, 0.95, "slow", None, False),
    ([[31]], 0, 0, 0.95, "fast", "wired", False),
    ([[1]], 0, 2, -0.05, "slow", "wired", True),
    ([[-16]], 0, 0, -0.95, "fast", "wired", True),
    ([[1]], -16, 2, 0.01, "slow", "wired", False),
    ([[-4]], 3, 0, 0.02, "fast", "wired", False),
    ([[13]], 0, 2, 0.003, "fast", "wired", False),
    ([[[16], [-16]]], 0, 1, 0.3, "slow", "wired", False),
    ([[[-2]] * 4], 0, 0, 0.03, "slow", "wired", False),
    ([[16], [2]], 0, 0, 0.03, "slow", "wired", False),
    ([[8], [-24]], 0, 2, 0.9, "fast", "wired", False),
    ([[16, 8], [[16], [-8]]], 0, 1, 0.1, "slow", "wired", False),
    ([[16], [16], [-2]], 0, 1, 0.05, "slow", "wired", False),
    ([[[-2]] * 24], 0, 0, 0.03, "slow", "wired", False),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cell", nargs="?", default="sized")
    parser.add_argument("--chips", type=int, default=10_000)
    parser.add_argument("--designs", type=int, default=len(DESIGNS))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cell = load_cell(options.cell)
    kit, sizes, chances = circuit_of(cell).kit(), list(cell.sizes) or [None], []
    risks = " | ".join(f"{side}, % (bound {risk:.3%})" for side in ("high", "low") for risk in RISKS)
    print(f"| codes | bias | size | storage | nA | corner | chips | {risks} |\n" + "|---" * 11 + "|")
    for codes, bias, place, share, corner, storage, signed in DESIGNS[: options.designs]:
        size, signed = sizes[place % len(sizes)], signed and cell.signed_inputs
        storage = "wired" if not cell.covers_switches else storage if cell.covers_builds else None
        design = small_design(cell, codes, size, bias, storage=storage, signed_inputs=signed)
        current_na = (share if signed else abs(share)) * cell.stage("hidden", size).range_na[1]
        inputs_na, z = np.full(design.inputs, current_na), corner_of(cell, corner, size)
        edges = hunt(design, cell, kit, inputs_na, z, options.chips, workers=options.workers)
        chances += [edge.chance for edge in edges]
        named = " → ".join(
            " ".join(map(str, np.ravel(layer)[:4])) + " …" * (np.size(layer) > 4) for layer in codes
        )
        rates = " | ".join(f"{100 * edge.wrong / edge.chips:.2f}" for edge in edges)
        place_text = f"{size or ''} | {storage or 'external'} | {current_na:g} | {corner}"
        print(f"| {named} | {bias} | {place_text} | {edges[0].chips:,} | {rates} |", flush=True)
    found = sum(chance < FALSE_ALARM / len(chances) for chance in chances)
    print(f"\n{found} of {len(chances)} rates are significantly above their bounds.")
    print(f"The least likely one has a chance of {min(chances):.2g}.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
