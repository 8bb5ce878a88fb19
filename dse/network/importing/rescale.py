"""Bring weights into the cell's range without changing the function.

relu(s·x) = s·relu(x) for s > 0, so a neuron's inputs can be scaled by s if its outputs are by 1/s. Only
where no such choice fits are all outputs scaled down together, which still keeps every class.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT
from dse.network.importing.network import FloatNetwork, Linear
from dse.network.layers import Layer
from dse.network.quantize import Quantization

GRIDS = Quantization()
MAX_GROWTH = 1e6  # a neuron without weights could grow without end


@dataclass(frozen=True)
class Rescaled:
    """The outputs of `network` are `gain` times the source's. `neurons` of them, or filters, were scaled."""

    network: FloatNetwork
    gain: float
    neurons: int

    def rounded(self) -> tuple[Layer, ...]:
        """A layer's bias step is doubled until its largest bias fits."""
        layers = []
        for layer in self.network.layers:
            excess = max(1.0, np.abs(layer.bias).max() / GRIDS.biases.limit)
            grid = replace(GRIDS.biases, unit=GRIDS.bias_step * 2 ** math.ceil(math.log2(excess)))
            layers.append(
                layer.with_codes(GRIDS.weights.codes(layer.kernel), grid.codes(layer.bias), grid.unit)
            )
        return tuple(layers)


def rescale(network: FloatNetwork, fill_range: bool = False) -> Rescaled:
    """Scale as little as possible; or, with `fill_range`, make every neuron's weights as large as fit."""
    layers = network.layers
    last = max((index for index, layer in enumerate(layers) if not layer.pools), default=-1)
    largest = [np.ones(network.input_shape[-1])]  # the most that each channel can be scaled by
    for index, layer in enumerate(layers):
        if layer.pools:
            largest.append(largest[-1] * _pool_gain(layer))
            continue
        with np.errstate(divide="ignore"):
            by_weights = GRIDS.weights.limit / (_sizes(layer, largest[-1]) / largest[-1][:, None]).max(axis=0)
            by_bias = np.clip(GRIDS.biases.limit / np.abs(layer.bias), 1, MAX_GROWTH)
        room = np.minimum(by_weights, by_bias)
        largest.append(np.full_like(room, room.min()) if index == last else room)
    scales = largest if fill_range else _nearest_one(layers, largest, last)
    scaled = tuple(map(_scaled, layers, scales, scales[1:]))
    changed = sum(int((scales[at + 1] != 1).sum()) for at, layer in enumerate(layers) if not layer.pools)
    return Rescaled(replace(network, layers=scaled), float(scales[-1][0]), changed)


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
