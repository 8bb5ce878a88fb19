"""`Sweep`: one sweep as its store holds it. These files are the truth; Optuna and MLflow follow them.

    STORE/sweeps/FOLDER/sweep.json           the experiment, the baselines, and the hashes of data and cells
                        pick.json            the trial that was picked, and why
                        trials/00012.json    a record per ended trial, written once it is complete
                        designs/             a design per scored trial, and copies of the cells and the data

A design looks for its cell and data in its own folder, so a store can be copied anywhere.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from dse.cell import CellModel, load_cell
from dse.cell.conditions import narrowed
from dse.data import DataSource, DataSummary, Splits, summarize
from dse.errors import DseError, suggest, warn
from dse.files import PathLike, check_version, decoding, format_document, read_document, write_atomic
from dse.network import Design, load_design
from dse.scoring import metrics
from dse.scoring.decision import Decision, decision_of
from dse.scoring.metrics import Constraint, Metric, Objective
from dse.search.experiment.versions import DEFAULTS
from dse.search.picking.baselines import Baseline, measure_baselines
from dse.search.picking.ranking import pareto_front, rank
from dse.search.store.record import STATES, State, TrialRecord, load_records, record_text

FORMAT_VERSION, PICK_VERSION = 3, 3
SWEEP_FILE = "sweep.json"
PICK_FILE = "pick.json"


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    id: str  # tells sweeps of one name apart on a shared MLflow server or Optuna database
    folder: Path
    experiment: Mapping[str, Any]  # the experiment file's tables, with every default filled in
    sigmas: tuple[float, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    data: DataSource  # pinned; a file's name is that of the copy in the store
    cell_hashes: Mapping[str, str]
    created: float  # seconds since the epoch
    trials: tuple[TrialRecord, ...] = ()  # by number
    decision: Decision | None = None  # the last of `dse pick`
    stored_baselines: tuple[Baseline, ...] = ()  # format version 1 has none

    @property
    def store(self) -> Path:
        return self.folder.parent.parent

    @property
    def picked(self) -> int | None:
        return None if self.decision is None else self.decision.trial

    @cached_property
    def cells(self) -> dict[str, CellModel]:
        """The cell models as they were when the sweep began, over its conditions; by `TrialRecord.cell`."""
        return {
            name: narrowed(load_cell(self.cell_path(sha256)), **self.conditions)
            for name, sha256 in self.cell_hashes.items()
        }

    @property
    def conditions(self) -> dict[str, list[float]]:
        """The ranges that the experiment narrows its cells to, as `narrowed` takes them."""
        return dict(self.experiment.get("conditions", {}))

    @cached_property
    def splits(self) -> Splits:
        return self.data.splits()

    @cached_property
    def data_summary(self) -> DataSummary:
        return summarize(self.splits)

    @cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        folds = self.experiment.get("scoring", {}).get("folds", 1)
        return self.stored_baselines or measure_baselines(self.splits, folds, self.balanced)

    @property
    def balanced(self) -> bool:
        """Whether it goes by a figure that weighs all classes equally."""
        return any(metrics.BALANCED_PREFIX in objective.metric for objective in self.objectives)

    @property
    def counts(self) -> dict[State, int]:
        """Without duplicates, which were never trained."""
        own = [trial.state for trial in self.trials if trial.duplicate_of is None]
        return {state: own.count(state) for state in STATES}

    @cached_property
    def ranking(self) -> list[TrialRecord]:
        return rank(self.trials, self.objectives, self.constraints)

    @cached_property
    def pareto_set(self) -> list[TrialRecord]:
        return pareto_front(self.trials, self.objectives, self.constraints)

    @property
    def front(self) -> list[TrialRecord]:
        """The released name of `pareto_set`."""
        return self.pareto_set

    @property
    def version(self) -> int:
        """The format version of its experiment, which decides its defaults."""
        return int(self.experiment["format_version"])

    @cached_property
    def measured(self) -> set[str]:
        """The metrics that some design has."""
        return {name for trial in self.ranking for name in trial.metrics}

    @cached_property
    def headline(self) -> Metric:
        """The verified accuracy of a stored design that every view leads with, and that `pick` limits.

        It is the one that the sweep goes by; else that at the highest level, with mismatch if there is one.
        """
        for objective in self.objectives:
            own = metrics.metric(objective.metric.removeprefix(metrics.MEAN_PREFIX))
            if own.sigma is not None:
                return own
        name = metrics.verified_metric(max(self.sigmas), mismatch=True)
        mismatch = DEFAULTS[self.version].with_mismatch and all(
            name in trial.metrics for trial in self.ranking
        )
        return metrics.metric(metrics.verified_metric(max(self.sigmas), mismatch))

    @cached_property
    def columns(self) -> list[Metric]:
        """The validation metrics for a table, in order. The first is the headline, or its mean.

        What the sweep goes by is never minor, and other means are left out.
        """
        goals = [objective.metric for objective in self.objectives]
        deciding = {*goals, self.headline.name, *(constraint.metric for constraint in self.constraints)}
        known = [each.name for each in metrics.catalogue(self.sigmas)]
        averaged = [metrics.MEAN_PREFIX + name for name in (self.headline.name, *known)]
        names = [averaged[0], self.headline.name, *averaged, *known, *goals]
        return [
            replace(metrics.metric(name), minor=False) if name in deciding else metrics.metric(name)
            for name in dict.fromkeys(names)
            if name in goals or (name in self.measured and (name in deciding or name in known))
        ]

    @property
    def accuracy(self) -> Metric:
        """The one accuracy of a brief view: the headline, or its mean if the sweep goes by that."""
        return next(iter(self.columns), self.headline)

    @cached_property
    def price(self) -> Metric:
        """The cost that accuracy is traded against: the first among the objectives, or else the area."""
        goals = [each.metric for each in self.objectives if each.metric in metrics.COSTS]
        areas = [name for name in (metrics.CHIP_AREA, metrics.AREA) if name in self.measured]
        return metrics.metric([*goals, *areas, metrics.WEIGHTS][0])

    @cached_property
    def brief(self) -> list[Metric]:
        """What is read at a glance: one accuracy, the area, the energy, and all else that it goes by."""
        either = (metrics.CHIP_AREA, metrics.AREA), (metrics.ENERGY, metrics.POWER)
        costs = [next((name for name in pair if name in self.measured), None) for pair in either]
        deciding = [each.metric for each in self.objectives] + [each.metric for each in self.constraints]
        others = (name for name in deciding if name.removeprefix(metrics.MEAN_PREFIX) != self.headline.name)
        names = dict.fromkeys([self.accuracy.name, *costs, self.price.name, *others])
        return [metrics.metric(name) for name in names if name in self.measured]

    @property
    def caveat(self) -> str | None:
        """Why the headline leaves out mismatch, if it does."""
        if self.headline.mismatch:
            return None
        lacking = ", ".join(f"'{key}'" for key, cell in self.cells.items() if not cell.has_mismatch)
        why = (
            f"The cell model {lacking} has no mismatch data" if lacking else "By its experiment's objectives"
        )
        return (
            f"{why}{', so' if lacking else ','} this sweep goes by verified accuracy without mismatch. "
            "Mismatch is usually the larger variation, and real chips may do worse."
        )

    @property
    def finalists(self) -> list[TrialRecord]:
        """The designs that were scored on the test split after the ranking, best first."""
        return [trial for trial in self.ranking if "test_nominal_accuracy" in trial.metrics]

    def design(self, trial: TrialRecord) -> Design:
        """The trial's design. A cell or data file that it names is the copy in this store."""
        path = self.design_path(trial)
        design = load_design(path)
        if design.sha256 != trial.design_sha256:
            raise DseError(f"{path} is not the design that trial {trial.number} scored: it was changed.")
        if design.cell.path is not None:
            design = replace(design, cell=replace(design.cell, path=str(self.cell_path(design.cell.sha256))))
        return replace(design, data=self.data)

    def design_path(self, trial: TrialRecord) -> Path:
        number = trial.number if trial.duplicate_of is None else trial.duplicate_of
        return self.folder / "designs" / f"trial-{number:05d}{'-measured' * trial.period_measured}.json"

    def record_path(self, number: int) -> Path:
        return self.folder / "trials" / f"{number:05d}.json"

    def cell_path(self, sha256: str) -> Path:
        return self.folder / "designs" / cell_file_name(sha256)


