"""Array aliases, and the checked, read-only arrays that the immutable values hold."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.errors import DseError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Shape = tuple[int | None, ...]


def freeze_floats(owner: object, name: str, shape: Shape) -> None:
    """Replace a field of a frozen dataclass by a read-only copy, finite and of this shape (None: any)."""
    _store(owner, name, _numbers(getattr(owner, name), name, shape))


def freeze_ints(owner: object, name: str, shape: Shape, low: int, high: int) -> None:
    """As `freeze_floats`, for whole numbers from `low` to `high`."""
    array = _numbers(getattr(owner, name), name, shape)
    wrong = (array != np.round(array)) | (array < low) | (array > high)
    if wrong.any():
        raise DseError(f"{name} must be whole numbers from {low} to {high}, not {array[wrong][0]:g}")
    _store(owner, name, array.astype(np.int64))


def check_number(value: Any, name: str, *, above: float = -math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise DseError(f"{name} must be a number, not {value!r}")
    if not above < value < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise DseError(f"{name} must be a finite number{bound}, not {value}")


def _numbers(value: Any, name: str, shape: Shape) -> Floats:
    try:
        array = np.array(value)
    except ValueError as error:
        raise DseError(f"{name} has rows of unequal length") from error
    if array.dtype.kind not in "iuf":
        raise DseError(f"{name} must hold only numbers")
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        wanted = " × ".join("any" if n is None else str(n) for n in shape)
        raise DseError(f"{name} has shape {array.shape}, where {wanted} is needed")
    if not np.isfinite(array).all():
        raise DseError(f"{name} holds a value that is not finite")
    return array.astype(np.float64)


def _store(owner: object, name: str, array: NDArray[Any]) -> None:
    array.flags.writeable = False
    object.__setattr__(owner, name, array)
