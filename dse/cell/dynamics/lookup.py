"""Questions to a cell model's timing and noise data. None of them needs the simulator."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints, check_number
from dse.cell.dynamics.tables import Noise, Settling, front_of, fronts_of
from dse.cell.model import CellModel, Mismatch, StageName
from dse.errors import DseError

DEFAULT_BANDWIDTH_HZ = 1e6
# Times and noise are about power laws of these, so they are interpolated in logarithms, with offsets for
# what a front has of its own.
SOFT_SHARE, OWN_CELLS, OWN_FF = 0.004, 3.0, 100.0


def has_timing(cell: CellModel) -> bool:
    """Whether latency and energy can be estimated on every size of `cell`."""
    fronts = [front_of(cell, name, size) for size, name, _ in cell.all_stages()]
    return all(front is not None and not front.problems for front in fronts)


def instabilities(cell: CellModel, size: str | None = None) -> list[str]:
    """A sentence for each fault that characterization found in the fronts of a `size`."""
    return [text for name in cell.stages if (front := front_of(cell, name, size)) for text in front.problems]


def summary(cell: CellModel) -> list[dict[str, Any]]:
    """For each size and stage: whether it is stable, its least damping, and its slowest start from zero."""
    return [
        {"size": size, "stage": stage, "stable": not front.problems, "problems": list(front.problems)}
        | {"beyond_node_ff": front.limit and front.limit[1], **front.figures}
        for (size, stage), front in fronts_of(cell).items()
    ]


def settling_us(
    table: Settling, fan_out: Floats, node_ff: Floats, before_na: Floats, after_na: Floats
) -> Floats:
    """Loads (front,) and currents (step, front) → (step, front, share)."""
    loads = [
        _place(np.log(table.fan_outs + OWN_CELLS), np.log(fan_out + OWN_CELLS), beyond=True),
        _place(np.log(table.nodes_ff + OWN_FF), np.log(node_ff + OWN_FF), beyond=True),
    ]
    logs = np.log(table.times_us, dtype=np.float32)
    each = sum((a * b)[:, None, None, None] * logs[i, j] for (i, a), (j, b) in product(*loads))
    grid, fronts = _soft(table.currents_na, table.currents_na), np.arange(len(fan_out))
    ends = [_place(grid, _soft(currents, table.currents_na)) for currents in (before_na, after_na)]
    each = np.asarray(each)
    return np.exp(sum((a * b)[..., None] * each[fronts, i, j] for (i, a), (j, b) in product(*ends)))


def noise_of(
    cell: CellModel,
    stage: StageName,
    size: str | None = None,
    bandwidth_hz: float | None = None,
    worst: bool = True,
) -> Mismatch | None:
    """The RMS noise of a stage's cells in nA, in the form of its mismatch; None if it was not measured.

    Args:
        cell: The model.
        stage: The stage's name.
        size: One of the cell's sizes; None is its default size.
        bandwidth_hz: Noise counts from 1 Hz up to this. None is 1 MHz.
        worst: Scale it to the noisiest corner and conditions. Else it is the typical chip's.
    """
    front = front_of(cell, stage, size)
    if front is None or front.noise is None:
        return None
    tables = cell.stage(stage, size)
    low, high = tables.range_na
    at_na = np.unique(np.r_[tables.directions * tables.knots_na, high, low if np.isfinite(low) else high])
    rms_na = _noise_na(front.noise, len(tables.remainder) // 2, at_na, bandwidth_hz or DEFAULT_BANDWIDTH_HZ)
    rms_na *= front.noise.worst_ratio if worst else 1.0
    shared, own = np.einsum("bc,smcp->psmb", np.linalg.pinv(tables.basis(at_na)), rms_na)
    shared[1] *= -1  # a front's noise follows the weight's sign
    return Mismatch(np.concatenate(shared)[..., None], np.concatenate(own))


def _noise_na(noise: Noise, magnitudes: int, currents_na: Floats, bandwidth_hz: float) -> Floats:
    """(sign, magnitude, current, part)"""
    check_number(bandwidth_hz, "The bandwidth", above=0.0)
    if bandwidth_hz > noise.bandwidths_hz[-1]:
        raise DseError(
            f"The cell's noise is known up to {noise.bandwidths_hz[-1]:g} Hz, not {bandwidth_hz:g}."
        )
    logs = np.log(noise.rms_na)
    for axis, grid, wanted in (
        (4, np.log(noise.bandwidths_hz), np.log([bandwidth_hz])),
        (2, _soft(noise.currents_na, noise.currents_na), _soft(currents_na, noise.currents_na)),
        (1, np.log(noise.magnitudes), np.log(np.arange(magnitudes).clip(1))),
    ):
        moved = np.moveaxis(logs, axis, -1)
        between = np.sum([moved[..., at] * weight for at, weight in _place(grid, wanted)], axis=0)
        logs = np.moveaxis(between, -1, axis)
    rms_na = np.exp(logs[..., 0])
    rms_na[:, 0] = 0.0
    return rms_na


def _soft(currents_na: ArrayLike, grid_na: Floats) -> Floats:
    return np.arcsinh(np.asarray(currents_na) / (SOFT_SHARE * np.abs(grid_na).max()))


def _place(grid: Floats, wanted: Floats, beyond: bool = False) -> list[tuple[Ints, Floats]]:
    """The neighbours on a rising grid, with their weights. Only with `beyond` is its last slope kept up."""
    if len(grid) == 1:
        return [(np.zeros(wanted.shape, dtype=np.int64), np.ones(wanted.shape))]
    below = np.clip(np.searchsorted(grid, wanted) - 1, 0, len(grid) - 2)
    share = np.clip((wanted - grid[below]) / np.diff(grid)[below], 0, np.inf if beyond else 1)
    return [(below, 1 - share), (below + 1, share)]
