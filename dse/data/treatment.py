"""`Treatment`: how a table's categories and gaps become numbers. It is learnt from the training rows."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints, check_number
from dse.errors import DseError
from dse.files import entry_of, record_of

MISSING_TREATMENTS = ("median", "mean", "drop")
IMPUTED = "imputed value"  # the fills are those of an imported pipeline, which may have left columns out
MAX_CATEGORIES = 100


@dataclass(frozen=True)
class Column:
    """A column of numbers is one input, with `fill` for a gap. One of `categories` is an input for each."""

    name: str
    categories: tuple[str, ...] | None = None
    fill: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.categories, list | tuple | None):
            raise DseError("a column's categories must be a list")
        if self.categories is not None:
            object.__setattr__(self, "categories", tuple(self.categories))
        if not all(isinstance(text, str) for text in (self.name, *(self.categories or ()))):
            raise DseError("a column's name and categories must be text")
        if self.fill is not None:
            check_number(self.fill, f"the value that fills '{self.name}'")


@dataclass(frozen=True)
class Treatment:
    """A category's input is 1 where a row has it, else 0; so a gap or a new category sets none of them."""

    columns: tuple[Column, ...]
    missing: str | None = None  # IMPUTED or one of MISSING_TREATMENTS; without it, a gap is refused

    def __post_init__(self) -> None:
        if self.missing not in (None, IMPUTED, *MISSING_TREATMENTS):
            raise DseError(f"the treatment of missing values {self.missing!r} is unknown")

    @property
    def inputs(self) -> list[tuple[Column, str | None]]:
        """For each input, its column, and its category if it has one."""
        return [(column, category) for column in self.columns for category in column.categories or (None,)]

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(each.name if value is None else f"{each.name}={value}" for each, value in self.inputs)

    def apply(self, columns: Mapping[str, Any]) -> Floats:
        """Columns by name, such as a pandas frame → (pattern, input). A gap is NaN or None."""
        parts: list[Floats] = []
        for column in self.columns:
            if column.name not in columns:
                raise DseError(f"The data lacks the column '{column.name}'.")
            cells = columns[column.name]
            if column.categories is not None:
                parts.append(_indices(column.categories, cells)[:, None] == np.arange(len(column.categories)))
            else:
                values = np.asarray(cells, dtype=np.float64)[:, None]
                parts.append(
                    values if column.fill is None else np.where(np.isnan(values), column.fill, values)
                )
        return np.hstack(parts, dtype=np.float64)

    def unknown_categories(self, columns: Mapping[str, Any]) -> dict[str, list[str]]:
        """For each column that has any, the cells that are none of its categories."""
        found = {}
        for column in self.columns:
            if column.categories is not None:
                cells = np.asarray(columns[column.name], dtype=object)
                strange = cells[_indices(column.categories, cells) < 0]
                found[column.name] = [str(cell) for cell in strange if cell is not None]
        return {name: cells for name, cells in found.items() if cells}


def treatment_from(entry: Any) -> Treatment:
    """From its stored form, which is `dataclasses.asdict` of it."""
    entries = entry_of(entry, dict, "the treatment")
    stored = enumerate(entry_of(entries.get("columns"), list, "the treatment's columns"), 1)
    columns = tuple(record_of(Column, each, f"treated column {at}") for at, each in stored)
    return record_of(Treatment, {**entries, "columns": columns}, "the treatment")


def learn(columns: Mapping[str, np.ndarray], rows: Ints, missing: str | None, origin: str) -> Treatment:
    """From these `rows` alone. A column is floats with NaN for a gap, or objects: text, and None."""
    learnt = []
    for name, cells in columns.items():
        known = cells[rows][~gaps_in(cells[rows])]
        if not len(known):
            raise DseError(
                f"The column '{name}' of {origin} has no value in the rows to train on. "
                "Leave it out with --drop."
            )
        if cells.dtype == object:
            learnt.append(Column(name, _categories(known.tolist(), f"The column '{name}' of {origin}")))
        elif missing in ("median", "mean"):
            learnt.append(Column(name, fill=float((np.median if missing == "median" else np.mean)(known))))
        else:
            learnt.append(Column(name))
    return Treatment(tuple(learnt), missing)


def gaps_in(cells: np.ndarray) -> np.ndarray:
    return (
        np.array([cell is None for cell in cells], dtype=bool) if cells.dtype == object else np.isnan(cells)
    )


def _categories(texts: list[str], subject: str) -> tuple[str, ...]:
    spellings: dict[str | float, str] = {}
    for text, _ in Counter(texts).most_common():
        key = _key(text)
        spellings.setdefault(key, f"{key:.15g}" if isinstance(key, float) else _plain(text))
    if len(spellings) > MAX_CATEGORIES:
        raise DseError(
            f"{subject} has {len(spellings):,} categories, and each would be an input; the limit is "
            f"{MAX_CATEGORIES}. Leave it out with --drop."
        )
    return tuple(spellings[key] for key in sorted(spellings, key=lambda key: (isinstance(key, str), key)))


def _indices(categories: Sequence[str], cells: Any) -> Ints:
    """(pattern,): each cell's category, or −1."""
    position = {_key(category): index for index, category in enumerate(categories)}
    texts = [None if cell is None else str(cell) for cell in cells]
    found = {text: -1 if text is None else position.get(_key(text), -1) for text in set(texts)}
    return np.array([found[text] for text in texts], dtype=np.int64)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _key(text: str) -> str | float:
    """The same for the spellings that saving a file again may give: `Red` and `RED`, `2` and `2,0`."""
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return _plain(text).casefold()
    return value + 0.0 if abs(value) < 1e15 and "_" not in text else _plain(text).casefold()
