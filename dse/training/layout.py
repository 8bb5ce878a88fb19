"""All weights and biases of a design as one vector, padded so that many designs share one compilation.

A padded entry has no cell: it is zero, it does not leak, and it never changes. Pooling is a convolution
whose fixed kernel joins each channel to itself.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import CODES_PER_UNIT
from dse.network import AveragePool, Conv, Dense, Design, Layer
from dse.network.layers import Shape
from dse.network.quantize import Quantization

LEAST_WIDTH = 16
INITIAL_BIAS = 0.1


@dataclass(frozen=True)
class Window:
    image: Shape  # (height, width, channel)
    size: Shape
    stride: Shape
    padding: Shape = (0, 0, 0, 0)

    def sources(self) -> Ints:
        """(fan-in, position): the index of each signal in the flat image; one past its end for padding."""
        count = math.prod(self.image)
        sides = (self.padding[:2], self.padding[2:], (0, 0))
        padded = np.pad(np.arange(count).reshape(self.image), sides, constant_values=count)
        views = np.lib.stride_tricks.sliding_window_view(padded, (*self.size, self.image[2]))
        return views[:: self.stride[0], :: self.stride[1]].reshape(-1, views[0, 0].size).T


@dataclass(frozen=True)
class Block:
    """What the compiler knows of a layer. In the vector, its kernel is followed by its biases."""

    fan_in: int
    width: int  # neurons, or filters
    window: Window | None = None  # None for a dense layer


class Entries(NamedTuple):
    """For each entry of the vector; `present`, `trainable` and `decays` are 0 or 1."""

    present: Floats
    trainable: Floats
    decays: Floats
    step: Floats
    limit: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    blank: Design
    quantization: Quantization
    blocks: tuple[Block, ...]
    kernels: tuple[Ints, ...]  # per layer: where its weights lie in the vector, in the layer's own shape
    biases: tuple[Ints, ...]
    size: int

    @classmethod
    def of(cls, blank: Design, quantization: Quantization, pad: bool = True) -> "Layout":
        widest = max(
            (layer.codes.shape[1] for layer in blank.layers[:-1] if isinstance(layer, Dense)), default=0
        )
        blocks, kernels, biases, size = [], [], [], 0
        padded = blank.input_shape
        for layer, before, after in zip(blank.layers, blank.shapes, blank.shapes[1:], strict=False):
            width = after[-1]
            if pad and layer is not blank.layers[-1]:
                # Narrow layers share one width, so that their combinations do not multiply compilations.
                width = padded_size(max(width, min(widest, 32), LEAST_WIDTH) if len(after) == 1 else width)
            block = _block(layer, padded, width)
            places = size + np.arange(block.fan_in * width)
            outer = padded[:-1] if block.window is None else block.window.size
            own = places.reshape(*outer, padded[-1], width)[..., : before[-1], : after[-1]]
            own = own.reshape(layer.codes.shape) if isinstance(layer, Dense) else own
            blocks.append(block)
            kernels.append(own)
            biases.append(size + places.size + np.arange(after[-1]))
            size += places.size + width
            padded = (*after[:-1], width)
        return cls(blank, quantization, tuple(blocks), tuple(kernels), tuple(biases), size)

    def entries(self) -> Entries:
        weights, biases = self.quantization.weights, self.quantization.biases
        present, trainable, decays = np.zeros((3, self.size))
        step, limit = np.full(self.size, 1 / CODES_PER_UNIT), np.full(self.size, 2.0)
        for layer, kernel, bias in self._layers():
            if isinstance(layer, AveragePool):
                present[np.diagonal(kernel, axis1=2, axis2=3)] = 1
                continue
            present[kernel] = present[bias] = trainable[kernel] = trainable[bias] = decays[kernel] = 1
            step[kernel], limit[kernel] = weights.step, weights.limit
            step[bias], limit[bias] = biases.step, biases.limit
        return Entries(present, trainable, decays, step, limit)

    def initial(self, random: np.random.Generator) -> Floats:
        """He's initialization, drawn in the layers' own shapes so that padding does not change it."""
        vector, grid = np.zeros(self.size), self.quantization.weights
        for layer, kernel, bias in self._layers():
            if isinstance(layer, AveragePool):
                vector[np.diagonal(kernel, axis1=2, axis2=3)] = layer.code / CODES_PER_UNIT
                continue
            fan_in = kernel.size // len(bias)
            # On a coarse grid small weights would all round to zero, and no gradient would pass.
            values = random.normal(0, max(math.sqrt(2 / fan_in), grid.step / 2), (fan_in, len(bias)))
            if fan_in >= LEAST_WIDTH:
                values -= values.mean(
                    axis=0
                )  # inputs of one sign would leave some neurons dead from the start
            vector[kernel] = np.clip(values, -grid.limit, grid.limit).reshape(kernel.shape)
            vector[bias] = INITIAL_BIAS
        return vector

    def pruned(self, entries: Entries, vector: Floats, share: float) -> Entries:
        """Without the `share` of each layer's weights that are smallest."""
        present = entries.present.copy()
        for layer, kernel, _ in self._layers():
            if not isinstance(layer, AveragePool):
                places = kernel.ravel()
                order = np.lexsort((np.abs(vector[places]), present[places]))
                present[places[order[: min(round(share * len(places)), len(places) - 1)]]] = 0
        return entries._replace(present=present, trainable=entries.trainable * present)

    def design(self, vector: Floats) -> Design:
        weights, biases = self.quantization.weights, self.quantization.biases
        layers = tuple(
            layer
            if isinstance(layer, AveragePool)
            else replace(layer, codes=weights.codes(vector[kernel]), bias_codes=biases.codes(vector[bias]))
            for layer, kernel, bias in self._layers()
        )
        return replace(self.blank, layers=layers)

    def _layers(self) -> list[tuple[Layer, Ints, Ints]]:
        return list(zip(self.blank.layers, self.kernels, self.biases, strict=True))


def padded_size(size: int) -> int:
    """The next power of two up to 64, then the next multiple of 64."""
    return 1 << (size - 1).bit_length() if size <= 64 else -(-size // 64) * 64


def _block(layer: Layer, padded: Shape, width: int) -> Block:
    if isinstance(layer, Dense):
        return Block(math.prod(padded), width)
    if isinstance(layer, Conv):
        window = Window(padded, layer.codes.shape[:2], layer.stride, layer.padding)
    else:
        window = Window(padded, layer.size, layer.stride)
    return Block(math.prod(window.size) * padded[2], width, window)
