"""`Plan`: an experiment with its data and cells loaded, and checked against them before any trial."""

from dataclasses import dataclass, replace
from pathlib import Path

from dse.cell import CellModel, load_cell
from dse.cell.file import built_in_cells
from dse.data.builtin import BUILT_IN
from dse.errors import DseError
from dse.network import CellRef, Design
from dse.network.cost import cost
from dse.search import metrics
from dse.search.experiment import Experiment
from dse.search.record import Params
from dse.search.space import extreme_points, training_settings
from dse.search.store import cell_file_name
from dse.search.trial import Task
from dse.training.plan import blank_design


@dataclass(frozen=True, eq=False)
class Plan:
    experiment: Experiment  # with its objectives filled in, and its data pinned
    task: Task

    def blank(self, params: Params) -> Design:
        """The untrained design. Raises `DseError` if these settings do not fit the data or the cell."""
        return blank_design(training_settings(params), self.task.train, self.task.cells[str(params["cell"])])

    def excess(self, params: Params) -> str | None:
        """Why a design with these settings cannot meet the constraints, if that is known untrained."""
        design = self.blank(params)
        known = {metrics.WEIGHTS: float(design.weight_count)}
        limits = [each for each in self.experiment.constraints if each.most is not None]
        fixed = {metrics.AREA, metrics.TRANSISTORS} & {each.metric for each in limits}
        if fixed and not design.omit_zero_cells:
            known |= cost(design, self.task.cells[str(params["cell"])]).metrics()
        for each in limits:
            if each.metric in known and each.most is not None and known[each.metric] > each.most:
                return f"{design.architecture} has {each.metric} = {known[each.metric]:g}, not {each.limits}."
        return None


def prepare(experiment: Experiment) -> Plan:
    cells = {key: load_cell(origin) for key, origin in experiment.cell_origins.items()}
    dataset = experiment.data.load()
    data, splits = experiment.data.pinned(dataset), experiment.data.splits(dataset)
    if len(dataset.classes) < 2:
        raise DseError(f"{dataset.name} has a single class. Is the label column the right one?")
    if experiment.scoring.folds > len(splits.train) + len(splits.validation):
        raise DseError("scoring.folds is above the number of training and validation patterns.")
    if experiment.search.objectives is None:
        priced = all(map(_has_area, cells.values()))
        accuracy = metrics.verified_metric(max(experiment.scoring.sigmas))
        experiment = experiment.with_search(
            objectives=[accuracy, metrics.AREA if priced else metrics.WEIGHTS]
        )
    for key, cell in cells.items():
        _check_cell(experiment, key, cell)
    task = Task(
        name=experiment.name,
        train=splits.train,
        validation=splits.validation,
        # Designs name the copies that lie beside them in the store.
        source=data if data.name in BUILT_IN else replace(data, name=Path(data.name).name),
        cells=cells,
        cell_refs={key: _reference(experiment.cell_origins[key], cell) for key, cell in cells.items()},
        scoring=experiment.scoring,
        objectives=experiment.objectives,
        constraints=experiment.constraints,
        seed=experiment.seed,
    )
    plan = Plan(replace(experiment, data=data), task)
    _check_space(plan)
    return plan


def _reference(origin: str, cell: CellModel) -> CellRef:
    if origin in built_in_cells():
        return CellRef(origin, cell.sha256)
    return CellRef(cell.name, cell.sha256, cell_file_name(cell.sha256))


def _has_area(cell: CellModel) -> bool:
    return all(stage.cost is not None for stage in cell.stages.values())


def _check_cell(experiment: Experiment, key: str, cell: CellModel) -> None:
    if max(experiment.scoring.sigmas) > cell.valid_sigma:
        raise DseError(
            f"scoring.sigmas goes up to {max(experiment.scoring.sigmas):g}, but the cell '{key}' is valid to "
            f"{cell.valid_sigma:g}σ only."
        )
    if experiment.signoff is not None and cell.source is None:
        raise DseError(f"[signoff] needs a netlist, but the cell '{key}' was fitted to samples and has none.")
    if experiment.signoff is not None and experiment.signoff.mismatch and not cell.has_mismatch:
        raise DseError(f"signoff.mismatch needs mismatch data, and the cell '{key}' has none.")
    available = {
        metrics.AREA: _has_area(cell),
        metrics.TRANSISTORS: _has_area(cell),
        metrics.POWER: _has_area(cell) and cell.supply_v is not None,
        metrics.MISMATCH_YIELD: cell.has_mismatch,
    }
    names = [each.metric for each in experiment.objectives] + [each.metric for each in experiment.constraints]
    for name in names:
        if not available.get(name.removeprefix(metrics.MEAN_PREFIX), True):
            raise DseError(f"The experiment goes by {name}, but the cell '{key}' has no data for that.")


def _check_space(plan: Plan) -> None:
    space = plan.experiment.space
    least = next(extreme_points(space))[1]
    for cell in plan.task.cells:
        plan.blank({**least, "cell": cell})
        for key, params in extreme_points(space):
            if key != "cell" and params != least:
                try:
                    plan.blank({**params, "cell": cell})
                except DseError as error:
                    raise DseError(f"{key} = {params[key]!r} is impossible: {error}") from error
