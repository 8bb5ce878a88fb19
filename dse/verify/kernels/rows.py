"""Arithmetic on rows of floats that are padded to whole lanes. The last row named sets the length."""

import math

import numpy as np

from dse.arrays import Floats
from dse.verify.kernels.compiled import small
from dse.verify.kernels.lanes import LANES, filled, load, sizes, store, summed


def padded(length: int) -> int:
    return -(-int(length) // LANES) * LANES


def zero_rows(*shape: int) -> Floats:
    """Zeros whose last axis is padded. They start on a cache line, or every access would touch two."""
    shape = (*shape[:-1], padded(shape[-1]))
    spare = np.zeros(math.prod(shape) + LANES)
    start = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[start : start + math.prod(shape)].reshape(shape)


def as_rows(values: Floats) -> Floats:
    rows = zero_rows(*values.shape)
    rows[..., : values.shape[-1]] = values
    return rows


@small
def clear(row: Floats) -> None:
    for at in range(0, len(row), LANES):
        store(row, at, filled(0.0))


@small
def dot(left: Floats, right: Floats) -> float:
    lanes = filled(0.0)
    for at in range(0, len(right), LANES):
        lanes = lanes + load(left, at) * load(right, at)
    return summed(lanes)


@small
def dot_sizes(left: Floats, right: Floats) -> float:
    """Σ |left · right|"""
    lanes = filled(0.0)
    for at in range(0, len(right), LANES):
        lanes = lanes + sizes(load(left, at) * load(right, at))
    return summed(lanes)


@small
def total_size(row: Floats) -> float:
    lanes = filled(0.0)
    for at in range(0, len(row), LANES):
        lanes = lanes + sizes(load(row, at))
    return summed(lanes)


@small
def combine(result: Floats, base: Floats, scale: float, row: Floats) -> None:
    """result = base + scale · row"""
    for at in range(0, len(row), LANES):
        store(result, at, load(base, at) + filled(scale) * load(row, at))


@small
def add_scaled(total: Floats, scale: float, row: Floats) -> None:
    combine(total, total, scale, row)


@small
def add_line(total: Floats, offset: Floats, current: float, slope: Floats) -> None:
    """total += offset + current · slope"""
    for at in range(0, len(slope), LANES):
        store(total, at, load(total, at) + (load(offset, at) + filled(current) * load(slope, at)))


@small
def add_sizes(total: Floats, scale: float, row: Floats) -> None:
    """total += scale · |row|"""
    for at in range(0, len(row), LANES):
        store(total, at, load(total, at) + filled(scale) * sizes(load(row, at)))
