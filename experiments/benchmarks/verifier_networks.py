"""The networks of the verifier's benchmarks: the paper's four architectures, and one of five layers.

They are trained with the default settings and seed 0, and are kept in a folder so that each is trained once.
Run this file to train them ahead, for an environment without TensorFlow.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from dse.cell import CellModel, load_cell
from dse.data import Dataset, DataSource
from dse.network import Design, Patterns, load_design, save_design, to_patterns
from dse.training import Architecture, Convolution, TrainingSettings, train

Result = TypeVar("Result")
DESIGNS = Path("build/benchmark-designs")
NETWORKS = {
    "Iris": ("iris", Architecture(hidden=(8,))),
    "Breast Cancer": ("breast_cancer", Architecture(hidden=(8, 16), single_output=True)),
    "MNIST": ("mnist-5k", Architecture(hidden=(10,))),
    "MNIST CNN": ("mnist-5k", Architecture(hidden=(64,), convolutions=(Convolution(filters=1, kernel=7),))),
    "Five layers": ("mnist-5k", Architecture(hidden=(32, 32, 32, 32))),
}


def options(description: str | None, cell: str, training: str = "variation-aware") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cell", default=cell)
    parser.add_argument("--training", default=training, help="the training method")
    parser.add_argument("--patterns", type=int, default=100)
    parser.add_argument("--only", action="append", choices=list(NETWORKS), help="repeatable")
    parser.add_argument("--designs", type=Path, default=DESIGNS)
    return parser


def trained(name: str, cell: CellModel, training: str, folder: Path) -> tuple[Design, Dataset]:
    """One of `NETWORKS`, and its test split."""
    data, architecture = NETWORKS[name]
    splits = DataSource(data).splits()
    path = folder / f"{name.lower().replace(' ', '_')}-{training}-{cell.sha256[:12]}.json"
    if not path.exists():
        settings = TrainingSettings(architecture=architecture, method=training)
        save_design(train(settings, splits.train, cell, 0, name=name).design, path)
    return load_design(path), splits.test


def networks(arguments: argparse.Namespace) -> Iterator[tuple[str, Design, CellModel, Patterns]]:
    """Each with so many patterns of its test split, in a fixed random order."""
    cell = load_cell(arguments.cell)
    for name in arguments.only or NETWORKS:
        design, test = trained(name, cell, arguments.training, arguments.designs)
        patterns = to_patterns(design, test)
        order = np.random.default_rng(0).permutation(len(patterns))[: arguments.patterns]
        yield name, design, cell, Patterns(patterns.inputs_na[order], patterns.labels[order])


def timed(job: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """The result, and the least CPU time of so many runs."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = job()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    for title, network, *_ in networks(options(__doc__, "compact-paper", "post-training").parse_args()):
        print(title, network.architecture)
