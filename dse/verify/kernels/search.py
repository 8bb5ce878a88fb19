"""Search a box for a bad chip: start where a bound points, then follow the chip's own gradient."""

import math

from dse.arrays import Floats
from dse.verify.kernels.arrays import OFFSET, SLOPE, Batch, Bounds, Circuit, Setting, Workspace
from dse.verify.kernels.compiled import inlined, kernel
from dse.verify.kernels.concrete import run_chip
from dse.verify.kernels.rows import add_scaled, clear, dot
from dse.verify.kernels.terms import fill_terms, segment_of

STEPS = 2
RETREAT, RETREATS = 0.7, 4
TRIED_VALUES = 5  # along each symbol; a cubic can have its minimum inside the box


@inlined
def search_chip(
    circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, out: Bounds, box: int, objective: int
) -> None:
    """Follows the objective's backward bound, whose slopes are `work.linear` and `work.adjoint`."""
    low, high = batch.low[box], batch.high[box]
    for axis in range(len(low)):
        work.chip_corner[axis] = low[axis] if work.linear[axis] > 0 else high[axis]
    clear(work.chip_sign)
    clear(work.chip_adjoint)
    add_scaled(work.chip_adjoint, 1.0, work.adjoint)
    for step in range(STEPS + 1):
        if step:
            _differentiate(circuit, setting, work, batch, box, objective)
            _step(circuit, work, low, high)
        for node in range(len(work.chip_sign)):
            if work.chip_adjoint[node] != 0:
                work.chip_sign[node] = -math.copysign(1.0, work.chip_adjoint[node])
        if not _run_in_range(circuit, setting, work, batch, out, box) or not _keep_if_worse(
            work, batch, out, box
        ):
            break


@inlined
def _run_in_range(
    circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, out: Bounds, box: int
) -> bool:
    """Run the chip. One that must not leave the range, and does, moves towards nominal."""
    for _ in range(RETREATS + 1):
        run_chip(circuit, setting, work, batch, batch.pattern[box])
        inside = True
        for node in range(circuit.layer_start[1], circuit.layer_start[setting.layers]):
            inside &= setting.range_na[0, node] <= work.chip_na[node] <= setting.range_na[1, node]
        if inside or not batch.valid_only:
            return True
        out.strayed[box] = True
        for symbol in range(circuit.exponents.shape[1]):
            work.chip_corner[symbol] *= RETREAT
    return False


@kernel
def _keep_if_worse(work: Workspace, batch: Batch, out: Bounds, box: int) -> bool:
    least = math.inf
    for objective in range(batch.nodes.shape[1]):
        value = batch.offset_na[box, objective]
        for summand, node in enumerate(batch.nodes[box, objective]):
            value += batch.weights[box, objective, summand] * work.chip_na[node]
        least = min(least, value)
    if not least < out.found_na[box]:
        return False
    out.found_na[box] = least
    for axis in range(len(work.chip_corner)):
        out.corner[box, axis] = work.chip_corner[axis]
    for node in range(out.sign.shape[1]):
        out.sign[box, node] = work.chip_sign[node]
    return True


@kernel
def _differentiate(
    circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, box: int, objective: int
) -> None:
    """Fill `work.chip_adjoint` and `work.chip_form` for the chip that was run last."""
    start, adjoint, form = circuit.layer_start, work.chip_adjoint, work.chip_form
    clear(adjoint)
    clear(form)
    for plane in range(len(work.chip_pull)):
        clear(work.chip_pull[plane, OFFSET])
        clear(work.chip_pull[plane, SLOPE])
    for summand, node in enumerate(batch.nodes[box, objective]):
        adjoint[node] += batch.weights[box, objective, summand]
    for layer in range(setting.layers - 1, -1, -1):
        summed = layer == 0 and not setting.inputs_vary
        for node in range(start[layer + 1], start[layer + 2]):
            add_scaled(form, adjoint[node], circuit.bias_terms[node])
            if summed:
                add_scaled(form, adjoint[node], batch.first_terms[batch.pattern[box], node - start[1]])
        for front in range(start[layer + 1] if summed else start[layer], start[layer + 1]):
            current = work.chip_na[front]
            plane = setting.layer_plane[layer] + segment_of(circuit.knots_na[layer], current)
            total = 0.0
            for cell in range(circuit.cell_start[front], circuit.cell_start[front + 1]):
                signed, place = adjoint[circuit.cell_target[cell]], setting.cell_place[cell]
                work.chip_pull[plane, OFFSET, place] += signed
                work.chip_pull[plane, SLOPE, place] += signed * current
                total += signed * work.chip_line[plane, SLOPE, place]
            adjoint[front] += total
    for plane in range(len(work.chip_pull)):
        for term in range(len(circuit.exponents) if work.chip_known[plane] else 0):
            for part in (OFFSET, SLOPE):
                form[term] += dot(work.chip_pull[plane, part], setting.planes[plane, part, term])


@kernel
def _step(circuit: Circuit, work: Workspace, low: Floats, high: Floats) -> None:
    """Move `work.chip_corner` to where `work.chip_form` is less, one axis after the other."""
    symbols, terms, corner = circuit.exponents.shape[1], work.chip_terms, work.chip_corner
    least = dot(work.chip_form, terms)
    for symbol in range(symbols):
        best = corner[symbol]
        for tried in range(TRIED_VALUES):
            corner[symbol] = min(
                low[symbol] + (high[symbol] - low[symbol]) * tried / (TRIED_VALUES - 1), high[symbol]
            )
            fill_terms(circuit, corner, terms)
            value = dot(work.chip_form, terms)
            if value < least:
                least, best = value, corner[symbol]
        corner[symbol] = best
    for axis in range(symbols, len(corner)):
        if work.chip_adjoint[axis - symbols] != 0:
            corner[axis] = low[axis] if work.chip_adjoint[axis - symbols] > 0 else high[axis]
