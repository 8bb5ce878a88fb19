"""Turn the arguments that all jobs share (a name, a path or an object) into a design, a cell and patterns."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dse.cell import CellModel, load_cell
from dse.cell.conditions import RangeLike, narrowed
from dse.cell.file import built_in_cells, warn_if_corrected
from dse.data import Dataset, DataSource
from dse.data.builtin import BUILT_IN
from dse.errors import DseError, MissingColumn, warn
from dse.files import PathLike
from dse.network import Design, Patterns, load_design, to_patterns
from dse.network.patterns import expected_by
from dse.network.patterns_file import load_patterns
from dse.progress import waiting
from dse.resources import bundled

DesignLike = Design | PathLike
CellLike = CellModel | PathLike
DataLike = Dataset | DataSource | PathLike
_DIGITS = {"mnist", "mnist-5k", "mnist-full"}


def resolve_design(design: DesignLike) -> Design:
    return design if isinstance(design, Design) else load_design(design)


def resolve_cell(
    design: Design,
    cell: CellLike | None = None,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    mismatch: bool = False,
) -> CellModel:
    """The named cell, else the design's own; over all its conditions, or over these ranges or values.

    `mismatch` says whether the job will use the model's.
    """
    model = _own_cell(design) if cell is None else cell if isinstance(cell, CellModel) else load_cell(cell)
    if mismatch:
        warn_if_corrected(model)
    return narrowed(model, temperature_c, supply_v)


def _own_cell(design: Design) -> CellModel:
    own = design.cell
    is_here = own.name in built_in_cells() if own.path is None else os.path.exists(own.path)
    model = load_cell(own.path or own.name) if is_here else None
    if model is not None and model.sha256 == own.sha256:
        return model
    if (released := _released_cell(own.sha256)) is not None:
        return released
    if model is None:
        raise DseError(f"The design's cell model '{own.path or own.name}' is not here. Name it with --cell.")
    change = f"The cell model '{own.path or own.name}' is not the one that the design was made for"
    if own.path is not None:
        raise DseError(f"{change}. To use it all the same, name it with --cell.")
    warn(f"{change}; the results hold for the model in this release.")
    return model


def _released_cell(sha256: str) -> CellModel | None:
    """A built-in model of an earlier release, which is kept when its cell is fitted again."""
    for path in bundled("circuits").glob("*/released/*.json"):
        if sha256.startswith(path.stem) and (model := load_cell(path)).sha256 == sha256:
            return model
    return None


@waiting("Reading the data")
def resolve_dataset(design: Design, data: DataLike | None = None) -> Dataset:
    """All patterns of a file, or the test split of a built-in set or of the design's own data."""
    if isinstance(data, Dataset):
        return data
    own = design.data
    if data is None:
        if design.patterns_file is not None:
            return load_patterns(design, design.patterns_file)
        if own is None:
            raise DseError("This design names no data set. Give it patterns with --data.")
        return own.splits().test
    if not isinstance(data, DataSource):
        data = DataSource(data if isinstance(data, str) else os.path.abspath(data))
    if data.name in BUILT_IN:
        if own is not None and own.name != data.name and {own.name, data.name} <= _DIGITS:
            warn(f"The test split of {data.name} may hold digits that the design was trained on.")
        return (own if own is not None and own.name == data.name else data).splits().test
    if own is not None and own.name not in BUILT_IN and data.sha256 is None:
        data = replace(data, rules=own.rules)  # a file is read as the design's own was
    expected = expected_by(design)
    if expected.label is not None and data.label is None:
        with suppress(MissingColumn):  # a file that has the design's label column is labelled by it
            return replace(data, label=expected.label).load_for(expected)
    return data.load_for(expected)


def resolve_patterns(design: Design, cell: CellModel, data: DataLike | None = None) -> Patterns:
    dataset = resolve_dataset(design, data)
    patterns = to_patterns(design, dataset)
    if design.signed_inputs and not cell.signed_inputs and patterns.inputs_na.min() < 0:
        row, column = np.argwhere(patterns.inputs_na < 0)[0] + 1
        raise DseError(
            f"Input {column} of pattern {row} of {dataset.name} is a negative current, but the cell "
            f"'{cell.name}' has no input stage that passes negative currents."
        )
    return patterns
