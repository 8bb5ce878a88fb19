"""What the kernels need to bound a network over one region: its tables, and room to work in."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.circuit import Network
from dse.verify.kernels.layout import SLOPE, Circuit, Setting, Workspace
from dse.verify.kernels.rows import as_rows, padded, zero_rows
from dse.verify.region import Region

UNIT_ROUNDOFF = 2.0**-53
MOST_FRONT_SYMBOLS = 1024  # beyond these, a front's error is carried forward as an interval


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
    """(node, offset or slope) as in `Setting`, and (line,): no slope of its register is larger."""
    circuit = network.circuit
    reach = np.r_[term_reach(network, region.sigma), 1.0, region.mismatch_sigma]
    size = network.line_size @ reach
    # Each of a register's lines gets the largest size among them.
    counts = _line_counts(circuit)
    size = np.repeat(np.maximum.reduceat(size, np.cumsum(counts) - counts), counts, axis=0)
    cells = size[circuit.cell_line]
    offset, slope = (np.bincount(circuit.cell_target, part, network.nodes) for part in cells.T)
    return np.c_[offset + network.bias_size @ reach, slope], size[:, SLOPE].copy()


def _line_counts(circuit: Circuit) -> Ints:
    """How many lines each register has: those of the input stage, then those of the hidden one."""
    segments = np.isfinite(circuit.knots_na).sum(axis=1) + 1
    return np.repeat(segments, len(circuit.terms) // segments.sum())


def make_setting(network: Network, region: Region, layers: int) -> Setting:
    circuit, inputs_vary = network.circuit, region.input_radius_na > 0
    start, (terms, symbols) = circuit.layer_start, circuit.exponents.shape
    first = start[0 if inputs_vary else 1]
    last = max(first, min(start[layers], start[1] + MOST_FRONT_SYMBOLS))
    node_column = np.full(network.nodes, -1)
    node_column[first:last] = terms + np.arange(last - first)
    magnitude, steepest = magnitudes(network, region)
    cells = slice(circuit.cell_start[first], circuit.cell_start[start[layers]])
    planes, remainders, steepest, cell_place = _planes(circuit, cells, steepest, inputs_vary)
    column = np.arange(terms + last - first)
    return Setting(
        layers=layers,
        inputs_vary=inputs_vary,
        mismatch_sigma=region.mismatch_sigma,
        rounding=rounding_share(network),
        magnitude=magnitude,
        range_na=network.range_na,
        axis_column=np.r_[1 + np.arange(symbols), node_column[first : start[1]]],
        planes=planes,
        slopes=as_rows(planes[:, SLOPE]),
        remainders=remainders,
        steepest=steepest,
        flat=np.asarray(~planes[:, SLOPE].any(axis=(1, 2)) & ~remainders[:, SLOPE].any(axis=1)),
        cell_place=cell_place.astype(np.uint32),
        is_symbol=as_rows(np.r_[0.0, np.ones(symbols)]),
        is_own=as_rows(1.0 * (column >= terms + start[1] - first)),
        node_column=node_column,
        layer_columns=np.array(
            [padded(terms + end - first) for end in np.clip(start[1 : layers + 1], first, last)]
        ),
    )


def _planes(
    circuit: Circuit, cells: slice, steepest: Floats, inputs_vary: bool
) -> tuple[Floats, Floats, Floats, Ints]:
    """The lines of these cells' registers side by side, as `Setting` holds them. Spare places are zero."""
    segments = np.isfinite(circuit.knots_na).sum(axis=1) + 1
    stage_start = np.array([0, len(circuit.terms) // segments.sum() * segments[0]])
    stage = (circuit.cell_line >= stage_start[1]).astype(np.int64)
    register = (circuit.cell_line - stage_start[stage]) // segments[stage]
    used = np.unique(register[cells])
    stride, places = circuit.knots_na.shape[1], len(used)
    count = stride + segments[0] if inputs_vary else segments[1]
    planes, remainders = zero_rows(count, 2, len(circuit.exponents), places), zero_rows(count, 2, places)
    limits = zero_rows(2, places)
    for index, plane in [(1, 0), (0, stride)][: 1 + inputs_vary]:
        lines = stage_start[index] + used * segments[index] + np.arange(segments[index])[:, None]
        planes[plane : plane + len(lines), ..., : len(used)] = np.moveaxis(
            circuit.terms[lines, :, : len(circuit.exponents)], 1, -1
        )
        remainders[plane : plane + len(lines), :, : len(used)] = np.moveaxis(circuit.remainder[lines], 1, -1)
        limits[index, : len(used)] = steepest[lines[0]]
    return planes, remainders, limits, np.searchsorted(used, register)


def make_workspace(network: Network, setting: Setting) -> Workspace:
    circuit, nodes, columns = network.circuit, network.nodes, setting.layer_columns[-1]
    planes, terms, places = setting.slopes.shape
    points = circuit.knots_na.shape[1] + 1
    return Workspace(
        centre_terms=zero_rows(terms),
        width_terms=zero_rows(terms),
        shifted=zero_rows(terms, terms),
        local_slopes=zero_rows(terms, places),
        line=zero_rows(planes, 3, places),
        line_swing=zero_rows(planes, places, terms),
        plane_known=np.zeros(planes, bool),
        polynomial=zero_rows(nodes, terms),
        local=zero_rows(nodes, terms),
        generators=zero_rows(nodes, columns),
        error=np.zeros(nodes),
        own_error=np.zeros(nodes),
        variance=np.zeros(nodes),
        centre=np.zeros(nodes),
        radius=np.zeros(nodes),
        points=np.zeros((nodes, points)),
        point_count=np.zeros(nodes, np.int64),
        rule=zero_rows(3, places),
        pull=zero_rows(2, places),
        cross=zero_rows(points, terms),
        cross_fit=zero_rows(2, terms),
        bilinear=zero_rows(network.symbols, 1 + network.symbols),
        blame=zero_rows(terms),
        row=zero_rows(columns),
        curve=np.zeros(points),
        adjoint=zero_rows(nodes),
        guess=np.zeros(nodes),
        form=zero_rows(columns),
        chip_terms=zero_rows(terms),
        chip_line=zero_rows(planes, 2, places),
        chip_known=np.zeros(planes, bool),
        chip_pull=zero_rows(planes, 2, places),
        chip_spread=np.zeros((nodes, 3)),
        corner=np.zeros(len(setting.axis_column)),
        sign=zero_rows(nodes),
    )
