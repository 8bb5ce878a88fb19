"""Which layer's variation costs the most margin: an estimate to first order, and no proof."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.network import Design, Patterns
from dse.network.evaluate import class_scores, evaluate, margins_na
from dse.verify.box.flattening import Network, flatten
from dse.verify.box.region_tables import term_reach
from dse.verify.box.relaxation import CHUNK_FLOATS, lead_weights
from dse.verify.kernels.arrays import OFFSET, REMAINDER, SLOPE
from dse.verify.mismatch.gradients import Run, cell_lines, run_chips, squared_length
from dse.verify.region import Region, checked_patterns, regions


@dataclass(frozen=True)
class LayerCost:
    """What one layer takes off the lead over the closest rival, on average over the patterns."""

    layer: int  # an index into `wire(design)`
    process_na: float  # the process, the conditions and the residuals, at their worst
    mismatch_na: float | None  # its share by variance of kσ of all mismatch; None for a model without
    share: float  # of all layers' `total_na`

    @property
    def total_na(self) -> float:
        return self.process_na + (self.mismatch_na or 0.0)


@np.errstate(over="ignore", invalid="ignore")
def margin_costs(
    design: Design, cell: CellModel, patterns: Patterns, sigma: float = 3.0
) -> tuple[LayerCost, ...]:
    """What each layer's own cells and fronts cost the margin, linearized on the nominal chip.

    Args:
        design: The network.
        cell: Its cell model.
        patterns: Those that the nominal chip gets right count; if there are none, all do.
        sigma: The σ level.
    """
    patterns, network = checked_patterns(design, patterns), flatten(design, cell, cell.has_mismatch)
    (region,), outputs_na = regions(cell, [sigma], 0.0, 0), evaluate(design, cell, patterns.inputs_na)
    others = np.arange(len(design.classes)) != patterns.labels[:, None]
    rivals = class_scores(design, outputs_na)[others].reshape(len(patterns), -1).argmax(axis=1)
    right = margins_na(design, outputs_na, patterns.labels) > 0
    chosen, sums_na = np.flatnonzero(right | ~right.any()), np.zeros((2, len(network.wirings)))
    size = max(1, CHUNK_FLOATS // 16 // (len(network.circuit.cell_target) + len(network.circuit.terms)))
    for rows in np.split(chosen, range(size, len(chosen), size)):
        nominal = np.zeros((len(rows), network.symbols)), np.zeros((len(rows), network.nodes), np.int8)
        weights = lead_weights(network, patterns.labels[rows], rivals[rows])
        run = run_chips(network, patterns.inputs_na[rows], *nominal, weights)
        sums_na[0] += [_process_na(network, region, run, layer).sum() for layer in range(len(run.adjoints))]
        if run.gradient:
            variances = np.array([squared_length(layer) for layer in run.gradient])
            sums_na[1] += sigma * np.nansum(variances / np.sqrt(variances.sum(axis=0)), axis=1)
    process_na, mismatch_na = (sums_na / len(chosen)).tolist()
    shares = np.nan_to_num(sums_na.sum(axis=0) / sums_na.sum()).tolist()
    return tuple(
        LayerCost(layer, process_na[layer], mismatch_na[layer] if cell.has_mismatch else None, share)
        for layer, share in enumerate(shares)
    )


def _process_na(network: Network, region: Region, run: Run, layer: int) -> Floats:
    """(pattern,): the layer's polynomials are summed with their signs, and its remainders without."""
    circuit, wiring, nodes = network.circuit, network.wirings[layer], network.layer_nodes(layer)
    adjoint, fronts_na = run.adjoints[layer], run.currents_na[layer][wiring.source]
    line, pull = cell_lines(network, layer, run.currents_na[layer]), adjoint[wiring.target]
    lines, count = len(circuit.terms), adjoint.shape[1]
    places, polynomial = (line + lines * np.arange(count)).ravel(), adjoint.T @ circuit.bias_terms[nodes]
    for part, weights in ((OFFSET, pull), (SLOPE, pull * fronts_na)):
        polynomial += (
            np.bincount(places, weights.ravel(), count * lines).reshape(count, lines) @ circuit.terms[:, part]
        )
    remainders = circuit.remainder[line, OFFSET] + circuit.remainder[line, SLOPE] * fronts_na
    own_na = (np.abs(pull) * remainders).sum(axis=0) + circuit.bias_spread[nodes, REMAINDER] @ np.abs(adjoint)
    reach = term_reach(network, region)
    return np.asarray(np.abs(polynomial[:, 1 : len(reach)]) @ reach[1:] + own_na)
