"""Hunt for a false "verified": small designs with thresholds at the edge of the proof, in the simulator.

    python experiments/benchmarks/hunt.py [CELL] [--chips 10000] [--designs N]

A row gives the chips past the edges on the high and the low side. The status is 1 if any are too many.
A periphery's offset would drown the tails of one cell. So cells are tried as cores, and then in whole chips,
where the class pins count. Those take four runs each, and get a quarter of the chips.
"""

import argparse
import sys
from dataclasses import replace
from itertools import islice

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
    ([[-2]], 0, 0, 0.3, "cold", "wired", False),
    ([[2]], 0, 0, 0.1, "cold", "wired", False),
    ([[16]], 0, 1, 0.002, "cold", "wired", False),
]
# The same, with the inputs' bits in the last place. A digital input has all its bits set.
WHOLE_CHIPS = [
    ([[16]], -16, 2, 0.25, "slow", "wired", None),
    ([[31]], -120, 0, 0.95, "fast", "wired", None),
    ([[-31]], 120, 1, 0.95, "slow", "latch", None),
    ([[-8]], 8, 0, 0.25, "slow", "wired", 1),
    ([[31]], -31, 1, 0.25, "fast", "latch", 2),
    ([[[-16]] * 3], 48, 2, 0.25, "slow", "wired", 6),
    ([[[4], [-4]] * 16], 0, 0, 0.25, "slow", "wired", 1),
    ([[[2]] * 16, [31]], -62, 0, 0.25, "fast", "wired", 1),
    ([[-8]], 8, 0, 0.25, "cold", "wired", None),
    ([[[16], [-16]], [31]], 0, 1, 0.25, "slow", "wired", None),
    ([[[16] * 6, [-16] * 6], [[31]] * 6], 0, 0, 0.02, "slow", "wired", None),
]


def cases(cell):
    """Each design, the model that proves it, its pattern, its share of the chips, and its row."""
    sizes, core = list(cell.sizes) or [None], replace(cell, periphery=None) if cell.periphery else cell
    for at, row in enumerate([*DESIGNS, *(WHOLE_CHIPS if cell.periphery else ())]):
        codes, bias, place, share, _, storage, last = row
        size, bits = sizes[place % len(sizes)], last if at >= len(DESIGNS) and cell.digital else None
        signed = at < len(DESIGNS) and last and cell.signed_inputs
        storage = "wired" if not cell.covers_switches else storage if cell.covers_builds else None
        design = small_design(cell, codes, size, bias, storage=storage, signed_inputs=signed, input_bits=bits)
        current_na = (share if signed else abs(share)) * cell.stage("hidden", size).range_na[1]
        inputs_na = design.input_currents_na(np.full(design.inputs, current_na / design.unit_current_na))
        # The errors of a whole chip's references belong to its periphery.
        whole = cell.periphery and (bias or at >= len(DESIGNS))
        yield design, cell if whole else core, inputs_na, 1 / 4 if whole else 1, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cell", nargs="?", default="lean")
    parser.add_argument("--chips", type=int, default=10_000)
    parser.add_argument("--designs", type=int)
    parser.add_argument("--corner", help="only the designs on this one")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cell = load_cell(options.cell)
    kit, chances = circuit_of(cell).kit(), []
    risks = " | ".join(f"{side}, % (bound {risk:.3%})" for side in ("high", "low") for risk in RISKS)
    print(
        f"| codes | bias | size | storage | input | read at | corner | chips | {risks} |\n"
        + "|---" * 12
        + "|"
    )
    chosen = (case for case in cases(cell) if options.corner in (None, case[-1][4]))
    for design, model, inputs_na, share, (codes, bias, *_, corner, _, _) in islice(chosen, options.designs):
        size, storage = design.layers[0].cell_size, design.storage
        z, chips = corner_of(cell, corner, size), round(share * options.chips)
        edges = hunt(design, model, kit, inputs_na, z, chips, workers=options.workers)
        chances += [edge.chance for edge in edges]
        named = " → ".join(
            " ".join(map(str, np.ravel(layer)[:4])) + " …" * (np.size(layer) > 4) for layer in codes
        )
        rates = " | ".join(f"{100 * edge.wrong / edge.chips:.2f}" for edge in edges)
        given = f"{design.input_bits} bits" if design.input_bits else f"{inputs_na[0]:g} nA"
        read = "pins" if model.periphery else "output"
        place_text = f"{size or ''} | {storage or 'external'} | {given} | {read} | {corner}"
        print(f"| {named} | {bias} | {place_text} | {edges[0].chips:,} | {rates} |", flush=True)
    found = sum(chance < FALSE_ALARM / len(chances) for chance in chances)
    print(f"\n{found} of {len(chances)} rates are significantly above their bounds.")
    print(f"The least likely one has a chance of {min(chances):.2g}.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
