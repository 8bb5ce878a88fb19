"""`Plan`: an experiment with its data and cells loaded, and checked against them before any trial."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dse.cell import CellModel
from dse.cell.conditions import narrowed
from dse.cell.file import built_in_cells
from dse.cell.hardware import code_areas_um2, front_area_um2
from dse.cell.model import WEIGHT_BITS
from dse.chip.cost import cost
from dse.data import Dataset, DataSource, Splits
from dse.data.builtin import BUILT_IN
from dse.data.caveats import split_caveats
from dse.data.splits import most_folds
from dse.errors import DseError, warn
from dse.network import CellRef, Design
from dse.scoring import metrics
from dse.search.experiment.cells import check_cell, known_costs, load_cells
from dse.search.experiment.default_space import ENOUGH_PATTERNS, completed, first_trials
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import base_of, extreme_points, training_settings
from dse.search.store.record import Params
from dse.search.store.sweep import cell_file_name
from dse.search.trials.trial import Task
from dse.training.plan import blank_design

CHECKED_PATTERNS = 2000  # that an untrained design is fitted to


@dataclass(frozen=True, eq=False)
class Plan:
    experiment: Experiment  # with nothing left open, and its data pinned
    task: Task
    splits: Splits
    cells: Mapping[str, CellModel]  # over all of their conditions; the task's are narrowed
    failed_sizes: Mapping[tuple[str, str], str] = field(default_factory=dict)  # why, by cell and size

    def blank(self, params: Params) -> Design:
        """The untrained design. Raises `DseError` if these settings do not fit the data or the cell."""
        settings, key = training_settings(params), str(params["cell"])
        for size in settings.cell_sizes:
            if why := self.failed_sizes.get((key, str(size))):
                raise DseError(f"The size '{size}' cannot be used. {why}")
        return blank_design(settings, self._sample, self.task.cells[key])

    def excess(self, params: Params) -> str | None:
        """Why a design with these settings cannot meet the constraints, if that is known untrained."""
        design = self.blank(params)
        known = {metrics.WEIGHTS: float(design.weight_count)}
        limits = [replace(each, least=None) for each in self.experiment.constraints]
        fixed = {metrics.CHIP_AREA, metrics.AREA, metrics.TRANSISTORS} & {each.metric for each in limits}
        if fixed and not (design.omit_zero_cells or design.storage == "wired" or params.get("price")):
            known |= cost(design, self.task.cells[str(params["cell"])]).metrics()
        for each in limits:
            if each.metric in known and each.violation(known):
                return f"{design.architecture} has {each.metric} = {known[each.metric]:g}, not {each.limits}."
        return None

    @property
    def first_trials(self) -> list[Params]:
        return first_trials(self.experiment, self.task.train, self.task.cells)

    def rough_cost(self, params: Mapping[str, Any]) -> float:
        """About the area of a design with these settings, quickly enough for thousands of candidates."""
        rows, columns, channels = (1, 1, *self.task.train.input_shape)[-3:]
        sides = 1 if self.task.train.series else 2
        counts = []  # of each layer's fronts and cells
        for layer in range(1, params["convolutions"] + 1):
            kernel, stride, filters, pool = (
                params[f"{key}_{layer}"] for key in ("kernel", "stride", "filters", "pool")
            )
            fronts, lost = rows * columns * channels, (kernel - 1) * (params[f"padding_{layer}"] == "valid")
            rows, columns = (max(1, math.ceil((side - lost) / stride)) for side in (rows, columns))
            counts.append((fronts, rows * columns * filters * kernel**sides * channels))
            rows, columns, channels = max(1, rows // pool), max(1, columns // pool), filters
        widths = [rows * columns * channels, *(params[f"width_{n + 1}"] for n in range(params["depth"]))]
        widths.append(1 if params["single_output"] else len(self.task.train.classes))
        counts += [(fronts, fronts * outputs) for fronts, outputs in pairwise(widths)]
        total = 0.0
        for layer, (fronts, cells) in enumerate(counts, 1):
            front_um2, cell_um2 = self._areas_um2.get(
                (params["cell"], params.get(f"cell_size_{layer}")), (1, 1)
            )
            bits = params.get(f"weight_bits_{layer}", params.get("weight_bits", WEIGHT_BITS))
            share = 1 if params.get("storage", "external") == "external" else bits / WEIGHT_BITS
            if layer == 1 and isinstance(input_bits := params.get("input_bits"), int):
                fronts, cells = 0, cells * input_bits
            total += fronts * front_um2 + cells * cell_um2 * share * (1 - params["pruning"])
        return total

    @cached_property
    def _areas_um2(self) -> dict[tuple[str, str | None], tuple[float, float]]:
        areas = {}
        for key, cell in self.cells.items():
            for size in (None, *cell.sizes):
                front_um2, cells_um2 = (
                    front_area_um2(cell, "hidden", size),
                    code_areas_um2(cell, "hidden", size),
                )
                if front_um2 and cells_um2 is not None:
                    areas[key, size] = front_um2, float(cells_um2.max())
        return areas

    @cached_property
    def _sample(self) -> Dataset:
        return self.task.train.take(np.arange(min(len(self.task.train), CHECKED_PATTERNS)))


def prepare(
    experiment: Experiment,
    announce: Callable[[str], object] = lambda line: None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Plan:
    """The other arguments serve the sizes that have to be characterized: see `model_with_sizes`."""
    data, splits = _load_data(experiment)
    if experiment.scoring.folds > (most := most_folds(splits.train, splits.validation)):
        kind = "patterns" if data.group is None else "groups"
        raise DseError(
            f"scoring.folds is above the number of training and validation {kind}, which is {most}."
        )
    for sentence in split_caveats(splits):
        warn(sentence)
    whole, failed_sizes = load_cells(experiment, announce, workers, scheduler)
    cells = {key: narrowed(cell, **experiment.conditions) for key, cell in whole.items()}
    costs = {key: known_costs(cell) for key, cell in cells.items()}
    if experiment.search.objectives is None:
        mismatch = all(cell.has_mismatch for cell in cells.values())
        objectives = _default_objectives(experiment, mismatch, set.intersection(*costs.values()))
        experiment = experiment.with_search(objectives=objectives)
    experiment = completed(replace(experiment, data=data), splits, list(cells.values()))
    for key, cell in cells.items():
        check_cell(experiment, key, cell, costs[key])
    task = Task(
        name=experiment.name,
        train=splits.train,
        validation=splits.validation,
        source=data.copied_to(),  # designs name the copies that lie beside them in the store
        cells=cells,
        cell_refs={key: _reference(experiment.cell_origins[key], cell) for key, cell in cells.items()},
        scoring=experiment.scoring,
        objectives=experiment.objectives,
        constraints=experiment.limits,
        seed=experiment.seed,
        looks=experiment.defaults.looks if experiment.search.early_stopping else 0,
    )
    plan = Plan(experiment, task, splits, whole, failed_sizes)
    _check_space(plan)
    return plan


def _load_data(experiment: Experiment) -> tuple[DataSource, Splits]:
    source = experiment.data
    dataset = source.load()
    splits = source.splits(dataset)
    own_share = source.validation is not None or source.name in BUILT_IN or dataset.validation_patterns
    # Fewer groups, or a shorter stretch of time, would tell less however many rows they have.
    may_cut = experiment.defaults.follow_the_data and not (own_share or source.group or source.split)
    if may_cut and len(splits.validation) > 2 * ENOUGH_PATTERNS:
        share = source.shares[0] * ENOUGH_PATTERNS / len(splits.validation)
        source = replace(source, validation=float(f"{share:.2g}"))
        dataset = source.load() if source.categorical or source.missing else dataset  # learnt on the split
        splits = source.splits(dataset)
    return source.pinned(dataset), splits


def _default_objectives(experiment: Experiment, mismatch: bool, costs: set[str]) -> list[str]:
    new = experiment.defaults.with_mismatch
    accuracy = metrics.verified_metric(max(experiment.scoring.sigmas), new and mismatch)
    prices = [metrics.CHIP_AREA] * new + [metrics.AREA, metrics.WEIGHTS]
    return [
        metrics.BALANCED_PREFIX * experiment.search.balanced + accuracy,
        next(filter(costs.__contains__, prices)),
    ]


def _reference(origin: str, cell: CellModel) -> CellRef:
    if origin in built_in_cells():
        return CellRef(origin, cell.sha256)
    return CellRef(cell.name, cell.sha256, cell_file_name(cell.sha256))


def _check_space(plan: Plan) -> None:
    """Each value must be possible with the least demanding others. A failed size only fails its trials."""
    space, failed = plan.experiment.space, {size for _, size in plan.failed_sizes}

    def check(params: Params) -> None:
        plan.blank({key: x for key, x in params.items() if base_of(key) != "cell_size" or x not in failed})

    least = next(extreme_points(space))[1]
    for cell in plan.task.cells:
        check({**least, "cell": cell})
        for key, params in extreme_points(space):
            if key in params and params != least and plan.experiment.given.keys() & {key, base_of(key)}:
                try:
                    check({**params, "cell": cell})
                except DseError as error:
                    raise DseError(f"{key} = {params[key]!r} is impossible: {error}") from error
