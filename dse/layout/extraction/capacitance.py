"""The capacitance between every two nets, from which net is drawn on each node of the routing grid.

A node has a plate's capacitance to the next conductor below it. Each open side has a sidewall's to the next
metal beside it, and a fringe, which that neighbour cuts off. The near part of the fringe ends on what lies
above and below the next node, and the rest on the substrate. The kit's transistors bring their own.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.layout.canvas import Canvas

SIGHT = 6  # nodes: how far a wire looks for its neighbour
FAR_UM = 8.0  # where a fringe ends that meets none
SPREAD = 0.02  # how fast a fringe falls off, in 1/µm for each aF/µm² of the plate's capacitance
ALONG = ((0, 1), (0, -1), (1, 0), (-1, 0))


def capacitances_ff(canvas: Canvas, substrate: int) -> sparse.csr_array:
    """(net, net), symmetric. What goes to the substrate goes to that net."""
    kit, pitch_um = canvas.kit, canvas.pitch / 1000
    drawn = np.pad(canvas.conductor, [(0, 0), (SIGHT, SIGHT), (SIGHT, SIGHT)], constant_values=-1)
    columns, count, drawn = drawn.shape[2], len(canvas.pads), drawn.reshape(len(drawn), -1)
    total = sparse.csr_array((canvas.field_af, (np.arange(count), np.full(count, substrate))), (count, count))

    def added(one: Ints, other: Ints | int, af: Floats) -> sparse.csr_array:
        return total + sparse.csr_array((af, tuple(np.broadcast_arrays(one, other))), (count, count))

    def facing(layer: int, nodes: Ints, layers: range) -> tuple[Ints, Floats]:
        """The first net in those layers, else the substrate; and the plate's capacitance to it, per µm²."""
        own = kit.conductors[layer]
        nets, gap_um = (
            np.full(len(nodes), substrate),
            np.full(len(nodes), own.bottom_um if layers.step < 0 else np.inf),
        )
        for other in reversed(layers):
            there, metal = drawn[other, nodes], kit.conductors[other]
            nets[there >= 0] = there[there >= 0]
            gap_um[there >= 0] = max(own.bottom_um - metal.top_um, metal.bottom_um - own.top_um)
        return nets, kit.permittivity_af_um / gap_um

    for layer, metal in list(enumerate(kit.conductors))[1:]:
        nodes = np.flatnonzero(drawn[layer] >= 0)
        nets, below, above = drawn[layer, nodes], range(layer - 1, -1, -1), range(layer + 1, len(drawn))
        width_um = min(metal.width / 1000, pitch_um)
        joined = [drawn[layer, nodes + y * columns + x] == nets for y, x in ALONG]
        across_um = (
            width_um + (pitch_um - width_um) * np.mean(joined[:2], axis=0),
            width_um + (pitch_um - width_um) * np.mean(joined[2:], axis=0),
        )
        other, plate = facing(layer, nodes, below)
        total = added(nets, other, plate * across_um[0] * across_um[1])
        for (y, x), closed in zip(ALONG, joined, strict=True):
            at, mine, length_um, step = (
                nodes[~closed],
                nets[~closed],
                across_um[not y][~closed],
                y * columns + x,
            )
            other, gap_um = mine.copy(), np.full(len(at), FAR_UM)
            for far in range(SIGHT, 0, -1):
                there = drawn[layer, at + far * step]
                other[there >= 0], gap_um[there >= 0] = there[there >= 0], far * pitch_um - width_um
            total = added(
                mine,
                other,
                length_um * metal.side_af / (np.maximum(gap_um, pitch_um / 2) + metal.side_um) / 2,
            )
            near_um, fringe = np.minimum(gap_um, 1.5 * pitch_um - width_um / 2), length_um * metal.edge_af_um
            for layers in (below, above):
                other, plate = facing(layer, at + step, layers)
                total = added(mine, other, fringe * _share(plate, near_um))
            plate = np.full(1, kit.permittivity_af_um / metal.bottom_um)
            total = added(mine, substrate, fringe * (_share(plate, gap_um) - _share(plate, near_um)))
    total = (total + total.T) / 1000
    total = sparse.csr_array(total - sparse.diags_array(total.diagonal()))
    total.eliminate_zeros()
    return total


def _share(plate_af_um2: Floats, distance_um: Floats) -> Floats:
    """Of an edge's fringe, what ends within that distance."""
    return 2 / np.pi * np.arctan(SPREAD * plate_af_um2 * distance_um)
