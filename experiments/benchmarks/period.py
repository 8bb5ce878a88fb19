"""The estimate of a whole chip's period against its transients, and the constants that fit best.

    python experiments/benchmarks/period.py iris breast_cancer mnist_full
    python experiments/benchmarks/period.py design.json --data patterns.csv --steps 4

Each design is also tried with half its unit current, and with three times its `unsettled_na`. The patterns
are the validation split.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from dse import load_design
from dse.api.inputs import resolve_cell, resolve_dataset
from dse.chip.period import DECISION_US, SLOW_CORNER, estimate_period_us
from dse.network import Design
from dse.network.patterns import to_patterns
from dse.signoff.period import measure_period


def variants(design: Design) -> Iterator[Design]:
    yield design
    yield replace(design, unit_current_na=design.unit_current_na / 2)
    yield replace(design, unsettled_na=3 * design.unsettled_na)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("designs", nargs="+")
    parser.add_argument("--data", help="the patterns of all designs")
    parser.add_argument("--steps", type=int, help="on each slow chip")
    parser.add_argument("--workers", type=int)
    options, rows = parser.parse_args(), []
    print(f"{'design':16}{'network':14}{'unit, nA':>9}{'unsettled':>10}{'measured, µs':>13}{'estimate':>9}")
    for own in map(load_design, options.designs):
        cell = resolve_cell(own)
        data = resolve_dataset(own, options.data) if options.data else own.data.splits().validation
        for design in variants(own):
            patterns = to_patterns(design, data)
            measured_us = measure_period(
                design, cell, patterns, options.workers, count=options.steps
            ).period_us
            rows.append((measured_us, estimate_period_us(design, cell, patterns)))
            print(
                f"{design.name:16}{design.architecture:14}{design.unit_current_na:9.0f}"
                f"{design.unsettled_na:10.0f}{measured_us:13.2f}{rows[-1][1]:9.2f}",
                flush=True,
            )
    measured_us, estimates_us = np.transpose(rows)
    terms = np.c_[(estimates_us - DECISION_US) / SLOW_CORNER, np.ones(len(rows))] / measured_us[:, None]
    best = nnls(terms, np.ones(len(rows)))[0]
    for title, constants in ("in use", (SLOW_CORNER, DECISION_US)), ("best", best):
        ratios = terms @ constants
        print(
            f"Constants {title}: {constants[0]:.2f} and {constants[1]:.2f} µs. The estimate is "
            f"{ratios.min():.2f} to {ratios.max():.2f} times the period, and off by "
            f"{np.median(np.abs(ratios - 1)):.0%} in the median."
        )


if __name__ == "__main__":
    main()
