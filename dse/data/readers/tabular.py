"""A table as a data set: one column is the label, and the others are features."""

import re

import numpy as np

from dse.arrays import Floats
from dse.data.dataset import Dataset
from dse.data.readers.labels import to_classes
from dse.data.readers.numbers import is_number
from dse.data.readers.table import Table, name_key
from dse.errors import DseError, warn

_IDENTIFIERS = ("id", "#")


def dataset_from_table(table: Table, label: str | None, name: str) -> Dataset:
    named = label or next((column for column in table.columns if name_key(column) == "label"), None)
    label = table.find(named or table.columns[-1])
    features: dict[str, Floats] = {}
    for column in table.columns:
        if column == label or _identifies(table, column):
            continue
        try:
            features[column] = table.numbers(column)
        except DseError as error:
            if not _is_text(table.texts(column)):
                raise
            if named is None:
                raise DseError(
                    f"{error} The column holds no number at all, so the label may not be the last column, "
                    f"'{label}'. Name the label with --label (or `label` in an experiment file)."
                ) from error
            warn(f"The column '{column}' of {table.origin} holds no numbers, and is left out.")
    if not features:
        raise DseError(
            f"{table.origin} has no column of numbers beside '{label}'. Its cells must be separated by "
            "commas, semicolons, tabs, bars or spaces."
        )
    labels, classes = to_classes(table.texts(label), lambda index: table.place(index, label))
    return Dataset(np.stack(list(features.values()), axis=1), labels, classes, tuple(features), name=name)


def _is_text(texts: list[str]) -> bool:
    """Names or remarks, as opposed to numbers that are spelled wrongly, such as `5 cm` or `$5`."""
    return len(texts) > 2 and not any(re.match(r"\W*\d|(true|false)$", text, re.IGNORECASE) for text in texts)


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
