"""A front's step responses on the typical chip, and how its cells load it and the nodes that they feed."""

from collections.abc import Sequence
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np

from dse.cell.circuit.build import Build
from dse.cell.dynamics.bench import FEMTO, Subject, at_current, compact
from dse.cluster import Flag
from dse.spice.analyses import Analysis
from dse.spice.bench import Start
from dse.spice.simulators.interface import RISE_S, Problem
from dse.spice.small_signal import capacitances_f
from dse.spice.transient import step_series
from dse.spice.waveform import last_outside_s

SHARES = (0.5, 0.2, 0.07, 0.02, 0.005)  # of a step
RECTIFIED, SIGNED = (-0.1, 0.0, 0.008, 0.04, 0.2, 1.0), (0.015, 0.12, 1.0)  # shares of the range's ends
NEARBY = 0.75  # a step from a current to itself stands for one from this share of it


def measure_settling(subject: Subject) -> dict[str, Any]:
    """The fields of `Settling`."""
    low, high = subject.range_na
    currents_na = [high * share for share in RECTIFIED]
    if low < 0:
        currents_na = [*(low * share for share in SIGNED[::-1]), 0.0, *(high * share for share in SIGNED)]
    tour = _tour(currents_na, rectifies=low >= 0)
    analyses = []
    for fan_out, node_ff in product(subject.fan_outs, subject.nodes_ff):
        problem = subject.problem(fan_out, node_ff)
        analyses.append(
            Analysis(step_times_us, problem, (subject.typical_starts(problem, tour[:1])[0], tour))
        )
    found = np.array(subject.converged(subject.run(analyses), "step responses"))
    steps = {step: index for index, step in enumerate(pairwise(tour))}

    def standing_for(before: float, after: float) -> int:
        if (before, after) in steps:
            return steps[before, after]
        if (NEARBY * after, after) in steps:
            return steps[NEARBY * after, after]
        # The output stays at zero. Only the interpolation to the next current needs a time here.
        least = min(current for current in currents_na if current > 0)
        return steps[least, after]

    table = found[:, [[standing_for(before, after) for after in currents_na] for before in currents_na]]
    return {
        "currents_na": compact(currents_na),
        "fan_outs": subject.fan_outs,
        "nodes_ff": list(subject.nodes_ff),
        "shares": list(SHARES),
        "times_us": compact(table.reshape(len(subject.fan_outs), len(subject.nodes_ff), *table.shape[1:])),
    }


def step_times_us(problem: Problem, start: Start, tour_na: Sequence[float], stop: Flag) -> list[Any] | None:
    """(step, share): when the output stays within each of `SHARES` of its step."""
    if (steps := step_series(problem, start, [at_current(current) for current in tour_na[1:]], stop)) is None:
        return None
    before_a, times_us = None, []
    for points in steps:
        errors_a = points[:, 1:] - points[-1, 1]
        size_a = abs(errors_a[0, 0] if before_a is None else points[-1, 1] - before_a)
        times_s = [last_outside_s(points[:, 0], errors_a, share * size_a) for share in SHARES]
        times_us.append([1e6 * max(time_s, RISE_S) for time_s in times_s])
        before_a = points[-1, 1]
    return times_us


def _tour(currents_na: Sequence[float], rectifies: bool) -> list[float]:
    """A walk that steps both ways between every two currents, and to each from nearby."""
    tour = [currents_na[-1]]
    for upper, lower in combinations(currents_na[::-1], 2):
        if not rectifies or upper > 0:  # else the output does not move
            tour += [lower, upper] if tour[-1] == upper else [upper, lower, upper]
    for current in currents_na:
        if current > 0 or (current and not rectifies):
            tour += [NEARBY * current, current]
    return tour


def measure_loading(subject: Subject) -> dict[str, Any]:
    """The fields of `Loading`."""
    sign = subject.magnitudes
    branches = [1 << bit for bit in range(sign.bit_length() - 1)]
    whole_um2 = _on_lines_um2(subject, sign - 1)
    shares = [
        1 - _on_lines_um2(subject, sign - 1 - branch) / whole_um2 if whole_um2 else 0 for branch in branches
    ]
    registers = [side + magnitude for side in (0, sign) for magnitude in (3, *branches)]
    analyses = []
    for wired in (False, True):
        problem = subject.problem(len(registers), registers=registers, wired=wired)
        start = subject.typical_starts(problem, [max(subject.range_na[1] / 20, subject.range_na[0])])[0]
        analyses.append(Analysis(capacitances_f, problem, (start,)))
    each_ff = np.reshape(subject.converged(subject.run(analyses), "capacitances"), (2, 2, -1)) / FEMTO
    constant_ff = each_ff[..., 1:2] + each_ff[..., 2:3] - each_ff[..., :1]  # codes 1 and 2, less code 3
    output_ff = np.concatenate([constant_ff, each_ff[..., 1:] - constant_ff], axis=-1)
    return {"branch_shares": compact(shares), "output_ff": compact(output_ff)}


def _on_lines_um2(subject: Subject, branches: int) -> float:
    """The area of a cell's gates that its front drives."""
    cell = subject.circuit.cell(
        subject.stage, "xcell", "xfront", "out", 0, subject.size, Build("latch", branches)
    )
    return sum(
        part.area_um2 for part in subject.circuit.transistors(cell) if part.nodes[1].startswith("xfront")
    )
