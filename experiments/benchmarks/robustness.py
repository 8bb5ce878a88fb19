"""The training methods at equal architecture and hardware, by accuracy verified with mismatch at 3σ.

    python experiments/benchmarks/robustness.py [--cell sized] [--size medium] [--seeds 3] [--tasks iris ...]

Each method has its default margin, but mismatch-aware training has none, as in sweeps. Accuracies are means
over the seeds, on the validation split. Unknown patterns count as lost.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from dse.cell import load_cell
from dse.data import DataSource
from dse.network import to_patterns
from dse.training import Architecture, Convolution, TrainingSettings, train
from dse.verify import verify_patterns

TASKS = {
    "iris": ("iris", Architecture((8,))),
    "breast_cancer": ("breast_cancer", Architecture((8,), single_output=True)),
    "mnist_dense": ("mnist-5k", Architecture((32,))),
    "mnist_cnn": ("mnist-5k", Architecture((), (Convolution(8, 5, 3),))),
}
METHODS = {
    "post-training, the paper's way": {"method": "post-training"},
    "variation-aware, with `mismatch`": {
        "method": "variation-aware",
        "mismatch": True,
        "mismatch_sigma": 3.0,
    },
    "mismatch-aware": {"method": "mismatch-aware", "margin": 0.0},
}


def figures(settings, splits, cell, seed):
    """Nominal and verified accuracy, and the CPU seconds of training."""
    start = time.process_time()
    design = train(settings, splits.train, cell, seed).design
    seconds, patterns = time.process_time() - start, to_patterns(design, splits.validation)
    result = verify_patterns(design, cell, patterns, (3.0,), mismatch=True, counterexamples=False)
    return 100 * result.nominal_accuracy, 100 * result.levels[0].verified_accuracy, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cell", default="sized")
    parser.add_argument("--size", help="default: the cell's own")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    options = parser.parse_args()
    cell = load_cell(options.cell)
    shared = TrainingSettings(
        unit_current_na=250.0,
        headroom=0.1,
        steps="auto",
        cell_sizes=(options.size,),
        storage="wired" if cell.covers_builds else None,
    )
    print("| task | training | nominal % | with mismatch % (range) | least CPU s |\n|---|---|---|---|---|")
    for task in options.tasks:
        data, architecture = TASKS[task]
        splits = DataSource(data).splits()
        for title, changes in METHODS.items():
            settings = replace(shared, architecture=architecture, **changes)
            nominal, verified, seconds = np.array(
                [figures(settings, splits, cell, seed) for seed in range(options.seeds)]
            ).T
            print(
                f"| {task} | {title} | {nominal.mean():.1f} | {verified.mean():.1f} ({verified.min():.0f} to "
                f"{verified.max():.0f}) | {seconds.min():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
