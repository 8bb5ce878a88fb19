"""Estimates of a design's latency and energy, from its cell's step responses (docs/timing.md).

From one pattern to the next, each front's current steps. Its table says how the error of its cells then
decays, for its load. That decay starts when half of the step has arrived from the layer before. Errors pass
through the later weights, and add in squares, since fronts ring out of step with each other.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from dse.arrays import Floats, check_number
from dse.cell.dynamics.lookup import instabilities, settling_us
from dse.cell.dynamics.tables import front_of
from dse.cell.model import CODES_PER_UNIT, CellModel, to_code
from dse.network.design import Design
from dse.network.evaluate import node_currents
from dse.network.patterns import Patterns
from dse.network.supply import supply_currents_na
from dse.network.wiring import Wiring, wire

MOST_STEPS = 32
TIMES = 20  # at which the errors are summed


@dataclass(frozen=True)
class Estimate:
    """Of the typical chip: its longest settling time, and what it draws in that time."""

    latency_us: float
    energy_nj: float


@dataclass(frozen=True, eq=False)
class _Layer:
    """The fronts of one wiring, in each step."""

    squares: sparse.csr_array  # (output, front): the weights, squared
    steps_na: Floats  # (step, front)
    passes: Floats  # (step, front): 1 where the front ends up conducting
    arrival_us: Floats  # (step, front)
    times_us: Floats  # (step, front, share), after the arrival
    shares: Floats


def default_tolerance_na(design: Design) -> float:
    """What one step of a weight adds to an output, for an input of one unit."""
    return design.unit_current_na / CODES_PER_UNIT


def sequence_na(inputs_na: Floats) -> Floats:
    """The patterns (pattern, input) to step through. A single one is reached from zero."""
    return inputs_na if len(inputs_na) > 1 else np.vstack([0 * inputs_na, inputs_na])


def unstable(design: Design, cell: CellModel) -> list[str]:
    """A sentence for each fault that characterization found in the sizes and loads that `design` has."""
    wirings = wire(design)
    sizes = dict.fromkeys(wiring.size or cell.default_size for wiring in wirings)
    found = [text for size in sizes for text in instabilities(cell, size)]
    for layer, (before, wiring) in enumerate(pairwise(wirings), 2):
        if (front := front_of(cell, wiring.stage, wiring.size)) and front.limit:
            most_ff, beyond = front.limit
            if (node_ff := _node_ff(before, cell).max()) > most_ff:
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
    if (layers := _layers(wire(design), cell, currents_na)) is None:
        return None
    late_us = 4 * max(float((layer.arrival_us + layer.times_us[..., -1]).max()) for layer in layers)
    early_us = 1e-4 * late_us
    for _ in range(2):  # the second round looks between the two times that the first has found
        times_us = np.geomspace(early_us, late_us, TIMES // 2)
        errors = np.log(_error_na(layers, times_us) / within_na + 1e-30)
        if errors[0] <= 0 or errors[-1] > 0:
            return float(times_us[0 if errors[0] <= 0 else -1])
        at = np.flatnonzero(errors > 0)[-1]
        early_us, late_us = times_us[at : at + 2]
    return float(np.interp(0, errors[[at + 1, at]], [late_us, early_us]))


def _layers(wirings: tuple[Wiring, ...], cell: CellModel, currents_na: list[Floats]) -> list[_Layer] | None:
    layers = []
    node_ff, arrival_us = np.zeros(wirings[0].inputs), np.zeros_like(currents_na[0][1:])
    for wiring, into_na in zip(wirings, currents_na, strict=False):
        front = front_of(cell, wiring.stage, wiring.size)
        if front is None or front.settling is None or front.loading is None:
            return None
        loads = front.loading.on_front(wiring.register, wiring.build)
        fan_out = np.bincount(wiring.source, loads, wiring.inputs)
        times_us = settling_us(front.settling, fan_out, node_ff, into_na[:-1], into_na[1:])
        passed_na = into_na if wiring.stage == "input" else np.maximum(into_na, 0)
        passes = (passed_na[1:] == into_na[1:]).astype(float)
        weights = (to_code(wiring.register) / CODES_PER_UNIT) ** 2
        squares = sparse.csr_array((weights, (wiring.target, wiring.source)), (wiring.outputs, wiring.inputs))
        steps_na = np.abs(np.diff(passed_na, axis=0))
        layers.append(_Layer(squares, steps_na, passes, arrival_us, times_us, front.settling.shares))
        half_us = arrival_us + times_us[..., 0]
        arrival_us = (steps_na**2 * half_us) @ squares.T / (steps_na**2 @ squares.T + 1e-30)
        node_ff = _node_ff(wiring, cell)
    return layers


def _node_ff(wiring: Wiring, cell: CellModel) -> Floats:
    """(output,): the capacitance of the cells that feed each summing node, as far as it is known."""
    node_ff = np.zeros(wiring.outputs)
    front, bias = (front_of(cell, stage, wiring.size) for stage in (wiring.stage, "bias"))
    if front and front.loading:
        each_ff = front.loading.on_node_ff(wiring.register, wiring.build)
        node_ff += np.bincount(wiring.target, each_ff, wiring.outputs)
    if wiring.bias_register is not None and bias and bias.loading:
        node_ff += bias.loading.on_node_ff(wiring.bias_register, wiring.bias_build)
    return node_ff


def _error_na(layers: list[_Layer], times_us: Floats) -> Floats:
    """(time,): the largest error of any output in any step."""
    squared: Floats | float = 0.0  # (time, step, node)
    for layer in layers:
        own = layer.steps_na**2 * _share_left(layer, times_us[:, None, None] - layer.arrival_us) ** 2
        at_fronts = np.maximum(own, squared * layer.passes)
        squared = (at_fronts.reshape(-1, own.shape[-1]) @ layer.squares.T).reshape(*own.shape[:2], -1)
    return np.sqrt(np.max(squared, axis=(1, 2)))


def _share_left(layer: _Layer, elapsed_us: Floats) -> Floats:
    """(time, step, front): the error as a share of the step. It decays exponentially between the table's."""
    drops = np.diff(np.log(layer.shares), prepend=0.0)
    logs, begin_us = np.zeros_like(elapsed_us), np.zeros_like(layer.arrival_us)
    for index, drop in enumerate(drops):
        end_us = np.maximum(layer.times_us[..., index], 1.02 * begin_us)
        most = np.inf if index == len(drops) - 1 else 1.0
        logs += drop * np.clip((elapsed_us - begin_us) / (end_us - begin_us), 0, most)
        begin_us = end_us
    return np.exp(logs)
