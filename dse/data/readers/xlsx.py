"""Excel workbooks. A formula counts by the value that Excel stored for it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError

from dse.data.expected import name_key
from dse.data.readers.content import ARCHIVE_ERRORS
from dse.data.readers.grid import HEAD_ROWS, HeaderRule, Row, build_table, columns_of, find_header
from dse.data.readers.numbers import is_number
from dse.data.readers.table import Table
from dse.errors import DseError

_DAMAGE = (*ARCHIVE_ERRORS, ParseError, SyntaxError, LookupError, TypeError)


def read_xlsx(content: bytes, origin: str, sheet: str | None, decimal: str | None, rule: HeaderRule) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions that it skips
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                chosen = _choose(book.worksheets, sheet, origin)
                if len(book.worksheets) > 1:
                    origin = f"{origin} (sheet '{chosen.title}')"
                head = list(islice(_rows(chosen), HEAD_ROWS))
                header = find_header(head, origin, rule)
                columns = columns_of(islice(_rows(chosen), header.body, None), origin)
    except _DAMAGE as error:
        raise DseError(f"{origin} is a damaged workbook ({error}).") from error
    return build_table(header.names, columns, header.body + 1, origin, decimal)


def _choose(sheets: list[Any], name: str | None, origin: str) -> Any:
    """The named sheet, else the only visible one that holds a table of numbers."""
    if name is not None:
        for sheet in sheets:
            if name_key(sheet.title) == name_key(name):
                return sheet
        raise DseError(f"{origin} has no sheet '{name}', only {', '.join(s.title for s in sheets)}.")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
    if len(tables) > 1:
        raise DseError(
            f"{origin} has tables on several sheets ({', '.join(sheet.title for sheet in tables)}). "
            "Name one with --sheet (or `sheet` in an experiment file)."
        )
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    rows = [row for row in islice(_rows(sheet), HEAD_ROWS) if sum(map(bool, row)) > 1]
    return len(rows) > 1 and any(is_number(cell.strip()) for row in rows for cell in row)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too few rows, and others a million empty ones
    for values in sheet.iter_rows(values_only=True):
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        yield row


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    # Without a decimal mark, a true number reads the same whichever mark the sheet's text cells use.
    sign, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    if not isinstance(exponent, int):
        return repr(value)
    return str(int(value)) if exponent >= 0 else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
