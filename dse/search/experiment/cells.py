"""An experiment's cell models, and whether they can give what it asks of them."""

from collections.abc import Callable, Container
from pathlib import Path

import numpy as np

from dse.cell import CellModel, load_cell
from dse.cell.circuit.texts import matches_folder
from dse.cell.dynamics import instabilities
from dse.cell.file import built_in_cells, warn_if_corrected
from dse.data import Dataset, Preprocessing
from dse.errors import DseError, warn
from dse.network import CellRef, Dense, Design
from dse.scoring import metrics
from dse.scoring.figures import costs
from dse.scoring.scorer import Scorer
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import base_of
from dse.signoff.sizing import model_with_sizes


def load_cells(
    experiment: Experiment, announce: Callable[[str], object], workers: int | None, scheduler: str | None
) -> tuple[dict[str, CellModel], dict[tuple[str, str], str]]:
    """The models by their keys; and by key and size, why a size cannot be used.

    A size that the search needs, and that has no model yet, is characterized first.
    """
    named = [
        str(x) for key, each in experiment.given.items() if base_of(key) == "cell_size" for x in each.values
    ]
    searches_all = (
        experiment.defaults.follow_the_data
        and experiment.search.default_space
        and "cell_size" not in experiment.given
    )
    cells: dict[str, CellModel] = {}
    unusable: dict[tuple[str, str], str] = {}
    for key, origin in experiment.cell_origins.items():
        wanted = None if searches_all else named
        begun = load_cell(experiment.begun_cells[key]) if key in experiment.begun_cells else None
        faults: dict[str, str] = {}
        if begun and begun.source and begun.sizes and matches_folder(begun.source, Path(origin), begun.sizes):
            cell = begun  # a size that an earlier release characterized would not come out the same again
        else:
            cell, faults = model_with_sizes(
                origin, wanted, announce, workers=workers or None, scheduler=scheduler
            )
        if begun and origin in built_in_cells() and begun.sha256 != cell.sha256:
            warn(
                f"The built-in cell '{key}' has a newer model than this sweep was begun with. The sweep goes "
                "on with the one that it had; --name or --store begins one on the new model."
            )
            cell = begun
        cells[key] = cell
        warn_if_corrected(cell)
        faults |= {size: " ".join(instabilities(cell, size)) for size in cell.sizes}
        unusable |= {(key, size): why for size, why in faults.items() if why}
    for (key, size), why in unusable.items():
        warn(f"The size '{size}' of the cell '{key}' cannot be used, and fails any trial that has it. {why}")
    return cells, unusable


def known_costs(cell: CellModel) -> set[str]:
    """The costs that the model has data for: those of a small design on it."""
    layers = tuple(Dense(np.full((2, 2), 8), np.ones(2, np.int64)) for _ in range(2))
    unit_na, classes = cell.hidden.range_na[1] / 8, ("0", "1")
    design = Design(layers, (2,), unit_na, Preprocessing.identity(2), classes, CellRef.of(cell))
    return set(costs(Scorer(design, cell, Dataset(np.eye(2), np.arange(2), classes), ())))


def check_cell(experiment: Experiment, key: str, cell: CellModel, priced: Container[str]) -> None:
    """`priced` holds its `known_costs`."""
    if max(experiment.scoring.sigmas) > cell.valid_sigma:
        raise DseError(
            f"scoring.sigmas goes up to {max(experiment.scoring.sigmas):g}, but the cell '{key}' is valid to "
            f"{cell.valid_sigma:g}σ only."
        )
    if experiment.signoff is not None and cell.source is None:
        raise DseError(f"[signoff] needs a netlist, but the cell '{key}' was fitted to samples and has none.")
    if experiment.signoff is not None and experiment.signoff.mismatch and not cell.has_mismatch:
        raise DseError(f"signoff.mismatch needs mismatch data, and the cell '{key}' has none.")
    if "unsettled" in experiment.given and cell.periphery is None:
        raise DseError(f"circuit.unsettled is for whole chips, and the cell '{key}' has no periphery.")
    for name in [each.metric for each in experiment.objectives] + [each.metric for each in experiment.limits]:
        record = metrics.metric(name)
        if (record.mismatch and not cell.has_mismatch) or (name in metrics.COSTS and name not in priced):
            raise DseError(
                f"The experiment goes by {name}, but the cell '{key}' has no data for it: no {record.needs}."
            )
