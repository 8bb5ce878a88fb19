"""Bounds over boxes: the Python side of `dse.verify.kernels.boxes`."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.network.evaluate import evaluate, is_close
from dse.verify.box.flattening import Network
from dse.verify.box.region_tables import make_setting
from dse.verify.box.workspace import make_workspace
from dse.verify.kernels.arrays import Batch, Bounds, Mask
from dse.verify.kernels.boxes import bound_boxes, sum_first_layers
from dse.verify.kernels.rows import zero_rows
from dse.verify.region import Region

CHUNK_FLOATS = 2**22  # what one array of a chunk or batch may hold


@dataclass(frozen=True, eq=False)
class Objectives:
    """Each problem is the least of some Σ weight · x[node] + offset, for one pattern."""

    pattern: Ints  # (problem,)
    nodes: Ints  # (problem, objective, summand)
    weights: Floats  # (problem, objective, summand)
    offset_na: Floats  # (problem, objective)

    def take(self, rows: Ints | Mask) -> "Objectives":
        return Objectives(self.pattern[rows], self.nodes[rows], self.weights[rows], self.offset_na[rows])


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
    inputs = Inputs(np.ascontiguousarray(currents_na), zero_rows(*shape, terms), np.zeros((*shape, 3)))
    sum_first_layers(network.circuit, inputs.currents_na, inputs.first_terms, inputs.first_spread)
    return inputs


def chunks(network: Network, patterns: int, most: int) -> list[slice]:
    """Patterns are taken a few at a time, so that memory does not grow with their number."""
    size = int(np.clip(CHUNK_FLOATS // (network.nodes * len(network.circuit.exponents)), 1, most))
    return [slice(start, min(start + size, patterns)) for start in range(0, patterns, size)]


def margin_objectives(network: Network, labels: Ints, inputs_na: Floats | None = None) -> Objectives:
    """A problem per pattern: its label's lead over each rival; see `dse.network.evaluate.margins_na`.

    A whole chip with several outputs has more: the lead over its floor, then each rival's room below its top.
    Without the patterns' `inputs_na`, no rival counts as close.
    """
    nodes, pattern = network.layer_nodes(len(network.wirings) - 1), np.arange(len(labels))
    design, periphery = network.design, network.periphery
    least_na, slope = periphery.resolution if periphery else (0.0, 0.0)
    least_na += design.unsettled_na if periphery else 0.0
    if len(nodes) == 1:
        side = (2.0 * labels - 1)[:, None, None]
        offset_na = -side[..., 0] * design.threshold_na - least_na
        return Objectives(pattern, np.full(side.shape, nodes[0]), side, offset_na)
    others = np.arange(len(nodes) - 1)
    rivals = others + (others >= labels[:, None])
    far_na = periphery.far_lead_na(len(nodes)) + design.unsettled_na if periphery else 0.0
    rows = [(1.0, -1.0 - slope, 0.0 - far_na)] * len(others)  # the label's and the rival's weight; the offset
    if periphery:
        rows.append((1.0, 0.0, -far_na - (1 + slope) * periphery.floor_na))
        rows += [(0.0, -1.0, periphery.top_na)] * len(others)
        rivals = np.c_[rivals, rivals[:, 0], rivals]
    pairs = nodes[np.stack(np.broadcast_arrays(labels[:, None], rivals), axis=-1)]
    table = np.tile(rows, (len(labels), 1, 1))
    if periphery and inputs_na is not None:
        close = is_close(evaluate(design, network.cell, inputs_na), labels)
        table[:, others, 2] = np.where(
            np.take_along_axis(close, rivals[:, others], axis=1), -least_na, -far_na
        )
    return Objectives(pattern, pairs, table[..., :2].copy(), table[..., 2].copy())


def lead_weights(network: Network, labels: Ints, rivals: Ints) -> Floats:
    """(pattern, output): each label's lead over one of its rivals, in the order of `margin_objectives`."""
    leads, rows = margin_objectives(network, labels), np.arange(len(labels))
    weights = np.zeros((len(labels), network.nodes))
    np.put_along_axis(weights, leads.nodes[rows, rivals], leads.weights[rows, rivals], axis=1)
    return weights[:, -network.design.outputs :]


class Relaxation:
    """Bounds objectives on the nodes of the first `layers` layers, over boxes within one region."""

    def __init__(self, network: Network, region: Region, layers: int | None = None) -> None:
        self.network, self.region = network, region
        self.setting = make_setting(network, region, len(network.wirings) if layers is None else layers)
        self.axes = len(self.setting.axis_column)
        self._work = make_workspace(network, self.setting)

    def whole_box(self, currents_na: Floats) -> tuple[Floats, Floats]:
        """The region around each pattern: low and high, each (pattern, axis)."""
        centre, radius = np.zeros((len(currents_na), self.axes)), np.ones(self.axes)
        radius[: len(self.region.radius)] = self.region.radius
        if not self.setting.inputs_vary:
            return centre - radius, centre + radius
        symbols = self.network.symbols
        centre[:, symbols:], radius[symbols:] = currents_na, self.region.input_radius_na
        low = centre - radius
        if self.network.stages[0].range_na[0] >= 0:  # such a front cannot be driven below zero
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
        valid_only: bool = False,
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
            valid_only,
        )
        bounds = Bounds(
            lower_na=np.full(wanted.shape, -np.inf),
            constant_na=np.full(wanted.shape, -np.inf),
            linear_na=np.zeros((*wanted.shape, self.axes)),
            slack_na=np.zeros((*wanted.shape, self.axes)),
            deferred=np.zeros(wanted.shape, bool),
            strayed=np.zeros(boxes, bool),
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
