"""`Table`: named columns of text, which become numbers on request."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dse.arrays import Floats, Ints
from dse.data.expected import name_key
from dse.data.readers.numbers import evident_mark, holds, is_number, spelled_with, to_floats
from dse.errors import DseError, MissingColumn, suggest

# In any letter case. `NA` is one too, but for labels, among which it may be a class.
MISSING = ("", "?", "nan", "n/a", "#n/a", "null", "<na>", "#value!", "#ref!", "#div/0!", "#name?")
# Where a comment begins. A spreadsheet's error value is none.
COMMENT = re.compile(r"#(?!N/A|VALUE!|REF!|DIV/0!|NAME\?|NUM!|NULL!)")
_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    cells: Mapping[str, pa.Array]  # trimmed text, by column name
    rows: Ints  # (row,), as a spreadsheet numbers them
    decimal: str | None = None  # as the user states it
    point_is_usual: bool = True  # False between semicolons, where 1.234 may well be a thousand and more
    has_header: bool = True  # without one, the columns are named `column 1` and so on
    left_out: Mapping[str, str] = field(default_factory=dict)  # why, for a column that is not in `cells`
    nominal: frozenset[str] = frozenset()  # the columns that the file declares as categories
    label_is_last: bool = False  # by the convention of the file's format
    beside: frozenset[str] = frozenset()  # the columns that come from another file, and have its name

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def find(self, name: str) -> str:
        """The column that `name` means, in any letter case and spacing; without a header, by number."""
        if name in self.cells:
            return name
        for column in self.cells:
            if name_key(column) in (name_key(name), None if self.has_header else f"column {name.strip()}"):
                return column
        raise MissingColumn(f"{self.origin} has no column '{name}'. {suggest(name, self.cells)}")

    def has(self, name: str) -> bool:
        try:
            self.find(name)
        except MissingColumn:
            return False
        return True

    def take(self, rows: Ints | list[int]) -> "Table":
        cells = {column: texts.take(rows) for column, texts in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[rows])

    def texts(self, column: str, first: int | None = None) -> list[str]:
        return self.cells[self.find(column)][:first].to_pylist()

    def gaps(self, column: str) -> np.ndarray:
        """(row,): which cells are empty, or mark a missing value."""
        cells = self.cells[self.find(column)]
        marked = pc.or_(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING)), pc.equal(cells, "NA"))
        return marked.to_numpy(zero_copy_only=False)

    def categories(self, column: str) -> np.ndarray:
        """(row,) objects: text, and None for a gap."""
        cells = np.array(self.texts(column), dtype=object)
        cells[self.gaps(column)] = None
        return cells

    def numbers(self, column: str, gaps: bool = False) -> Floats:
        """(row,), all finite, or with `gaps` NaN for those. Another cell is named by row and column."""
        column = self.find(column)
        cells = self.cells[column]
        mark = self._mark_for(column)
        values = to_floats(cells, mark)
        finite = np.isfinite(values)
        if gaps and not finite.all():
            finite |= self.gaps(column)
        if not finite.all():
            index = int(np.argmin(finite))
            text = cells[index].as_py()
            problem = f"is '{shortened(text)}', not a finite number" if text else "is empty"
            if is_number(text) and np.isnan(values[index]):
                problem = f"is '{text}', but the file's decimal mark is '{mark}'"
            raise DseError(f"{self.place(index, column)} {problem}.")
        return values

    def place(self, index: int, column: str) -> str:
        if column in self.beside:
            return f"The entry of {column} for row {self.rows[index]} of {self.origin}"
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
        columns = [cells for column, cells in self.cells.items() if column not in self.beside]
        return evident_mark([cells[:_SAMPLE_ROWS] for cells in columns]) or evident_mark(columns)


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 40 else text[:39] + "…"
