"""A table as a data set: one column is the label, and the others are features."""

import numpy as np

from dse.data.dataset import Dataset
from dse.data.readers.labels import to_classes
from dse.data.readers.numbers import is_number
from dse.data.readers.table import Table, name_key
from dse.errors import DseError, warn

_IDENTIFIERS = ("id", "#")


def dataset_from_table(table: Table, label: str | None, name: str) -> Dataset:
    if label is None:
        label = next((column for column in table.columns if name_key(column) == "label"), table.columns[-1])
    label = table.find(label)
    columns = [column for column in table.columns if column != label and not _identifies(table, column)]
    if not columns:
        raise DseError(
            f"{table.origin} has no feature column beside '{label}'. Its cells must be separated by commas, "
            "semicolons, tabs, bars or spaces."
        )
    features = np.empty((len(columns), len(table)))
    for row, column in zip(features, columns, strict=True):
        try:
            row[:] = table.numbers(column)
        except DseError as error:
            texts = table.texts(column)
            if len(texts) > 1 and all(texts) and not any(map(is_number, texts)):
                raise DseError(
                    f"{error} The whole column is text: if it is the label, name it with --label (or "
                    "`label` in an experiment file); else remove it, or code it as numbers."
                ) from error
            raise
    labels, classes = to_classes(table.texts(label), lambda index: table.place(index, label))
    return Dataset(np.ascontiguousarray(features.T), labels, classes, tuple(columns), name=name)


def _identifies(table: Table, column: str) -> bool:
    """A running number in a file sorted by class would give the label away."""
    if name_key(column) not in _IDENTIFIERS:
        return False
    texts = table.texts(column)
    # `Id` is also a drain current, but that is no whole number.
    if len(set(texts)) < len(texts) or any(is_number(text) and not text.isdigit() for text in texts):
        return False
    warn(
        f"The column '{column}' of {table.origin} is taken to name the rows, and is left out. "
        "Rename it to keep it."
    )
    return True
