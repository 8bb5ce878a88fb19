"""One trial: train, then score. It needs no file, so it can run on any machine."""

import math
import platform
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata

from numba.core.errors import NumbaError

from dse import __version__
from dse.cell import CellModel
from dse.data import Dataset, DataSource
from dse.data.splits import folds
from dse.errors import DseError, InstallationError
from dse.network import CellRef, Design
from dse.network.file import design_text
from dse.scoring import metrics
from dse.scoring.figures import costs, means, measure, merits
from dse.scoring.metrics import Constraint, Objective
from dse.scoring.scorer import Scorer
from dse.search.experiment.definition import Scoring
from dse.search.experiment.space import training_settings
from dse.search.store.record import Params, State, TrialRecord
from dse.search.trials.screening import FEW_PATTERNS, Screen
from dse.training import train_many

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
    looks: int  # how often a trial may be stopped: never, part-way through training, or also after it


@dataclass(frozen=True)
class Request:
    """`rivals` holds the metrics and estimates of the designs on the Pareto set, for stopping early."""

    number: int
    params: Params
    rivals: tuple[Mapping[str, float], ...] = ()


@dataclass(frozen=True)
class Outcome:
    record: TrialRecord
    design_text: str | None = None


def scorer(design: Design, cell: CellModel, data: Dataset, scoring: Scoring) -> Scorer:
    yields = scoring.yield_target, scoring.yield_drop, scoring.yield_chips
    return Scorer(design, cell, data, scoring.sigmas, scoring.boxes, *yields)


def failure(request: Request, reason: str, started: float) -> Outcome:
    seconds = time.time() - started
    return Outcome(
        TrialRecord(request.number, "failed", request.params, reason=reason, started=started, seconds=seconds)
    )


def broken_installation(cause: str) -> InstallationError:
    return InstallationError(
        f"Trials cannot run on this installation: {cause.strip()[:500].rstrip('.')}. No trial is used up: "
        "once that is mended, the same command resumes the sweep."
    )


def run_trial(task: Task, request: Request) -> Outcome:
    """Whatever goes wrong becomes a failed trial with its reason, unless it is the installation's fault."""
    started = time.time()
    try:
        record, design = _run(task, request)
    except (InstallationError, ImportError, OSError, NumbaError) as error:  # a trial has no file of its own
        raise broken_installation(str(error)) from error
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


def _run(task: Task, request: Request) -> tuple[TrialRecord, Design | None]:
    settings, key, scoring = training_settings(request.params), str(request.params["cell"]), task.scoring
    cell, seeds = task.cells[key], range(task.seed, task.seed + scoring.seeds)
    parts = list(folds(task.train, task.validation, scoring.folds)) if scoring.folds > 1 else []
    repeats = [(part, held_out, seed) for part, held_out in parts for seed in seeds]

    def on(design: Design, data: Dataset = task.validation) -> Scorer:
        return scorer(design, cell, data, scoring)

    watched = task.objectives if task.looks else ()
    screen = Screen(on, task.validation, settings, watched, task.constraints, request.rivals)
    trained = train_many(
        settings,
        [*((task.train, seed) for seed in seeds), *((part, seed) for part, _, seed in repeats)],
        cell,
        cell_ref=task.cell_refs[key],
        source=task.source,
        name=task.name,
        callback=screen.part_way,
    )

    def record(index: int, state: State, figures: Mapping[str, float]) -> TrialRecord:
        design, curve = trained[index].design, trained[index].curve
        return TrialRecord(
            request.number,
            state,
            request.params,
            dict(sorted({**screen.figures, **figures}.items())),
            screen.reason,
            design.architecture,
            seeds[index],
            design.sha256 if state == "scored" else None,
            curve=curve[:: -math.ceil(len(curve) / CURVE_POINTS)][::-1],
            estimates=screen.estimates,
        )

    # A second look pays only where scoring is much more work than it is. Another seed may be luckier.
    again = task.looks > 1 and len(seeds) == 1 and (parts or len(task.validation) > 2 * FEW_PATTERNS)
    if screen.reason is not None or (again and screen.trained(trained[0].design)):
        return record(0, "stopped", {}), None
    found = [on(each.design) for each in trained[: len(seeds)]]
    runs = [measure(each, merits(each)) | costs(each) for each in found]
    best = min(range(len(runs)), key=lambda index: _preference(task, runs[index]))
    if not scoring.repeats:
        return record(best, "scored", runs[best]), trained[best].design
    if parts:
        found = [
            on(each.design, held) for each, (_, held, _) in zip(trained[len(seeds) :], repeats, strict=True)
        ]
    averages = means([measure(each, map(metrics.metric, scoring.scores)) for each in found])
    return record(best, "scored", runs[best] | averages), trained[best].design


def _preference(task: Task, figures: Mapping[str, float]) -> tuple[float, ...]:
    """Which of a trial's seeds gives its design: as in the ranking, by that design's own figures."""
    own = [each for each in task.constraints if not each.metric.startswith(metrics.MEAN_PREFIX)]
    goals = (Objective(each.metric.removeprefix(metrics.MEAN_PREFIX)) for each in task.objectives)
    losses = (goal.loss(figures) for goal in goals)
    return sum(each.violation(figures) for each in own), *losses, -figures[metrics.MARGIN]
