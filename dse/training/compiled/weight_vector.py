"""All weights and biases of a design as one vector, padded so that many designs share one compilation.

A padded entry has no cell: it is zero, it does not leak, and it never changes. Pooling is a convolution
whose fixed kernel joins each channel to itself.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import CODES_PER_UNIT, StageName
from dse.network import AveragePool, Conv, Dense, Design, Layer
from dse.network.layers import DEFAULT_BIAS_STEP, Shape
from dse.network.quantize import Grid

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

    def readers(self) -> Ints:
        """(signal, reader): where each signal is in the flat `sources`; one past its end for none."""
        count, sources = math.prod(self.image), self.sources().ravel()
        order = np.argsort(sources, kind="stable")[: np.count_nonzero(sources < count)]
        rank = np.arange(len(order)) - np.searchsorted(sources[order], sources[order])
        readers = np.full((count, rank.max(initial=0) + 1), len(sources))
        readers[sources[order], rank] = order
        return readers


@dataclass(frozen=True)
class Block:
    """What the compiler knows of a layer. In the vector, its kernel is followed by its biases."""

    fan_in: int
    width: int  # neurons, or filters
    channels: int  # the neurons or filters that feed it; for a first dense layer, its inputs
    window: Window | None = None  # None for a dense layer


class Grids(NamedTuple):
    """Those of one layer."""

    weights: Grid
    biases: Grid


class Part(NamedTuple):
    """A layer, and where its weights (in the layer's own shape) and its biases lie in the vector."""

    layer: Layer
    grids: Grids
    kernel: Ints
    bias: Ints


class Entries(NamedTuple):
    """For each entry of the vector; `present`, `trainable` and `decays` are 0 or 1."""

    present: Floats
    trainable: Floats
    decays: Floats
    step: Floats
    limit: Floats


@dataclass(frozen=True, eq=False)
class Packing:
    blank: Design
    blocks: tuple[Block, ...]
    parts: tuple[Part, ...]
    size: int

    @classmethod
    def of(cls, blank: Design, grids: Sequence[Grids], pad: bool = True) -> "Packing":
        widest = max(
            (layer.codes.shape[1] for layer in blank.layers[:-1] if isinstance(layer, Dense)), default=0
        )
        blocks: list[Block] = []
        parts, size = [], 0
        padded = blank.input_shape
        for layer, grid, before, after in zip(
            blank.layers, grids, blank.shapes, blank.shapes[1:], strict=False
        ):
            width = after[-1]
            if pad and layer is not blank.layers[-1]:
                # Narrow layers share one width, so that their combinations do not multiply compilations.
                width = padded_size(max(width, min(widest, 32), LEAST_WIDTH) if len(after) == 1 else width)
            block = _block(layer, padded, width, first=not blocks)
            places = size + np.arange(block.fan_in * width)
            outer = padded[:-1] if block.window is None else block.window.size
            own = places.reshape(*outer, padded[-1], width)[..., : before[-1], : after[-1]]
            own = own.reshape(layer.codes.shape) if isinstance(layer, Dense) else own
            blocks.append(block)
            parts.append(Part(layer, grid, own, size + places.size + np.arange(after[-1])))
            size += places.size + width
            padded = (*after[:-1], width)
        return cls(blank, tuple(blocks), tuple(parts), size)

    def entries(self) -> Entries:
        present, trainable, decays = np.zeros((3, self.size))
        step, limit = np.full(self.size, 1 / CODES_PER_UNIT), np.full(self.size, 2.0)
        for layer, (weights, biases), kernel, bias in self.parts:
            if isinstance(layer, AveragePool):
                present[np.diagonal(kernel, axis1=2, axis2=3)] = 1
                continue
            present[kernel] = present[bias] = trainable[kernel] = trainable[bias] = decays[kernel] = 1
            step[kernel], limit[kernel] = weights.step, weights.limit
            step[bias], limit[bias] = biases.step, biases.limit
        return Entries(present, trainable, decays, step, limit)

    def vector(self, design: Design | None = None) -> Floats:
        """The weights and biases of a design of these shapes; by default, of the blank one."""
        vector = np.zeros(self.size)
        for layer, part in zip((design or self.blank).layers, self.parts, strict=True):
            if isinstance(layer, AveragePool):
                vector[np.diagonal(part.kernel, axis1=2, axis2=3)] = layer.code / CODES_PER_UNIT
            else:
                vector[part.kernel] = layer.codes / CODES_PER_UNIT
                vector[part.bias] = layer.bias_codes * layer.bias_step
        return vector

    def initial(self, random: np.random.Generator) -> Floats:
        """He's initialization, drawn in the layers' own shapes so that padding does not change it."""
        vector = self.vector()
        for _, (grid, _), kernel, bias in self.trained():
            fan_in = kernel.size // len(bias)
            # On a coarse grid small weights would all round to zero, and no gradient would pass.
            values = random.normal(0, max(math.sqrt(2 / fan_in), grid.step / 2), (fan_in, len(bias)))
            if fan_in >= LEAST_WIDTH:
                # Inputs of one sign would leave some neurons dead from the start.
                values -= values.mean(axis=0)
            vector[kernel] = np.clip(values, -grid.limit, grid.limit).reshape(kernel.shape)
            vector[bias] = INITIAL_BIAS
        return vector

    def pruned(self, entries: Entries, vector: Floats, share: float) -> Entries:
        """Without the `share` of each layer's weights that are smallest."""
        present = entries.present.copy()
        for part in self.trained():
            places = part.kernel.ravel()
            order = np.lexsort((np.abs(vector[places]), present[places]))
            present[places[order[: min(round(share * len(places)), len(places) - 1)]]] = 0
        return entries._replace(present=present, trainable=entries.trainable * present)

    def design(self, vector: Floats) -> Design:
        layers = tuple(
            layer
            if isinstance(layer, AveragePool)
            else replace(layer, codes=weights.codes(vector[kernel]), bias_codes=biases.codes(vector[bias]))
            for layer, (weights, biases), kernel, bias in self.parts
        )
        return replace(self.blank, layers=layers)

    def trained(self) -> Iterator[Part]:
        return (part for part in self.parts if not isinstance(part.layer, AveragePool))


def stages_of(design: Design) -> list[tuple[StageName, str | None]]:
    """The stage and size of each layer's fronts and cells, and then of a final ReLU's."""
    layers = design.layers + design.layers[-1:] * design.final_relu
    first: StageName = "digital" if design.input_bits else "input" if design.signed_inputs else "hidden"
    return [("hidden" if index else first, layer.cell_size) for index, layer in enumerate(layers)]


def bias_step_of(layer: Layer) -> float:
    return DEFAULT_BIAS_STEP if isinstance(layer, AveragePool) else layer.bias_step


def padded_size(size: int) -> int:
    """The next power of two up to 64, then the next multiple of 64."""
    return 1 << (size - 1).bit_length() if size <= 64 else -(-size // 64) * 64


def _block(layer: Layer, padded: Shape, width: int, first: bool) -> Block:
    if isinstance(layer, Dense):
        return Block(math.prod(padded), width, math.prod(padded) if first else padded[-1])
    if isinstance(layer, Conv):
        window = Window(padded, layer.codes.shape[:2], layer.stride, layer.padding)
    else:
        window = Window(padded, layer.size, layer.stride)
    return Block(math.prod(window.size) * padded[2], width, padded[2], window)
