"""Variation-aware training against the paper's way, quantization after training, at equal architecture.

    python experiments/benchmarks/robustness.py [--cell compact] [--seeds 5] [--tasks iris ...]

The paper's way runs twice: with the default settings, and with the settings of the variation-aware run
(its pruning, bits and currents), which shows what the method alone gains. Accuracies are means over the
seeds, on at most `--patterns` of the validation split. Unknown patterns count as lost.
"""

import argparse
from dataclasses import replace

import numpy as np

from dse.cell import load_cell
from dse.data import DataSource
from dse.network import to_patterns
from dse.training import Architecture, Convolution, Quantization, TrainingSettings, train
from dse.verify import verify_patterns

# Chosen for `compact`, whose variation sits in the low bits and in an offset that every cell has.
DIGITS = {"unit_current_na": 200.0, "headroom": 0.02, "temperature": 0.5, "margin": 0.2, "pruning": 0.7}
TASKS = {
    "iris": (
        "iris",
        Architecture((8,)),
        {"scaling": "minmax", "unit_current_na": 400.0, "temperature": 0.2, "margin": 0.2, "pruning": 0.3},
    ),
    "breast_cancer": (
        "breast_cancer",
        Architecture((8, 16), single_output=True),
        {"quantization": Quantization(weight_bits=3), "pruning": 0.5},
    ),
    "mnist_dense": ("mnist-5k", Architecture((10,)), DIGITS),
    "mnist_cnn": (
        "mnist-5k",
        Architecture((64,), (Convolution(1, 7),)),
        {**DIGITS, "pruning": 0.8, "chips": 3},
    ),
}
PAPER = "the paper's way"


def accuracies(settings, splits, cell, seed, options):
    """Nominal, verified at 3σ, and unknown there."""
    design = train(settings, splits.train, cell, seed).design
    patterns = to_patterns(design, splits.validation).first(options.patterns)
    result = verify_patterns(design, cell, patterns, (3.0,), budget=options.budget)
    return (
        result.nominal_accuracy,
        result.levels[0].verified_accuracy,
        result.levels[0].unknown / len(patterns),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cell", default="compact")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--patterns", type=int, default=120)
    parser.add_argument("--budget", type=int, default=300, help="boxes per pattern")
    options = parser.parse_args()
    cell = load_cell(options.cell)
    print("| task | training | nominal % | 3σ % (range) | unknown % | points lost | over the paper's way |")
    print("|---|---|---|---|---|---|---|")
    for task in options.tasks:
        data, architecture, changes = TASKS[task]
        splits, aware, lost = DataSource(data).splits(), TrainingSettings(architecture, **changes), {}
        runs = {
            PAPER: TrainingSettings(architecture, method="post-training"),
            "the same, with our settings": replace(aware, method="post-training"),
            "variation-aware": aware,
        }
        for title, settings in runs.items():
            found = [accuracies(settings, splits, cell, seed, options) for seed in range(options.seeds)]
            nominal, verified, unknown = 100 * np.array(found).T
            lost[title] = np.mean(nominal - verified)
            ratio = f"{lost[title] / lost[PAPER]:.2f}" if lost[PAPER] else "–"
            print(
                f"| {task} | {title} | {nominal.mean():.1f} | {verified.mean():.1f} ({verified.min():.0f} to "
                f"{verified.max():.0f}) | {unknown.mean():.1f} | {lost[title]:.1f} | {ratio} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
