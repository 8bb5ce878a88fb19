"""`Table`: named columns of text, which become numbers on request."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dse.arrays import Floats, Ints
from dse.data.readers.numbers import evident_mark, holds, is_number, spelled_with, to_floats
from dse.errors import DseError, MissingColumn, suggest

_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    cells: Mapping[str, pa.Array]  # trimmed text, by column name
    rows: Ints  # (row,), as a spreadsheet numbers them
    decimal: str | None = None  # as the user states it
    point_is_usual: bool = True  # False between semicolons, where 1.234 may well be a thousand and more

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def find(self, name: str) -> str:
        """The column that `name` means, whatever its letter case and spacing."""
        if name in self.cells:
            return name
        for column in self.cells:
            if name_key(column) == name_key(name):
                return column
        raise MissingColumn(f"{self.origin} has no column '{name}'. {suggest(name, self.cells)}")

    def texts(self, column: str) -> list[str]:
        return self.cells[self.find(column)].to_pylist()

    def numbers(self, column: str) -> Floats:
        """(row,), all finite. The first cell that is not is named by row and column."""
        column = self.find(column)
        cells = self.cells[column]
        mark = self._mark_for(column)
        values = to_floats(cells, mark)
        if not (finite := np.isfinite(values)).all():
            index = int(np.argmin(finite))
            text = cells[index].as_py()
            problem = f"is '{shortened(text)}', not a finite number" if text else "is empty"
            if is_number(text) and np.isnan(values[index]):
                problem = f"is '{text}', but the file's decimal mark is '{mark}'"
            raise DseError(f"{self.place(index, column)} {problem}.")
        return values

    def place(self, index: int, column: str) -> str:
        return f"Row {self.rows[index]}, column '{column}' of {self.origin}"

    def _mark_for(self, column: str) -> str:
        if self.decimal:
            return self.decimal
        cells = self.cells[column]
        if not holds(cells, ".") and not holds(cells, ","):
            return "."
        if self._evident_mark:
            return self._evident_mark
        doubtful = pc.match_substring_regex(cells, "," if self.point_is_usual else "[.,]")
        doubtful = (
            doubtful.to_numpy(zero_copy_only=False) & spelled_with(cells, ".") & spelled_with(cells, ",")
        )
        if doubtful.any():
            index = int(np.argmax(doubtful))
            text = cells[index].as_py()
            raise DseError(
                f"{self.place(index, column)} is '{text}', which may be {text.replace(',', '.')} or "
                f"{text.replace(',', '').replace('.', '')}. Name the decimal mark with --decimal "
                "(or `decimal` in an experiment file)."
            )
        return "."

    @cached_property
    def _evident_mark(self) -> str | None:
        columns = list(self.cells.values())
        return evident_mark([cells[:_SAMPLE_ROWS] for cells in columns]) or evident_mark(columns)


def name_key(name: str) -> str:
    return " ".join(name.split()).casefold()


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 40 else text[:39] + "…"
