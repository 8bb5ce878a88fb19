"""Reproduce the paper's study on our cell, and measure what each of our additions gains.

    python experiments/paper/reproduce.py [--quick] -o DIR

DIR gets results.md, results.json, the figures, and the designs that were trained in the paper's way.
"""

import argparse
import os
import platform
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

import figures
import monte_carlo
import tables
from steps import SEARCH, STEPS, ZONOTOPE, score_reference, score_step
from tasks import PAPER_CELL, TASKS, Effort, Task, cell, paper_design

from dse import __version__
from dse.errors import DseError
from dse.files import format_document, write_atomic
from dse.network import save_design
from dse.report.cell_plots import cell_picture

FORMAT_VERSION = 1
START = time.monotonic()
FULL = Effort(
    seeds=3, mnist_seeds=1, scored=1000, boxes=200, chips=50, patterns=2, mnist_chips=4, mnist_patterns=1,
    mismatch_chips=200,
)  # fmt: skip
QUICK = replace(FULL, seeds=1, scored=100, boxes=100, chips=12, patterns=1, mnist_chips=0, mismatch_chips=60)
HELP = {
    "seeds": "training runs behind each figure of Iris and Breast Cancer",
    "mnist_seeds": "the same for the MNIST networks",
    "scored": "the most test patterns to score",
    "boxes": "the splitting's budget for a pattern and level",
    "chips": "transistor-level chips for Iris and Breast Cancer; 0 simulates none",
    "patterns": "patterns for each of those chips",
    "mnist_chips": "transistor-level chips for each MNIST network; 0 simulates none",
    "mnist_patterns": "patterns for each of those chips",
    "mismatch_chips": "model chips for the accuracy with mismatch",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--quick", action="store_true", help="one seed, few patterns and chips, no MNIST chips"
    )
    parser.add_argument("--task", action="append", choices=[task.name for task in TASKS], help="default: all")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="simulators at once; default: all cores but one"
    )
    parser.add_argument("--force", action="store_true", help="write into a folder that is not empty")
    for name, text in HELP.items():
        defaults = f"default {getattr(FULL, name)}, quick {getattr(QUICK, name)}"
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=f"{text} ({defaults})")
    arguments = parser.parse_args()
    for name in (*HELP, "workers"):
        least = 0 if name.endswith("chips") else 1
        if (value := getattr(arguments, name)) is not None and value < least:
            parser.error(f"--{name.replace('_', '-')} must be at least {least}")
    output = arguments.output
    if output.exists() and not (output.is_dir() and (arguments.force or not any(output.iterdir()))):
        parser.error(f"{output} is not an empty folder; name another, or pass --force to write into it")
    return arguments


def study(tasks: list[Task], effort: Effort, folder: Path, workers: int | None) -> str:
    """Run it, write its files into `folder`, and return the Markdown."""
    cells = {step.cell: cell(step.cell).sha256 for step in STEPS}
    failures: list[str] = []
    scores, zonotope, widths, comparisons, pictures = {}, {}, {}, {}, {}
    with monte_carlo.simulations(tasks, effort, workers or max(1, (os.cpu_count() or 1) - 1)) as simulated:
        for task in tasks:
            steps = scores[task] = {}
            for step in STEPS:
                say(f"{task.title}: {step.title}")
                steps[step.title] = score_step(task, step, effort)
            steps[SEARCH] = score_reference(task, effort)
            zonotope[task] = score_step(task, ZONOTOPE, effort)
            widths[task] = monte_carlo.relative_widths(task, effort.boxes)
            save_design(paper_design(task), folder / "designs" / f"{task.name}.json")
        for task in tasks:
            say(f"{task.title}: simulation and figures")
            chips = None
            try:
                chips = simulated[task].result() if task in simulated else None
            except DseError as error:
                failures.append(f"{task.title} could not be simulated. {error}")
            comparisons[task] = monte_carlo.compare(task, chips, effort.boxes) if chips else None
            example, title = figures.example_of(task, chips)
            pictures[f"enclosure-{task.name}.png"] = figures.enclosure_figure(example, title)
            if task.name == "iris":
                pictures["zonotope.png"] = figures.enclosure_figure(
                    example, title, ("zonotope", "polyzonotope")
                )
    pictures |= {"steps.png": figures.steps_figure(scores), "cell.png": cell_picture(cell(PAPER_CELL))}

    text = "\n\n".join(
        [
            introduction(effort),
            tables.accuracy_section(scores),
            tables.monte_carlo_section(comparisons),
            tables.zonotope_section(scores, zonotope, widths),
            tables.steps_section(scores, effort.mismatch_chips),
            "## Figures",
            *(f"![{name.removesuffix('.png')}]({name})" for name in pictures),
        ]
    )
    results = {
        task.name: {
            "steps": {title: list(map(asdict, seeds)) for title, seeds in scores[task].items()},
            "zonotope": list(map(asdict, zonotope[task])),
            "relative_widths": widths[task],
            "monte_carlo": asdict(found) if (found := comparisons[task]) else None,
            "published": asdict(task.published),
        }
        for task in tasks
    }
    body = {"dse": __version__, "effort": asdict(effort), "cells": cells, "tasks": results}
    write_atomic(folder / "results.json", format_document("paper-study", FORMAT_VERSION, body))
    for name, content in (pictures | {"results.md": (text + "\n").encode()}).items():
        write_atomic(folder / name, content)
    if failures:
        raise DseError(f"{failures[0]} All other results are in {folder / 'results.md'}.")
    return text


def introduction(effort: Effort) -> str:
    return (
        "# The paper's study on our cell\n\n"
        f"dse {__version__}, {os.cpu_count()} {platform.machine()} cores, {time.monotonic() - START:.0f} s. "
        f"Accuracies are on the test splits: the mean of {effort.seeds} training seed(s), and of "
        f"{effort.mnist_seeds} for MNIST, with any range in brackets. Training has its default settings, and "
        f"splitting at most {effort.boxes} boxes a verdict. The paper's transistor sizes and coefficients "
        "are unpublished, so its figures come from another circuit, and its times from other machines. "
        "MNIST here is `mnist-5k`: 5,000 digits at 14×14, of which 3,500 train."
    )


def say(message: str) -> None:
    print(f"[{time.monotonic() - START:4.0f} s] {message}", file=sys.stderr)


def main() -> None:
    arguments = parse_arguments()
    stated = {name: value for name in HELP if (value := getattr(arguments, name)) is not None}
    effort = replace(QUICK if arguments.quick else FULL, **stated)
    tasks = [task for task in TASKS if task.name in (arguments.task or [task.name])]
    try:
        print(study(tasks, effort, arguments.output, arguments.workers))
    except DseError as error:
        sys.exit(f"Error: {error}")
    say(f"Wrote {arguments.output / 'results.md'}")


if __name__ == "__main__":
    main()
