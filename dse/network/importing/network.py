"""`FloatNetwork`: a network in the chip's form, with a ReLU between all layers, before rounding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from dse.arrays import Floats
from dse.data import Preprocessing
from dse.data.treatment import Column
from dse.errors import DseError
from dse.network.design import MAX_CELLS, SourceOrder, input_words
from dse.network.layers import AveragePool, Conv, Dense, Layer, Shape

PATTERNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Linear:
    """A dense layer if `kernel` is (input, output), a convolution if (row, column, channel, filter).

    Pooling is the convolution that joins each channel to itself, with the same weight everywhere.
    """

    kernel: Floats
    bias: Floats  # (output or filter,)
    stride: tuple[int, int] = (1, 1)
    padding: tuple[int, int, int, int] = (0, 0, 0, 0)
    pools: bool = False
    bias_step: float | None = None  # of the grid that the biases lie on, where the file shows one

    @property
    def dense(self) -> bool:
        return self.kernel.ndim == 2

    def with_codes(self, codes: np.ndarray, bias_codes: np.ndarray, bias_step: float) -> Layer:
        if self.pools:
            return AveragePool((codes.shape[0], codes.shape[1]), self.stride, int(codes.max()))
        if self.dense:
            return Dense(codes, bias_codes, bias_step)
        return Conv(codes, bias_codes, bias_step, self.stride, self.padding)

    def output_shape(self, shape: Shape) -> Shape:
        """Refuses a layer that does not fit the signals before it, or is too large."""
        check_size(self.kernel.size, "a layer has", "weights")
        if self.bias.shape != self.kernel.shape[-1:]:
            raise DseError(f"a bias of shape {self.bias.shape} does not fit a kernel of {self.kernel.shape}")
        after = self.with_codes(np.ones(self.kernel.shape), np.zeros_like(self.bias), 1.0).output_shape(shape)
        fan_in = math.prod(self.kernel.shape[: 2 if self.pools else -1])
        check_size(math.prod(after) * fan_in, "a layer needs", "weight cells")
        return after

    def apply(self, signals: Floats) -> Floats:
        """(pattern, *shape) → (pattern, *output shape)."""
        if self.dense:
            return signals.reshape(len(signals), -1) @ self.kernel + self.bias
        padded = np.pad(signals, ((0, 0), self.padding[:2], self.padding[2:], (0, 0)))
        windows = sliding_window_view(padded, self.kernel.shape[:2], axis=(1, 2))
        windows = windows[:, :: self.stride[0], :: self.stride[1]]
        return np.tensordot(windows, self.kernel, ((4, 5, 3), (0, 1, 2))) + self.bias


@dataclass(frozen=True, eq=False)
class FloatNetwork:
    """`squash` names the final softmax or sigmoid that was dropped, as it does not change the class.

    The fields from `classes` on are set only where the file states them.
    """

    input_shape: Shape
    preprocessing: Preprocessing
    layers: tuple[Linear, ...]
    final_relu: bool = False
    squash: str | None = None
    signed_inputs: bool = True  # else the first layer rectifies too
    classes: tuple[str, ...] | None = None
    feature_names: tuple[str, ...] | None = None
    unit_current_na: float | None = None
    threshold: float | None = None
    columns: tuple[Column, ...] | None = None  # a pipeline's, in the order of the inputs; a name may be ""
    source_order: SourceOrder | None = None
    has_gaps: bool = False  # zeros in its kernels stand for groups or dilation
    is_quantized: bool = False  # the source rounds its signals, so its classes may differ a little
    label_output: int | None = None  # which of the source's outputs is the class itself
    input_bits: int | None = None

    @property
    def source(self) -> SourceOrder:
        return self.source_order or SourceOrder.plain(self.input_shape)

    @property
    def output_count(self) -> int:
        return self.outputs(self.preprocessing.offset[None]).shape[1]

    @property
    def own_threshold(self) -> float:
        """Of a single output, before the squash: the file's, else the middle of its range."""
        if self.threshold is not None:
            return self.threshold
        return 0.5 if self.output_count == 1 and self.final_relu and not self.squash else 0.0

    def outputs(self, features: Floats) -> Floats:
        """(pattern, feature) → (pattern, output), before the squash."""
        blocks = []
        for start in range(0, len(features), PATTERNS_AT_ONCE):
            signals = self.preprocessing.apply(features[start : start + PATTERNS_AT_ONCE])
            if self.input_bits is not None:
                signals = input_words(signals, self.input_bits) / (2**self.input_bits - 1)
            signals = signals.reshape(-1, *self.input_shape)
            for index, layer in enumerate(self.layers):
                signals = layer.apply(np.maximum(signals, 0) if index or not self.signed_inputs else signals)
            blocks.append(signals.reshape(len(signals), -1))
        return np.maximum(np.vstack(blocks), 0) if self.final_relu else np.vstack(blocks)


