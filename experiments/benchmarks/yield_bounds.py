"""Proved yield against Monte Carlo on the model, without and with the cell's residual.

    OMP_NUM_THREADS=1 python experiments/benchmarks/yield_bounds.py [--cell CELL]

The target is 3 points below each network's nominal accuracy.
"""

from functools import partial

from verifier_networks import networks, options, print_header, print_row, timed

from dse.network.evaluate import accuracy, evaluate
from dse.verify import certify_yield, estimate_yield, warm_up

BELOW_NOMINAL = 0.03


def main():
    parser = options(__doc__, "compact")
    parser.add_argument("--chips", type=int, default=10_000)
    parser.add_argument("--residual", action="append", choices=["no", "yes"], help="default: both")
    arguments = parser.parse_args()
    problems = list(networks(arguments))
    warm_up()
    print(f"Cell {arguments.cell}, {arguments.training} training, {arguments.chips:,} chips; CPU time.")
    print_header(
        "network", "target", "residual", "proved, %", "width, points", "time, s", "sampled, %",
        "µs per chip and pattern",
    )  # fmt: skip
    for name, design, cell, patterns in problems:
        target = accuracy(design, evaluate(design, cell, patterns.inputs_na), patterns.labels) - BELOW_NOMINAL
        for residual in arguments.residual or ("no", "yes"):
            model = cell if residual == "yes" else cell.without_residual()
            proved, seconds = timed(partial(certify_yield, design, model, patterns, target))
            sampled, took = timed(
                partial(estimate_yield, design, model, patterns, target, chips=arguments.chips)
            )
            print_row(
                name,
                f"{target:.3f}",
                residual,
                f"{100 * proved.lower:.2f} to {100 * proved.upper:.2f}",
                f"{100 * (proved.upper - proved.lower):.2f}",
                f"{seconds:.2f}",
                f"{100 * sampled.estimate:.2f} ({100 * sampled.lower:.2f} to {100 * sampled.upper:.2f})",
                f"{1e6 * took / arguments.chips / len(patterns):.2f}",
            )


if __name__ == "__main__":
    main()
