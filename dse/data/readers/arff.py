"""ARFF, the format of Weka and OpenML: declared attributes, then dense or sparse rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from dse.data.readers.grid import Row, build_table, columns_of
from dse.data.readers.table import Table, shortened
from dse.errors import DseError

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|[a-z]+)", re.IGNORECASE)
_TOKEN = re.compile(rf"""\s*({_QUOTED}|[^,\s'"][^,\t]*|) *(?:[,\t]|$)""")
_KINDS = ("numeric", "real", "integer", "string", "date")


@dataclass(frozen=True)
class _Attribute:
    name: str
    values: tuple[str, ...] | None  # those of a nominal attribute


def is_arff(text: str) -> bool:
    first = next(_statements(text[:65536]), (0, ""))[1]
    return re.match(r"@(relation|attribute)\b", first, re.IGNORECASE) is not None


def read_arff(text: str, origin: str) -> Table:
    attributes: list[_Attribute] = []
    for number, line in _statements(text):
        if line.casefold().startswith("@data"):
            break
        if not line.casefold().startswith("@relation"):
            attributes.append(_attribute(line, f"Line {number} of the ARFF file {origin}"))
    else:
        raise DseError(f"The ARFF file {origin} has no line @data.")
    if not attributes:
        raise DseError(f"The ARFF file {origin} declares no attribute.")
    rows = (
        _row(line.strip(), attributes, f"Line {at} of the ARFF file {origin}")
        for at, line in enumerate(text.split("\n")[number:], number + 1)
    )
    table = build_table([each.name for each in attributes], columns_of(rows, origin), number + 1, origin, ".")
    nominal = frozenset(table.find(each.name) for each in attributes if each.values is not None)
    return replace(table, nominal=nominal, label_is_last=True)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    lines = (line[0].strip() for line in re.finditer(r".*\n|.+", text))
    return ((number, line) for number, line in enumerate(lines, 1) if line and not line.startswith("%"))


def _attribute(line: str, place: str) -> _Attribute:
    found = _ATTRIBUTE.match(_without_comment(line))
    if found is None:
        raise DseError(f"{place} is '{shortened(line)}', which is no @attribute with a name and a type.")
    name, kind = _unquoted(found[1]), found[2]
    if kind.startswith("{"):
        return _Attribute(name, tuple(_cells(kind[1:-1].strip(), place)))
    if kind.casefold() not in _KINDS:
        raise DseError(f"{place} declares '{name}' as {kind}, which is not supported.")
    return _Attribute(name, None)


def _row(line: str, attributes: list[_Attribute], place: str) -> Row:
    line = _without_comment(line)
    if not line:
        return []
    if line.startswith("{"):
        return _sparse_row(line, attributes, place)
    cells = _cells(line.removesuffix(","), place)
    if len(cells) < len(attributes):  # spaces separate values too
        cells = [_unquoted(cell) for cell in re.findall(rf"{_QUOTED}|[^,\s]+", line)]
    if len(cells) != len(attributes):
        raise DseError(f"{place} has {len(cells)} values for {len(attributes)} attributes.")
    return cells


def _sparse_row(line: str, attributes: list[_Attribute], place: str) -> Row:
    """What a row leaves out is 0, or a nominal attribute's first value."""
    cells = [each.values[0] if each.values else "0" for each in attributes]
    entry = re.compile(rf"\s*(\d+)\s+({_QUOTED}|[^,{{}}\s]+)\s*(?:,|$)")
    body, at = line[1:].removesuffix("}").strip(), 0
    while at < len(body):
        found = entry.match(body, at)
        if found is None or int(found[1]) >= len(cells) or not line.endswith("}"):
            raise DseError(f"{place} has '{shortened(body[at:])}', which is no attribute's number and value.")
        cells[int(found[1])], at = _unquoted(found[2]), found.end()
    return cells


def _cells(text: str, place: str) -> list[str]:
    if not re.search(r"""['"\t]""", text):
        return [cell.strip() for cell in text.split(",")]
    cells, at = [], 0
    while at < len(text):
        found = _TOKEN.match(text, at)
        if found is None:
            raise DseError(f"{place} opens a quote that it does not close.")
        cells.append(_unquoted(found[1].strip()))
        at = found.end()
    return cells


def _without_comment(line: str) -> str:
    """A `%` starts a comment at the start of a line or after a space, outside quotes."""
    if "%" not in line:
        return line
    return re.sub(rf"({_QUOTED})|(?:^|\s)%.*", lambda found: found[1] or "", line).strip()


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if re.fullmatch(_QUOTED, text) else text
