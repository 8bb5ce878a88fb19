"""The shipped cell models against chips that they were not fitted to, in the real simulator.

    python experiments/benchmarks/cells.py [--chips 64] [--cells sized]

Gaussian chips inside the 3σ box, at random conditions, are simulated at the fitted currents. The hardest
case follows: the box's corners, with the other parameters drawn anew, at currents that were not fitted. Both
take a few registers of each stage, under the extreme loads that the model covers.
"""

import argparse

import numpy as np

from dse import load_cell
from dse.cell import CellModel
from dse.cell.characterize.bench import registers_of
from dse.cell.characterize.mismatch import box_corners
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.placing import circuit_of
from dse.cell.fit import check
from dse.kits import load_kit

REGISTERS, CURRENTS = 4, 10


def measure(model: CellModel, size: str | None, chips: int) -> None:
    simulator, rng = Rig(circuit_of(model), load_kit(), size=size), np.random.default_rng(2026)
    names = [parameter.name for parameter in simulator.parameters]
    columns = [names.index(parameter.name) for parameter in model.parameters]
    for kind in ("Gaussian", "corners"):
        z, currents_na = rng.standard_normal((chips, len(names))), {}
        z[:, columns] = model.draw(rng, chips)
        if kind == "corners":
            z[:, columns] = np.resize(box_corners(len(columns)), (chips, len(columns))) * model.radius(3)
            for stage, settings in simulator.circuit.stages.items():
                low, high = settings.range_na
                drawn = np.exp(rng.uniform(np.log(max(low, 0.1)), np.log(high), CURRENTS))
                currents_na[stage] = drawn if stage == "bias" else np.r_[drawn, -drawn[::2]]
        registers = {stage: rng.choice(registers_of(stage), REGISTERS, False) for stage in model.stages}
        found = check(model, simulator.samples(z, registers, currents_na=currents_na), size=size)
        print(
            f"| {model.name} {size or ''} | {kind} | {found.chips} | {found.points:,} | "
            f"{found.inside:.2%} | {found.rms_error_na:.2f} | {found.rms_spread_na:.2f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=64)
    parser.add_argument("--cells", nargs="+", default=["sized", "compact", "matched"])
    options = parser.parse_args()
    print("| model | chips | count | points | inside | RMS error, nA | spread, nA |\n" + "|---" * 7 + "|")
    for model in map(load_cell, options.cells):
        for size in list(model.sizes) or [None]:
            measure(model, size, options.chips)


if __name__ == "__main__":
    main()
