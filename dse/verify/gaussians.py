"""The Gaussian currents of a flattened network: its mismatch, and its noise."""

from dataclasses import dataclass

from dse.arrays import Floats
from dse.verify.flattening import Network


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The current for one σ of each draw. Symbol 0 is a cell's own; its front's cells share the others."""

    lines: Floats  # (line, offset or slope, symbol)
    biases: Floats  # (node, symbol)


def mismatch_of(network: Network) -> Gaussians:
    return Gaussians(network.circuit.mismatch, network.bias_mismatch)
