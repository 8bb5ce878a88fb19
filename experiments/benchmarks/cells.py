"""The shipped cell models against chips that they were not fitted to, in the real simulator.

    python experiments/benchmarks/cells.py [--chips 200]

Half of the chips are Gaussian and inside the 3σ box. The others have their dominant parameters uniform over
the box, which is harder. Each batch of 25 takes other registers, at every fitted current.
"""

import argparse

import numpy as np

from dse import describe_cell, load_cell
from dse.cell.bench import registers_of
from dse.cell.characterize import Simulator
from dse.cell.circuit import circuit_of
from dse.cell.fit import check
from dse.spice.kit import load_kit

BATCH, REGISTERS = 25, 6


def held_out(name: str, chips: int) -> None:
    forms, kit = [load_cell(name), load_cell(f"{name}-paper")], load_kit()
    columns = [kit.parameters.index(parameter.name) for parameter in forms[0].parameters]
    simulator, rng = Simulator(circuit_of(forms[0]), kit), np.random.default_rng(2026)
    for kind in ("Gaussian", "uniform"):
        checks = []
        for _ in range(-(-chips // (2 * BATCH))):
            z = rng.standard_normal((4 * BATCH, len(kit.parameters)))
            if kind == "uniform":
                z[:, columns] = rng.uniform(-3, 3, (len(z), len(columns)))
            z = z[np.abs(z[:, columns]).max(axis=1) <= 3][:BATCH]
            registers = {
                stage: rng.choice(registers_of(stage), REGISTERS, False) for stage in forms[0].stages
            }
            samples = simulator.samples(z, registers)
            checks.append([check(form, samples) for form in forms])
        for form, found in zip(forms, zip(*checks, strict=True), strict=True):
            points = [each.points for each in found]
            inside = np.average([each.inside for each in found], weights=points)
            error, spread = (
                np.sqrt(np.average([getattr(each, key) ** 2 for each in found], weights=points))
                for key in ("rms_error_na", "rms_spread_na")
            )
            count = sum(each.chips for each in found)
            print(
                f"| {form.name} | {kind} | {count} | {sum(points):,} | "
                f"{inside:.2%} | {error:.2f} | {spread:.2f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=200)
    parser.add_argument("--cells", nargs="+", default=["compact", "matched"])
    options = parser.parse_args()
    print("| model | chips | count | points | inside | RMS error, nA | spread, nA |\n" + "|---" * 7 + "|")
    for name in options.cells:
        held_out(name, options.chips)
    for name in options.cells:
        print(name, describe_cell(name)["stages"]["hidden"])


if __name__ == "__main__":
    main()
