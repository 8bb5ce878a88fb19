"""How many trials a sampler needs to reach the hypervolume that random search ends with.

    OMP_NUM_THREADS=1 python experiments/benchmarks/samplers.py [--tasks breast_cancer,digits] [--samplers gp]

Every trial is a real one, in the default space of the data, without early stopping. The Pareto set is that
of accuracy verified with mismatch at 3σ against the logarithm of chip area. Its hypervolume is measured from
the accuracy of the largest class, or 50 % if that is more, and from the largest area of any random trial.
Validation splits are large, and area is continuous, so hypervolumes do not tie.

Random search needs no history, so its seeds draw their trials from one pool. Another sampler's run ends once
it has reached the hypervolume of the random search of its seed. `gp-cold` is `gp` without its first guesses.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom
from sklearn.datasets import load_digits

from dse.files import digest_of
from dse.scoring.metrics import CHIP_AREA, verified_metric
from dse.search.experiment.file import parse_experiment
from dse.search.experiment.plan import prepare
from dse.search.samplers.proposer import Proposer
from dse.search.samplers.surrogate import random_point
from dse.search.trials.trial import Request, run_trial

SEEDS = 10
ACCURACY = verified_metric(3, mismatch=True)
TASKS = {
    "breast_cancer": {"data": {"name": "breast_cancer", "validation": 0.5, "test": 0.05}},
    "digits": {
        "data": {"name": "digits.csv", "validation": 0.2, "test": 0.05},
        "network": {"depth": {"min": 0, "max": 1}, "width": {"min": 4, "max": 16}},
    },
}
COMMON = {
    "training": {"steps": 300},
    "scoring": {"sigmas": [3], "folds": 1, "boxes": 10},
    "search": {"objectives": [ACCURACY, CHIP_AREA], "early_stopping": False},
}


def planned(task):
    with tempfile.TemporaryDirectory() as folder:
        load_digits(as_frame=True).frame.to_csv(Path(folder) / "digits.csv", index=False)
        return prepare(parse_experiment({"name": task, **TASKS[task], **COMMON}, Path(folder)))


def hypervolume(records, least_accuracy, most_area):
    """In points of accuracy times factors of e in area."""
    points = [(each.metrics[CHIP_AREA], each.metrics[ACCURACY]) for each in records if each.state == "scored"]
    area, accuracy = np.array(sorted([*points, (most_area, 0.0)])).T
    heights = np.maximum.accumulate(np.maximum(accuracy - least_accuracy, 0))
    return 100 * heights[:-1] @ np.diff(np.log(np.clip(area, 1.0, most_area)))


def trials_to_reach(plan, sampler, seed, target, volume, trial, most):
    """More than `most` if it never does."""
    experiment = replace(plan.experiment, seed=seed).with_search(sampler=sampler.removesuffix("-cold"))
    tried, records = set(), []
    first = () if sampler.endswith("-cold") else plan.first_trials
    proposer = Proposer(experiment, lambda params: digest_of(params) not in tried, first, plan.rough_cost)
    while len(records) < most:
        params = proposer.propose(len(records))
        tried.add(digest_of(params))
        records.append(replace(trial(params), number=len(records)))
        proposer.remember(records[-1])
        if volume(records) >= target:
            return len(records)
    return most + 1


def median_text(values, form):
    """The median, and the order statistics that hold it with a confidence of at least 95 %."""
    ordered, outside = np.sort(values), int(binom.ppf(0.025, len(values), 0.5))
    return f"{np.median(values):{form}} ({ordered[outside - 1]:{form}} to {ordered[-outside]:{form}})"


def compare(task, samplers, trials, pool_size):
    plan, known, rng = planned(task), {}, np.random.default_rng(0)

    def trial(params):
        if digest_of(params) not in known:
            known[digest_of(params)] = run_trial(plan.task, Request(0, params)).record
        return known[digest_of(params)]

    pool = [trial(random_point(plan.experiment.space, rng)) for _ in range(pool_size)]
    largest_class = np.bincount(plan.task.validation.labels).max() / len(plan.task.validation)
    most_area = max(each.metrics.get(CHIP_AREA, 0.0) for each in pool)
    volume = partial(hypervolume, least_accuracy=max(0.5, largest_class), most_area=most_area)
    targets = [volume([pool[i] for i in rng.permutation(pool_size)[:trials]]) for _ in range(SEEDS)]
    for sampler in samplers:
        needed = [trials_to_reach(plan, sampler, *each, volume, trial, trials) for each in enumerate(targets)]
        by_seed = ", ".join(str(count) if count <= trials else "never" for count in needed)
        cells = task, median_text(targets, ".1f"), sampler, median_text(needed, "g"), by_seed
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", default=",".join(TASKS))
    parser.add_argument("--samplers", default="gp", help="of gp, gp-cold, tpe and nsga2")
    parser.add_argument("--trials", type=int, default=60, help="of random search")
    parser.add_argument("--pool", type=int, default=180)
    options = parser.parse_args()
    print(f"Medians of {SEEDS} seeds, with 95 % confidence intervals.\n")
    print(
        f"| task | hypervolume of {options.trials} random trials | sampler | trials to reach it | by seed |"
    )
    print("|---|---|---|---|---|")
    for task in options.tasks.split(","):
        compare(task, options.samplers.split(","), options.trials, options.pool)


if __name__ == "__main__":
    main()
