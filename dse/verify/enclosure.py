"""Enclosures of the currents into a layer's summing nodes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.cell.skew import as_gaussian
from dse.errors import DseError
from dse.network import Design
from dse.progress import Progress
from dse.verify.box.flattening import Network, flatten
from dse.verify.box.relaxation import Inputs, Objectives, Relaxation, chunks, prepare_inputs
from dse.verify.box.single_set import propagate
from dse.verify.box.split import minimize
from dse.verify.box.valid_range import stays_in_range
from dse.verify.preparation import BUDGET, SIGMAS, prepare
from dse.verify.region import Region, checked_inputs
from dse.verify.result import Enclosure

TOLERANCE, FALLBACK = 0.05, 0.2  # of the reached range, on each side
PROBLEMS_PER_CHUNK = 1024


@np.errstate(over="ignore", invalid="ignore")
def enclose(
    design: Design,
    cell: CellModel,
    inputs_na: ArrayLike,
    sigmas: Sequence[float] = SIGMAS,
    *,
    layer: int = -1,
    directions: ArrayLike | None = None,
    method: str = "split",
    input_radius_na: ArrayLike = 0.0,
    mismatch: bool = False,
    budget: int = BUDGET,
    progress: Progress | None = None,
) -> Enclosure:
    """Bound the nodes of a layer, or weighted sums of them, at every covered temperature and supply.

    `split` refines each bound until it is within 5 % of the range that concrete chips reach. Where its
    budget does not get that far, it tries once more, for 20 %.

    Args:
        design: The network.
        cell: Its cell model.
        inputs_na: (pattern, input).
        sigmas: The σ levels.
        layer: An index into `wire(design)`.
        directions: (direction, node): the weights of the sums. None bounds each node.
        method: `split`, or the paper's `polyzonotope` or `zonotope`.
        input_radius_na: How far the inputs vary: one radius for all, or one for each. 0 keeps it fixed.
        mismatch: Widen the bounds so that mismatch leaves a pattern's with a chance of at most 2 Φ(−k).
        budget: The most boxes for each bound.
        progress: Called with the patterns that are done, and their number.
    """
    network, regions = prepare(design, cell, sigmas, method, input_radius_na, mismatch, budget)
    if mismatch:
        sigmas_out = max(region.mismatch_sigma for region in regions)
        network = flatten(design, cell.with_stages(lambda stage: as_gaussian(stage, sigmas_out)), mismatch)
    currents_na, layer = checked_inputs(design, inputs_na), _checked_layer(network, layer)
    nodes = network.wirings[layer].outputs
    matrix = np.eye(nodes) if directions is None else np.array(directions, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[1] != nodes or not len(matrix) or not np.isfinite(matrix).all():
        raise DseError(f"Each direction needs a finite weight for each of the layer's {nodes} nodes.")
    shape = (len(regions), len(currents_na), len(matrix))
    bounds, in_range = np.empty((4, *shape)), np.empty(shape[:2], bool)
    relaxations = [Relaxation(network, region, layer + 1) for region in regions]
    for rows in chunks(network, len(currents_na), max(1, PROBLEMS_PER_CHUNK // (2 * len(matrix)))):
        inputs = prepare_inputs(network, currents_na[rows])
        for level, relaxation in enumerate(relaxations):
            bounds[:, level, rows] = _split(relaxation, inputs, matrix, budget if method == "split" else 1)
            if method == "split":
                in_range[level, rows] = stays_in_range(relaxation, inputs, np.ones(len(inputs), bool), budget)
            for pattern in range(rows.start, rows.stop) if method != "split" else ():
                outputs, in_range[level, pattern] = propagate(relaxation, currents_na[pattern], method)
                everything = [[-np.inf], [np.inf]]
                bounds[:2, level, pattern] = outputs.affine_map(matrix).bounds() if outputs else everything
            in_range[level, rows] &= relaxation.region.sigma <= cell.valid_sigma
        if progress:
            progress(rows.stop, len(currents_na))
    return Enclosure(bounds[0], bounds[1], bounds[2], bounds[3], in_range)


def enclose_boxes(
    design: Design,
    cell: CellModel,
    inputs_na: ArrayLike,
    centres: ArrayLike,
    radii: ArrayLike,
    *,
    layer: int = -1,
) -> tuple[Floats, Floats]:
    """Lower and upper bounds (box, pattern, node) for z within centres ± radii, each (box, parameter).

    Every residual is included. The boxes are not split, and the model's range is not checked.
    """
    network, currents_na = flatten(design, cell), checked_inputs(design, inputs_na)
    layer, parameters = _checked_layer(network, layer), len(cell.parameters)
    centre, radius = np.broadcast_arrays(np.asarray(centres, np.float64), np.asarray(radii, np.float64))
    if centre.shape[1:] != (parameters,) or not np.isfinite([centre, radius]).all() or (radius < 0).any():
        raise DseError(f"Each box needs a finite centre and a radius from 0 up in {parameters} parameters.")
    reach = np.max(np.abs(centre) + radius, axis=0, initial=0)
    relaxation = Relaxation(network, Region(float(reach.max()), reach), layer + 1)
    box, pattern = np.indices((len(centre), len(currents_na))).reshape(2, -1)
    low, high = relaxation.whole_box(currents_na[pattern])
    low[:, :parameters], high[:, :parameters] = (centre - radius)[box], (centre + radius)[box]
    ends = relaxation.node_bounds(prepare_inputs(network, currents_na), pattern, (low, high))
    nodes = network.layer_nodes(layer)
    lower, upper = (end[:, nodes].reshape(len(centre), len(currents_na), len(nodes)) for end in ends)
    return lower, upper


def _checked_layer(network: Network, layer: int) -> int:
    layers = len(network.wirings)
    if not -layers <= layer < layers:
        raise DseError(f"There is no layer {layer}: the design has {layers}.")
    return layer % layers


def _split(relaxation: Relaxation, inputs: Inputs, matrix: Floats, budget: int) -> Floats:
    """(lower, upper, reached lower, reached upper; pattern, direction). A maximum is a negated minimum."""
    summands = np.argsort(matrix == 0, axis=1, kind="stable")[:, : max(1, (matrix != 0).sum(axis=1).max())]
    side, pattern, direction = np.indices((2, len(inputs), len(matrix))).reshape(3, -1)
    objectives = Objectives(
        pattern,
        relaxation.network.layer_nodes(relaxation.setting.layers - 1)[summands][direction, None],
        (np.take_along_axis(matrix, summands, axis=1)[direction] * (1 - 2 * side)[:, None])[:, None],
        np.zeros((len(pattern), 1)),
    )

    def goal(found_na: Floats, _: Ints, tolerance: float = TOLERANCE) -> Floats:
        width_na = -found_na.reshape(2, -1).sum(axis=0)
        return found_na - tolerance * np.tile(np.fmax(width_na, 0.0), 2)

    minima = minimize(relaxation, inputs, objectives, goal, budget)
    modest = partial(goal, tolerance=FALLBACK)
    if budget > 1 and (minima.lower_na < modest(minima.found_na, minima.boxes)).any():
        minima = minimize(
            relaxation, inputs, objectives, modest, budget, floor_na=minima.lower_na, found_na=minima.found_na
        )
    signed = np.stack([minima.lower_na, minima.found_na]) * (1 - 2 * side)
    return signed.reshape(4, len(inputs), len(matrix))
