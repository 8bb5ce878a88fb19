"""A label that is spread over columns of 0 and 1, one of which is 1 in each row."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dse.data.readers.roles import is_label_name, label_candidates, may_be_label_name
from dse.data.readers.table import Table
from dse.errors import DseError


def named_columns(table: Table, label: str) -> list[str]:
    """The columns that a label such as `scratch,dent,stain` names; none if it is an ordinary one."""
    names = next(csv.reader([" ".join(label.split())], skipinitialspace=True), [])
    if table.has(label) or len(names) < 2:
        return []
    return [table.find(name) for name in names]


def found_columns(table: Table, columns: Sequence[str]) -> list[str]:
    """Those that are named like a label, or else the last ones, if they are one-hot and no label is there."""
    if not columns or any(map(is_label_name, columns)):
        return []
    named = [column for column in columns if may_be_label_name(column)]
    if len(named) > 1 and last_columns(table, named) == named:
        return named
    return [] if label_candidates(table, columns) else last_columns(table, columns[1:])


def last_columns(table: Table, columns: Sequence[str]) -> list[str]:
    """The fewest columns from the end that are one-hot; none if there are no such."""
    total = np.zeros(len(table))
    for count, column in enumerate(reversed(columns), 1):
        try:
            values = table.numbers(column)
        except DseError:
            break
        total += values
        if not np.isin(values, (0, 1)).all() or total.max() > 1:
            break
        if total.all():
            return list(columns[-count:]) if values.sum() < len(table) else []
    return []


def merged(table: Table, columns: Sequence[str], label: str | None = None) -> tuple[Table, str]:
    """The table with one column of class names in place of these, and that column's name."""
    flags = np.stack([table.numbers(column) for column in columns], axis=1)
    if (wrong := ~np.isin(flags, (0, 1)).all(axis=1) | (flags.sum(axis=1) != 1)).any():
        raise DseError(
            f"Row {table.rows[wrong.argmax()]} of {table.origin} must have a 1 in just one of the label's "
            f"columns ({', '.join(columns)}), and 0 in the others."
        )
    # pandas writes the class `oak` of the column `kind` as `kind_oak`.
    stems = (columns[0][: at + 1] for at, letter in enumerate(columns[0]) if letter == "_")
    prefix = max((len(x) for x in stems if all(each[:-1].startswith(x) for each in columns)), default=0)
    classes = [column[prefix:] if table.has_header else str(at) for at, column in enumerate(columns)]
    if label is None:
        csv.writer(text := io.StringIO(), lineterminator="").writerow(columns)
        label = text.getvalue()
    cells = {column: texts for column, texts in table.cells.items() if column not in columns}
    return replace(table, cells=cells | {label: pa.array(classes).take(flags.argmax(axis=1))}), label
