"""Train a design."""

import importlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dse.cell import CellModel
from dse.data import Dataset, DataSource
from dse.errors import DseError
from dse.network import CellRef, Design
from dse.network.headroom import fit_unit_current
from dse.training.problem import pose
from dse.training.schedule import chunks, pruned_share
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
) -> Trained:
    """Train on all of `data`. On one machine, the same arguments give the same design.

    `cell_ref`, `source` and `name` are stored in the design. `callback` is called every 100 steps, and
    stops the run by returning True.
    """
    problem = pose(settings, data, cell)
    from dse.training import loop

    layout, entries = problem.layout, problem.layout.entries()

    def finish(vector: np.ndarray, step: int) -> Design:
        design = layout.design(vector)
        provenance = {**design.provenance, "seed": seed, "steps_taken": step}
        design = replace(design, cell=cell_ref or design.cell, data=source, name=name, provenance=provenance)
        return fit_unit_current(design, cell, data.features, settings.headroom)

    random = np.random.default_rng(seed)
    vector = layout.initial(random)
    state, (knobs, tables) = loop.start(vector), loop.to_tensors((problem.knobs, problem.tables))
    step, curve = 0, []
    for steps, batches in chunks(settings, problem.inputs, data.labels, random):
        if settings.pruning:
            entries = layout.pruned(entries, vector, pruned_share(settings, step))
        state, loss = loop.advance(problem.structure, state, batches, steps, entries, knobs, tables)
        step, vector = step + steps, state.vector.numpy()
        if not (math.isfinite(loss) and np.isfinite(vector).all() and np.isfinite(state.square).all()):
            raise Diverged(
                f"Training diverged within {step} steps: the loss or its gradient is not finite. "
                "Scale the inputs, lower the learning rate or raise the temperature."
            )
        curve.append((step, loss))
        checkpoint = Checkpoint(step, settings.steps, loss, cache(partial(finish, vector, step)))
        if callback is not None and callback(checkpoint):
            break
    return Trained(checkpoint.design(), tuple(curve), step < settings.steps)


def warm_up() -> None:
    """Import TensorFlow now, so that the first run does not have to."""
    importlib.import_module("dse.training.loop")


def compilations() -> int:
    """How many programs this process has compiled. TensorFlow keeps some memory for each, for good."""
    loop = sys.modules.get("dse.training.loop")
    return 0 if loop is None else int(loop.program.cache_info().misses)
