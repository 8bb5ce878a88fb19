"""CSV and its kin: cells between commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from dse.data.readers.content import check_values
from dse.data.readers.grid import HEAD_ROWS, HeaderRule, Row, build_table, columns_of, find_header
from dse.data.readers.numbers import is_number
from dse.data.readers.table import Table
from dse.errors import DseError

_HEAD_CHARACTERS = 2**22


def read_delimited(text: str, origin: str, decimal: str | None, rule: HeaderRule) -> Table:
    start = text[:_HEAD_CHARACTERS]
    if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', start, re.IGNORECASE):
        delimiter = hint[1]
        text = text[hint.end() - 1 :]  # the line stays, empty, so that rows keep their numbers
        start = text[:_HEAD_CHARACTERS]
    else:
        delimiter = _delimiter(start)
    header = find_header(_head(start, delimiter), origin, rule)
    check_values(text.count("\n"), header.width, origin)

    above = io.StringIO(start)
    list(islice(_rows(above, delimiter, origin), header.body))
    columns = _even_columns(text[above.tell() :], delimiter, header.width)
    if columns is None:
        rows: Iterator[Row] = islice(_rows(_lines(text), delimiter, origin), header.body, None)
        if header.names is None or (delimiter == " " and rule != "needed"):
            rows = _of_one_width(rows, header.body + 1, origin)
        columns = columns_of(rows, origin)
    names = header.names
    if names is not None and _has_row_names(names, columns, delimiter, start[above.tell() :]):
        names = ["", *names[: len(columns) - 1]]
    return build_table(names, columns, header.body + 1, origin, decimal, delimiter != ";")


def _has_row_names(names: Row, columns: list[pa.Array], delimiter: str, body: str) -> bool:
    """As R's write.table saves them: each row starts with its name, and the header has no cell for that."""
    named = max((at for at, name in enumerate(names, 1) if name.strip()), default=0)
    if len(columns) <= named or not names[0].strip():
        return False
    first, last = ([cell.strip() for cell in columns[at].to_pylist()] for at in (0, named))
    first = list(filter(None, first))
    if len(set(first)) < len(first) or sum(map(bool, last)) < 0.9 * len(first) or not first:
        return False
    # Between commas, a decimal comma in each row would look the same, but for R's quotes or its counting.
    counted = first == [str(number + 1) for number in range(len(first))]
    return delimiter != "," or body.lstrip().startswith('"') or (counted and len(first) > 2)


def _of_one_width(rows: Iterator[Row], first_row: int, origin: str) -> Iterator[Row]:
    """Where nothing else shows that a row's cells have slipped: without a header, or between spaces."""
    first = None
    for number, row in enumerate(rows, first_row):
        filled = max((at for at, cell in enumerate(row, 1) if cell.strip()), default=0)
        first = first or (filled and (number, filled, len(row)))
        if filled and first and filled != first[1] and len(row) != first[2]:
            raise DseError(
                f"Row {number} of {origin} has {filled} cells, but row {first[0]} has {first[1]}. Is a cell "
                "lost, or a decimal comma not in quotes? Write a missing value as ?."
            )
        yield row


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _rows(lines: Iterator[str], delimiter: str, origin: str) -> Iterator[Row]:
    count, last_line = 0, 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for count, row in enumerate(reader, 1):
            # A quote that is never closed swallows the rows after it without any other sign.
            if reader.line_num > last_line + 1 and any(_holds_rows(cell, delimiter) for cell in row):
                raise DseError(f'Row {count} of {origin} opens a quote (") that it does not close.')
            last_line = reader.line_num
            yield row
    except csv.Error as error:
        raise DseError(f"Cannot read row {count + 1} of {origin}: {error}. Is a quote not closed?") from error


def _holds_rows(cell: str, delimiter: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(delimiter in line and any(map(is_number, line.split(delimiter))) for line in later_lines)


def _head(start: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    try:
        reader = csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True)
        rows.extend(islice(reader, HEAD_ROWS))
    except csv.Error:
        pass  # the full reading names the row
    return rows


def _delimiter(start: str) -> str:
    """The one that makes most cells numbers. A comma counts half, as it may be the decimal mark."""

    def score(delimiter: str) -> float:
        rows = [row for row in _head(start, delimiter) if "".join(row).strip()]
        widths = Counter(map(len, rows))
        width = max(widths, key=lambda width: (widths[width], width), default=0)
        if width < 2:
            return -1.0
        cells = [cell.strip() for row in rows for cell in row[:100] if cell.strip()]
        numbers = sum(-1 if cell.endswith(",") else is_number(cell) for cell in cells)
        return max(0, numbers) / max(1, len(cells)) / (2 if delimiter == "," else 1)

    scores = {delimiter: score(delimiter) for delimiter in "\t;|," if delimiter in start}
    best = max(scores, key=scores.__getitem__, default=",")
    return best if scores.get(best, -1.0) >= 0 or score(" ") <= 0 else " "


def _even_columns(body: str, delimiter: str, width: int) -> list[pa.Array] | None:
    """The quick way, for a body whose every line is a row of `width` cells; else None."""
    if not delimiter.isascii() or delimiter == " " or ' "' in body:
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + (not body.endswith("\n")):
        return None
    return [column.combine_chunks() for column in table.columns]
