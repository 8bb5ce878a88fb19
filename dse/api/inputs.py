"""Turn the arguments that all jobs share (a name, a path or an object) into a design, a cell and patterns."""

import os
from dataclasses import replace

import numpy as np

from dse.cell import CellModel, load_cell
from dse.cell.file import built_in_cells
from dse.data import Dataset, DataSource
from dse.data.builtin import BUILT_IN
from dse.errors import DseError, MissingColumn, warn
from dse.files import PathLike
from dse.network import Design, Patterns, load_design, to_patterns

DesignLike = Design | PathLike
CellLike = CellModel | PathLike
DataLike = Dataset | DataSource | PathLike


def resolve_design(design: DesignLike) -> Design:
    return design if isinstance(design, Design) else load_design(design)


def resolve_cell(design: Design, cell: CellLike | None = None) -> CellModel:
    """The named cell, else the design's own."""
    if cell is not None:
        return cell if isinstance(cell, CellModel) else load_cell(cell)
    own = design.cell
    if not (own.name in built_in_cells() if own.path is None else os.path.exists(own.path)):
        raise DseError(f"The design's cell model '{own.path or own.name}' is not here. Name it with --cell.")
    model = load_cell(own.path or own.name)
    if model.sha256 != own.sha256:
        change = f"The cell model '{own.path or own.name}' is not the one that the design was made for"
        if own.path is not None:
            raise DseError(f"{change}. To use it all the same, name it with --cell.")
        # A later release may ship a better fit of a built-in cell, and stored designs must still open.
        warn(f"{change}; the results hold for the model in this release.")
    return model


def resolve_dataset(design: Design, data: DataLike | None = None) -> Dataset:
    """All patterns of a file, or the test split of a built-in set or of the design's own data."""
    if isinstance(data, Dataset):
        return data
    own = design.data
    if data is None:
        if own is None:
            raise DseError("This design names no data set. Give it patterns with --data.")
        return own.splits().test
    if not isinstance(data, DataSource):
        data = DataSource(data if isinstance(data, str) else os.path.abspath(data))
    if data.name in BUILT_IN:
        if own is not None and {own.name, data.name} == {"mnist", "mnist-5k"}:
            warn(f"The test split of {data.name} may hold digits that the design was trained on.")
        return (own if own is not None and own.name == data.name else data).splits().test
    if own is not None and own.label is not None and data.label is None:
        return _load_with_own_label(data, own.label)
    return data.load()


def resolve_patterns(design: Design, cell: CellModel, data: DataLike | None = None) -> Patterns:
    dataset = resolve_dataset(design, data)
    patterns = to_patterns(design, dataset)
    if not cell.signed_inputs and patterns.inputs_na.min() < 0:
        row, column = np.argwhere(patterns.inputs_na < 0)[0] + 1
        raise DseError(
            f"Input {column} of pattern {row} of {dataset.name} is a negative current, but the cell "
            f"'{cell.name}' has no input stage that passes negative currents."
        )
    return patterns


def _load_with_own_label(data: DataSource, label: str) -> Dataset:
    """A file that has the column which the design was trained on is labelled by it."""
    try:
        return replace(data, label=label).load()
    except MissingColumn:
        return data.load()
