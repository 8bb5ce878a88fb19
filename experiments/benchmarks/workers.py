"""Trials per minute with two workers against one, on the same trials. It needs two idle cores.

    python experiments/benchmarks/workers.py [EXPERIMENT] [TRIALS]

The random sampler without early stopping gives both sweeps the same trials. The steady rate leaves out the
first few, which wait for TensorFlow's import and compilation; the whole time includes everything.
"""

import sys
import tempfile
import time

from dse.api.sweep import sweep
from dse.search.experiment.file import load_experiment
from dse.verify import warm_up

WARM_TRIALS = 4


def measure(experiment, trials, workers):
    """Steady trials per minute, the whole time in seconds, and the designs."""
    ends = {}
    with tempfile.TemporaryDirectory() as store:
        started = time.perf_counter()
        result = sweep(
            experiment,
            trials=trials,
            workers=workers,
            store=store,
            progress=lambda done, total: ends.setdefault(done, time.perf_counter()),
        )
        whole = time.perf_counter() - started
    rate = 60 * (trials - WARM_TRIALS) / (ends[trials] - ends[WARM_TRIALS])
    return rate, whole, [trial.design_sha256 for trial in result.trials]


def main(name="mnist_dense", trials="20"):
    experiment = load_experiment(name).with_search(sampler="random", early_stopping=False, finalists=0)
    warm_up()
    one, two = (measure(experiment, int(trials), workers) for workers in (1, 2))
    print(f"| {name}, {trials} trials | steady trials per minute | whole sweep |\n|---|---|---|")
    for title, (rate, whole, _) in (("1 worker", one), ("2 workers", two)):
        print(f"| {title} | {rate:.1f} | {whole:.0f} s |")
    print(f"| gain | {two[0] / one[0]:.2f} × | {one[1] / two[1]:.2f} × |")
    print(f"\nThe two sweeps gave {'the same' if one[2] == two[2] else 'DIFFERENT'} designs.")


if __name__ == "__main__":
    main(*sys.argv[1:])
