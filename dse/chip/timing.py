"""Estimates of a design's latency and energy, from its cell's step responses (docs/costs.md).

From one pattern to the next, each front's current steps. Its table says how the error of its cells then
decays, for its load. That decay starts when half of the step has arrived from the layer before. Errors pass
through the later weights. The constants below were chosen on seed 0 of `benchmarks/timing.py latency`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Floats, check_number
from dse.cell.dynamics.lookup import instabilities, settling_us
from dse.cell.dynamics.tables import Settling, front_of
from dse.cell.model import CODES_PER_UNIT, CellModel, to_code
from dse.chip.parts import Cells, Parts, parts_of
from dse.chip.supply import supply_currents_na
from dse.network.design import Design
from dse.network.evaluate import node_currents
from dse.network.patterns import Patterns

MOST_STEPS = 32
RISE_US = 0.01  # of the inputs
TIMES = 10  # at which the errors are summed, in each of two rounds
NORM = 1.25  # errors add nearly in full: what counts is the worst moment of several that ring
OVERSHOOT = 2.0  # the largest error, in steps, of a front that has waited for its node to charge
DEEP_FALL = 8.0  # a fall by this factor empties a summing node, which the new current must fill again
LEAST_SHARE = 1 / 16  # of a table's least current: below it, a front is taken to get no slower


@dataclass(frozen=True)
class Estimate:
    """Of the typical chip: its longest settling time, and what it draws in that time."""

    latency_us: float
    energy_nj: float


@dataclass(frozen=True, eq=False)
class _Layer:
    """The fronts of one wiring, in each step."""

    gains: sparse.csr_array  # (output, front): the weights' magnitudes, to the power NORM
    passes: Floats  # (step, front): 1 where the front ends up conducting
    arrival_us: Floats  # (step, front)
    steps_na: Floats  # (2, step, front): the change of its current, and what of it starts from zero
    times_us: Floats  # (2, step, front, share), after the arrival
    shares: Floats


def default_tolerance_na(design: Design) -> float:
    """What one step of a weight adds to an output, for an input of one unit."""
    return design.unit_current_na / CODES_PER_UNIT


def sequence_na(inputs_na: Floats) -> Floats:
    """The patterns (pattern, input) to step through. A single one is reached from zero."""
    return inputs_na if len(inputs_na) > 1 else np.vstack([0 * inputs_na, inputs_na])


def unstable(design: Design, cell: CellModel) -> list[str]:
    """A sentence for each fault that characterization found in the sizes and loads that `design` has."""
    parts = parts_of(design, cell.bias is None)
    layers = _weight_cells(parts)
    sizes = dict.fromkeys(cells.fronts.size or cell.default_size for cells in layers)
    found = [text for size in sizes for text in instabilities(cell, size)]
    for cells in layers[1:]:
        if (front := front_of(cell, cells.fronts.stage, cells.fronts.size)) and front.limit:
            (most_ff, beyond), layer = front.limit, cells.layer + 1
            if (node_ff := _node_ff(parts, cell, cells.layer, cells.wiring.inputs).max()) > most_ff:
                found.append(
                    f"{beyond} It is stable with {most_ff:g} fF, but layer {layer} has {node_ff:.0f} fF: "
                    "give its summing nodes fewer cells."
                )
    return found


def estimate(
    design: Design, cell: CellModel, patterns: Patterns, settle_to_na: float | None = None
) -> Estimate | None:
    """Latency and energy of one classification; None if `cell` has no timing data, or is not stable.

    Args:
        design: The network.
        cell: The model of its cell.
        patterns: The latency is the longest over the steps between the first 33, in their order.
        settle_to_na: How near the outputs must stay to their final values. None is 1/16 of the unit current.
    """
    latency_us = estimate_latency_us(design, cell, patterns, settle_to_na)
    if latency_us is None or cell.supply_v is None:
        return None
    supply_na = float(supply_currents_na(design, cell, patterns.inputs_na).mean())
    return Estimate(latency_us, supply_na * cell.supply_v * latency_us * 1e-6) if supply_na >= 0 else None


def bandwidth_hz(design: Design, cell: CellModel, patterns: Patterns) -> float | None:
    """1 / latency: the noise bandwidth of a reading with one pole that settles to 2 % in that time."""
    latency_us = estimate_latency_us(design, cell, patterns)
    return None if latency_us is None else 1e6 / max(latency_us, 0.1)


def estimate_latency_us(
    design: Design, cell: CellModel, patterns: Patterns, settle_to_na: float | None = None
) -> float | None:
    """The latency of `estimate` alone."""
    within_na = default_tolerance_na(design) if settle_to_na is None else settle_to_na
    check_number(within_na, "The settling tolerance", above=0.0)
    if not cell.dynamics or not len(patterns) or unstable(design, cell):
        return None
    currents_na = node_currents(design, cell, sequence_na(patterns.inputs_na[: MOST_STEPS + 1]))
    if not all(np.isfinite(part).all() for part in currents_na):
        return None
    if (layers := _layers(parts_of(design, cell.bias is None), cell, currents_na)) is None:
        return None
    if not layers:  # digital inputs that switch the outputs' own cells
        return RISE_US
    late_us = 4 * max(float((layer.arrival_us + layer.times_us[..., -1]).max()) for layer in layers)
    early_us = RISE_US
    for _ in range(2):  # the second round looks between the two times that the first has found
        times_us = np.geomspace(early_us, late_us, TIMES)
        errors = np.log(_error_na(layers, times_us) / within_na + 1e-30)
        if errors[0] <= 0 or errors[-1] > 0:
            return float(times_us[0 if errors[0] <= 0 else -1])
        at = np.flatnonzero(errors > 0)[-1]
        early_us, late_us = times_us[at : at + 2]
    return float(np.interp(0, errors[[at + 1, at]], [late_us, early_us]))


def _layers(parts: Sequence[Parts], cell: CellModel, currents_na: list[Floats]) -> list[_Layer] | None:
    layers, arrival_us = [], np.zeros_like(currents_na[0][1:])
    for cells in _weight_cells(parts):
        wiring, into_na = cells.wiring, currents_na[cells.layer]
        if wiring.line_na:  # its gate lines stand still, so its cells follow their bits at once
            arrival_us = np.zeros_like(currents_na[1][1:])
            continue
        front = front_of(cell, wiring.stage, wiring.size)
        if front is None or front.settling is None or front.loading is None:
            return None
        loads = front.loading.on_front(cells.registers, cells.build)
        fan_out = np.bincount(cells.front, loads, wiring.inputs).astype(float)
        node_ff = _node_ff(parts, cell, cells.layer, wiring.inputs)
        steps_na, times_us = _steps(front.settling, fan_out, node_ff, into_na, wiring.stage == "input")
        passes = ((into_na[1:] > 0) | (wiring.stage == "input")).astype(float)
        magnitudes = np.abs(to_code(wiring.register)) / CODES_PER_UNIT
        ends, shape = (wiring.target, wiring.source), (wiring.outputs, wiring.inputs)
        gains = sparse.csr_array((magnitudes**NORM, ends), shape)
        layers.append(_Layer(gains, passes, arrival_us, steps_na, times_us, front.settling.shares))
        moved, half_us = steps_na[0] ** NORM, arrival_us + times_us[0, ..., 0]
        arrival_us = (moved * half_us) @ gains.T / (moved @ gains.T + 1e-30)
    return layers


def _steps(
    table: Settling, fan_out: Floats, node_ff: Floats, into_na: Floats, signed: bool
) -> tuple[Floats, Floats]:
    """The `steps_na` and `times_us` of a `_Layer`, from its currents (pattern, front).

    A small current that has to charge a front takes a time in inverse proportion to it. That is too sharp a
    peak beside zero for the table's grid, so it is a second error, of that current's size.
    """
    passed_na = into_na if signed else np.maximum(into_na, 0)
    before_na, after_na = into_na[:-1], passed_na[1:]
    side, size_na = np.where(after_na < 0, -1.0, 1.0), np.abs(after_na)
    least_na = table.currents_na[table.currents_na > 0].min()
    charges = (side * before_na < size_na / 2) | ((before_na > DEEP_FALL * size_na) & (not signed))
    empty_na = np.where(side * before_na > 0, 0.0, before_na)
    charging_us = settling_us(table, fan_out, node_ff, empty_na, side * np.maximum(size_na, least_na))
    charging_us /= np.clip(size_na / least_na, LEAST_SHARE, 1)[..., None]
    return (
        np.stack([np.abs(np.diff(passed_na, axis=0)), size_na * charges]),
        np.stack([settling_us(table, fan_out, node_ff, before_na, into_na[1:]), charging_us]),
    )


def _node_ff(parts: Sequence[Parts], cell: CellModel, layer: int, nodes: int) -> Floats:
    """(node,): the capacitance on each summing node before `layer`, as far as it is known."""
    return np.zeros(nodes) + sum(each.node_ff(cell) for each in parts if each.layer == layer - 1)


def _weight_cells(parts: Sequence[Parts]) -> list[Cells]:
    return [each for each in parts if isinstance(each, Cells) and each.kind == "cells"]


def _error_na(layers: list[_Layer], times_us: Floats) -> Floats:
    """(time,): the largest error of any output in any step."""
    errors: Floats | float = 0.0  # (time, step, node), to the power NORM
    for layer in layers:
        logs = _log_share_left(layer, times_us[:, None, None, None] - layer.arrival_us)
        own = (layer.steps_na**NORM * np.exp(NORM * logs)).max(axis=1)
        at_fronts = (own + errors * layer.passes).reshape(-1, own.shape[-1])
        errors = (at_fronts @ layer.gains.T).reshape(*own.shape[:2], -1)
    return np.asarray(np.max(errors, axis=(1, 2)) ** (1 / NORM))


def _log_share_left(layer: _Layer, elapsed_us: Floats) -> Floats:
    """(time, 2, step, front): the error as a share of the step, exponential between the table's times.

    The first decay is followed backwards too. With a plain pole it began at 1, and after a wait above that.
    """
    ends_us, elapsed_us = np.moveaxis(layer.times_us, -1, 0).astype(np.float32), elapsed_us.astype(np.float32)
    drops, begin_us = np.diff(np.log(layer.shares)).tolist(), ends_us[0]
    logs = np.float32(np.log(layer.shares[0]))
    for index, drop in enumerate(drops):
        end_us = np.maximum(ends_us[index + 1], 1.02 * begin_us)
        low, high = 0 if index else -np.inf, 1 if index < len(drops) - 1 else np.inf
        logs = logs + drop * np.clip((elapsed_us - begin_us) / (end_us - begin_us), low, high)
        begin_us = end_us
    return np.asarray(np.minimum(logs, np.float32(np.log(OVERSHOOT))))
