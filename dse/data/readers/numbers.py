"""Numbers as people spell them: with a decimal point or comma, and with or without grouped thousands."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dse.arrays import Floats

_GAPS = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_GAPS}][0-9]{{3}})+(?:[{mark}][0-9]*)?"
    plain = f"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?"
    return f"^[-+−]?(?:{grouped}|{plain})$"


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return _EITHER.match(text) is not None


def holds(cells: pa.Array, text: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def spelled_with(cells: pa.Array, mark: str) -> np.ndarray:
    """Which cells are numbers if `mark` is the decimal mark."""
    return pc.match_substring_regex(cells, _PATTERNS[mark]).to_numpy(zero_copy_only=False)


def evident_mark(columns: Sequence[pa.Array]) -> str | None:
    """The mark that most cells demand. `5,1` demands a comma; `1,234` and `7` demand nothing."""
    lead = sum(int(spelled_with(cells, ".").sum()) - int(spelled_with(cells, ",").sum()) for cells in columns)
    return "." if lead > 0 else "," if lead < 0 else None


def to_floats(cells: pa.Array, mark: str) -> Floats:
    """Correctly rounded values, and NaN for a cell that is no number. TRUE and FALSE are 1 and 0."""
    if mark == "." or not holds(cells, "."):
        try:
            plain = cells if mark == "." else pc.replace_substring(cells, ",", ".")
            return pc.cast(plain, pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    valid = spelled_with(cells, mark)
    plain = pc.replace_substring_regex(cells.filter(valid), f"[+{_OTHER[mark]}{_GAPS}]", "")
    plain = pc.replace_substring(pc.replace_substring(plain, "−", "-"), ",", ".")
    values = np.full(len(cells), np.nan)
    values[valid] = pc.cast(plain, pa.float64()).to_numpy()
    for value, word in enumerate(("false", "true")):
        values[pc.equal(pc.utf8_lower(cells), word).to_numpy(zero_copy_only=False)] = value
    return values
