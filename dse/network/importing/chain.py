"""`Chain`: takes a framework's operations one by one, and folds them into a `FloatNetwork`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints
from dse.data import Preprocessing
from dse.errors import DseError, warn
from dse.network.design import MAX_LAYERS
from dse.network.importing.network import FloatNetwork, Linear, check_size, merged
from dse.network.layers import Shape, same_padding

Pair = tuple[int, int]
Padding = tuple[int, int, int, int]


class Chain:
    """The framework's current tensor is `signals[order] · scale[order] + shift[order]`.

    `signals` is the flat output of the last layer, or the input. To reshape or transpose the tensor, a
    reader does so to `order`, which has no batch axis. A scale and shift wait for a layer to fold into.
    """

    def __init__(self, shape: Shape) -> None:
        if not shape or not all(isinstance(size, int) and size > 0 for size in shape):
            sizes = " × ".join(str(size or "any") for size in shape) or "none"
            raise DseError(f"its input needs a batch axis and then fixed sizes, but these are {sizes}")
        check_size(math.prod(shape), "it has", "inputs")
        self._layers: list[Linear] = []
        self._shapes: list[Shape] = []  # of each layer's input
        self._preprocessing = Preprocessing.identity(math.prod(shape))
        self._rectified = self._pooled = False
        self._squash: str | None = None
        self._restart(shape)

    def dense(self, kernel: ArrayLike, bias: ArrayLike | None = None) -> None:
        kernel = _finite(kernel)
        if self.order.ndim != 1:
            raise DseError(f"it acts on signals of shape {self.order.shape}; flatten them first")
        if kernel.ndim != 2 or len(kernel) != self.order.size:
            raise DseError(f"a kernel of shape {kernel.shape} follows {self.order.size} signals")
        if not self._layers:
            self._begin(self.order.shape)
        kernel = kernel[np.argsort(self.order)]
        bias = _bias(bias, kernel) + self._shift @ kernel
        self._append(Linear(kernel * self._scale[:, None], bias))

    def conv(self, kernel: ArrayLike, bias: ArrayLike | None, stride: Pair, padding: Padding | None) -> None:
        """The tensor is (height, width, channel). Without `padding`, it is Keras's "same"."""
        kernel = _finite(kernel)
        scale, shift = self._image()
        if kernel.ndim != 4 or kernel.shape[2] != len(scale):
            raise DseError(f"a kernel of shape {kernel.shape} follows an image of {self._shape}")
        padding = same_padding(self._shape, kernel.shape[:2], stride) if padding is None else padding
        if any(padding) and shift.any():
            raise DseError("it pads signals that were shifted after their ReLU; normalize before the ReLU")
        bias = _bias(bias, kernel) + shift @ kernel.sum(axis=(0, 1))
        self._append(Linear(kernel * scale[:, None], bias, stride, padding))

    def pool(self, size: Pair, stride: Pair) -> None:
        """Average over windows of a tensor (height, width, channel), without padding."""
        scale, shift = self._image()
        check_size(math.prod(size) * len(scale) ** 2, "as a convolution it has", "weights")
        kernel = np.broadcast_to(np.eye(len(scale)) / math.prod(size), (*size, len(scale), len(scale)))
        rectified = self._rectified
        self._append(Linear(kernel, np.zeros(len(scale)), stride, pools=True))
        # Averages of rectified signals pass the next front unchanged, and a scale commutes with them.
        self._rectified = self._pooled = rectified
        self.affine(scale, shift)

    def affine(self, scale: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> None:
        """tensor · scale + shift"""
        self._check_open()
        scale, shift = (np.broadcast_to(_finite(values), self.order.shape) for values in (scale, shift))
        self._scale[self.order] *= scale
        self._shift[self.order] = self._shift[self.order] * scale + shift

    def normalize(self, mean: ArrayLike, variance: ArrayLike, gain: ArrayLike, shift: ArrayLike) -> None:
        with np.errstate(all="ignore"):
            scale = _finite(gain) / np.sqrt(_finite(variance))
        self.affine(scale, _finite(shift) - _finite(mean) * _finite(scale))

    def relu(self) -> None:
        self._check_open()
        if not self._layers:
            raise DseError("it rectifies the inputs, which the first layer of the chip does not")
        if not self._rectified:
            self._fold_back()
            self._rectified, self._pooled = True, False
        elif self._shift.any() or (self._scale < 0).any():
            raise DseError("it follows another ReLU with only a normalization between")

    def squash(self, name: str) -> None:
        """A final softmax or sigmoid."""
        self._check_open()
        if "softmax" in name and (self.order.ndim != 1 or self.order.size == 1):
            raise DseError(f"a softmax needs a flat row of several outputs, not the shape {self.order.shape}")
        self._squash = name

    def finish(self) -> FloatNetwork:
        if not self._layers:
            raise DseError("it has no dense or convolutional layer")
        if (self.order.ravel() != np.arange(self.order.size)).any():
            raise DseError("it ends in an image whose channels are not last; end it with a dense layer")
        if not self._rectified:
            self._fold_back()
        elif self._shift.any() or (self._scale != 1).any():
            raise DseError("it scales or shifts its outputs after the last ReLU")
        final_relu = self._rectified and not self._pooled
        return FloatNetwork(
            self._shapes[0], self._preprocessing, tuple(self._layers), final_relu, self._squash
        )

    def _restart(self, shape: Shape) -> None:
        self._shape = shape
        self.order: Ints = np.arange(math.prod(shape)).reshape(shape)
        self._scale, self._shift = np.ones(self.order.size), np.zeros(self.order.size)

    def _begin(self, shape: Shape) -> None:
        """Before the first layer: the scale and shift so far become the design's preprocessing."""
        self._shape = shape
        if self._scale.all():
            self._preprocessing = Preprocessing(-self._shift / self._scale + 0.0, self._scale)
            self._scale, self._shift = np.ones(self.order.size), np.zeros(self.order.size)

    def _image(self) -> tuple[Floats, Floats]:
        """Check that the tensor is the chip's image. Gives the waiting scale and shift, by channel."""
        if self.order.ndim != 3:
            raise DseError(f"it needs an image, but follows signals of shape {self.order.shape}")
        places = self.order.ravel()
        in_order = (places == np.arange(len(places))).all()
        if not self._layers:
            if not in_order:
                warn("The design takes images by row, column and channel, which is not the source's order.")
            self._scale, self._shift = self._scale[places], self._shift[places]
            self.order = np.arange(len(places)).reshape(self.order.shape)
            self._begin(self.order.shape)
        elif not in_order or self.order.shape != self._shape:
            raise DseError("it follows a reshaping of the signals, which the chip does not have")
        return self._by_channel(self._scale), self._by_channel(self._shift)

    def _by_channel(self, values: Floats) -> Floats:
        rows = values.reshape(-1, self._shape[-1])
        if (rows != rows[0]).any():
            raise DseError("a scale or shift that differs from pixel to pixel cannot fold into a convolution")
        return rows[0]

    def _fold_back(self) -> None:
        last, scale, shift = self._layers[-1], self._by_channel(self._scale), self._by_channel(self._shift)
        if shift.any() or (scale != 1).any():
            self._layers[-1] = replace(
                last, kernel=last.kernel * scale, bias=last.bias * scale + shift, pools=False
            )
            self._scale, self._shift = np.ones(self.order.size), np.zeros(self.order.size)

    def _append(self, layer: Linear) -> None:
        self._check_open()
        after = layer.output_shape(self._shape)
        if self._layers and not self._rectified:
            self._layers[-1] = merged(self._layers[-1], layer, self._shapes[-1])
        else:
            self._layers.append(layer)
            self._shapes.append(self._shape)
        if len(self._layers) > MAX_LAYERS:
            raise DseError(f"the network is past the limit of {MAX_LAYERS} layers")
        self._rectified = self._pooled = False
        self._restart(after)

    def _check_open(self) -> None:
        if self._squash is not None:
            raise DseError(f"it follows a {self._squash}, which is supported only at the very end")


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say which part of which file an error is about."""
    try:
        yield
    except (DseError, ValueError, TypeError, IndexError, KeyError) as error:
        raise DseError(f"Cannot import {subject}: {str(error).rstrip('.')}.") from error


def _finite(values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind in "cSUO" or not np.isfinite(array := array.astype(np.float64)).all():
        raise DseError("it holds values that are not finite real numbers")
    return array


def _bias(bias: ArrayLike | None, kernel: Floats) -> Floats:
    values = np.zeros(kernel.shape[-1]) if bias is None else _finite(bias)
    if values.shape != kernel.shape[-1:]:
        raise DseError(f"a bias of shape {values.shape} does not fit a kernel of shape {kernel.shape}")
    return values
