"""From a grid of cells to a `Table`: find the header, and drop what is only layout."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dse.data.expected import name_key
from dse.data.readers.content import check_values
from dse.data.readers.numbers import is_number
from dse.data.readers.table import MISSING, Table, shortened
from dse.errors import DseError

Row = Sequence[str]
HEAD_ROWS = 200
LABEL_NAMES = ("label", "class", "target")


# "needed" refuses a table without a header, "detect" reads it, and the other two are the user's word.
HeaderRule = Literal["needed", "detect", "present", "absent"]


@dataclass(frozen=True)
class Header:
    names: Row | None  # None if the table has none
    body: int  # the index of the first row below it
    width: int


def find_header(head: Sequence[Row], origin: str, rule: HeaderRule = "needed") -> Header:
    """The header among a file's first rows."""
    rows = {index: [cell.strip() for cell in row] for index, row in enumerate(head) if "".join(row).strip()}
    if not rows:
        raise DseError(f"{origin} is empty.")
    index, has_names = _top_row(rows)
    if rule == "absent" or (rule == "detect" and (not has_names or _is_pattern(rows, index))):
        # Rows with many gaps may stand above the first full one; a title has text in its first cell alone.
        while index - 1 in rows and len(rows[index - 1]) == len(rows[index]) and any(rows[index - 1][1:]):
            if rule == "detect" and not _is_pattern(rows, index - 1):
                break
            index -= 1
        return Header(None, index, len(rows[index]))
    if not has_names and rule == "needed":
        raise DseError(
            f"{origin} has no header: row {index + 1} holds numbers "
            f"('{shortened(', '.join(rows[index]))}'). Put a row of column names above it."
        )
    return Header(head[index], index + 1, len(head[index]))


def _is_pattern(rows: dict[int, list[str]], index: int) -> bool:
    """Whether a row that might be the header has values in it: gaps, and texts that its columns have too."""
    top = rows[index]
    below = [row for at, row in rows.items() if at > index and row != top]
    texts = [(at, cell) for at, cell in enumerate(top) if cell and not is_number(cell)]
    known = sum(
        cell.casefold() in (*MISSING, "na") or any(row[at : at + 1] == [cell] for row in below)
        for at, cell in texts
    )
    return 2 * known > len(texts)


def _top_row(rows: dict[int, list[str]]) -> tuple[int, bool]:
    """The fullest row above the first one of numbers, and True; or that first row itself, and False."""
    numbers = {index: sum(map(is_number, row)) for index, row in rows.items()}
    filled = {index: sum(map(bool, row)) for index, row in rows.items()}
    counts = Counter(count for count in numbers.values() if count)
    if not counts:
        return max(rows, key=filled.__getitem__), True
    usual = max(counts, key=lambda count: (counts[count], count))
    width = max(filled[index] for index in rows if numbers[index] == usual)
    first = next(index for index in rows if 2 * numbers[index] > usual and 2 * filled[index] > width)
    if _is_numbered_header(rows[first]) and all(filled[i] < filled[first] for i in rows if i < first):
        return first, True
    above = [index for index in rows if index < first and 2 * filled[index] >= width and filled[index] > 1]
    if not above:
        return first, False
    # A title with commas in it can be as full as the header, but its cells are less alike a row's.
    return max(above, key=lambda i: (-abs(filled[i] - width), not rows[i][0].startswith("#"), -i)), True


def _is_numbered_header(row: Row) -> bool:
    """Columns named 0, 1, 2 and so on, as pandas writes an array, or by numbers beside a `label`."""
    names = [cell for cell in row if cell]
    counted = [cell for cell in names if is_number(cell)]
    in_order = len(counted) > 2 and counted == [str(index) for index in range(len(counted))]
    return in_order or any(name.casefold() in LABEL_NAMES for name in names)


def columns_of(rows: Iterable[Row], origin: str) -> list[pa.Array]:
    """Rows of any lengths as columns of one length, a block at a time to keep few Python strings alive."""
    rows, blocks, total = iter(rows), [], 0
    width = 0
    while block := list(islice(rows, 4096)):
        total, width = total + len(block), max(width, *map(len, block))
        check_values(total, width, origin)
        blocks.append(
            (len(block), [pa.array(cells, pa.string()) for cells in zip_longest(*block, fillvalue="")])
        )
    return [
        pa.concat_arrays([part[index] if index < len(part) else pa.repeat("", size) for size, part in blocks])
        for index in range(width)
    ]


def build_table(
    header: Row | None,
    columns: Sequence[pa.Array],
    first_row: int,
    origin: str,
    decimal: str | None,
    point_is_usual: bool = True,
) -> Table:
    """`columns` hold all rows below the header; the first of them is row `first_row` of the file.

    Without a header, the columns that hold anything are named `column 1` and so on.
    """
    columns = [pc.utf8_trim_whitespace(cells) for cells in columns]
    used = np.zeros(len(columns[0]) if columns else 0, dtype=bool)
    for cells in columns:
        used |= _filled(cells)
    if not used.any():
        raise DseError(f"{origin} has a header, but no rows below it.")
    rows = first_row + np.flatnonzero(used)
    if not used.all():
        columns = [cells.filter(used) for cells in columns]

    if header is None:
        filled_columns = enumerate((cells for cells in columns if _filled(cells).any()), 1)
        numbered = {f"column {number}": cells for number, cells in filled_columns}
        return Table(origin, numbered, rows, decimal, point_is_usual, has_header=False)

    left_out = {}
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in header]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes a header
    named: dict[str, pa.Array] = {}
    for index, (name, cells) in enumerate(zip_longest(names, columns)):
        cells = pa.repeat("", len(rows)) if cells is None else cells
        if name and not re.fullmatch(r"Unnamed: \d+", name):
            if name in named:
                raise DseError(f"{origin} has two columns named '{name}' in row {first_row - 1}.")
            named[name] = cells
        elif (filled := _filled(cells)).any() and (named or not _is_row_index(cells)):
            at = int(np.argmax(filled))
            hint = " Is a decimal comma, or a comma in a text, not in quotes?" if name is None else ""
            raise DseError(
                f"Row {rows[at]} of {origin} has '{shortened(cells[at].as_py())}' in column {index + 1}, "
                f"which has no name in the header (row {first_row - 1}).{hint}"
            )
        elif filled.any():
            left_out[name or f"column {index + 1}"] = "has no name, and numbers the rows"
    for key, count in Counter(map(name_key, named)).items():
        if count > 1 and key in LABEL_NAMES:
            raise DseError(f"{origin} has two columns named '{key}' in row {first_row - 1}.")
    return Table(origin, named, rows, decimal, point_is_usual, left_out=left_out)


def _filled(cells: pa.Array) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() > 0


def _is_row_index(cells: pa.Array) -> bool:
    """The nameless first column that pandas and R write: whole numbers or names, never measurements."""
    return not pc.any(pc.match_substring_regex(cells, r"^[-+]?[0-9]*[.,][0-9]+$")).as_py()
