"""Which column of a table is the label, and which ones would give it away as inputs.

What is chosen or left out here decides a stored design's patterns: see `dse.data.rules`.

The label is the first of these: the column that the user names; `label`; one named like a label, such as
`class`; one with a weaker name, such as `diagnosis`, if the last column looks less like a label; one-hot
columns; without a header, a first column for which `has_label_first` holds; and the last column.
"""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.data.expected import name_key
from dse.data.readers.labels import MAX_CLASSES
from dse.data.readers.numbers import is_number
from dse.data.readers.table import Table
from dse.errors import DseError

LEAST_ROWS = 10  # in fewer, order and distinctness are chance
_HEAD = 2000
_FRACTION = re.compile(r"\W?\d*([.,]\d*[1-9]\d*|e-\d+)")
_LABEL_WORDS = {"label", "labels", "class", "classes", "target", "targets"}
_QUALIFIERS = {"name", "id", "idx", "index", "code", "encoded", "num", "number", "true", "value", "variable"}
# These are also the names of ordinary inputs.
_MAYBE_LABELS = {"y", "outcome", "diagnosis", "species", "category", "result", "response", "ground truth"}
_IDENTIFIER_WORDS = {"id", "uid", "uuid", "key", "no", "nr", "number", "serial", "index", "idx", "row"}
_SUBJECT_WORDS = {
    *("subject", "subj", "participant", "patient", "person", "user", "volunteer", "speaker", "animal"),
    *("individual", "device", "machine", "session", "recording", "record", "serial", "wafer", "batch"),
}
# These are also the names of measurements, unless a word such as `id` follows.
_MAYBE_SUBJECTS = {"sensor", "unit", "engine", "trial", "run", "group", "node", "chip", "lot", "file", "site"}
_CODE = re.compile(r"[^\W\d]+[-_ #]?\d+")  # P01, dev-7
LEAST_CODES = 5
_CLOCK_WORDS = {"time", "timestamp", "stamp", "date", "datetime"}


@dataclass(frozen=True)
class Suspicion:
    reason: str  # follows "The column 'x'"
    certain: bool  # enough to leave the column out; else it only gets a warning


def words_of(name: str) -> list[str]:
    """`CustomerID` and `customer_id` are both customer, id."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_label_name(name: str) -> bool:
    """Such as `class`, `Target` or `label_id`, but not `class size`."""
    words = set(words_of(name))
    return bool(words & _LABEL_WORDS) and words <= _LABEL_WORDS | _QUALIFIERS


def may_be_label_name(name: str) -> bool:
    words = words_of(name)
    return " ".join(words) in _MAYBE_LABELS or bool(_LABEL_WORDS & set(words))


def label_candidates(table: Table, columns: Sequence[str]) -> list[str]:
    """The columns whose names speak for them as the label. None do if nothing speaks against the last."""
    last = columns[-1]
    if is_label_name(last):
        return [last]
    named = [column for column in columns if is_label_name(column) and _could_be_classes(table, column)]
    if named:
        return [column for column in named if len(words_of(column)) == 1] or named
    if may_be_label_name(last) and _could_be_classes(table, last):
        return []
    maybe = [column for column in columns if may_be_label_name(column) and _could_be_classes(table, column)]
    if _could_be_classes(table, last):
        last_is_text = not any(map(is_number, table.texts(last, _HEAD)))
        maybe = [
            each for each in maybe if not last_is_text and not any(map(is_number, table.texts(each, _HEAD)))
        ]
    return maybe if len(maybe) == 1 else []


def _could_be_classes(table: Table, column: str) -> bool:
    distinct = len(table.cells[column].unique())
    if distinct <= 10:
        return True
    whole = not any(map(_FRACTION.fullmatch, table.texts(column, _HEAD)))
    return whole and distinct <= min(MAX_CLASSES, len(table) / 5)


def is_named_id(table: Table, column: str) -> bool:
    """`id` or `#`, with distinct whole numbers or names. A drain current `Id` has fractions."""
    if name_key(column) not in ("id", "#"):
        return False
    texts = table.texts(column)
    return len(set(texts)) == len(texts) and all(text.isdigit() or not is_number(text) for text in texts)


def is_subject(table: Table, column: str) -> bool:
    """Whether a column says whose each row is: by its name or by codes such as P01, each in several rows."""
    words, own = set(words_of(column)), {*_IDENTIFIER_WORDS, "name", "code", "num"}
    named = bool(words & _SUBJECT_WORDS) and words <= _SUBJECT_WORDS | _MAYBE_SUBJECTS | own
    named |= bool(words & _MAYBE_SUBJECTS and words & own) or bool(words & {"id", "uid", "uuid"})
    if not named and not _CODE.fullmatch(table.texts(column, 1)[0]):
        return False
    distinct = table.cells[column].unique().to_pylist()
    if not 2 <= len(distinct) <= len(table) / 2 or is_label_name(column):
        return False
    if named:
        return not any(is_number(text) and _FRACTION.fullmatch(text) for text in distinct)
    return len(distinct) >= LEAST_CODES and all(map(_CODE.fullmatch, filter(None, distinct)))


def unordered_clock(table: Table) -> str | None:
    """A column of times that runs backwards or to and fro. One that starts again now and then is in order."""
    for column in table.columns:
        if set(words_of(column)) & _CLOCK_WORDS and set(words_of(column)) <= _CLOCK_WORDS | {
            "s",
            "ms",
            "utc",
        }:
            # By the numbers in a text, so that 9:59 comes before 10:00.
            try:
                times = [(time,) for time in table.numbers(column)[:_HEAD]]
            except DseError:
                times = [
                    tuple(map(int, re.findall(r"\d{1,18}", text))) for text in table.texts(column, _HEAD)
                ]
            rises, falls = (sum(map(compare, times, times[1:])) for compare in (operator.lt, operator.gt))
            if 3 * falls > rises:
                return column
    return None


def has_label_first(table: Table, columns: Sequence[str]) -> bool:
    """In a table without a header: if it is named as the UCR archive's files are, or ends in measurements."""
    if table.has_header or len(columns) < 2 or not _is_whole(table, columns[0]):
        return False
    last = columns[-1]
    measured = not _is_whole(table, last) and len(table.cells[last].unique()) > min(10, len(table) / 2)
    return is_archive_name(table.origin) or (measured and _could_be_classes(table, columns[0]))


