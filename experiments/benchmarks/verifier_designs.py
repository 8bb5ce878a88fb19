"""The verifier on stored designs, with their own cells and test splits.

    OMP_NUM_THREADS=1 python experiments/benchmarks/verifier_designs.py mismatch mnist_dense mnist_cnn
    OMP_NUM_THREADS=1 python experiments/benchmarks/verifier_designs.py conditions mnist_dense mnist_cnn

mismatch    the tail bound at 3σ against Monte Carlo on the model, and its time against the plain proof's
conditions  what the model's residual costs, and what temperature and supply cost in time
"""

import argparse
from functools import partial

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom
from verifier_networks import print_header, print_row, timed

from dse.api.inputs import resolve_cell, resolve_design, resolve_patterns
from dse.cell.conditions import narrowed
from dse.network.evaluate import margins_na
from dse.verify import VERIFIED, verify_patterns, warm_up
from dse.verify.monte_carlo import chip_blocks

REPEATS = 3


def mismatch(problems, arguments):
    chips = arguments.chips or 20_000
    print_header(
        "design", "cell", "without mismatch, %", "with, %", "falsified / unknown, %", "Monte Carlo, %",
        "gap, points", "time, s: without / with", "ratio", "ratio at 3σ alone",
    )  # fmt: skip
    for design, cell, patterns in problems:
        job = partial(verify_patterns, design, cell, patterns)
        (plain, plain_s), (tail, tail_s) = (timed(partial(job, mismatch=on), REPEATS) for on in (False, True))
        alone_s = [timed(partial(job, [3], mismatch=on), REPEATS)[1] for on in (False, True)]
        wrong = sum(
            (~(margins_na(design, block.outputs_na, patterns.labels) > 0)).sum(axis=0)
            for block in chip_blocks(design, cell, patterns.inputs_na, chips, mismatch=True)
        )
        level, sampled = tail.levels[-1], np.mean(wrong <= ndtr(-3) * chips)
        if (binom.sf(wrong - 1, chips, ndtr(-3))[level.verdicts == VERIFIED] < 1e-6).any():
            raise SystemExit(f"{design.name}: a verified pattern fails more often than its level allows.")
        print_row(
            design.name, cell.name, percent(plain.levels[-1].verified_accuracy),
            percent(level.verified_accuracy),
            f"{percent(level.falsified / len(patterns))} / {percent(level.unknown / len(patterns))}",
            percent(sampled), percent(sampled - level.verified_accuracy), f"{plain_s:.2f} / {tail_s:.2f}",
            f"{tail_s / plain_s:.1f}", f"{alone_s[1] / alone_s[0]:.1f}",
        )  # fmt: skip


def conditions(problems, _):
    print_header(
        "design", "cell", "verified at 3σ, %", "without the residual, %", "slack, points", "most unknown, %",
        "time, s: one condition / all", "ratio", "ratio with mismatch", "unknown with mismatch, %",
    )  # fmt: skip
    for design, cell, patterns in problems:
        middle = narrowed(cell, **cell.conditions(np.zeros(len(cell.parameters))))
        (_, one_s), (whole, whole_s), (_, one_tail_s), (tail, tail_s) = (
            timed(partial(verify_patterns, design, model, patterns, mismatch=on), REPEATS)
            for on in (False, True)
            for model in (middle, cell)
        )
        verified = whole.levels[-1].verified_accuracy
        bare = verify_patterns(design, cell.without_residual(), patterns, [3]).levels[0].verified_accuracy
        unknown = [
            percent(max(level.unknown for level in run.levels) / len(patterns)) for run in (whole, tail)
        ]
        print_row(
            design.name, cell.name, percent(verified), percent(bare), percent(bare - verified), unknown[0],
            f"{one_s:.2f} / {whole_s:.2f}", f"{whole_s / one_s:.1f}", f"{tail_s / one_tail_s:.1f}",
            unknown[1],
        )  # fmt: skip


def percent(share):
    return f"{100 * share:.1f}"


def main():
    jobs = {job.__name__: job for job in (mismatch, conditions)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=list(jobs))
    parser.add_argument("designs", nargs="+", help="files or built-in names")
    parser.add_argument("--cell", help="default: each design's own")
    parser.add_argument("--chips", type=int, help="default: 20,000")
    arguments = parser.parse_args()
    problems = []
    for design in map(resolve_design, arguments.designs):
        cell = resolve_cell(design, arguments.cell)
        problems.append((design, cell, resolve_patterns(design, cell, None)))
    warm_up()
    jobs[arguments.job](problems, arguments)


if __name__ == "__main__":
    main()