def cell_file_name(sha256: str) -> str:
    return f"cell-{sha256[:12]}.json"


def sweep_folder(store: PathLike, name: str) -> Path:
    """Any name is safe here, and names that differ get different folders on every file system."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-")[:60]
    if plain != name or not plain:
        plain = f"{plain or 'sweep'}.{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return Path(store).resolve() / "sweeps" / plain


def sweep_names(store: PathLike) -> list[str]:
    paths = sorted(Path(store).glob(f"sweeps/*/{SWEEP_FILE}"))
    return [str(read_document(path, "sweep", FORMAT_VERSION).get("name")) for path in paths]


def load_sweep(name: str, store: PathLike) -> Sweep:
    """The sweep with the trials that have ended so far. It may be running."""
    folder = sweep_folder(store, name)
    path = folder / SWEEP_FILE
    if not path.is_file():
        names = sweep_names(store)
        if not names:
            raise DseError(
                f"The store {store} holds no sweep. Run `dse sweep`, or name another with --store."
            )
        raise DseError(
            f"The store {store} has no sweep '{name}', only {', '.join(names)}. {suggest(name, names)}"
        )
    document = read_document(path, "sweep", FORMAT_VERSION)
    trials = load_records(folder / "trials")
    decision = _load_decision(folder / PICK_FILE, trials)
    if document["format_version"] < 3 and any("with_mismatch" in key for t in trials for key in t.metrics):
        warn(
            f"The sweep '{name}' was begun with an earlier release, whose mismatch was too narrow, so the "
            "figures with mismatch that it stored are too high. `dse verify --mismatch` gives a design's "
            "true one, and a new sweep ranks afresh."
        )
    with decoding(path):
        return Sweep(
            name=str(document["name"]),
            id=str(document["id"]),
            folder=folder,
            experiment=_with_version(document["experiment"], path),
            sigmas=tuple(map(float, document["sigmas"])),
            objectives=tuple(map(Objective, document["objectives"])),
            constraints=tuple(Constraint(**entry) for entry in document["constraints"]),
            data=DataSource(**document["data"]).copied_to(folder / "designs"),
            cell_hashes={str(key): str(value) for key, value in document["cells"].items()},
            created=float(document["created"]),
            trials=tuple(trials),
            decision=decision,
            stored_baselines=tuple(Baseline(**entry) for entry in document.get("baselines", ())),
        )


def _with_version(tables: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The first release stored its experiments without one."""
    tables = {"format_version": 1, **tables}
    check_version(tables["format_version"], max(DEFAULTS), str(path), "experiment")
    return tables