def _is_whole(table: Table, column: str) -> bool:
    """Or text. Exponents count, as older archives write the class 1 as 1.0000000e+00."""
    try:
        return not (table.numbers(column, gaps=True) % 1 > 0).any()
    except DseError:
        return True


def is_archive_name(origin: str) -> bool:
    return re.search(r"_(TRAIN|TEST)(\.\w+)*$", origin) is not None


def suspect_numbers(column: str, values: Floats, labels: Ints) -> Suspicion | None:
    """Why a column of numbers may not be a measurement. `values` has NaN for a gap."""
    known = ~np.isnan(values)
    values, labels = values[known], labels[known]
    if is_label_name(column):
        return Suspicion("is named like a label", True)
    whole = bool((values == np.round(values)).all())
    if may_be_label_name(column) and whole and len(np.unique(values)) <= max(10, len(np.unique(labels))):
        return Suspicion("is named like a label", False)
    return _suspect_counter(column, values, whole)


def suspect_categories(column: str) -> Suspicion | None:
    return Suspicion("is named like a label", is_label_name(column)) if may_be_label_name(column) else None


def _suspect_counter(column: str, values: Floats, whole: bool) -> Suspicion | None:
    """A running number in a file that is sorted by class, or by time, gives the label away."""
    if len(values) < LEAST_ROWS:
        return None
    steps = np.diff(values)
    if (steps > 0).all() or (steps < 0).all():
        if whole:
            return Suspicion("counts the rows", True)
        return Suspicion(
            f"only {'rises' if steps[0] > 0 else 'falls'} from row to row, as a clock does", False
        )
    if not whole:
        return None
    if np.mean(steps == 1) >= 0.9 and len(np.unique(values)) < len(values):
        return Suspicion("counts the rows, and starts again", False)  # or it is an axis of a grid
    if len(np.unique(values[:_HEAD])) < 0.9 * len(values[:_HEAD]):
        return None
    gaps = np.diff(np.sort(values))
    # Measurements tie about half as often as they differ by 1, so these would have had ten ties.
    if gaps.all() and ((gaps == 1).all() or (gaps == 1).sum() >= 20):
        return Suspicion("numbers the rows", True)
    words = words_of(column)
    if words and (words[-1] in _IDENTIFIER_WORDS or words[0] == "id") and np.mean(gaps > 0) >= 0.9:
        return Suspicion("names the rows", words[-1] not in ("number", "index"))
    if gaps.all() and values.min() >= 1000 and len(values) >= 2 * LEAST_ROWS:
        return Suspicion("has another whole number in each row, as an identifier has", False)
    return None
