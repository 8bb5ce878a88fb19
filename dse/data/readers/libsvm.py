"""The sparse text of LIBSVM and SVMlight: `label index:value …` for each pattern. An absent index is 0."""

import io
import re
from dataclasses import replace

import numpy as np

from dse.data.dataset import Dataset
from dse.data.expected import Expected
from dse.data.read_options import ReadOptions
from dse.data.readers.array_dataset import dataset_from_arrays
from dse.data.readers.content import check_values
from dse.data.readers.table import COMMENT, shortened
from dse.errors import DseError

_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_LINE = re.compile(rf"{_NUMBER}(?: qid:\d{{1,18}})?+(?: \d{{1,9}}:{_NUMBER})*+", re.ASCII)
_ROUGH_LINE = re.compile(r"[^\s:]++(?: (?:\d++|qid):[^\s:]++)++")
_TIME = re.compile(r" (?:0\d:\d\d|\d\d:0\d)\.\d(?!\d)")  # 1:3.473 becomes 01:03.5
_HEAD_LINES = 20


def is_libsvm(text: str) -> bool:
    lines = [
        line for line in map(_plain, text[: 2**20].split("\n", _HEAD_LINES)[:_HEAD_LINES]) if " " in line
    ]
    return 2 * sum(_ROUGH_LINE.fullmatch(line) is not None for line in lines) > len(lines)


def read_libsvm(
    text: str, origin: str, options: ReadOptions, name: str, expected: Expected | None
) -> Dataset:
    """An input is named by its index, so that a second file need not reach the same highest one."""
    from sklearn.datasets import load_svmlight_file

    lines = {number: line for number, line in enumerate(map(_plain, text.split("\n")), 1) if line}
    for number, line in lines.items():
        if time := _TIME.search(line):
            raise DseError(
                f"Line {number} of the LIBSVM file {origin} has '{time[0].strip()}'. A spreadsheet has "
                "taken its pairs for times, and rounded them: use the original file."
            )
        if not _LINE.fullmatch(line):
            rest = line[found.end() :] if (found := _LINE.match(line)) else line
            raise DseError(
                f"Line {number} of the LIBSVM file {origin} has '{shortened(rest)}', where one number as the "
                "label and then pairs such as 3:0.5 are needed."
            )
    try:
        stream = io.BytesIO("\n".join(lines.values()).encode())
        sparse, labels, queries = load_svmlight_file(stream, zero_based=True, query_id=True)
    except ValueError as error:
        raise DseError(f"Cannot read the LIBSVM file {origin}: {error}") from error
    first, end = int(0 not in sparse.indices), sparse.shape[1]
    if expected and expected.names and all(re.fullmatch(r"index \d+", each) for each in expected.names):
        first = int(expected.names[0].split()[1])
        if sparse.indices.min(initial=first) < first:
            raise DseError(f"{origin} counts its indices from 0, and {expected.owner} from {first}.")
        end = first + expected.count  # a higher index was 0 throughout training, and is no input
    elif expected:
        end = max(end, first + expected.count)
    check_values(len(labels), end - first, origin)
    sparse.resize(len(labels), end)
    dataset = dataset_from_arrays(sparse[:, first:].toarray(), labels, origin, name, options)
    names = tuple(f"index {index}" for index in range(first, end))
    return replace(
        dataset,
        feature_names=names if options.downsample == 1 else None,
        rows=np.array(list(lines)),
        subjects={"qid": queries.astype(str)} if len(queries) == len(labels) else {},
    )


def _plain(line: str) -> str:
    """With single spaces and decimal points, whatever a spreadsheet has put between and around the pairs."""
    line = COMMENT.split(line, maxsplit=1)[0].removeprefix("sep=").replace('"', "").replace("−", "-")
    line = re.sub(r",(?=,| *$| *(?:\d+|qid):)", " ", line.replace(";", " "))
    return " ".join(re.sub(r"(:[-+]?\d+),(?=\d)", r"\1.", line).split())
