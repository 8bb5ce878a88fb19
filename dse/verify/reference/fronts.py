"""A front's cells over a range of its current."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import OFFSET, SLOPE


@dataclass(frozen=True, eq=False)
class Front:
    """All that its cells deliver is linear in the current between two points."""

    targets: Ints  # (cell,): the nodes that they feed
    lines: Ints  # (cell, segment)
    points: Floats  # (segment + 1,): the ends of the range, and the knots between

    @classmethod
    def over(cls, network: Network, layer: int, node: int, low_na: float, high_na: float) -> "Front":
        wiring, start = network.wirings[layer], network.circuit.layer_start
        knots, cells = network.circuit.knots_na[layer], wiring.source == node - start[layer]
        first, last = np.searchsorted(knots, [low_na, high_na])
        lines = network.lines[layer][network.cells[layer].row[cells], first : last + 1]
        return cls(start[layer + 1] + wiring.target[cells], lines, np.r_[low_na, knots[first:last], high_na])

    def at(self, table: Floats, currents_na: Floats) -> Floats:
        """A table (line, offset or slope, ...) at currents of the range: (cell, current, ...)."""
        lines = table[self.lines[:, np.searchsorted(self.points[1:-1], currents_na)]]
        return lines[:, :, OFFSET] + lines[:, :, SLOPE] * currents_na.reshape(-1, *[1] * (table.ndim - 2))

    def integral(self, values: Floats, from_na: float) -> Floats:
        """Of a function with these values (..., segment, column), from a current to each point."""
        ends = np.clip(np.r_[self.points, from_na][:, None], self.points[:-1], self.points[1:])
        return np.asarray((ends[:-1] - ends[-1]) @ values)


def fronts_of(network: Network, layer: int) -> range:
    """The nodes that feed a layer."""
    return range(*network.circuit.layer_start[layer : layer + 2])
