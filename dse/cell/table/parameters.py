"""Which columns of an export are process parameters. One that is none would multiply the chips."""

from collections.abc import Collection

import numpy as np

from dse.arrays import Ints
from dse.cell.fit.complete import LEAST_CHIPS
from dse.cell.quantities import CONDITIONS
from dse.cell.table.columns import FAN_OUT, Export, bare_name, groups_of
from dse.data.readers.numbers import is_number

_INDEX_NAMES = {"", "index", "idx", "point", "row", "no", "id", "step", "seed", "alter", "sample", "run"}
_INDEX_NAMES |= {"iteration", "mciteration", "trial"}
# A process parameter keeps its value over all 63 codes of a chip; a result of each point hardly ever does.
_ROWS_OF_A_CHIP, _ROWS_OF_A_RESULT = 63, 8
_RUN = ("sample", "stage", FAN_OUT, *CONDITIONS)


def index_columns(export: Export, stated: Collection[str] = ()) -> dict[str, str]:
    """The columns that only number or name things, and why each is taken for one."""
    found = {}
    for column in export.others:
        if column in stated:
            continue
        if bare_name(column) in _INDEX_NAMES:
            found[column] = "is an index"
        elif not is_number(export.table.texts(column, 1)[0]):
            if not export.labels(column).any():
                found[column] = "has one text throughout"
        elif _counts(export, column):
            found[column] = "counts rows or runs"
    return found


def no_parameters(export: Export, stated: Collection[str]) -> dict[str, str]:
    """Why each column that is not in `stated`, and cannot be a process parameter, is none."""
    found = index_columns(export, stated)
    labels = {column: export.labels(column) for column in export.others if column not in found}
    labels = {column: values for column, values in labels.items() if values.any()}
    point = groups_of(export.labels(export.roles["code"]), export.labels(export.roles["i_in_na"]))
    steady = set()
    if "sample" in export.roles:
        run = groups_of(*(export.labels(column) for role, column in export.roles.items() if role in _RUN))
        steady = {column for column, values in labels.items() if _follows(values, run)}
    rows_of = {column: len(values) / (values.max() + 1) for column, values in labels.items()}
    has_chips = max(rows_of.values(), default=0) >= _ROWS_OF_A_CHIP
    for column in (column for column in labels if column not in stated):
        # Where no column is steady, the samples' numbers start anew in each of several joined runs.
        if column not in steady and (steady or (has_chips and rows_of[column] < _ROWS_OF_A_RESULT)):
            found[column] = "varies within one sample"
        elif len(point) >= LEAST_CHIPS * (point.max() + 1) and _follows(labels[column], point):
            found[column] = "follows the code and the input current"
    return found


def _follows(values: Ints, groups: Ints) -> bool:
    """Whether there is one value in each group."""
    return bool(groups_of(groups, values).max() == groups.max())


def _counts(export: Export, column: str) -> bool:
    """Whole numbers with few gaps, each about as frequent as the others. Gaussian ones are not."""
    values, counts = np.unique(export.numbers(column), return_counts=True)
    dense = len(values) > 1 and not (values % 1).any() and np.ptp(values) < 1.25 * len(values)
    return bool(dense and counts.max() <= 1.5 * np.median(counts))
