"""Bound a batch of boxes, and try the chips that the bounds point to."""

import math
from collections.abc import Callable

from dse.arrays import Floats
from dse.verify.kernels.arrays import Batch, Bounds, Circuit, Mask, Setting, Workspace
from dse.verify.kernels.backward import affine_part, backward_form, forward_form, guess_worst
from dse.verify.kernels.compiled import SOURCE_DIGEST, entry_point, inlined, kernel, small
from dse.verify.kernels.concrete import sum_first_layer
from dse.verify.kernels.forward import enclose_nodes
from dse.verify.kernels.search import search_chip
from dse.verify.kernels.terms import enter_box


@kernel
def _keep_if_better(
    circuit: Circuit, setting: Setting, work: Workspace, out: Bounds, box: int, objective: int, add: float
) -> None:
    """Take `work.form` + add as the objective's bound. Its affine part stays in `work.linear`."""
    constant, lower = affine_part(circuit, setting, work.form, work.linear)
    if out.lower_na[box, objective] < lower + add < math.inf:
        out.lower_na[box, objective], out.constant_na[box, objective] = lower + add, constant + add
        for axis in range(len(work.linear)):
            out.linear_na[box, objective, axis] = work.linear[axis]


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
    _improve(circuit, setting, work, batch, out, box, worst)


@inlined
def _improve(
    circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, out: Bounds, box: int, worst: int
) -> None:
    """Backward bounds and searches, for the objectives that the forward bound leaves short of the goal.

    The worst goes first, as the chip that it finds lowers the goal of the others, which follow from the
    easiest on. Once it is clear that nothing can be cut from the box, the next one that stays open ends it.
    """
    for objective in range(batch.nodes.shape[1]):
        out.deferred[box, objective] = batch.wanted[box, objective]
    objective, lowest, halved = worst, math.inf, False
    while objective >= 0:
        out.deferred[box, objective] = False
        goal, offset = min(batch.goal_na[box], out.found_na[box]), batch.offset_na[box, objective]
        nodes, weights = batch.nodes[box, objective], batch.weights[box, objective]
        if out.lower_na[box, objective] < goal:
            forward_form(setting, work, nodes, weights)
            # Without a search, there is no point if even the upper bound is short of the goal.
            if batch.search or 2 * (work.form[0] + offset) - out.lower_na[box, objective] >= goal:
                guess_worst(circuit, setting, work)
                backward_form(circuit, setting, work, nodes, weights, out.slack_na[box, objective])
                add = offset - setting.rounding * abs(offset)
                _keep_if_better(circuit, setting, work, out, box, objective, add)
                lower = out.lower_na[box, objective]
                if batch.search and lower < min(goal, lowest):
                    search_chip(circuit, setting, work, batch, out, box, objective)
                lowest = min(lowest, lower)
                if halved and lower < goal:
                    return
                # A first round has no goal yet. That of a verdict will be at least zero.
                short = (batch.goal_na[box] if batch.goal_na[box] < math.inf else 0.0) - lower
                halved |= batch.search and _cuts_nothing(out.linear_na[box, objective], short)
        objective = _easiest(out.lower_na[box], out.deferred[box])


@small
def _cuts_nothing(linear_na: Floats, short_na: float) -> bool:
    """Whether a bound that is so short of its goal stays short along every axis."""
    steepest = 0.0
    for slope in linear_na:
        steepest = max(steepest, abs(slope))
    return 2 * steepest < short_na


@small
def _easiest(lower_na: Floats, left: Mask) -> int:
    best = -1
    for objective in range(len(left)):
        if left[objective] and (best < 0 or lower_na[objective] > lower_na[best]):
            best = objective
    return best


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
                enter_box(circuit, work, batch.low[box], batch.high[box])
            if enclose_nodes(circuit, setting, work, batch, box):
                _bound_box(circuit, setting, work, batch, out, box)
        return digest

    @entry_point
    def sum_first_layers(circuit: Circuit, inputs: Floats, terms: Floats, spread: Floats) -> int:
        for pattern in range(len(inputs)):
            sum_first_layer(circuit, inputs[pattern], terms[pattern], spread[pattern])
        return digest

    return bound_boxes, sum_first_layers


bound_boxes, sum_first_layers = _entry_points(SOURCE_DIGEST)
