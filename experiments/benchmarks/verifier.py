"""The verifier against brute force, and its time, tightness and memory.

    OMP_NUM_THREADS=1 python experiments/benchmarks/verifier.py [PART ...] [--cell CELL]

grid      without residual: verified accuracy against a dense grid of the plain model
verdicts  with residual: unknown patterns and time, against random chips
methods   the paper's methods, at 3σ
bounds    the enclosure's width over the range that concrete chips reach
scaling   time and peak memory for 1,000 and 10,000 patterns
"""

import resource
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
from verifier_networks import networks, options, print_header, print_row, timed

from dse.network import Patterns
from dse.network.evaluate import margins_na
from dse.verify import METHODS, VERIFIED, enclose, verify_patterns, warm_up
from dse.verify.monte_carlo import chip_blocks

GRID_CHIPS = 41**2
RANDOM_CHIPS = 300
BOUNDED_PATTERNS = 10


def by_level(values):
    return " / ".join(map(str, values))


def survivors(design, cell, patterns, z):
    """(pattern,): whether all of these chips get it right."""
    blocks = chip_blocks(design, cell, patterns.inputs_na, len(z), z=z)
    return np.all(
        [(margins_na(design, b.outputs_na, patterns.labels) > 0).all(axis=0) for b in blocks], axis=0
    )


def grid(problems):
    print_header(
        "network", "patterns", "grid", "right on the grid", "verified", "unknown", "grid, s", "verifier, s"
    )
    for name, design, cell, patterns in problems:
        bare, parameters = cell.without_residual(), len(cell.parameters)
        points = round(GRID_CHIPS ** (1 / parameters)) | 1
        unit = np.array(list(product(np.linspace(-1, 1, points), repeat=parameters)))
        result, seconds = timed(partial(verify_patterns, design, bare, patterns))
        runs = [
            timed(partial(survivors, design, bare, patterns, level.sigma * unit)) for level in result.levels
        ]
        for level, (robust, _) in zip(result.levels, runs, strict=True):
            assert robust[level.verdicts == VERIFIED].all(), f"{name}: the grid refutes a verified pattern"
        print_row(
            name,
            len(patterns),
            "×".join([str(points)] * parameters),
            by_level(robust.sum() for robust, _ in runs),
            by_level(level.verified for level in result.levels),
            by_level(level.unknown for level in result.levels),
            f"{sum(run[1] for run in runs):.2f}",
            f"{seconds:.3f}",
        )


def verdicts(problems):
    print_header("network", "patterns", "nominal", "verified", "unknown", "time, s", "right on random chips")
    for name, design, cell, patterns in problems:
        result, seconds = timed(partial(verify_patterns, design, cell, patterns))
        unit = np.random.default_rng(0).uniform(-1, 1, (RANDOM_CHIPS, len(cell.parameters)))
        sampled = [survivors(design, cell, patterns, level.sigma * unit) for level in result.levels]
        for level, robust in zip(result.levels, sampled, strict=True):
            assert robust[level.verdicts == VERIFIED].all(), f"{name}: a chip refutes a verified pattern"
        print_row(
            name,
            len(patterns),
            (result.nominal_margins_na > 0).sum(),
            by_level(level.verified for level in result.levels),
            by_level(level.unknown for level in result.levels),
            f"{seconds:.3f}",
            by_level(robust.sum() for robust in sampled),
        )


def methods(problems):
    print_header("network", "patterns", *METHODS)
    for name, design, cell, patterns in problems:
        runs = [timed(partial(verify_patterns, design, cell, patterns, [3], method=m)) for m in METHODS]
        print_row(name, len(patterns), *(f"{run.levels[0].verified} in {took:.2f} s" for run, took in runs))


def bounds(problems):
    print_header("network", "patterns", "mean ratio", "largest ratio", "time, s")
    for name, design, cell, patterns in problems:
        inputs_na = patterns.inputs_na[:BOUNDED_PATTERNS]
        found, seconds = timed(partial(enclose, design, cell, inputs_na))
        ratios = (found.upper_na - found.lower_na) / (found.reached_upper_na - found.reached_lower_na)
        mean, most = (by_level(f"{summary(level):.2f}" for level in ratios) for summary in (np.mean, np.max))
        print_row(name, len(inputs_na), mean, most, f"{seconds:.2f}")


def scaled_run(design, cell, patterns, count):
    """Test patterns over again, each input moved by about 1 % so that no two are the same."""
    rows = np.arange(count) % len(patterns)
    jitter = np.random.default_rng(0).uniform(0.98, 1.0, (count, design.inputs))
    warm_up()
    _, seconds = timed(
        partial(
            verify_patterns, design, cell, Patterns(patterns.inputs_na[rows] * jitter, patterns.labels[rows])
        )
    )
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def scaling(problems):
    print_header("network", "1,000 patterns, s", "10,000 patterns, s", "ratio", "peak memory, MB")
    for name, *problem in problems:
        # A process of its own, forked from a fresh server, so that the peak is the verifier's alone.
        with get_context("forkserver").Pool(1) as pool:
            (few, _), (many, peak_mb) = (
                pool.apply(scaled_run, (*problem, count)) for count in (1000, 10_000)
            )
        print_row(name, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}", f"{peak_mb:.0f}")


def main():
    parts = {part.__name__: part for part in (grid, verdicts, methods, bounds, scaling)}
    parser = options(__doc__, "compact")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    problems = list(networks(arguments))
    warm_up()
    print(f"Cell {arguments.cell}, {arguments.training} training. Counts at 1σ / 2σ / 3σ; CPU time.")
    for name in arguments.parts or parts:
        parts[name](problems)


if __name__ == "__main__":
    main()
