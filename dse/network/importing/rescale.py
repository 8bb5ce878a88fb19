"""Bring weights into the cell's range without changing the function.

relu(s·x) = s·relu(x) for s > 0, so a neuron's inputs can be scaled by s if its outputs are by 1/s. Only
where no such choice fits are all outputs scaled down together, which still keeps every class.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT
from dse.network.importing.network import FloatNetwork, Linear
from dse.network.layers import Layer
from dse.network.quantize import Grid, Quantization

GRIDS = Quantization()
MAX_GROWTH = 1e6  # a neuron without weights could grow without end
TOLERANCE = 1e-6  # relative; files hold single precision


@dataclass(frozen=True)
class Rescaled:
    """The outputs of `network` are `gain` times the source's. `neurons` of them, or filters, were scaled."""

    network: FloatNetwork
    gain: float
    neurons: int
    scales: tuple[Floats, ...] = ()  # of each layer's neurons or filters

    @property
    def keeps_weights(self) -> bool:
        """Whether each layer still has a weight once it is rounded."""
        return all(GRIDS.weights.codes(layer.kernel).any() for layer in self.network.layers)

    def rounded(self, least_bias_steps: Sequence[float] = ()) -> tuple[Layer, ...]:
        """A layer's bias step is doubled until its largest bias fits, and until it is the least step."""
        layers, least = [], least_bias_steps or [0.0] * len(self.network.layers)
        for layer, least_step in zip(self.network.layers, least, strict=True):
            step = layer.bias_step or GRIDS.bias_step
            grid = _bias_grid(_doubled(step, np.abs(layer.bias).max() / GRIDS.biases.top / (1 + TOLERANCE)))
            coarser = _bias_grid(_doubled(grid.unit, least_step))
            if _lies_on(coarser, layer.bias) or not _lies_on(grid, layer.bias):
                grid = coarser
            layers.append(
                layer.with_codes(GRIDS.weights.codes(layer.kernel), grid.codes(layer.bias), grid.unit)
            )
        return tuple(layers)


def is_on_grid(network: FloatNetwork) -> bool:
    """Whether all weights are codes as they stand."""
    rescaled = rescale(network)  # which also moves a pooling code's gain into the layer after it
    return not rescaled.neurons and all(_lies_on(GRIDS.weights, x.kernel) for x in rescaled.network.layers)


def _bias_grid(step: float) -> Grid:
    return replace(GRIDS.biases, unit=step)


def _doubled(step: float, least: float) -> float:
    return step * 2.0 ** math.ceil(math.log2(max(1.0, least / step)))


def _lies_on(grid: Grid, values: Floats) -> bool:
    return np.allclose(grid.codes(values) * grid.unit, values, rtol=TOLERANCE, atol=0)


def rescale(
    network: FloatNetwork,
    fill_range: bool = False,
    ceilings: Mapping[int, Floats] | None = None,
    least_bias_steps: Sequence[float] = (),
) -> Rescaled:
    """Scale as little as possible; or, with `fill_range`, make every neuron's weights as large as fit.

    `ceilings` has, by a layer's index, the most that each of its neurons may be scaled by. A layer
    whose bias step must be coarse (`least_bias_steps`) has room for larger biases.
    """
    layers = network.layers
    last = max((index for index, layer in enumerate(layers) if not layer.pools), default=-1)
    largest = [np.ones(network.input_shape[-1])]  # the most that each channel can be scaled by
    for index, layer in enumerate(layers):
        if layer.pools:
            largest.append(largest[-1] * _pool_gain(layer))
            continue
        with np.errstate(divide="ignore"):
            by_weights = GRIDS.weights.limit / (_sizes(layer, largest[-1]) / largest[-1][:, None]).max(axis=0)
            step = _doubled(GRIDS.bias_step, least_bias_steps[index] if least_bias_steps else 0.0)
            by_bias = np.clip(_bias_grid(step).limit / np.abs(layer.bias), 1, MAX_GROWTH)
        room = np.minimum(np.minimum(by_weights, by_bias), (ceilings or {}).get(index, np.inf))
        largest.append(np.full_like(room, room.min()) if index == last else room)
    scales = largest if fill_range else _nearest_one(layers, largest, last)
    scaled = tuple(map(_scaled, layers, scales, scales[1:]))
    changed = sum(
        int((np.abs(scales[at + 1] - 1) > TOLERANCE).sum())
        for at, layer in enumerate(layers)
        if not layer.pools
    )
    return Rescaled(replace(network, layers=scaled), float(scales[-1][0]), changed, tuple(scales[1:]))


def _nearest_one(layers: tuple[Linear, ...], largest: list[Floats], last: int) -> list[Floats]:
    """From the outputs back, each scale as near to 1 as the layers after it and before it allow."""
    scales, needed = list(largest), np.zeros(1)
    for index in range(last, -1, -1):
        layer = layers[index]
        if layer.pools:
            needed = needed / _pool_gain(layer)
            continue
        scales[index + 1] = np.maximum(needed, np.minimum(largest[index + 1], 1.0))
        needed = (_sizes(layer, largest[index]) * scales[index + 1]).max(axis=1) / GRIDS.weights.limit
    for index, layer in enumerate(layers):
        if layer.pools:
            scales[index + 1] = scales[index] * _pool_gain(layer)
    return scales


def _sizes(layer: Linear, channels: Floats) -> Floats:
    """(channel, output): the largest weight between each pair."""
    return np.abs(layer.kernel).reshape(-1, len(channels), len(layer.bias)).max(axis=0)


def _pool_gain(layer: Linear) -> float:
    """The nearest code over the true mean's weight; the next layer makes up for it."""
    count = math.prod(layer.kernel.shape[:2])
    return max(1, round(CODES_PER_UNIT / count)) * count / CODES_PER_UNIT


def _scaled(layer: Linear, before: Floats, after: Floats) -> Linear:
    kernel = layer.kernel.reshape(-1, len(before), len(after)) * (after / before[:, None])
    return replace(layer, kernel=kernel.reshape(layer.kernel.shape), bias=layer.bias * after)