def unsquashed(level: float, squash: str | None) -> float:
    """The output at which the final `squash` reaches this level."""
    if squash is None:
        return level
    if not 0 < level < 1:
        raise DseError(f"the threshold of a {squash} lies between 0 and 1, and {level:g} does not")
    return 2 * level - 1 if squash == "hard sigmoid" else math.log(level / (1 - level))


def full_kernel(kernel: Floats, dilation: Shape, groups: int) -> Floats:
    """(*window, channel of a group, filter) → (*dilated window, channel, filter), with zeros between."""
    if kernel.ndim < 3 or (groups == 1 and set(dilation) <= {1}):
        return kernel
    *window, channels, filters = kernel.shape
    steps = dilation or (1,) * len(window)
    if groups < 1 or filters % groups or min(steps) < 1:
        raise DseError(f"{groups} group(s) and a dilation of {steps} do not fit a kernel of {kernel.shape}")
    shape = (*dilated(window, steps), channels * groups, filters)
    check_size(math.prod(shape), "with the zeros in its kernel, it has", "weights")
    full = np.zeros(shape)
    taps = full[tuple(slice(None, None, step) for step in steps)]
    for group, own in enumerate(np.split(np.arange(filters), groups)):
        taps[..., group * channels : (group + 1) * channels, own] = kernel[..., own]
    return full


def dilated(window: Sequence[int], dilation: Sequence[int]) -> Shape:
    return tuple((size - 1) * step + 1 for size, step in zip(window, dilation, strict=True))


def merged(first: Linear, second: Linear, shape: Shape) -> Linear:
    """The one layer that equals two with no ReLU between. `shape` is that of the first one's input."""
    between = first.output_shape(shape)
    if second.dense:
        check_size(math.prod(shape) * len(second.bias), "merged with the layer before, it has", "weights")
        bias = np.broadcast_to(first.bias, between).ravel() @ second.kernel + second.bias
        if first.dense:
            return Linear(first.kernel @ second.kernel, bias)
        spread = _spread(first, second.kernel.reshape(*between, -1), np.add(shape[:2], _padded(first)))
        top, _, left, _ = first.padding
        return Linear(
            spread[top : top + shape[0], left : left + shape[1]].reshape(math.prod(shape), -1), bias
        )
    if first.dense or any(second.padding):
        raise DseError("it follows a layer with no ReLU between, and cannot be merged with that layer")
    size = (np.array(second.kernel.shape[:2]) - 1) * first.stride + first.kernel.shape[:2]
    stride = (first.stride[0] * second.stride[0], first.stride[1] * second.stride[1])
    bias = first.bias @ second.kernel.sum(axis=(0, 1)) + second.bias
    return Linear(_spread(first, second.kernel, size), bias, stride, first.padding, False)


def check_size(count: int, subject: str, things: str) -> None:
    if count > MAX_CELLS:
        raise DseError(f"{subject} {count:,} {things}, past the limit of {MAX_CELLS:,}")


def texts(labels: ArrayLike) -> tuple[str, ...]:
    """Class labels or categories, as a table would hold them."""
    values = np.asarray(labels, dtype=object).ravel().tolist()
    return tuple(
        value.decode()
        if isinstance(value, bytes)
        else f"{value:.15g}"
        if isinstance(value, float)
        else str(value)
        for value in values
    )


def _padded(layer: Linear) -> tuple[int, int]:
    return sum(layer.padding[:2]), sum(layer.padding[2:])


def _spread(conv: Linear, weights: Floats, size: np.ndarray) -> Floats:
    """Weights (row, column, filter, output) on a convolution's outputs, as weights on its padded inputs."""
    spread = np.zeros((*size, conv.kernel.shape[2], weights.shape[3]))
    for row, column in np.ndindex(conv.kernel.shape[:2]):
        reached = spread[row :: conv.stride[0], column :: conv.stride[1]]
        reached[: weights.shape[0], : weights.shape[1]] += conv.kernel[row, column] @ weights
    return spread
