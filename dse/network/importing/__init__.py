"""Read a trained network, rescale it into the cell's range of weights, and round it."""

from dse.network.importing.chain import Chain
from dse.network.importing.network import FloatNetwork
from dse.network.importing.rescale import Rescaled, rescale

__all__ = ["Chain", "FloatNetwork", "Rescaled", "rescale"]
