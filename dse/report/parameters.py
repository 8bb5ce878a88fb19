"""A cell model's parameters on an axis: the process in σ, and the conditions in their own units."""

from itertools import product

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.cell.quantities import CONDITIONS
from dse.report.figure import short

CONDITION_LABELS = {name: f"{each.word} ({each.unit})" for name, each in CONDITIONS.items()}


def parameter_label(cell: CellModel, index: int) -> str:
    name = cell.parameters[index].name
    if cell.is_range[index]:
        return CONDITION_LABELS[name]
    ending = name if len(name) <= 14 else "…" + name[-13:].split("_", 1)[-1]  # kits' names differ at the end
    return f"{short(ending)} (σ)"


def on_axis(cell: CellModel, index: int, z: Floats) -> Floats:
    """Values of one parameter's z, in the unit of its label."""
    parameter = cell.parameters[index]
    return parameter.nominal + parameter.sigma * z if cell.is_range[index] else z


def condition_corners(cell: CellModel) -> Floats:
    """(corner, parameter): the nominal process at each corner of the conditions; one row without any."""
    return np.array(list(product(*[(-1.0, 1.0) if ranged else (0.0,) for ranged in cell.is_range])))
