"""A design beside the same job in hard-wired logic, on the design's test split. It needs Yosys.

python experiments/benchmarks/logic.py [mnist_full] [--liberty FILE]

One row has the design's own weights as adders. The other has a network that was trained for logic: of those
tried, the one with fewest adders that reaches the chip's verified accuracy on the validation split.
"""

import argparse
import math
import os
import shutil
import sys
from itertools import product
from pathlib import Path

import numpy as np
from logic_gates import mapped
from logic_network import Network, of_design, trained, verilog

from dse.api.inputs import resolve_cell, resolve_design
from dse.data import Dataset, Splits
from dse.errors import DseError
from dse.network import Design
from dse.network.patterns import fitted_to
from dse.scoring.scorer import Scorer
from dse.training import default_steps

LIBERTY = "ihp-sg13g2/libs.ref/sg13g2_stdcell/lib/sg13g2_stdcell_typ_1p20V_25C.lib"
SIGMA = 3.0
WORD_BITS = 4  # of the design's analog signals
PRICES = (0.1, 3.0)


def trained_for_logic(splits: Splits, target: float, options: argparse.Namespace) -> Network:
    """For each form of the words, a bisection finds the highest price at which the target is reached."""
    steps, tried = options.steps or default_steps(splits.train), []
    for words in product(options.input_bits, options.hidden_bits, options.input_clip):
        low, high = PRICES
        for _ in range(options.prices):
            price = math.sqrt(low * high)
            network = trained(splits.train, options.width, *words, price, steps)
            accuracy = network.accuracy(splits.validation)
            title = f"{network.label}, clip {words[2]}, price {price:.3f}"
            print(f"{title}: {accuracy:.2%}, {network.added_bits:,} added bits", file=sys.stderr)
            tried.append((-min(accuracy, target), network.added_bits, network))
            low, high = (price, high) if accuracy >= target else (low, price)
    return min(tried, key=lambda each: each[:2])[2]


def as_gates(network: Network, data: Dataset, liberty: Path) -> tuple[float, float, float]:
    """The accuracy, µm² and nJ of the mapped netlist."""
    gates = mapped(verilog(network), liberty)
    levels = network.words(data)[..., None] >> np.arange(network.input_bits) & 1
    outputs, energy_nj = gates.simulate(levels.reshape(len(data), -1))
    classes = outputs @ 2 ** np.arange(outputs.shape[1])
    if wrong := np.count_nonzero(classes != network.classes(data)):
        raise SystemExit(f"The gates differ from their network on {wrong} patterns.")
    return float(np.mean(classes == data.labels)), gates.area_um2, energy_nj


def compare(design: Design, options: argparse.Namespace) -> dict[str, tuple[float, float, float]]:
    if design.data is None:
        raise DseError("The design names no data to train logic on.")
    cell, whole = resolve_cell(design), design.data.splits()
    splits = Splits(*(fitted_to(design, part) for part in (whole.train, whole.validation, whole.test)))
    validation, test = (Scorer(design, cell, part, (SIGMA,)) for part in (splits.validation, splits.test))
    target, verified = (each.accuracy(SIGMA, mismatch=True).value for each in (validation, test))
    title = f"the analog chip, verified with mismatch at 3σ: {design.architecture}"
    rows = {title: (verified, test.costs.chip_area_um2, test.costs.energy_nj)}
    networks = {
        "its weights as logic": of_design(design, splits.train, design.input_bits or WORD_BITS, WORD_BITS),
        "trained for logic": trained_for_logic(splits, target, options),
    }
    for title, network in networks.items():
        rows[f"{title}: {network.label}"] = as_gates(network, splits.test, options.liberty)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("design", nargs="?", default="mnist_full")
    parser.add_argument("--liberty", type=Path, default=Path(os.environ.get("PDK_ROOT", "")) / LIBERTY)
    parser.add_argument("--width", type=int, default=48, help="the most hidden neurons of the logic")
    parser.add_argument("--input-bits", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--hidden-bits", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--input-clip", type=float, nargs="+", default=[0.5, 0.8])
    parser.add_argument("--prices", type=int, default=4, help="trainings for each form of the words")
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    if not options.liberty.is_file():
        raise SystemExit(
            f"Name the standard cells with --liberty, or set PDK_ROOT to the folder that has {LIBERTY}."
        )
    if shutil.which("yosys") is None:
        raise SystemExit("This benchmark needs Yosys, which is not on the PATH.")
    try:
        rows = compare(resolve_design(options.design), options)
    except DseError as error:
        raise SystemExit(str(error)) from error
    print("| | accuracy, % | µm² | nJ |\n|---|---|---|---|")
    for title, (accuracy, area_um2, energy_nj) in rows.items():
        print(f"| {title} | {100 * accuracy:.2f} | {area_um2:,.0f} | {energy_nj:.3g} |")


if __name__ == "__main__":
    main()
