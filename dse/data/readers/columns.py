"""Read each column of a table as numbers or as categories, or leave it out and say why."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dse.arrays import Ints
from dse.data.read_options import ReadOptions, option
from dse.data.readers.numbers import is_number
from dse.data.readers.roles import (
    LEAST_ROWS,
    Suspicion,
    is_named_id,
    is_subject,
    suspect_categories,
    suspect_numbers,
)
from dse.data.readers.table import Table
from dse.errors import DseError, warn

_ONE_HOT = option("categorical", "one-hot")
_KEEP = f"To make it an input, use {option('keep')}."
# Numbers that are spelled wrongly, such as `5 cm` or `$5`; but not the date 3.1.2024.
_QUANTITY = re.compile(r"(?!\d\d?\.\d\d?\.\d)\W*\d[\d.,\s]*(e[-+]?\d+)?\D{0,8}|true|false", re.IGNORECASE)


@dataclass
class Columns:
    """Inputs by column: floats with NaN for a gap, or for categories objects with None."""

    inputs: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # why; each follows "which"
    sources: dict[str, str] = field(
        default_factory=dict
    )  # the table's own name, for an input that has another


@dataclass(frozen=True)
class Chooser:
    table: Table
    options: ReadOptions
    label: str
    label_is_known: bool  # by its name or by the format, and not only by coming last

    def read(self, candidates: Sequence[str], kept: set[str], coded: set[str]) -> Columns:
        """`kept` are inputs whatever they look like, and `coded` are categories whatever they hold."""
        chosen = Columns()
        for column in candidates:
            if column in coded:
                chosen.inputs[column] = self.table.categories(column)
            elif column not in kept and is_named_id(self.table, column):
                self._leave_out(chosen, column, "names the rows", _KEEP)
            elif (cells := self._read(chosen, column)) is not None:
                chosen.inputs[column] = cells
        return chosen

    def screen(self, chosen: Columns, labels: Ints, trusted: set[str], count: int | None) -> list[str]:
        """Leave out, or warn of, what looks like a counter or a label.

        `count` is a design's number of inputs. Gives the columns that were suspected.
        """
        suspicions = {}
        for column, cells in chosen.inputs.items():
            found = (
                suspect_categories(column)
                if cells.dtype == object
                else suspect_numbers(column, cells, labels)
            )
            if found and column not in trusted:
                suspicions[column] = found
        certain = sum(found.certain for found in suspicions.values())
        may_leave_out = self.options.rules.judges_columns and len(chosen.inputs) not in (count, certain)
        for column, found in suspicions.items():
            self._act_on(chosen, column, Suspicion(found.reason, found.certain and may_leave_out))
        return list(suspicions)

    def _act_on(self, chosen: Columns, column: str, found: Suspicion) -> None:
        if found.certain:
            del chosen.inputs[column]
            self._leave_out(chosen, column, found.reason, _KEEP)
        elif not self.options.quiet:
            warn(
                f"The column '{column}' of {self.table.origin} {found.reason}, but is an input; the label is "
                f"'{self.label}'. Leave it out with {option('drop')}, or confirm it with --keep."
            )

    def _read(self, chosen: Columns, column: str) -> np.ndarray | None:
        table, treatment = self.table, self.options.categorical
        if column in table.nominal and treatment is not None and not _all_differ(table.texts(column)):
            return self._categories(chosen, column, None)
        try:
            values = table.numbers(column, gaps=True)
        except DseError as error:
            return self._text(chosen, column, error)
        if np.isnan(values).all() and (self.options.rules.judges_columns or len(values) > 2):
            self._leave_out(chosen, column, "is empty", "")
            return None
        if (
            column in table.nominal
            and len(np.unique(values[~np.isnan(values)])) > 2
            and not self.options.quiet
        ):
            warn(
                f"The categories in '{column}' of {table.origin} are taken as numbers. "
                f"Encode them with {_ONE_HOT}."
            )
        return values

    def _text(self, chosen: Columns, column: str, error: DseError) -> np.ndarray | None:
        """A column with a cell that is no number: a flawed column of numbers, names, or categories."""
        texts = [text for text in self.table.categories(column) if text is not None]
        distinct = set(texts)
        if not self.options.rules.judges_columns:
            flawed = any(re.match(r"\W*\d|(true|false)$", text, re.IGNORECASE) for text in distinct)
        else:
            flawed = 2 * sum(_QUANTITY.fullmatch(text) is not None for text in texts) >= len(texts)
            if not flawed and _all_differ(texts):
                self._leave_out(chosen, column, "names the rows, or holds free text", "")
                return None
            flawed = flawed or any(map(is_number, distinct))
        if column not in self.table.nominal and (flawed or len(self.table) <= 2):
            if all(map(is_number, distinct)):
                raise error
            raise DseError(
                f"{error} Mend it, leave the column out with {option('drop')}, or take it as categories "
                "with --categories."
            ) from error
        return self._categories(chosen, column, error)

    def _categories(self, chosen: Columns, column: str, error: DseError | None) -> np.ndarray | None:
        if self.options.categorical == "one-hot":
            return self.table.categories(column)
        if self.options.categorical == "drop":
            chosen.left_out[column] = "holds categories"
        elif self.label_is_known and is_subject(self.table, column):
            self._leave_out(chosen, column, "names subjects or devices", "")
        elif self.label_is_known:
            self._leave_out(chosen, column, "holds no numbers", f"To make it an input, use {_ONE_HOT}.")
        else:
            raise DseError(
                f"{error} The column holds no number at all. If it is the label, in place of the last column "
                f"'{self.label}', name it with {option('label')}. If it holds categories, encode them with "
                "--categorical one-hot, or leave them out with --categorical drop. If it names subjects or "
                "devices, split by it with --group."
            ) from error
        return None

    def _leave_out(self, chosen: Columns, column: str, reason: str, advice: str) -> None:
        chosen.left_out[column] = reason
        if not self.options.quiet:
            warn(f"The column '{column}' of {self.table.origin} {reason}, and is left out. {advice}".strip())


def _all_differ(texts: Sequence[str]) -> bool:
    """Or nearly: two people may have one name."""
    return len(texts) >= LEAST_ROWS and len(set(texts)) >= 0.9 * len(texts)
