"""The tables that the kernels need to bound a network over one region."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import SLOPE, Indices, Setting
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


def term_reach(network: Network, region: Region) -> Floats:
    """(term,): the largest size of each."""
    return np.prod(region.radius ** network.circuit.exponents[:, : len(region.radius)], axis=1)


def magnitudes(network: Network, region: Region) -> tuple[Floats, Floats]:
    """(node, offset or slope) as in `Setting`, and (line,): no slope of its register is larger."""
    circuit = network.circuit
    reach = np.r_[term_reach(network, region), 1.0, region.mismatch_sigma]
    size = network.line_size @ reach
    for lines in network.lines:  # each of a register's lines gets the largest size among them
        size[lines] = size[lines].max(axis=1, keepdims=True)
    cells = size[circuit.cell_line]
    offset, slope = (np.bincount(circuit.cell_target, part, network.nodes) for part in cells.T)
    return np.c_[offset + network.bias_size @ reach, slope], size[:, SLOPE].copy()


def make_setting(network: Network, region: Region, layers: int) -> Setting:
    circuit, inputs_vary = network.circuit, bool(np.any(region.input_radius_na))
    start, (terms, symbols) = circuit.layer_start, circuit.exponents.shape
    first = start[0 if inputs_vary else 1]
    last = max(first, min(start[layers], start[1] + MOST_FRONT_SYMBOLS))
    node_column = np.full(network.nodes, -1)
    node_column[first:last] = terms + np.arange(last - first)
    magnitude, steepest = magnitudes(network, region)
    varying = range(0 if inputs_vary else 1, layers)
    planes, remainders, steepest, layer_plane, cell_place = _planes(network, varying, steepest)
    column = np.arange(terms + last - first)
    return Setting(
        layers=layers,
        inputs_vary=inputs_vary,
        mismatch_sigma=region.mismatch_sigma,
        rounding=rounding_share(network),
        magnitude=magnitude,
        range_na=network.range_na,
        axis_column=np.r_[1 + np.arange(symbols), node_column[first : start[1]]],
        layer_plane=layer_plane,
        planes=planes,
        slopes=as_rows(planes[:, SLOPE]),
        remainders=remainders,
        steepest=steepest,
        flat=np.asarray(~planes[:, SLOPE].any(axis=(1, 2)) & ~remainders[:, SLOPE].any(axis=1)),
        cell_place=cell_place,
        is_symbol=as_rows(np.r_[0.0, np.ones(symbols)]),
        is_own=as_rows(1.0 * (column >= terms + start[1] - first)),
        node_column=node_column,
        layer_columns=np.array(
            [padded(terms + end - first) for end in np.clip(start[1 : layers + 1], first, last)]
        ),
    )


def _planes(
    network: Network, varying: range, steepest: Floats
) -> tuple[Floats, Floats, Floats, Ints, Indices]:
    """The lines of the `varying` layers side by side, as `Setting` holds them. Spare places are zero."""
    circuit, layers, terms = network.circuit, len(network.wirings), len(network.circuit.exponents)
    places = max((len(network.lines[layer]) for layer in varying), default=0)
    layer_plane = np.cumsum(
        [0, *(lines.shape[1] * (layer in varying) for layer, lines in enumerate(network.lines))]
    )
    planes, remainders = zero_rows(layer_plane[-1], 2, terms, places), zero_rows(layer_plane[-1], 2, places)
    limits, place = zero_rows(layers, places), np.zeros(len(circuit.terms), np.uint32)
    for layer in varying:
        lines, used = network.lines[layer].T, len(network.lines[layer])
        rows = slice(layer_plane[layer], layer_plane[layer + 1])
        planes[rows, ..., :used] = np.moveaxis(circuit.terms[lines, :, :terms], 1, -1)
        remainders[rows, :, :used] = np.moveaxis(circuit.remainder[lines], 1, -1)
        limits[layer, :used], place[lines[0]] = steepest[lines[0]], np.arange(used)
    return planes, remainders, limits, layer_plane[:-1], place[circuit.cell_line]
