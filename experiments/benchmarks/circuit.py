"""Whole networks at transistor level, against their proofs.

    python experiments/benchmarks/circuit.py enclosure iris breast_cancer --chips 300 --patterns 2
    python experiments/benchmarks/circuit.py enclosure iris breast_cancer --chips 10 --patterns 2 --extremes
    python experiments/benchmarks/circuit.py enclosure "MNIST CNN" --cells matched --chips 40 --patterns 1

A network is a design, or a name from verifier_networks.py, which is trained for each cell. Patterns are the
verified ones with the least margin, of the test split (for those names, of 100 from it). Chips are drawn over
the cell model's conditions. The cache of operating points is set aside, so that the times are real.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from verifier_networks import DESIGNS, NETWORKS, trained

from dse import Simulation, load_cell, simulate_design
from dse.cell.circuit.placing import circuit_of
from dse.cell.file import built_in_cells
from dse.signoff.run import device_count
from dse.signoff.simulate import kit_of

COLUMNS = {
    "enclosure": "design | cell | transistors | chips (in box) | patterns | inside 1σ | 2σ | 3σ | "
    "3σ, in box | width / true range | width / spread | contradictions | check | retried | unconverged | "
    "spread, nA | RMS error, nA | paper's form, nA | supply: estimate / simulated | CPU s | clock s",
}


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def paper_error_na(result: Simulation) -> float:
    """NaN for a cell that has no model in the paper's form."""
    if (name := f"{result.cell.name}-paper") not in built_in_cells():
        return float("nan")
    paper = load_cell(name)
    errors = result.outputs_na - result.model_outputs_na(paper, result.chips.z(kit_of(paper), paper))
    return float(np.nanmean(errors**2) ** 0.5)


def enclosure_row(result: Simulation, seconds: float) -> list[str]:
    figures, widest = result.figures, result.levels[-1]
    return [
        f"{device_count(result.design, circuit_of(result.cell)):,}",
        f"{len(result.z)} ({widest.chips_in_box})",
        str(len(result.patterns)),
        *(f"{level.inside:.2%}" for level in result.levels),
        f"{widest.inside_in_box:.2%}",
        f"{max(level.width_over_true_range for level in result.levels):.2f}",
        f"{widest.width_over_spread:.1f}",
        str(len(result.contradictions)),
        "failed" if result.problems else "passed",
        str(result.measured.retried),
        str(result.unconverged),
        *(
            f"{value:.3g}"
            for value in (figures["spread_na"], figures["rms_error_na"], paper_error_na(result))
        ),
        f"{figures['model_supply_na'] / figures['supply_na']:.2f}",
        f"{seconds:.0f}",
        f"{result.seconds:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=COLUMNS)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--designs", type=Path, default=DESIGNS, help="keeps the trained networks")
    parser.add_argument("--cells", nargs="+", default=[None], help="default: a design's own, else sized")
    parser.add_argument("--chips", type=int, default=300)
    parser.add_argument("--patterns", type=int, default=4)
    parser.add_argument("--extremes", action="store_true", help="each chip at four corners")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(f"| {COLUMNS[options.kind]} |\n" + "|---" * (COLUMNS[options.kind].count("|") + 1) + "|")
    with tempfile.TemporaryDirectory() as os.environ["DSE_SIMULATIONS"]:
        for name in options.networks:
            for cell in options.cells:
                design, data = name, None
                if name in NETWORKS:
                    cell = cell or "sized"
                    design, test = trained(name, load_cell(cell), "variation-aware", options.designs)
                    data = test.take(np.random.default_rng(0).permutation(len(test))[:100])
                started = children_seconds()
                result = simulate_design(
                    design,
                    data,
                    cell=cell,
                    samples=options.chips,
                    patterns=options.patterns,
                    tightest=True,
                    extremes=options.extremes,
                    workers=options.workers,
                )
                seconds = children_seconds() - started
                row = enclosure_row(result, seconds)
                print(f"| {' | '.join([result.design.name, result.cell.name, *row])} |", flush=True)


if __name__ == "__main__":
    main()
