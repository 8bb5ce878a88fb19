"""Bounds over boxes: the Python side of `dse.verify.kernels.boxes`."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.circuit import Network
from dse.verify.kernels.boxes import bound_boxes, sum_first_layers
from dse.verify.kernels.layout import SLOPE, Batch, Bounds, Circuit, Mask, Setting, Workspace
from dse.verify.region import Region

UNIT_ROUNDOFF = 2.0**-53
MOST_FRONT_SYMBOLS = 1024  # beyond these, a front's error is carried forward as an interval
CHUNK_FLOATS = 2**22  # what one array of a chunk or batch may hold


@dataclass(frozen=True, eq=False)
class Objectives:
    """Each problem is the least of some Σ weight · x[node] + offset, for one pattern."""

    pattern: Ints  # (problem,)
    nodes: Ints  # (problem, objective, summand)
    weights: Floats  # (problem, objective, summand)
    offset_na: Floats  # (problem, objective)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Patterns, with the polynomials that their input cells deliver: all boxes and levels share those."""

    currents_na: Floats  # (pattern, input)
    first_terms: Floats  # (pattern, first-layer node, term)
    first_spread: Floats  # (pattern, first-layer node, 3)

    def __len__(self) -> int:
        return len(self.currents_na)


def prepare_inputs(network: Network, currents_na: Floats) -> Inputs:
    shape, terms = (len(currents_na), network.wirings[0].outputs), len(network.circuit.exponents)
    inputs = Inputs(np.ascontiguousarray(currents_na), np.zeros((*shape, terms)), np.zeros((*shape, 3)))
    sum_first_layers(
        network.circuit, inputs.currents_na, inputs.first_terms, inputs.first_spread, np.empty(terms)
    )
    return inputs


