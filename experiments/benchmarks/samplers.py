"""The samplers against random search: the hypervolume of the front after equally many trials.

    OMP_NUM_THREADS=1 python experiments/benchmarks/samplers.py [EXPERIMENT] [TRIALS] [tpe,nsga2,random]

The front is that of verified accuracy at 3σ on validation data against the logarithm of area. The box that
it is measured in is the same for all sweeps: accuracy from 50 to 100 %, and area from the least to the most
of any design found. Each of five seeds drives both the sampler and the training.
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np

from dse.search.driver import Driver
from dse.search.experiment import Scoring
from dse.search.experiment_file import load_experiment
from dse.search.metrics import AREA, verified_metric
from dse.search.plan import prepare
from dse.search.resume import open_sweep
from dse.search.workers import InProcess

SEEDS = range(5)
ACCURACY = verified_metric(3)
LEAST_ACCURACY = 0.5


def designs(experiment, trials):
    """(design, 2): the accuracy and area of each that a sweep finds."""
    plan, records = prepare(experiment), []
    with tempfile.TemporaryDirectory() as store:
        Driver(plan, open_sweep(plan, store), trials).run(InProcess(plan.task), records.append)
    return np.array(
        [[each.metrics[ACCURACY], each.metrics[AREA]] for each in records if each.state == "scored"]
    )


def hypervolume(points, least_area, most_area):
    """The share of the box that these designs dominate."""
    accuracy, area = points[np.argsort(points[:, 1])].T
    heights = np.maximum.accumulate(np.maximum(accuracy - LEAST_ACCURACY, 0)) / (1 - LEAST_ACCURACY)
    return heights @ np.diff(np.log([*area, most_area])) / np.log(most_area / least_area)


def main(name="iris", trials="40", samplers="tpe,random"):
    base = replace(load_experiment(name), scoring=Scoring(sigmas=[3.0], boxes=20)).with_search(
        objectives=[ACCURACY, AREA]
    )
    found = {
        sampler: [
            designs(replace(base, seed=seed).with_search(sampler=sampler), int(trials)) for seed in SEEDS
        ]
        for sampler in samplers.split(",")
    }
    areas = np.concatenate([points[:, 1] for runs in found.values() for points in runs])
    volumes = {
        sampler: np.array([hypervolume(points, areas.min(), areas.max()) for points in runs])
        for sampler, runs in found.items()
    }
    print(f"| {name}, {trials} trials | hypervolume by seed | mean | seeds won against random |")
    print("|---|---|---|---|")
    for sampler, values in volumes.items():
        won = "" if sampler == "random" else f"{(values > volumes['random']).sum()} of {len(SEEDS)}"
        print(
            f"| {sampler} | {', '.join(f'{value:.3f}' for value in values)} | {values.mean():.3f} | {won} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
