"""Whole numbers that stand for real ones, (code − zero point) · scale, as in ONNX and TFLite."""

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats
from dse.errors import DseError


def along(values: ArrayLike, axis: int, rank: int) -> Floats:
    """A scale or zero point, for the whole tensor or for each channel along `axis`, ready to broadcast."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1 and array.size != max(array.shape):
        raise DseError("quantization in blocks is not supported")
    return array.reshape([-1 if at == axis % rank else 1 for at in range(rank)] if array.size > 1 else ())


def dequantized(codes: ArrayLike, scale: ArrayLike, zero: ArrayLike | None, axis: int) -> Floats:
    values = np.asarray(codes).astype(np.float64)
    zeros = 0.0 if zero is None else along(np.asarray(zero).astype(np.float64), axis, values.ndim)
    return (values - zeros) * along(scale, axis, values.ndim)


def code_range(zero: np.ndarray | None) -> tuple[int, int]:
    """The codes have the type of their zero point; without one, they are bytes."""
    if zero is not None and zero.dtype.kind not in "iu":
        raise DseError(f"signals of the type {zero.dtype} are not supported")
    limits = np.iinfo(np.uint8 if zero is None else zero.dtype)
    return int(limits.min), int(limits.max)


def signal_range(scale: ArrayLike, zero: np.ndarray | None) -> tuple[float, float]:
    """The least and the largest value that a quantized signal can have."""
    if np.size(scale) != 1:
        raise DseError("a signal with a scale for each channel is not supported")
    low, high = dequantized(code_range(zero), scale, zero, 0)
    return float(low), float(high)
