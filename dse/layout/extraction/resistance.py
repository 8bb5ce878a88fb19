"""The wires as resistors: one for each step and via of the router and the mesh. A pad is one node."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from dse.arrays import Floats, Ints
from dse.layout.drawing import Layout


@dataclass(frozen=True, eq=False)
class Resistors:
    """Between nodes that count from 0. A net's root is its pin, or else its first pad."""

    ends: Ints  # (2, resistor)
    ohm: Floats
    net: Ints  # (node,)
    roots: Ints  # (net,); -1 for a net without a pad
    pads: list[Ints]  # by net, the node of each pad

    def lumped(self, step_ohm: Floats) -> "Resistors":
        """With one node for each stretch of `step_ohm` (net,) on the way from a root."""
        size, (one, other) = len(self.net), self.ends
        graph = sparse.csr_array((self.ohm, (one, other)), (size, size))
        way_ohm = csgraph.dijkstra(graph, directed=False, indices=self.roots[self.roots >= 0], min_only=True)
        stretch = np.ceil(way_ohm / step_ohm[self.net] - 0.5)
        same = stretch[one] == stretch[other]
        inner = sparse.csr_array((self.ohm[same], (one[same], other[same])), (size, size))
        count, lump = csgraph.connected_components(inner, directed=False)
        # A lump stands where its pads are, and one without any where its wire is.
        weight = np.full(size, 1e-6)
        weight[np.concatenate(self.pads)], weight[self.roots[self.roots >= 0]] = 1.0, 1e6
        at_ohm = np.bincount(lump, weight * way_ohm) / np.bincount(lump, weight)
        ends = np.sort(lump[self.ends[:, ~same]], axis=0)
        siemens = 1 / np.maximum(np.abs(at_ohm[ends[0]] - at_ohm[ends[1]]), self.ohm[~same])
        merged = sparse.coo_array(sparse.csr_array((siemens, tuple(ends)), (count, count)))
        net = np.zeros(count, np.int64)
        net[lump] = self.net
        roots = np.where(self.roots >= 0, lump[self.roots], -1)
        return Resistors(
            np.array(merged.coords), 1 / merged.data, net, roots, [lump[each] for each in self.pads]
        )

    def volts(self, net: int, amperes: Floats) -> Floats:
        """(pad, case) → (pad, case): what currents into the pads of a net raise them above its root."""
        nodes = np.flatnonzero(self.net == net)
        mine = self.net[self.ends[0]] == net
        ends, pads = np.searchsorted(nodes, self.ends[:, mine]), np.searchsorted(nodes, self.pads[net])
        graph = sparse.csr_array((1 / self.ohm[mine], tuple(ends)), (len(nodes),) * 2)
        free = nodes != self.roots[net]
        matrix = sparse.csr_array(csgraph.laplacian(graph + graph.T))[free][:, free]
        into, volts = np.zeros((2, len(nodes), amperes.shape[1]))
        np.add.at(into, pads, amperes)
        volts[free] = linalg.splu(matrix.tocsc()).solve(into[free])
        return np.asarray(volts[pads])


def resistors_of(layout: Layout) -> Resistors:
    canvas, wires, metals = layout.canvas, layout.wires, layout.canvas.kit.metals
    plane, metal = canvas.rows * canvas.columns, wires.low // (canvas.rows * canvas.columns)
    step_ohm = np.array([each.sheet_ohm * canvas.pitch / each.width for each in metals])
    via_ohm = np.array([each.cut_ohm for each in metals])
    links = [
        (wires.low, wires.high, np.where(wires.high - wires.low == plane, via_ohm[metal], step_ohm[metal]))
    ]
    links += [(one, other, np.full(len(one), ohm)) for one, other, ohm in canvas.links]
    one, other, ohm = map(np.concatenate, zip(*links, strict=True))
    # The nodes of a pad are one, and so are all at which a mesh is supplied.
    name = np.arange((len(metals) + 1) * plane)
    groups = [
        [
            np.array(canvas.feeds[net]) if net in canvas.mesh and not at else pad.nodes
            for at, pad in enumerate(pads)
        ]
        for net, pads in enumerate(canvas.pads)
    ]
    for nodes in (nodes for each in groups for nodes in each):
        name[nodes] = nodes[0]
    firsts = [np.array([nodes[0] for nodes in each], dtype=np.int64) for each in groups]
    ends = np.sort(name[[one, other]], axis=0)
    used = np.unique(np.concatenate([ends.ravel(), *firsts]))
    # A wire that runs along a rail is no second resistor.
    _, distinct = np.unique(np.minimum(one, other) * len(name) + np.maximum(one, other), return_index=True)
    distinct = distinct[ends[0, distinct] != ends[1, distinct]]
    merged = sparse.coo_array(
        sparse.csr_array(
            (1 / ohm[distinct], tuple(np.searchsorted(used, ends[:, distinct]))), (len(used),) * 2
        )
    )
    pads = [np.searchsorted(used, each) for each in firsts]
    roots = np.array([each[0] if len(each) else -1 for each in pads])
    nets = canvas.conductor[1:].ravel()[used].astype(np.int64)
    return Resistors(np.array(merged.coords), 1 / merged.data, nets, roots, pads)
