"""The shipped cell models against chips that they were not fitted to, in the real simulator.

    python experiments/benchmarks/cells.py [--chips 200]

Half of the chips are Gaussian and inside the 3σ box. The others have their dominant parameters uniform over
the box, which is harder. Each batch of 25 takes other registers, at every fitted current.

The hardest case follows: each corner of the box three times, with the other parameters drawn anew, at
currents that were not fitted.
"""

import argparse
from itertools import product

import numpy as np

from dse import describe_cell, load_cell
from dse.cell.bench import registers_of, stage_bench, transfer_na
from dse.cell.characterize import Simulator
from dse.cell.circuit import circuit_of
from dse.cell.fit import check
from dse.cell.model import Parameter
from dse.cell.samples import Points, Samples
from dse.spice.control import Die
from dse.spice.kit import load_kit

BATCH, REGISTERS, CURRENTS = 25, 6, 16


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


def corners(name: str) -> None:
    model, kit, rng = load_cell(name), load_kit(), np.random.default_rng(2027)
    circuit, signs = circuit_of(model), list(product((-3.0, 3.0), repeat=len(model.parameters))) * 3
    z = rng.standard_normal((len(signs), len(kit.parameters)))
    z[:, [kit.parameters.index(parameter.name) for parameter in model.parameters]] = signs
    dies, grids = [Die(values) for values in kit.values(z)], {}
    for stage, settings in circuit.stages.items():
        (low, high), registers = settings.range_na, rng.choice(registers_of(stage), REGISTERS, False)
        currents = np.exp(rng.uniform(np.log(max(low, 0.1)), np.log(high), CURRENTS))
        currents = currents if stage == "bias" else np.r_[currents, -currents[::2]]
        grids[stage] = (
            registers,
            currents,
            transfer_na(stage_bench(circuit, stage, registers), kit, currents, dies),
        )
    good = np.all([np.isfinite(outputs).all(axis=(1, 2)) for *_, outputs in grids.values()], axis=0)
    parameters = tuple(map(Parameter, kit.parameters, kit.nominal.tolist(), kit.sigma.tolist()))
    stages = {stage: Points.on_grid(r, i, outputs[good]) for stage, (r, i, outputs) in grids.items()}
    found = check(model, Samples(parameters, z[good], stages))
    print(
        f"| {name} | corners | {found.chips} of {len(z)} | {found.points:,} | "
        f"{found.inside:.2%} | {found.rms_error_na:.2f} | {found.rms_spread_na:.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=200)
    parser.add_argument("--cells", nargs="+", default=["compact", "matched"])
    options = parser.parse_args()
    print("| model | chips | count | points | inside | RMS error, nA | spread, nA |\n" + "|---" * 7 + "|")
    for name in options.cells:
        held_out(name, options.chips)
        corners(name)
    for name in options.cells:
        print(name, describe_cell(name)["stages"]["hidden"])


if __name__ == "__main__":
    main()
