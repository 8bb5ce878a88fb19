"""Train designs."""

import importlib
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.data import Dataset, DataSource
from dse.errors import DseError
from dse.network import CellRef, Design
from dse.training.methods.schedule import default_steps
from dse.training.run import Run
from dse.training.settings import TrainingSettings


class Diverged(DseError):
    """The loss or a weight stopped being a finite number."""


@dataclass(frozen=True)
class Checkpoint:
    """A run after `step` of its `steps`. `design()` builds the design as it is now."""

    step: int
    steps: int
    loss: float
    design: Callable[[], Design]


@dataclass(frozen=True)
class Trained:
    design: Design
    curve: tuple[tuple[int, float], ...]  # step, and the mean loss since the entry before
    stopped: bool  # by the callback, before the last step


def train(
    settings: TrainingSettings,
    data: Dataset,
    cell: CellModel,
    seed: int = 0,
    *,
    cell_ref: CellRef | None = None,
    source: DataSource | None = None,
    name: str = "design",
    callback: Callable[[Checkpoint], bool | None] | None = None,
    start: Design | None = None,
) -> Trained:
    """Train one design. On one machine, the same arguments give the same design.

    Args:
        settings: what is to be trained, and how.
        data: the training patterns; all of them are used.
        cell: the cell model to train for.
        seed: of the first weights and of the order of the patterns.
        cell_ref: how the design names its cell model; by default, by the model's name.
        source: where `data` comes from. The design stores it, to find its test split.
        name: the design's name.
        callback: called every 100 steps. It stops the run by returning True.
        start: a design to continue from. Its layers, preprocessing and classes are kept, so
            `settings.architecture` only counts its layers, and `data` must have its classes.
    """
    runs = [(data, seed)]
    return train_many(
        settings, runs, cell, cell_ref=cell_ref, source=source, name=name, callback=callback, start=start
    )[0]


def train_many(
    settings: TrainingSettings,
    runs: Sequence[tuple[Dataset, int]],
    cell: CellModel,
    *,
    cell_ref: CellRef | None = None,
    source: DataSource | None = None,
    name: str = "design",
    callback: Callable[[Checkpoint], bool | None] | None = None,
    start: Design | None = None,
) -> list[Trained]:
    """Train a design for each run, such as the folds and seeds of one trial; small ones as one batch.

    Args:
        settings: shared by all runs. With `steps="auto"`, all take as many as the first run's data asks for.
        runs: the training patterns and the seed of each. The results are in this order.
        cell: the cell model to train for.
        cell_ref: as for `train`.
        source: as for `train`.
        name: as for `train`.
        callback: sees the first run every 100 steps. If it stops that run, no other is returned.
        start: as for `train`.
    """
    if not runs:
        return []
    steps = default_steps(runs[0][0]) if settings.steps == "auto" else settings.steps
    started = [Run(settings, steps, data, cell, seed, start) for data, seed in runs]
    from dse.training.compiled import loop

    def design_of(run: Run, weights: Floats, step: int) -> Design:
        design = run.design(weights, step)
        return replace(design, cell=cell_ref or design.cell, data=source, name=name)

    first = started[0]
    for group in loop.groups(started):
        for step in loop.advance(group):
            _check_finite(group, step)
            if callback is not None and group[0] is first:
                design = cache(partial(design_of, first, first.weights(), step))
                if callback(Checkpoint(step, steps, first.curve[-1][1], design)) and step < steps:
                    return [Trained(design(), tuple(first.curve), True)]
    return [Trained(design_of(run, run.weights(), steps), tuple(run.curve), False) for run in started]


def _check_finite(runs: Sequence[Run], step: int) -> None:
    if not all(math.isfinite(run.curve[-1][1]) and np.isfinite(run.vector).all() for run in runs):
        raise Diverged(
            f"Training diverged within {step} steps: the loss or its gradient is not finite. "
            "Scale the inputs, lower the learning rate or raise the softmax temperature."
        )


def warm_up() -> None:
    """Import TensorFlow now, so that the first run does not have to."""
    importlib.import_module("dse.training.compiled.loop")


def compilations() -> int:
    """How many programs this process has compiled or loaded. Each keeps some memory, for good."""
    loop = sys.modules.get("dse.training.compiled.loop")
    return 0 if loop is None else len(loop.programs)
