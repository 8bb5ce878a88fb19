"""One trial: train, then score. It needs no file, so it can run on any machine."""

import math
import platform
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from dse import __version__
from dse.cell import CellModel
from dse.data import Dataset, DataSource
from dse.errors import DseError
from dse.network import CellRef, Design, to_patterns
from dse.network.evaluate import accuracy, evaluate
from dse.network.file import design_text
from dse.search import metrics
from dse.search.experiment import Scoring
from dse.search.metrics import Constraint, Objective
from dse.search.record import Params, TrialRecord
from dse.search.scoring import costs, evidence, means, measure, merits
from dse.search.space import training_settings
from dse.training import Checkpoint, train

CHECKPOINT_SHARE = 0.4
HOPELESS_GAP = 0.1
CURVE_POINTS = 50


@dataclass(frozen=True, eq=False)
class Task:
    """What all trials of a sweep share. The test split is not part of it."""

    name: str
    train: Dataset
    validation: Dataset
    source: DataSource
    cells: Mapping[str, CellModel]
    cell_refs: Mapping[str, CellRef]
    scoring: Scoring
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    seed: int


@dataclass(frozen=True)
class Request:
    """`rivals` holds the metrics of the designs on the front, for stopping early."""

    number: int
    params: Params
    rivals: tuple[Mapping[str, float], ...] = ()


@dataclass(frozen=True)
class Outcome:
    record: TrialRecord
    design_text: str | None = None


def failure(request: Request, reason: str, started: float) -> Outcome:
    seconds = time.time() - started
    return Outcome(
        TrialRecord(request.number, "failed", request.params, reason=reason, started=started, seconds=seconds)
    )


def run_trial(task: Task, request: Request) -> Outcome:
    """Whatever goes wrong becomes a failed trial with its reason."""
    started = time.time()
    try:
        record, design = _run(task, request)
    except Exception as error:
        reason = str(error) if isinstance(error, DseError) else f"{type(error).__name__}: {error}"
        record, design = replace(failure(request, reason[:2000], started).record, seed=task.seed), None
    record = replace(record, started=started, seconds=time.time() - started, versions=versions())
    return Outcome(record, None if design is None else design_text(design))


@cache
def versions() -> dict[str, str]:
    found = {"dse": __version__, "python": platform.python_version()}
    for package in ("tensorflow", "numpy", "optuna"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # installed under another name, such as tensorflow-cpu
            continue
    return found


def folds(task: Task) -> Iterator[tuple[Dataset, Dataset]]:
    """(training, held-out) parts of the training and validation splits together, stratified."""
    pool = replace(
        task.train,
        features=np.concatenate([task.train.features, task.validation.features]),
        labels=np.concatenate([task.train.labels, task.validation.labels]),
    )
    # The splits are shuffled already. Dealing them out in the order of their classes stratifies the folds.
    fold_of = np.argsort(np.argsort(pool.labels, kind="stable")) % task.scoring.folds
    for fold in range(task.scoring.folds):
        yield pool.take(np.flatnonzero(fold_of != fold)), pool.take(np.flatnonzero(fold_of == fold))


def _run(task: Task, request: Request) -> tuple[TrialRecord, Design | None]:
    settings, key = training_settings(request.params), str(request.params["cell"])
    cell, seeds = task.cells[key], range(task.seed, task.seed + task.scoring.seeds)
    labels: dict[str, Any] = {"cell_ref": task.cell_refs[key], "source": task.source, "name": task.name}
    watch = _Watch(task, cell, request.rivals)
    runs: list[tuple[TrialRecord, Design, dict[str, float]]] = []
    for seed in seeds:
        trained = train(settings, task.train, cell, seed, callback=None if runs else watch, **labels)
        record = TrialRecord(
            request.number,
            "stopped",
            request.params,
            watch.figures,
            watch.reason,
            trained.design.architecture,
            seed,
            curve=trained.curve[:: -math.ceil(len(trained.curve) / CURVE_POINTS)][::-1],
        )
        if watch.reason is not None:
            return record, None
        found = evidence(trained.design, cell, task.validation, task.scoring)
        runs.append((record, trained.design, measure(found, merits(found)) | costs(found)))
    record, design, figures = min(runs, key=lambda run: _preference(task, run[2]))
    if task.scoring.repeats:
        repeats = [run[2] for run in runs]
        if task.scoring.folds > 1:
            repeats = [
                measure(
                    evidence(train(settings, part, cell, seed).design, cell, held_out, task.scoring),
                    map(metrics.metric, task.scoring.scores),
                )
                for part, held_out in folds(task)
                for seed in seeds
            ]
        figures |= means(
            [{name: each[name] for name in task.scoring.scores if name in each} for each in repeats]
        )
    figures = dict(sorted({**watch.figures, **figures}.items()))
    return replace(record, state="scored", metrics=figures, design_sha256=design.sha256), design


def _preference(task: Task, figures: Mapping[str, float]) -> tuple[float, ...]:
    """Which of a trial's seeds gives its design: as in the ranking, by that design's own figures."""
    own = [each for each in task.constraints if not each.metric.startswith(metrics.MEAN_PREFIX)]
    first = Objective(task.objectives[0].metric.removeprefix(metrics.MEAN_PREFIX))
    return sum(each.violation(figures) for each in own), first.loss(figures), -figures[metrics.MARGIN]


class _Watch:
    """Looks at a run once, part-way, and stops it if a design that costs no more was far ahead by then."""

    def __init__(self, task: Task, cell: CellModel, rivals: tuple[Mapping[str, float], ...]) -> None:
        self._task, self._cell, self._rivals = task, cell, rivals
        self.figures: dict[str, float] = {}
        self.reason: str | None = None

    def __call__(self, checkpoint: Checkpoint) -> bool:
        if self.figures or not CHECKPOINT_SHARE * checkpoint.steps <= checkpoint.step < checkpoint.steps:
            return False
        design, data = checkpoint.design(), self._task.validation
        patterns = to_patterns(design, data)
        own = accuracy(design, evaluate(design, self._cell, patterns.inputs_na), patterns.labels)
        self.figures = {metrics.CHECKPOINT: own}
        # Two standard errors, so that a small validation split does not stop a trial by chance.
        bar = own + max(HOPELESS_GAP, 2 * math.sqrt(own * (1 - own) / len(patterns)))
        ahead = [rival for rival in self._rivals if rival.get(metrics.CHECKPOINT, 0.0) > bar]
        # Pruning is not complete yet, so the cost of a design that prunes is still unknown.
        spent = (
            costs(evidence(design, self._cell, data, self._task.scoring))
            if ahead and not design.omit_zero_cells
            else {}
        )
        priced = [objective.metric for objective in self._task.objectives if not objective.maximize]
        for rival in ahead:
            if all(rival[name] <= spent.get(name, -math.inf) for name in priced):
                self.reason = (
                    f"Its accuracy after {checkpoint.step} of {checkpoint.steps} steps was {own:.1%}, where "
                    f"a design that costs no more had {rival[metrics.CHECKPOINT]:.1%}."
                )
        return self.reason is not None
