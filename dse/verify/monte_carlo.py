"""Monte Carlo on the cell model: the outputs of many chips on many patterns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats
from dse.cell import CellModel
from dse.errors import DseError
from dse.network import Design
from dse.verify.box.flattening import Network, flatten
from dse.verify.box.gaussians import Gaussians, noise_tables
from dse.verify.kernels.arrays import REMAINDER, Mask
from dse.verify.kernels.sampled_layer import Cells, Draws, Noise, add_cells, add_noise
from dse.verify.mismatch.gradients import term_values
from dse.verify.region import check_count, check_mismatch, checked_inputs

RESIDUAL_DEVIATION = 1 / 3  # a residual's bound is the largest of some hundred samples: about 3 σ
BLOCK_FLOATS = 2**20


@dataclass(frozen=True, eq=False)
class ChipSamples:
    """`valid` is false where the model is extrapolated: past its σ or its currents, or in an overflow."""

    outputs_na: Floats  # (chip, pattern, output)
    z: Floats  # (chip, parameter)
    valid: Mask  # (chip, pattern)


def sample_chips(
    design: Design,
    cell: CellModel,
    inputs_na: ArrayLike,
    chips: int = 1000,
    *,
    seed: int = 0,
    z: ArrayLike | None = None,
    residuals: bool = True,
    mismatch: bool = False,
    noise_bandwidth_hz: float | None = None,
) -> ChipSamples:
    """Draw chips, or only their residuals and mismatch if `z` (chip, parameter) is given.

    Dominant parameters and mismatch are standard normal, and conditions uniform over their ranges. Residual
    symbols are normal with σ = 1/3, clipped to ±1. A seed gives the same chips whatever the patterns, and the
    same first chips whatever their number.

    Args:
        design: The network.
        cell: Its cell model.
        inputs_na: (pattern, input).
        chips: How many to draw.
        seed: Of all draws.
        z: The chips' dominant parameters in σ, then their conditions from −1 to 1.
        residuals: Whether to draw the model's residuals, or leave them at zero.
        mismatch: Whether to draw that of each cell and front.
        noise_bandwidth_hz: Also draw noise up to this frequency, anew for each pattern.
    """
    options: dict[str, Any] = {"seed": seed, "z": z, "residuals": residuals, "mismatch": mismatch}
    blocks = list(
        chip_blocks(design, cell, inputs_na, chips, noise_bandwidth_hz=noise_bandwidth_hz, **options)
    )
    return ChipSamples(
        np.concatenate([block.outputs_na for block in blocks]),
        np.concatenate([block.z for block in blocks]),
        np.concatenate([block.valid for block in blocks]),
    )


def chip_blocks(
    design: Design,
    cell: CellModel,
    inputs_na: ArrayLike,
    chips: int,
    *,
    seed: int = 0,
    z: ArrayLike | None = None,
    residuals: bool = True,
    mismatch: bool = False,
    noise_bandwidth_hz: float | None = None,
) -> Iterator[ChipSamples]:
    """As `sample_chips`, a few chips at a time."""
    check_mismatch(cell, mismatch)
    check_count(seed, "The seed", least=0)
    currents_na, parameters = checked_inputs(design, inputs_na), len(cell.parameters)
    if z is None:
        check_count(chips, "The number of chips")
        # Unlike in `cell.draw`, each kind has a stream, so that more chips leave the first ones as they are.
        gaussian = np.random.default_rng([seed, 0]).standard_normal((chips, len(cell.process)))
        uniform = np.random.default_rng([seed, 8]).uniform(-1, 1, (chips, parameters - len(cell.process)))
        z = np.hstack([gaussian, uniform])
    process = np.array(z, dtype=np.float64)
    if process.shape[1:] != (parameters,) or not len(process) or not np.isfinite(process).all():
        raise DseError(f"z needs a row of {parameters} finite dominant parameters for each chip.")
    network = flatten(design, cell, mismatch)
    noise = None if noise_bandwidth_hz is None else noise_tables(network, noise_bandwidth_hz)
    sampler = _Sampler(network, seed, residuals, noise)
    circuit = network.circuit
    per_chip = len(currents_na) * (network.nodes - (0 if noise else design.lines)) + len(circuit.cell_target)
    size = max(1, BLOCK_FLOATS // (per_chip + 2 * len(circuit.terms)))
    for start in range(0, len(process), size):
        yield sampler.run(process[start : start + size], currents_na)


def inside_model(cell: CellModel, z: Floats) -> Mask:
    """(chip, parameter) → (chip,)."""
    return np.asarray((np.abs(z) <= cell.radius(cell.valid_sigma)).all(axis=1))


class _Sampler:
    """Each kind of draw in each layer has its own random stream, so that blocks do not change the chips."""

    def __init__(self, network: Network, seed: int, residuals: bool, noise: Gaussians | None) -> None:
        self.network, self.seed, self.residuals, self.noise = network, seed, residuals, noise
        self.streams: dict[tuple[int, int], np.random.Generator] = {}
        circuit = network.circuit
        self.cells, self.lines, self.noise_lines = [], [], []
        for layer, wiring in enumerate(network.wirings):
            knots_na, segments = circuit.knots_na[layer], network.lines[layer].shape[1]
            lines = network.lines[layer].ravel()
            order = np.argsort(wiring.source, kind="stable")
            cells = Cells(
                knots_na,
                np.searchsorted(wiring.source[order], np.arange(wiring.inputs + 1)),
                wiring.target[order],
                network.cells[layer].row[order] * segments,
                circuit.remainder[lines],
                circuit.mismatch[lines],
                network.skew.line_shift[lines],
                network.skew.line_axis[lines],
                np.zeros((segments, 2, wiring.outputs)),
                np.zeros(segments, bool),
            )
            self.cells.append(cells)
            self.noise_lines += [noise.lines[lines]] if noise else []
            self.lines.append(circuit.terms[lines].reshape(-1, circuit.terms.shape[2]).T.copy())

    def normal(self, layer: int, kind: int, *shape: int) -> Floats:
        if (layer, kind) not in self.streams:
            self.streams[layer, kind] = np.random.default_rng([self.seed, kind, layer])
        return self.streams[layer, kind].standard_normal(shape)

    def residual(self, layer: int, kind: int, chips: int, count: int) -> Floats:
        if not self.residuals:
            return np.zeros((chips, count))
        return np.clip(RESIDUAL_DEVIATION * self.normal(layer, kind, chips, count), -1, 1)

    def add_noise(self, layer: int, noise: Gaussians, fronts_na: Floats, nodes_na: Floats) -> None:
        """Drawn anew for each pattern. The own draws of a node's cells add up to one."""
        wiring, biases = self.network.wirings[layer], noise.biases[self.network.layer_nodes(layer)]
        (chips, patterns, _), symbols = nodes_na.shape, biases.shape[1] - 1
        variance = np.zeros_like(nodes_na) + biases[:, 0] ** 2
        fronts = self.normal(layer, 9, chips, wiring.inputs, patterns, symbols)
        add_noise(self.cells[layer], Noise(self.noise_lines[layer], fronts, variance), fronts_na, nodes_na)
        fronts = self.normal(layer, 10, chips, patterns, wiring.bias_front[-1] + 1, symbols)
        nodes_na += (fronts[:, :, wiring.bias_front] * biases[:, 1:]).sum(axis=3)
        nodes_na += np.sqrt(variance) * self.normal(layer, 11, *nodes_na.shape)

    @np.errstate(over="ignore", invalid="ignore")
    def run(self, z: Floats, inputs_na: Floats) -> ChipSamples:
        network, circuit, chips = self.network, self.network.circuit, len(z)
        shared = self.residual(0, 1, chips, network.cell.shared_symbols)[:, network.shared]
        terms = term_values(network, np.c_[z, shared])
        in_model = inside_model(network.cell, z) & (not network.uncovered)
        valid = np.outer(in_model, np.ones(len(inputs_na), bool))
        currents_na, draws = inputs_na[None], circuit.mismatch.shape[2]
        for layer, (wiring, cells) in enumerate(zip(network.wirings, self.cells, strict=True)):
            fronts_na = np.ascontiguousarray(currents_na.transpose(0, 2, 1))
            least, most = network.range_na[
                :, circuit.layer_start[layer] : circuit.layer_start[layer + 1], None
            ]
            valid &= ((fronts_na >= least) & (fronts_na <= most)).all(axis=1)
            nodes = network.layer_nodes(layer)
            bias_na = terms.T @ circuit.bias_terms[nodes].T
            bias_na += circuit.bias_spread[nodes, REMAINDER] * self.residual(layer, 2, chips, len(nodes))
            if draws:
                fronts = self.normal(layer, 4, chips, wiring.bias_front[-1] + 1, draws - 1)
                normals = np.dstack([self.normal(layer, 3, chips, len(nodes)), fronts[:, wiring.bias_front]])
                along = (normals * network.skew.bias_axis[nodes]).sum(axis=2)
                bias_na += (normals * network.bias_mismatch[nodes]).sum(axis=2)
                bias_na += network.skew.bias_shift[nodes] * along**2
            drawn = Draws(
                (terms.T @ self.lines[layer]).reshape(chips, len(cells.remainder), 2),
                self.residual(layer, 5, chips, len(cells.target) * self.residuals),
                self.normal(layer, 6, chips, len(cells.target) * bool(draws)),
                self.normal(layer, 7, chips, wiring.inputs, max(draws - 1, 0)),
            )
            currents_na = np.repeat(bias_na[:, None], len(inputs_na), axis=1)
            add_cells(cells, drawn, fronts_na, currents_na)
            if self.noise:
                self.add_noise(layer, self.noise, fronts_na, currents_na)
        if (periphery := network.periphery) and draws:
            # A single output is compared with a channel of its own, whose offset counts here too.
            outputs = network.design.outputs
            sigma_na = (
                periphery.offset_sigma(currents_na) if outputs > 1 else periphery.offset_sigma(0.0) * 2**0.5
            )
            currents_na += sigma_na * self.normal(0, 12, chips, 1, outputs)
        return ChipSamples(currents_na, z, valid & np.isfinite(currents_na).all(axis=2))
