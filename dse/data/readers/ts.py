"""The `.ts` format of aeon and sktime: declarations, then a series a line, with `:` after each channel."""

import re
from dataclasses import replace

import numpy as np

from dse.data.dataset import Dataset
from dse.data.expected import name_key
from dse.data.read_options import ReadOptions
from dse.data.readers.array_dataset import dataset_from_arrays
from dse.data.readers.content import check_values
from dse.data.readers.table import COMMENT, MISSING, shortened
from dse.errors import DseError

_NOT_READ = {
    ("timestamps", "true"): "has a time stamp for each value. Resample its series to equal steps.",
    ("targetlabel", "true"): "has numbers to predict, and no classes.",
    ("classlabel", "false"): "has no labels.",
}


def is_ts(text: str) -> bool:
    return re.search(r'(?im)^[ "]*@(problemname|classlabel|univariate)\b', text[:65536]) is not None


def read_ts(text: str, origin: str, options: ReadOptions, name: str) -> Dataset:
    origin = f"the .ts file {origin}"
    plain = enumerate(map(_plain, text.split("\n")), 1)
    lines = (
        each
        for each in plain
        if each[1] and not (COMMENT.match(each[1]) or each[1].startswith(("%", "sep=")))
    )
    declared: dict[str, list[str]] = {}
    for number, line in lines:
        if not line.startswith("@"):
            raise DseError(
                f"Line {number} of {origin} is '{shortened(line)}', but no line @data is above it."
            )
        key, *words = line.replace(",", " ").casefold().split()
        if problem := _NOT_READ.get((key[1:], "".join(words[:1]))):
            raise DseError(f"T{origin[1:]} {problem}")
        declared[key[1:]] = words
        if key == "@data":
            break
    rows, labels, patterns = list[int](), [], []
    known = declared.get("classlabel", [])[1:]
    shape = [_declared_count(declared, key) for key in ("dimensions", "serieslength")]
    for number, line in lines:
        place = f"Line {number} of {origin}"
        *channels, label = line.split(":")
        if not channels or (known and name_key(label) not in known):
            raise DseError(f"{place} ends in '{shortened(label)}', and not in ':' and a declared class.")
        cells = [channel.split(",") for channel in channels]
        shape = [shape[0] or len(cells), shape[1] or len(cells[0])]
        steps = next((len(each) for each in cells if len(each) != shape[1]), shape[1])
        if [len(cells), steps] != shape:
            raise DseError(
                f"{place} has {len(cells)} channel(s) of {steps} steps, where {shape[0]} of {shape[1]} are "
                "needed. A chip takes series of one length: cut, pad or resample them."
            )
        check_values(len(rows) + 1, shape[0] * shape[1], origin)
        patterns.append(_values(cells, place).T[:, None])
        rows.append(number)
        labels.append(label.strip())
    if not rows:
        raise DseError(f"T{origin[1:]} has no series below a line @data.")
    options = replace(options, image_shape=options.image_shape or patterns[0].shape)
    dataset = dataset_from_arrays(
        np.reshape(patterns, (len(rows), -1)), np.array(labels), origin, name, options
    )
    return replace(dataset, rows=np.array(rows))


def _plain(line: str) -> str:
    """A spreadsheet pads and quotes the lines, and may have its own marks between and within the numbers."""
    line = line.strip(" ,;\t").replace("−", "-")
    if '"' in line:
        line = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", line).replace('"', "")
    if (";" in line or "\t" in line) and not line.startswith("@"):
        line = line.replace(",", ".")
    return line.replace(";", ",").replace("\t", ",")


def _declared_count(declared: dict[str, list[str]], key: str) -> int:
    word = "".join(declared.get(key, [])[:1])
    return int(word) if word.isdecimal() and len(word) < 10 else 0


def _values(cells: list[list[str]], place: str) -> np.ndarray:
    """(channel, step)"""
    try:
        if np.isfinite(values := np.array(cells, dtype=np.float64)).all():
            return values
    except ValueError:
        pass
    cell = next(cell.strip() for channel in cells for cell in channel if not _is_finite(cell))
    kind = "which marks a missing value. Fill it in" if cell.casefold() in MISSING else "not a finite number"
    raise DseError(f"{place} has '{shortened(cell)}', {kind}.")


def _is_finite(cell: str) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except ValueError:
        return False
