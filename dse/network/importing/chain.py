"""`Chain`: takes a framework's operations one by one, and folds them into a `FloatNetwork`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints
from dse.data import Preprocessing
from dse.errors import DseError
from dse.network.design import MAX_LAYERS, SourceOrder
from dse.network.importing.network import FloatNetwork, Linear, check_size, full_kernel, merged, unsquashed
from dse.network.layers import Shape, same_padding

PADDED = -1  # in `Chain.order`: a zero that padding has put there
UNBOUNDED = float(np.finfo(np.float32).max)


class Chain:
    """The framework's current tensor is `signals[order] · scale[order] + shift[order]`.

    `signals` is the flat output of the last layer, or the input. To reshape or transpose the tensor, a
    reader does so to `order`, which has no batch axis. A scale and shift wait for a layer to fold into.

    A sequence (length, channel) is an image of one column.
    """

    order: Ints
    _scale: Floats
    _shift: Floats

    def __init__(self, shape: Shape) -> None:
        if not shape or not all(isinstance(size, int) and size > 0 for size in shape):
            sizes = " × ".join(str(size or "any") for size in shape) or "none"
            raise DseError(f"its input needs a batch axis and then fixed sizes, but these are {sizes}")
        check_size(math.prod(shape), "it has", "inputs")
        self._layers: list[Linear] = []
        self._shapes: list[Shape] = []  # of each layer's input
        self._preprocessing: Preprocessing | None = None  # until a layer, a clip or a ReLU settles it
        self._signed_inputs = True
        self._rectified = self._pooled = False
        self._source = SourceOrder.plain(shape)
        self._has_gaps = self._is_quantized = False
        self._threshold: float | None = None
        self.squashed_by: str | None = None
        self.has_ended = False  # the tensor is the class
        self._restart(shape)

    def dense(self, kernel: ArrayLike, bias: ArrayLike | None = None) -> None:
        self._check_unpadded()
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

    def conv(
        self,
        kernel: ArrayLike,
        bias: ArrayLike | None,
        stride: Shape,
        padding: Shape | None,
        dilation: Shape = (),
        groups: int = 1,
    ) -> None:
        """The tensor is (height, width, channel) or (length, channel), and the kernel has one axis more.

        `padding` is before and after, for each axis in turn. Without it, it is Keras's "same".
        """
        kernel = full_kernel(_finite(kernel), dilation, groups)
        self._has_gaps |= groups > 1 or max(dilation, default=1) > 1
        if self._is_row() and len(kernel) == 1 and not any((padding or ())[:2]):
            with self._as_sequence():
                return self.conv(kernel[0], bias, stride[1:], padding and padding[2:])
        if kernel.ndim == 3 and self.order.ndim == 2:
            with self._as_column():
                return self.conv(kernel[:, None], bias, (*stride, 1), padding and (*padding, 0, 0))
        if kernel.ndim != 4 or self.order.ndim != 3 or kernel.shape[2] != self.order.shape[2]:
            raise DseError(f"a kernel of shape {kernel.shape} follows signals of shape {self.order.shape}")
        padding = same_padding(self.order.shape, kernel.shape[:2], stride) if padding is None else padding
        top, bottom, left, right = np.add(padding, self._unpad()).tolist()
        scale, shift = self._image()
        bias, scaled = _bias(bias, kernel), kernel * scale[:, None]
        if any((top, bottom, left, right)) and shift.any() and self._rectified:
            # The shift is absent from the padding, as a channel of ones would be.
            self._add_channel_of_ones()
            scaled = np.concatenate([scaled, (shift @ kernel)[:, :, None]], axis=2)
        elif any((top, bottom, left, right)) and shift.any() and not self._layers:
            raise DseError("it pads inputs that were shifted after a clip or a ReLU")
        else:
            bias = bias + shift @ kernel.sum(axis=(0, 1))
        self._append(Linear(scaled, bias, (stride[0], stride[1]), (top, bottom, left, right)))

    def pad(self, widths: Sequence[Sequence[int]]) -> None:
        """So many zeros before and after each axis of the tensor. A convolution must follow."""
        check_size(math.prod(np.sum(widths, axis=1) + self.order.shape), "padded, it has", "signals")
        self.order = np.pad(self.order, np.asarray(widths), constant_values=PADDED)

    def pool(self, size: Shape, stride: Shape) -> None:
        """Average over windows of a tensor (height, width, channel) or (length, channel), without padding."""
        if self._is_row() and size[0] == 1:
            with self._as_sequence():
                return self.pool(size[1:], stride[1:])
        if len(size) == 1 and self.order.ndim == 2:
            with self._as_column():
                return self.pool((*size, 1), (*stride, 1))
        scale, shift = self._image()
        check_size(math.prod(size) * len(scale) ** 2, "as a convolution it has", "weights")
        kernel = np.broadcast_to(np.eye(len(scale)) / math.prod(size), (*size, len(scale), len(scale)))
        rectified = self._rectified
        self._append(Linear(kernel, np.zeros(len(scale)), (stride[0], stride[1]), pools=True))
        # Averages of rectified signals pass the next front unchanged, and a scale commutes with them.
        self._rectified = self._pooled = rectified
        self.affine(scale, shift)

    def transpose(self, axes: Sequence[int]) -> None:
        """`axes` count the batch axis."""
        if axes[0]:
            raise DseError("it moves the batch axis")
        self.order = self.order[None].transpose(axes)[0]

    def mean(self, axes: ArrayLike, keep_axes: bool, summed: bool = False) -> None:
        """Over all positions of an image or a sequence. `axes` count the batch axis."""
        rank = 1 + self.order.ndim
        stated = np.unique(np.mod(axes, rank)).tolist()
        channels_first = stated == list(range(2, rank))
        if rank not in (3, 4) or not (channels_first or stated == list(range(1, rank - 1))):
            raise DseError("a mean is supported only over the positions of an image or a sequence")
        with self.channels(channels_first):
            positions = self.order.size // self.order.shape[-1]
            if self._layers and (self.order.size, self.order.shape[-1]) == (
                math.prod(self._shape),
                self._shape[-1],
            ):
                # The positions may have been flattened, or swapped.
                self.order = np.sort(self.order.reshape(positions, -1), axis=0).reshape(self._shape)
            self.pool(self.order.shape[:-1], (1,) * (self.order.ndim - 1))
            self.order = self.order.reshape(*[1] * (rank - 2), -1)
        self.order = self.order if keep_axes else self.order.ravel()
        if summed:
            self.affine(positions)

    @contextmanager
    def channels(self, first: bool) -> Iterator[None]:
        """For a convolution or pooling: meanwhile the channels are last, if they were `first`."""
        if self.order.ndim not in (2, 3):
            raise DseError(
                f"it needs an image or a sequence, but follows signals of shape {self.order.shape}"
            )
        self.order = np.moveaxis(self.order, 0 if first else -1, -1)
        yield
        self.order = np.moveaxis(self.order, -1, 0 if first else -1)

    def arithmetic(self, kind: str, constant: ArrayLike, constant_first: bool = False) -> None:
        """`kind` is Add, Sub, Mul, Div or Max. The constant may have a batch axis."""
        value = np.broadcast_to(_finite(constant), (1, *self.order.shape))[0]
        if kind == "Max":
            if value.any():
                raise DseError("only the maximum with 0, which is a ReLU, is supported")
            self.relu()
        elif kind == "Div":
            if constant_first or not value.all():
                raise DseError("it divides by a signal, or by zero")
            self.affine(1 / value)
        elif kind == "Sub":
            self.affine(*((-1, value) if constant_first else (1, -value)))
        else:
            self.affine(*{"Add": (1, value), "Mul": (value, 0)}[kind])

    def affine(self, scale: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> None:
        """tensor · scale + shift"""
        self._check_open()
        self._check_unpadded()
        scale, shift = (np.broadcast_to(_finite(values), self.order.shape) for values in (scale, shift))
        self._scale[self.order] *= scale
        self._shift[self.order] = self._shift[self.order] * scale + shift

    def normalize(self, mean: ArrayLike, variance: ArrayLike, gain: ArrayLike, shift: ArrayLike) -> None:
        with np.errstate(all="ignore"):
            scale = _finite(gain) / np.sqrt(_finite(variance))
        self.affine(scale, _finite(shift) - _finite(mean) * _finite(scale))

    def clip(self, low: float, high: float) -> None:
        """From 0 up, it is a ReLU. Else it is of the inputs, and the full scale of the chip's converters."""
        if low == 0 and high >= UNBOUNDED:
            return self.relu()
        if self._layers:
            raise DseError("after a layer, only a clip from 0 up, which is a ReLU, is supported")
        self._check_unpadded()
        if self._preprocessing is not None:
            raise DseError("the inputs can be clipped only once, and before any ReLU")
        self._preprocessing = replace(
            self._settled_inputs(), clip=(max(low, -UNBOUNDED), min(high, UNBOUNDED))
        )

    def relu(self) -> None:
        self._check_open()
        if not self._layers:
            self._preprocessing, self._signed_inputs = self._settled_inputs(), False
        elif not self._rectified:
            self._fold_back()
            self._rectified, self._pooled = True, False
        elif (self._shift < 0).any() or (self._scale < 0).any():
            raise DseError("it follows another ReLU with only a normalization between")

    def quantize(self, low: float, high: float) -> None:
        """The source rounds the tensor to steps between these ends. A quantizer leaves out a ReLU, and
        starts the steps at 0 instead. The rest is its error, which the design need not share."""
        self._is_quantized = True
        if low == 0 and self._layers and self.squashed_by is None and not self.has_ended:
            if math.isclose(high, 6, rel_tol=1e-6):
                raise DseError("its range of 0 to 6 stands for a ReLU6; the chip has a ReLU without a limit")
            self.relu()

    def squash(self, name: str) -> None:
        """A final softmax or sigmoid."""
        self._check_open()
        if "softmax" in name and (self.order.ndim != 1 or self.order.size == 1):
            raise DseError(f"a softmax needs a flat row of several outputs, not the shape {self.order.shape}")
        self.squashed_by = name

    def pick(self, index: int) -> None:
        """One of a softmax's two probabilities, which is the sigmoid of its lead."""
        if self.squashed_by != "softmax" or self.order.size != 2:
            raise DseError("a part of the signals can be picked only of a softmax over two classes")
        self.squashed_by = None
        self.dense(np.where(np.arange(2) == index % 2, 1.0, -1.0)[:, None])
        self.squashed_by = "sigmoid"

    def arg_max(self, axis: int | None) -> None:
        if axis not in (1, -1) or self.order.ndim != 1:
            raise DseError("it does not run over the outputs of one pattern")
        self.has_ended = True

    def cast(self, to_float: bool) -> None:
        if not (to_float or self.has_ended):
            raise DseError("only a cast to float or double is supported")

    def compare(self, threshold: ArrayLike, above: bool = True) -> None:
        """The end: the second class is said if the single output is `above` the threshold, else if below."""
        if self.order.size != 1 or self.has_ended:
            raise DseError("a comparison with a threshold is supported only once, and of a single output")
        if self._rectified and not above:
            raise DseError("after a ReLU, only a comparison for 'greater' is supported")
        level = unsquashed(_finite(threshold).item(), self.squashed_by)
        self._threshold, self.has_ended = level if above else -level, True
        if not above:
            self._scale, self._shift = -self._scale, -self._shift

    def finish(self) -> FloatNetwork:
        if not self._layers:
            raise DseError("it has no dense or convolutional layer")
        self._check_unpadded()
        if (self.order.ravel() != np.arange(self.order.size)).any():
            raise DseError("it ends in an image whose channels are not last; end it with a dense layer")
        if not self._rectified:
            self._fold_back()
        elif self._shift.any() or (self._scale != 1).any():
            raise DseError("it scales or shifts its outputs after the last ReLU")
        final_relu = self._rectified and not self._pooled
        preprocessing = self._preprocessing or Preprocessing.identity(math.prod(self._shapes[0]))
        return FloatNetwork(
            self._shapes[0],
            preprocessing,
            tuple(self._layers),
            final_relu,
            self.squashed_by,
            self._signed_inputs,
            source_order=self._source,
            has_gaps=self._has_gaps and not all(x.kernel.all() for x in self._layers if not x.pools),
            is_quantized=self._is_quantized,
            threshold=self._threshold,
            label_output=0 if self.has_ended else None,
        )

    def _restart(self, shape: Shape) -> None:
        self._shape = shape
        self.order = np.arange(math.prod(shape)).reshape(shape)
        self._scale, self._shift = np.ones(self.order.size), np.zeros(self.order.size)

    def _begin(self, shape: Shape) -> None:
        """Before the first layer: the scale and shift so far become the design's preprocessing."""
        self._shape = shape
        if self._preprocessing is None and not self._shift[self._scale == 0].any():
            self._preprocessing = self._settled_inputs()

    def _settled_inputs(self) -> Preprocessing:
        """The preprocessing that does the scale and shift so far, which then wait no longer."""
        if self._preprocessing is not None and not self._shift.any() and (self._scale == 1).all():
            return self._preprocessing
        if self._preprocessing is not None or self._shift[self._scale == 0].any():
            raise DseError("the inputs can be scaled and shifted only once before it")
        offset = np.divide(-self._shift, self._scale, out=np.zeros_like(self._shift), where=self._scale != 0)
        settled = Preprocessing(offset + 0.0, self._scale)
        self._scale, self._shift = np.ones_like(offset), np.zeros_like(offset)
        return settled

    @contextmanager
    def _as_column(self) -> Iterator[None]:
        self.order = self.order[:, None]
        yield
        self.order = self.order[:, 0]

    def _is_row(self) -> bool:
        """Whether the tensor is a sequence that an exporter has made an image of one row."""
        is_sequence = self._shape[1:2] == (1,) if self._layers else len(self._source.shape) == 2
        return is_sequence and self.order.ndim == 3 and len(self.order) == 1 < self.order.shape[1]

    @contextmanager
    def _as_sequence(self) -> Iterator[None]:
        self.order = self.order[0]
        yield
        self.order = self.order[None]

    def _unpad(self) -> tuple[int, int, int, int]:
        """Take the padding off an image: how much it had at the top, bottom, left and right."""
        height, width, _ = self.order.shape
        rows, columns = (np.flatnonzero((self.order != PADDED).any(axis=(axis, 2))) for axis in (1, 0))
        self.order = self.order[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return int(rows[0]), int(height - 1 - rows[-1]), int(columns[0]), int(width - 1 - columns[-1])

    def _check_unpadded(self) -> None:
        if (self.order == PADDED).any():
            raise DseError("padding is supported only around an image, and right before a convolution")

    def _add_channel_of_ones(self) -> None:
        """One more filter in the last convolution, with only a bias of 1, and through any pooling."""
        self._shape = (*self._shape[:2], self._shape[2] + 1)
        for index, layer in reversed(list(enumerate(self._layers))):
            kernel = np.pad(layer.kernel, ((0, 0), (0, 0), (0, int(layer.pools)), (0, 1)))
            if layer.pools:
                kernel[:, :, -1, -1] = kernel[:, :, 0, 0]
                self._shapes[index] = (*self._shapes[index][:2], kernel.shape[2])
            self._layers[index] = replace(layer, kernel=kernel, bias=np.append(layer.bias, not layer.pools))
            if not layer.pools:
                return
        raise DseError("it pads signals that were shifted after their ReLU; normalize before the ReLU")

    def _image(self) -> tuple[Floats, Floats]:
        """Check that the tensor is the chip's image. Gives the waiting scale and shift, by channel."""
        if self.order.ndim != 3:
            raise DseError(f"it needs an image, but follows signals of shape {self.order.shape}")
        self._check_unpadded()
        places = self.order.ravel()
        in_order = (places == np.arange(len(places))).all()
        if not self._layers:
            self._source = replace(self._source, places=tuple(places.tolist()))
            self._scale, self._shift = self._scale[places], self._shift[places]
            if (settled := self._preprocessing) is not None:
                self._preprocessing = replace(
                    settled, offset=settled.offset[places], scale=settled.scale[places]
                )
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
        if self.has_ended:
            raise DseError("it computes on the label, and the chip ends at its outputs")
        if self.squashed_by is not None:
            raise DseError(f"it follows a {self.squashed_by}, which is supported only at the very end")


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
