"""Verified accuracy in the paper's way, and after each addition to it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from tasks import (
    ONE_SYMBOL,
    PAPER_CELL,
    SIGMAS,
    Effort,
    Task,
    cell,
    held_out_patterns,
    paper_design,
    splits,
    trained,
)

from dse.chip.cost import cost
from dse.errors import DseError, DseWarning
from dse.network import Design, load_design
from dse.network.coverage import uncovered
from dse.network.file import built_in_designs
from dse.verify import estimate_yield, verify_patterns

WANTED_YIELD = 0.95


@dataclass(frozen=True)
class Step:
    title: str
    design: Callable[[Task, int], Design]  # of a task and a seed
    cell: str
    method: str


def _aware(cell_name: str) -> Callable[[Task, int], Design]:
    return lambda task, seed: trained(task, "variation-aware", cell_name, seed)


ZONOTOPE = Step("zonotope", paper_design, ONE_SYMBOL, "zonotope")
STEPS = (
    Step("the paper's way", paper_design, ONE_SYMBOL, "polyzonotope"),
    Step("+ splitting", paper_design, ONE_SYMBOL, "split"),
    Step("+ each cell's own residual", paper_design, PAPER_CELL, "split"),
    Step("+ piecewise model", paper_design, "compact", "split"),
    Step("+ variation-aware training", _aware("compact"), "compact", "split"),
    Step("+ `matched` cell", _aware("matched"), "matched", "split"),
)
SEARCH = "+ search"


@dataclass(frozen=True)
class Score:
    """One design on its task's test split."""

    architecture: str
    cell: str
    patterns: int
    accuracies: tuple[float, ...]  # nominal, then verified at each of SIGMAS
    unknown: float  # the share of patterns that are neither verified nor falsified at the last σ
    with_mismatch: float | None  # the accuracy that WANTED_YIELD of the sampled chips reach
    weights: int
    area_um2: float | None
    verified_with_mismatch: float | None  # at the last σ
    uncovered: tuple[str, ...]  # why the model verifies nothing of this design, if so


def score_step(task: Task, step: Step, effort: Effort) -> list[Score]:
    """A score for each training seed. None is chosen: the tables give their mean."""
    seeds = effort.seeds if task.small else effort.mnist_seeds
    return [_score(task, step.design(task, seed), step.cell, step.method, effort) for seed in range(seeds)]


def score_reference(task: Task, effort: Effort) -> list[Score]:
    """The shipped design that the task's sweep found, on its own cell; nothing if there is none."""
    if task.name not in built_in_designs():
        return []
    design = load_design(task.name)
    if design.data is None or design.data.splits().test.sha256 != splits(task.data).test.sha256:
        raise DseError(f"The design {task.name} has another test split, so it may have seen these patterns.")
    return [_score(task, design, design.cell.name, "split", effort)]


def _score(task: Task, design: Design, cell_name: str, method: str, effort: Effort) -> Score:
    model, patterns = cell(cell_name), held_out_patterns(task, design).first(effort.scored)
    options = {"budget": effort.boxes, "margin_tolerance": 1.0}
    reasons = tuple(uncovered(design, model))
    with warnings.catch_warnings(action="ignore", category=DseWarning):  # the tables give the unknown ones
        result = verify_patterns(design, model, patterns, SIGMAS, method=method, **options)
        with_mismatch = proved = None
        if model.has_mismatch and model.form != "paper" and not reasons:  # the paper's model has no mismatch
            (level,) = verify_patterns(
                design, model, patterns, SIGMAS[-1:], mismatch=True, counterexamples=False, **options
            ).levels
            proved = level.verified_accuracy
        if proved is not None and effort.mismatch_chips:
            curve = estimate_yield(design, model, patterns, 1.0, mismatch=True, chips=effort.mismatch_chips)
            with_mismatch = float(np.max(curve.accuracies[curve.curve_estimate >= WANTED_YIELD]))
    return Score(
        architecture=design.architecture,
        cell=cell_name,
        patterns=len(patterns),
        accuracies=(result.nominal_accuracy, *(level.verified_accuracy for level in result.levels)),
        unknown=result.levels[-1].unknown / len(patterns),
        with_mismatch=with_mismatch,
        weights=design.weight_count,
        area_um2=cost(design, model).area_um2,
        verified_with_mismatch=proved,
        uncovered=reasons,
    )
