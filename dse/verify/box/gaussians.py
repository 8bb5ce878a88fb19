"""The Gaussian currents of a flattened network: its mismatch, and its noise."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.cell.dynamics import noise_of
from dse.cell.model import StageName
from dse.chip.timing import bandwidth_hz, unstable
from dse.errors import DseError
from dse.network import Design, Patterns
from dse.verify.box.flattening import Network, as_lines, bias_stage


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The current for one σ of each draw. Symbol 0 is a cell's own; its front's cells share the others."""

    lines: Floats  # (line, offset or slope, symbol)
    biases: Floats  # (node, symbol)


def gaussians(network: Network, noise_bandwidth_hz: float | None = None) -> list[Gaussians]:
    """Its mismatch, and with a bandwidth its noise."""
    mismatch = Gaussians(network.circuit.mismatch, network.bias_mismatch)
    return [mismatch] if noise_bandwidth_hz is None else [mismatch, noise_tables(network, noise_bandwidth_hz)]


def noise_bandwidth(design: Design, cell: CellModel, patterns: Patterns) -> float:
    """In Hz: what fits the design's latency on these patterns."""
    if (found := bandwidth_hz(design, cell, patterns)) is None:
        if faults := unstable(design, cell):
            raise DseError(
                f"The design has no latency, and so no bandwidth for its noise. {' '.join(faults)}"
            )
        raise _no_noise(cell)
    return found


def noise_tables(network: Network, bandwidth: float) -> Gaussians:
    """At the noisiest corner and conditions that were measured."""

    def table(name: StageName, size: str | None) -> Floats:
        if (noise := noise_of(network.cell, name, size, bandwidth)) is None:
            raise _no_noise(network.cell)
        return np.dstack([noise.own, noise.front])

    tables = [table(wiring.stage, wiring.size) for wiring in network.wirings]
    symbols = tables[0].shape[2]
    noise = Gaussians(np.zeros((len(network.circuit.terms), 2, symbols)), np.zeros((network.nodes, symbols)))
    for layer, wiring in enumerate(network.wirings):
        rows = network.cells[layer]
        if wiring.line_fronts:
            # All inputs share their fronts' noise. By Cauchy and Schwarz, this much in each is no less.
            tables[layer][..., 1:] *= np.sqrt(network.design.inputs / wiring.line_fronts)
        noise.lines[network.lines[layer].ravel()] = as_lines(rows.stage, tables[layer][rows.registers])
        if (stage := bias_stage(network.cell, wiring)) is not None:
            cells = table("bias", wiring.size)[wiring.bias_register]
            noise.biases[network.layer_nodes(layer)] = stage.basis(wiring.bias_reference_na) @ cells
    return noise


def _no_noise(cell: CellModel) -> DseError:
    return DseError(
        f"The cell model '{cell.name}' has no timing and noise data. Leave out --noise, or use a model that "
        "dse cell characterize measured them for."
    )
