"""The paper's methods: one set per pattern and level, carried through the layers without splitting.

`polyzonotope` multiplies the rectified currents by the matrix polynomial zonotope of the weights.
`zonotope` keeps the terms of degree 1 only. Each cell's higher terms then join its residual, so that the
linear model still contains the full one.
"""

import numpy as np

from dse.arrays import Floats
from dse.sets import PolyZonotope, Zonotope
from dse.verify.box.flattening import within_range
from dse.verify.box.region_tables import term_reach
from dse.verify.box.relaxation import Inputs, Objectives, Relaxation
from dse.verify.kernels.arrays import OFFSET, REMAINDER, SLOPE, VARIANCE, Mask
from dse.verify.kernels.forward import LARGEST_NA, UNDERFLOW_NA

KEPT_MONOMIALS = 64
KEPT_GENERATORS_PER_NODE = 8


def propagate(relaxation: Relaxation, inputs_na: Floats, method: str) -> tuple[PolyZonotope | None, bool]:
    """One pattern's last layer (None after an overflow), and whether it stays in the model's range."""
    network = relaxation.network
    low = high = inputs_na
    if relaxation.setting.inputs_vary:
        low, high = (end[0, network.symbols :] for end in relaxation.whole_box(inputs_na[None]))
    currents = PolyZonotope.from_zonotope(Zonotope.from_bounds(low, high))
    for layer in range(relaxation.setting.layers):
        largest = np.abs(currents.bounds()).max()
        if not largest < LARGEST_NA:
            return None, False
        currents = _layer(relaxation, layer, currents, largest, linear=method == "zonotope")
        low, high = (np.r_[known, new] for known, new in zip((low, high), currents.bounds(), strict=True))
    if not np.abs(currents.bounds()).max() < LARGEST_NA:
        return None, False
    return currents, bool(within_range(network, low, high))


def lead_bounds(
    relaxation: Relaxation, inputs: Inputs, objectives: Objectives, method: str
) -> tuple[Floats, Mask]:
    """Lower bounds (problem, objective), and (problem,) whether the pattern stays in the model's range."""
    network = relaxation.network
    lower_na, in_range = np.full(objectives.offset_na.shape, -np.inf), np.zeros(len(objectives.pattern), bool)
    for problem, pattern in enumerate(objectives.pattern):
        outputs, in_range[problem] = propagate(relaxation, inputs.currents_na[pattern], method)
        if outputs is not None:
            offset_na = objectives.offset_na[problem]
            matrix = np.zeros((len(offset_na), network.nodes))
            np.put_along_axis(matrix, objectives.nodes[problem], objectives.weights[problem], axis=1)
            leads = outputs.affine_map(matrix[:, -network.design.outputs :], offset_na)
            lower_na[problem] = leads.bounds()[0] - relaxation.setting.rounding * np.abs(offset_na)
    return lower_na, in_range


def _layer(
    relaxation: Relaxation, layer: int, fronts: PolyZonotope, largest: float, linear: bool
) -> PolyZonotope:
    network, setting = relaxation.network, relaxation.setting
    circuit, wiring, nodes = network.circuit, network.wirings[layer], network.layer_nodes(layer)
    stage, terms = network.stages[layer], len(circuit.exponents)

    # The entries of the hinge basis that can be positive. Entry 0, the leak's, is relu(0 · x + 1).
    directions, knots = np.r_[0, stage.directions], np.r_[-1.0, stage.knots_na]
    low, high = fronts.bounds()
    front, hinge = np.nonzero(np.maximum(np.outer(low, directions), np.outer(high, directions)) > knots)
    basis = fronts[front].scale(directions[hinge], -knots[hinge]).relu()

    # Factors run over [−1, 1], so the terms are scaled to the region. The last register stands for no cell.
    reach = term_reach(network, relaxation.region)
    table = np.pad(network.tables[layer], [(0, 1), (0, 0), (0, 0)])
    table[..., :terms] *= reach
    registers = np.full((wiring.inputs, wiring.outputs), -1)
    registers[wiring.source, wiring.target] = network.cells[layer].row
    kept = 1 + network.symbols if linear else terms
    weights = np.moveaxis(table[registers[front], hinge[:, None], :kept], -1, 0)
    bias = (circuit.bias_terms[nodes, :terms] * reach).T
    currents = basis.product(PolyZonotope(np.zeros(weights.shape[1:]), weights, circuit.exponents[:kept]))
    currents = currents.exact_plus(PolyZonotope(np.zeros(len(nodes)), bias[:kept], circuit.exponents[:kept]))

    # All other channels are each cell's own: (front, node, channel) bounds their size.
    low, high = (np.maximum(end, 0.0)[:, None, None] for end in basis.bounds())
    own, starts = table[registers[front], hinge[:, None], kept:], np.flatnonzero(hinge == 0)
    size = np.abs(np.add.reduceat(own * (high + low) / 2, starts)) + np.add.reduceat(
        np.abs(own) * (high - low) / 2, starts
    )
    bounded, gaussian = np.split(size, [terms + 1 - kept], axis=-1)
    spread, magnitude = circuit.bias_spread[nodes], setting.magnitude[nodes]
    radius = bounded.sum(axis=(0, 2)) + np.abs(bias[kept:]).sum(axis=0) + spread[:, REMAINDER]
    radius += setting.mismatch_sigma * np.sqrt((gaussian**2).sum(axis=(0, 2)) + spread[:, VARIANCE])
    radius += setting.rounding * (magnitude[:, OFFSET] + magnitude[:, SLOPE] * largest) + UNDERFLOW_NA
    currents = currents.limit_degree(1) if linear else currents
    return currents.widen(radius).reduce(KEPT_MONOMIALS, KEPT_GENERATORS_PER_NODE * max(len(nodes), 16))
