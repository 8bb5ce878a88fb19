"""Variation-aware training against the paper's way, quantization after training, at equal architecture.

    python experiments/benchmarks/robustness.py [--cell compact] [--seeds 5] [--tasks iris ...]

All other settings are the defaults. Accuracies are on the validation split, as means over the seeds.
"""

import argparse

import numpy as np

from dse.cell import load_cell
from dse.data import DataSource
from dse.network import to_patterns
from dse.training import Architecture, Convolution, TrainingSettings, train
from dse.verify import verify_patterns

TASKS = {
    "iris": ("iris", Architecture((8,))),
    "breast_cancer": ("breast_cancer", Architecture((8, 16), single_output=True)),
    "mnist_dense": ("mnist-5k", Architecture((10,))),
    "mnist_cnn": ("mnist-5k", Architecture((64,), (Convolution(filters=1, kernel=7),))),
}
METHODS = ("post-training", "quantization-aware", "variation-aware")


def accuracies(settings, splits, cell, seed):
    """Nominal, and verified at 3σ."""
    design = train(settings, splits.train, cell, seed).design
    result = verify_patterns(design, cell, to_patterns(design, splits.validation), (3.0,))
    return result.nominal_accuracy, result.levels[0].verified_accuracy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cell", default="compact")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    options = parser.parse_args()
    cell = load_cell(options.cell)
    print("| task | method | nominal % | 3σ % (least to most) | points lost | over the paper's way |")
    print("|---|---|---|---|---|---|")
    for task in options.tasks:
        data, architecture = TASKS[task]
        splits, lost = DataSource(data).splits(), {}
        for method in METHODS:
            settings = TrainingSettings(architecture, method=method)
            found = [accuracies(settings, splits, cell, seed) for seed in range(options.seeds)]
            nominal, verified = 100 * np.array(found).T
            lost[method] = np.mean(nominal - verified)
            ratio = f"{lost[method] / lost[METHODS[0]]:.2f}" if lost[METHODS[0]] else "–"
            print(
                f"| {task} | {method} | {nominal.mean():.1f} | {verified.mean():.1f} "
                f"({verified.min():.1f} to {verified.max():.1f}) | {lost[method]:.1f} | {ratio} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
