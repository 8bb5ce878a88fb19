"""Memory and time per trial over a long sweep, with one worker, the default sampler, Optuna and MLflow.

    python experiments/benchmarks/long_sweep.py [EXPERIMENT] [TRIALS]

Trials are cut to 100 steps and a light scoring: short ones best show any growth of the rest.
"""

import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise

import psutil

from dse.api.sweep import sweep
from dse.search.experiment.definition import Scoring
from dse.search.experiment.file import load_experiment
from dse.search.experiment.plan import prepare
from dse.search.experiment.space import Choice

BLOCKS = 5


def reading(done):
    """Trials; wall, driver's and worker's seconds; driver's and worker's MB."""
    driver = psutil.Process()
    own, children = driver.cpu_times(), driver.children(recursive=True)
    worker_s = own.children_user + own.children_system + sum(sum(child.cpu_times()[:2]) for child in children)
    memory = [driver.memory_info().rss, sum(child.memory_info().rss for child in children)]
    return done, time.perf_counter(), own.user + own.system, worker_s, *(size / 2**20 for size in memory)


def main(name="iris", trials="500"):
    experiment = prepare(load_experiment(name)).experiment.with_search(finalists=0)
    space = {**experiment.space, "steps": Choice((100,))}
    experiment = replace(experiment, space=space, scoring=Scoring(boxes=4))
    readings, block = [], int(trials) // BLOCKS

    def progress(done, total):
        if done % block == 0:
            readings.append(reading(done))

    with tempfile.TemporaryDirectory() as store:
        result = sweep(experiment, trials=int(trials), workers=1, store=store, progress=progress)
    print("| trials | wall ms per trial | driver CPU ms | worker CPU ms | driver MB | worker MB |")
    print("|---|---|---|---|---|---|")
    for before, after in pairwise(readings):
        times = " | ".join(f"{1000 * (after[k] - before[k]) / block:.0f}" for k in (1, 2, 3))
        print(f"| {before[0] + 1} to {after[0]} | {times} | {after[4]:.0f} | {after[5]:.0f} |")
    print(f"\n{result.counts}")


if __name__ == "__main__":
    main(*sys.argv[1:])
