"""Bound a batch of boxes, and try the chips that the bounds point to."""

import math
from collections.abc import Callable

from dse.arrays import Floats
from dse.verify.kernels.backward import affine_part, backward_form, forward_form, guess_worst
from dse.verify.kernels.compiled import SOURCE_DIGEST, entry_point, inlined, kernel
from dse.verify.kernels.concrete import sum_first_layer
from dse.verify.kernels.forward import enclose_nodes
from dse.verify.kernels.layout import Batch, Bounds, Circuit, Setting, Workspace
from dse.verify.kernels.search import search_chip
from dse.verify.kernels.terms import enter_box


@kernel
def _keep_if_better(
    circuit: Circuit, setting: Setting, work: Workspace, out: Bounds, box: int, objective: int, add: float
) -> None:
    """Take `work.form` + add as the objective's bound. Its affine part stays in `work.corner`."""
    constant, lower = affine_part(circuit, setting, work.form, work.corner)
    if out.lower_na[box, objective] < lower + add < math.inf:
        out.lower_na[box, objective], out.constant_na[box, objective] = lower + add, constant + add
        for axis in range(len(work.corner)):
            out.linear_na[box, objective, axis] = work.corner[axis]


@inlined
def _bound_box(
    circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, out: Bounds, box: int
) -> None:
    for node in range(circuit.layer_start[setting.layers + 1]):
        out.node_low_na[box, node] = work.centre[node] - work.radius[node]
        out.node_high_na[box, node] = work.centre[node] + work.radius[node]
    objectives, worst = batch.nodes.shape[1], -1
    for objective in range(objectives):
        if batch.wanted[box, objective]:
            error = forward_form(setting, work, batch.nodes[box, objective], batch.weights[box, objective])
            offset = batch.offset_na[box, objective]
            _keep_if_better(
                circuit, setting, work, out, box, objective, offset - setting.rounding * abs(offset) - error
            )
            if worst < 0 or out.lower_na[box, objective] < out.lower_na[box, worst]:
                worst = objective
    # The worst objective goes first, as the chip that it finds lowers the goal of the others.
    lowest = math.inf
    for turn in range(objectives):
        objective = (worst + turn) % objectives
        goal = min(batch.goal_na[box], out.found_na[box])
        if not batch.wanted[box, objective] or out.lower_na[box, objective] >= goal:
            continue
        nodes, weights = batch.nodes[box, objective], batch.weights[box, objective]
        offset = batch.offset_na[box, objective]
        forward_form(setting, work, nodes, weights)
        if not batch.search and 2 * (work.form[0] + offset) - out.lower_na[box, objective] < goal:
            continue  # even the upper bound is short of the goal
        guess_worst(circuit, setting, work)
        backward_form(circuit, setting, work, nodes, weights, out.slack_na[box, objective])
        _keep_if_better(circuit, setting, work, out, box, objective, offset - setting.rounding * abs(offset))
        if batch.search and out.lower_na[box, objective] < min(goal, lowest):
            search_chip(circuit, setting, work, batch, out, box, objective)
        lowest = min(lowest, out.lower_na[box, objective])


def _entry_points(digest: int) -> tuple[Callable[..., int], Callable[..., int]]:
    @entry_point
    def bound_boxes(circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, out: Bounds) -> int:
        """`out` must come filled with what is known without any work: infinite bounds."""
        for box in range(len(batch.pattern)):
            moved = box == 0
            for symbol in range(circuit.exponents.shape[1]):
                moved |= batch.low[box, symbol] != batch.low[box - 1, symbol]
                moved |= batch.high[box, symbol] != batch.high[box - 1, symbol]
            if moved:
                enter_box(circuit, setting, work, batch.low[box], batch.high[box])
            if enclose_nodes(circuit, setting, work, batch, box):
                _bound_box(circuit, setting, work, batch, out, box)
        return digest

    @entry_point
    def sum_first_layers(circuit: Circuit, inputs: Floats, terms: Floats, spread: Floats, row: Floats) -> int:
        for pattern in range(len(inputs)):
            sum_first_layer(circuit, inputs[pattern], terms[pattern], spread[pattern], row)
        return digest

    return bound_boxes, sum_first_layers


bound_boxes, sum_first_layers = _entry_points(SOURCE_DIGEST)
