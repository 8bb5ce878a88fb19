"""The shipped cell models against chips that they were not fitted to, in the real simulator.

    python experiments/benchmarks/cells.py [--chips 64] [--cells sized]

One front drives cells of random codes, each into an output of its own with a bias cell, in every storage that
the model covers. Each output is held against its bound on that very chip. Gaussian chips come first. The
hardest case follows: the box's corners, with the other parameters drawn anew, at the tolerances' ends.
"""

import argparse
from dataclasses import replace

import numpy as np

from dse import load_cell
from dse.arrays import Floats
from dse.cell import CellModel
from dse.cell.characterize.mismatch import box_corners
from dse.cell.circuit.placing import circuit_of
from dse.data import Preprocessing
from dse.network import Dense, Design
from dse.network.design import CellRef
from dse.signoff.dies import Chips, Conditions, drawn_chips, placed_chip
from dse.signoff.run import measure
from dse.verify.enclosure import enclose_boxes

CURRENTS = 5


def fans(model: CellModel, size: str | None, rng: np.random.Generator) -> list[Design]:
    cases = [(None, 31, 3, True)]
    if model.covers_builds:
        cases += [("latch", 28, 4, False), ("wired", 31, model.hidden.fan_out, False), ("wired", 31, 3, True)]
    designs, cases = [], [case for case in cases if model.covers_switches or case[0] == "wired"]
    for storage, branches, count, signed in cases:
        codes = (rng.integers(32, size=(1, count)) & branches) * rng.choice([-1, 1], count)
        biases = rng.integers(-127, 128, count) * (np.arange(count) % 3 == 0) * (np.arange(count) < 4)
        layer = Dense(codes, biases, cell_size=size, branches=branches)
        names = tuple(map(str, range(count)))
        parts = (layer,), (1,), rng.uniform(20, 300), Preprocessing.identity(1), names, CellRef.of(model)
        designs.append(Design(*parts, storage=storage, signed_inputs=signed))
    return designs


def on_corners(model: CellModel, chips: Chips) -> Chips:
    kit, dies = circuit_of(model).kit(), []
    corners = box_corners(len(model.parameters)) * model.radius(model.valid_sigma)
    dominant = np.isin(kit.parameters, [parameter.name for parameter in model.process])
    for die, z in zip(chips.dies, np.resize(corners, (len(chips.dies), corners.shape[1])), strict=True):
        (placed,) = placed_chip(kit, model, z, chips.conditions).dies
        dies.append(replace(placed, process=np.where(dominant, placed.process, die.process)))
    ends = [high for _, high in model.tolerance_ranges.values()]
    return replace(chips, dies=tuple(dies), drawn_errors=np.sign(chips.drawn_errors) * ends)


def reaches(model: CellModel, design: Design, chips: Chips, rng: np.random.Generator) -> Floats:
    """Each output's distance from the middle of its bound, in half-widths."""
    circuit = circuit_of(model)
    top_na = model.stage("hidden", design.layers[0].cell_size).range_na[1]
    inputs_na = np.r_[top_na * np.exp(rng.uniform(np.log(1e-3), 0, CURRENTS)), 0.0, top_na][:, None]
    inputs_na[: 1 + 2 * design.signed_inputs] *= -1
    found_na = measure(design, circuit, circuit.kit(), inputs_na, chips.on(design, circuit)).outputs_na
    z = chips.z(circuit.kit(), model)
    lower, upper = enclose_boxes(design, model, inputs_na, z, 0 * z)
    in_box = (np.abs(z) <= model.radius(model.valid_sigma)).all(axis=1)
    return np.abs((2 * found_na - lower - upper) / (upper - lower))[in_box]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chips", type=int, default=64)
    parser.add_argument("--cells", nargs="+", default=["sized", "compact", "matched"])
    options = parser.parse_args()
    print("| model | chips | outputs | inside | furthest, in half-widths, by design |\n" + "|---" * 5 + "|")
    for model in map(load_cell, options.cells):
        drawn = drawn_chips(circuit_of(model).kit(), options.chips, 2026, False, Conditions.of(model))
        for number, size in enumerate(list(model.sizes) or [None]):
            for kind, chips in ("Gaussian", drawn), ("corners", on_corners(model, drawn)):
                rng = np.random.default_rng(number)
                found = [reaches(model, design, chips, rng).ravel() for design in fans(model, size, rng)]
                every, furthest = np.concatenate(found), ", ".join(f"{np.nanmax(part):.2f}" for part in found)
                name = f"{model.name} {size or ''}"
                print(
                    f"| {name} | {kind} | {len(every):,} | {np.mean(every <= 1):.2%} | {furthest} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