def chunks(network: Network, patterns: int, most: int) -> list[slice]:
    """Patterns are taken a few at a time, so that memory does not grow with their number."""
    size = int(np.clip(CHUNK_FLOATS // (network.nodes * len(network.circuit.exponents)), 1, most))
    return [slice(start, min(start + size, patterns)) for start in range(0, patterns, size)]


def margin_objectives(network: Network, labels: Ints) -> Objectives:
    """A problem per pattern: its label's lead over each rival."""
    nodes, pattern = network.layer_nodes(len(network.wirings) - 1), np.arange(len(labels))
    if len(nodes) == 1:
        side = (2.0 * labels - 1)[:, None, None]
        return Objectives(
            pattern, np.full(side.shape, nodes[0]), side, -side[..., 0] * network.design.threshold_na
        )
    others = np.arange(len(nodes) - 1)
    rivals = others + (others >= labels[:, None])
    pairs = nodes[np.stack(np.broadcast_arrays(labels[:, None], rivals), axis=-1)]
    return Objectives(pattern, pairs, np.broadcast_to([1.0, -1.0], pairs.shape), np.zeros(rivals.shape))


def rounding_share(network: Network) -> float:
    """The outward margin of a node, as a share of the sum of the absolute values that make it up.

    A float64 sum of n products, in any order, is off by at most about n · 2⁻⁵³ of that sum. No chain of
    operations here is longer than `steps`. The factor 64 allows for the few such chains that meet in a bound.
    """
    circuit = network.circuit
    steps = len(circuit.cell_target) + 4 * network.nodes + len(circuit.shift) + 4 * circuit.knots_na.size + 64
    return 64 * steps * UNIT_ROUNDOFF


def term_reach(network: Network, sigma: float) -> Floats:
    """(term,): the largest size of each, for dominant parameters within `sigma`."""
    return float(sigma) ** network.circuit.exponents[:, : len(network.cell.parameters)].sum(axis=1)


def magnitudes(network: Network, region: Region) -> tuple[Floats, Floats]:
    """(node, offset or slope) and (line,): see `Setting`."""
    circuit = network.circuit
    reach = np.r_[term_reach(network, region.sigma), 1.0, region.mismatch_sigma]
    size = network.line_size @ reach
    # Each of a register's lines gets the largest size among them.
    counts = _line_counts(circuit)
    size = np.repeat(np.maximum.reduceat(size, np.cumsum(counts) - counts), counts, axis=0)
    cells = size[np.repeat(circuit.group_line, np.diff(circuit.cell_start))]
    offset, slope = (np.bincount(circuit.cell_target, part, network.nodes) for part in cells.T)
    return np.c_[offset + network.bias_size @ reach, slope], size[:, SLOPE].copy()


def _line_counts(circuit: Circuit) -> Ints:
    """How many lines each register has: those of the input stage, then those of the hidden one."""
    segments = np.isfinite(circuit.knots_na).sum(axis=1) + 1
    return np.repeat(segments, len(circuit.terms) // segments.sum())


class Relaxation:
    """Bounds objectives on the nodes of the first `layers` layers, over boxes within one region."""

    def __init__(self, network: Network, region: Region, layers: int | None = None) -> None:
        self.network, self.region = network, region
        self.setting = _setting(network, region, len(network.wirings) if layers is None else layers)
        self.axes = len(self.setting.axis_column)
        self._work = _workspace(network, self.setting)

    def whole_box(self, currents_na: Floats) -> tuple[Floats, Floats]:
        """The region around each pattern: low and high, each (pattern, axis)."""
        centre, radius = np.zeros((len(currents_na), self.axes)), np.ones(self.axes)
        radius[: len(self.network.cell.parameters)] = self.region.sigma
        if not self.setting.inputs_vary:
            return centre - radius, centre + radius
        symbols = self.network.symbols
        centre[:, symbols:], radius[symbols:] = currents_na, self.region.input_radius_na
        low = centre - radius
        if not self.network.cell.signed_inputs:  # such a front cannot be driven below zero
            low[:, symbols:] = np.maximum(low[:, symbols:], np.minimum(currents_na, 0.0))
        return low, centre + radius

    def batch_size(self, objectives: int) -> int:
        return max(1, CHUNK_FLOATS // (self.network.nodes + objectives * self.axes) // 4)

    def bound(
        self,
        inputs: Inputs,
        objectives: Objectives,
        problem: Ints,
        box: tuple[Floats, Floats],
        wanted: Mask,
        goal_na: Floats,
        search: bool,
    ) -> Bounds:
        """All arguments from `problem` to `goal_na` have a row per box; see `Batch`."""
        boxes, nodes = len(problem), self.network.nodes
        batch = Batch(
            inputs.currents_na,
            inputs.first_terms,
            inputs.first_spread,
            objectives.pattern[problem],
            np.ascontiguousarray(box[0]),
            np.ascontiguousarray(box[1]),
            np.ascontiguousarray(objectives.nodes[problem]),
            np.ascontiguousarray(objectives.weights[problem]),
            np.ascontiguousarray(objectives.offset_na[problem]),
            np.ascontiguousarray(wanted),
            goal_na,
            search,
        )
        bounds = Bounds(
            lower_na=np.full(wanted.shape, -np.inf),
            constant_na=np.full(wanted.shape, -np.inf),
            linear_na=np.zeros((*wanted.shape, self.axes)),
            slack_na=np.zeros((*wanted.shape, self.axes)),
            node_low_na=np.full((boxes, nodes), -np.inf),
            node_high_na=np.full((boxes, nodes), np.inf),
            found_na=np.full(boxes, np.inf),
            corner=np.zeros((boxes, self.axes)),
            sign=np.zeros((boxes, nodes), np.int8),
        )
        bound_boxes(self.network.circuit, self.setting, self._work, batch, bounds)
        return bounds

    def node_bounds(self, inputs: Inputs, pattern: Ints, box: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Low and high, each (box, node), from the forward pass alone."""
        nothing = np.zeros((len(inputs), 0, 1))
        objectives = Objectives(np.arange(len(inputs)), nothing.astype(np.int64), nothing, nothing[..., 0])
        wanted = np.zeros((len(pattern), 0), bool)
        bounds = self.bound(inputs, objectives, pattern, box, wanted, np.zeros(len(pattern)), search=False)
        return bounds.node_low_na, bounds.node_high_na


def _setting(network: Network, region: Region, layers: int) -> Setting:
    circuit, inputs_vary = network.circuit, region.input_radius_na > 0
    start, (terms, symbols) = circuit.layer_start, circuit.exponents.shape
    first = start[0 if inputs_vary else 1]
    last = max(first, min(start[layers], start[1] + MOST_FRONT_SYMBOLS))
    node_column = np.full(network.nodes, -1)
    node_column[first:last] = terms + np.arange(last - first)
    counts = _line_counts(circuit)
    first_lines = circuit.group_line[circuit.group_start[first] : circuit.group_start[start[layers]]]
    used = np.repeat(np.isin(np.cumsum(counts) - counts, first_lines), counts)
    return Setting(
        layers,
        inputs_vary,
        region.mismatch_sigma,
        rounding_share(network),
        *magnitudes(network, region),
        np.r_[1 + np.arange(symbols), node_column[first : start[1]]],
        circuit.terms[used, SLOPE].T.copy(),
        np.cumsum(used) - 1,
        node_column,
        terms + np.clip(start[1 : layers + 1], first, last) - first,
    )


def _workspace(network: Network, setting: Setting) -> Workspace:
    circuit, nodes, columns = network.circuit, network.nodes, setting.layer_columns[-1]
    terms, lines, groups = len(circuit.exponents), len(circuit.terms), len(circuit.group_line)
    points = circuit.knots_na.shape[1] + 1
    return Workspace(
        centre_terms=np.zeros(terms),
        width_terms=np.zeros(terms),
        shift_weight=np.zeros(len(circuit.shift)),
        local_slopes=np.zeros(setting.slopes.shape),
        line=np.zeros((lines, 3)),
        line_swing=np.empty((lines, terms)),
        line_known=np.zeros(lines, bool),
        polynomial=np.zeros((nodes, terms)),
        local=np.zeros((nodes, terms)),
        generators=np.zeros((nodes, columns)),
        error=np.zeros(nodes),
        own_error=np.zeros(nodes),
        variance=np.zeros(nodes),
        centre=np.zeros(nodes),
        radius=np.zeros(nodes),
        points=np.zeros((nodes, points)),
        point_count=np.zeros(nodes, np.int64),
        value=np.empty((groups, points)),
        remainder=np.empty((groups, points)),
        doubt=np.zeros(points),
        cross=np.zeros((points, terms)),
        cross_fit=np.zeros((2, terms)),
        bilinear=np.zeros((network.symbols, network.symbols)),
        blame=np.zeros(terms),
        row=np.zeros(columns),
        curve=np.zeros(points),
        adjoint=np.zeros(nodes),
        guess=np.zeros(nodes),
        form=np.zeros(columns),
        chip_terms=np.zeros(terms),
        chip_spread=np.zeros((nodes, 3)),
        corner=np.zeros(len(setting.axis_column)),
        sign=np.zeros(nodes),
    )