def _load_decision(path: Path, trials: Sequence[TrialRecord]) -> Decision | None:
    if not path.exists():
        return None
    try:
        document = read_document(path, "pick", PICK_VERSION)
        with decoding(path):
            decision = decision_of(document)
    except DseError as error:
        raise DseError(f"{error} Without that file, the sweep opens and you can pick again.") from error
    designs = {trial.number: trial.design_sha256 for trial in trials if trial.state == "scored"}
    if decision.trial in designs and decision.design_sha256 in (None, designs[decision.trial]):
        return decision
    warn(f"The design that was picked, of trial {decision.trial}, is no longer in the sweep. Pick again.")
    return None


def sweep_text(sweep: Sweep) -> str:
    body = {
        "name": sweep.name,
        "id": sweep.id,
        "created": sweep.created,
        "sigmas": sweep.sigmas,
        "objectives": [objective.metric for objective in sweep.objectives],
        "constraints": [asdict(constraint) for constraint in sweep.constraints],
        "data": asdict(sweep.data),
        "cells": sweep.cell_hashes,
        "baselines": [asdict(baseline) for baseline in sweep.stored_baselines],
        "experiment": sweep.experiment,
    }
    return format_document("sweep", FORMAT_VERSION, body)


def save_record(sweep: Sweep, record: TrialRecord) -> None:
    write_atomic(sweep.record_path(record.number), record_text(record))


def with_record(sweep: Sweep, trial: TrialRecord) -> Sweep:
    """With `trial` in place of its earlier record, here and in the store."""
    if trial in sweep.trials:
        return sweep
    save_record(sweep, trial)
    return replace(
        sweep, trials=tuple(trial if each.number == trial.number else each for each in sweep.trials)
    )


def save_pick(sweep: Sweep, decision: Decision) -> None:
    write_atomic(sweep.folder / PICK_FILE, format_document("pick", PICK_VERSION, asdict(decision)))
