"""The layers of a design, as integer codes. A weight is code/16; a bias is code · bias_step unit currents.

Signals are (features,) or (height, width, channels), and are flattened in that order.
"""

import math
from dataclasses import dataclass

import numpy as np

from dse.arrays import Ints, check_number, freeze_ints
from dse.cell.model import CODES_PER_UNIT, MAX_BIAS_CODE, MAX_WEIGHT_CODE
from dse.errors import DseError

DEFAULT_BIAS_STEP = 1 / CODES_PER_UNIT
Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Dense:
    codes: Ints  # (input, output)
    bias_codes: Ints  # (output,)
    bias_step: float = DEFAULT_BIAS_STEP
    cell_size: str | None = None  # None is the cell's default size
    branches: int = MAX_WEIGHT_CODE  # the magnitude bits that a weight's cell with latches has
    bias_branches: int = MAX_BIAS_CODE

    def __post_init__(self) -> None:
        _freeze_codes(self, 2)

    def output_shape(self, shape: Shape) -> Shape:
        if math.prod(shape) != len(self.codes):
            raise DseError(f"a dense layer of {len(self.codes)} inputs follows {math.prod(shape)} signals")
        return (self.codes.shape[1],)


@dataclass(frozen=True, eq=False)
class Conv:
    """Cross-correlation, as in Keras. Padding places no cells."""

    codes: Ints  # (kernel row, kernel column, input channel, filter)
    bias_codes: Ints  # (filter,)
    bias_step: float = DEFAULT_BIAS_STEP
    stride: tuple[int, int] = (1, 1)
    padding: tuple[int, int, int, int] = (0, 0, 0, 0)  # top, bottom, left, right
    cell_size: str | None = None  # None is the cell's default size
    branches: int = MAX_WEIGHT_CODE  # the magnitude bits that a weight's cell with latches has
    bias_branches: int = MAX_BIAS_CODE

    def __post_init__(self) -> None:
        _freeze_codes(self, 4)
        freeze_sizes(self, "stride", 2, least=1)
        freeze_sizes(self, "padding", 4, least=0)

    def output_shape(self, shape: Shape) -> Shape:
        rows, columns, channels, filters = self.codes.shape
        positions = _positions(shape, (rows, columns), self.stride, self.padding)
        if shape[2] != channels:
            raise DseError(f"a convolution over {channels} channels follows {shape[2]} channels")
        return (*positions, filters)


@dataclass(frozen=True, eq=False)
class AveragePool:
    """A cell of weight code/16 for each signal in a window, and no bias: code 4 averages 2×2 exactly."""

    size: tuple[int, int] = (2, 2)
    stride: tuple[int, int] = (2, 2)
    code: int = 4
    cell_size: str | None = None

    def __post_init__(self) -> None:
        _check_size(self.cell_size)
        freeze_sizes(self, "size", 2, least=1)
        freeze_sizes(self, "stride", 2, least=1)
        if type(self.code) is not int or not 1 <= self.code <= MAX_WEIGHT_CODE:
            raise DseError(f"a pooling code is a whole number from 1 to {MAX_WEIGHT_CODE}, not {self.code!r}")

    def output_shape(self, shape: Shape) -> Shape:
        return (*_positions(shape, self.size, self.stride, (0, 0, 0, 0)), shape[2])


Layer = Dense | Conv | AveragePool
LAYER_TYPES: dict[str, type[Layer]] = {"dense": Dense, "conv": Conv, "average_pool": AveragePool}


def same_padding(shape: Shape, window: Shape, stride: Shape) -> tuple[int, int, int, int]:
    """The padding that gives ceil(size / stride) positions; as in Keras, an odd rest goes to the end."""
    rows, columns = (
        max(0, (-(-shape[axis] // stride[axis]) - 1) * stride[axis] + window[axis] - shape[axis])
        for axis in (0, 1)
    )
    return rows // 2, rows - rows // 2, columns // 2, columns - columns // 2


def freeze_sizes(owner: object, name: str, count: int | None, least: int) -> None:
    """Check a field of a frozen dataclass that holds sizes, and store it as a tuple of ints."""
    freeze_ints(owner, name, (count,), least, 2**31)
    object.__setattr__(owner, name, tuple(getattr(owner, name).tolist()))


def _freeze_codes(layer: Dense | Conv, dimensions: int) -> None:
    freeze_ints(layer, "codes", (None,) * dimensions, -MAX_WEIGHT_CODE, MAX_WEIGHT_CODE)
    freeze_ints(layer, "bias_codes", layer.codes.shape[-1:], -MAX_BIAS_CODE, MAX_BIAS_CODE)
    check_number(layer.bias_step, "bias_step", above=0.0)
    object.__setattr__(layer, "bias_step", float(layer.bias_step))
    if not np.size(layer.codes):
        raise DseError("a layer has no weights")
    _check_size(layer.cell_size)
    for name, codes, most in (
        ("branches", layer.codes, MAX_WEIGHT_CODE),
        ("bias_branches", layer.bias_codes, MAX_BIAS_CODE),
    ):
        mask = getattr(layer, name)
        if type(mask) is not int or not 0 <= mask <= most:
            raise DseError(f"{name} is a mask of bits, from 0 to {most}, not {mask!r}")
        if (lacking := codes[np.abs(codes) & ~mask != 0]).size:
            raise DseError(f"the code {lacking[0]} needs a branch that {name} = {mask} leaves out")


def _check_size(size: object) -> None:
    if size is not None and not isinstance(size, str):
        raise DseError(f"cell_size must be the name of a size, not {size!r}")


def _positions(shape: Shape, window: Shape, stride: Shape, padding: Shape) -> Shape:
    if len(shape) != 3:
        raise DseError("a convolution or pooling layer needs an image, but follows a flat signal")
    padded = (shape[0] + padding[0] + padding[1], shape[1] + padding[2] + padding[3])
    if padded[0] < window[0] or padded[1] < window[1]:
        raise DseError(f"a window of {window[0]}×{window[1]} does not fit an image of {shape[0]}×{shape[1]}")
    return tuple((padded[axis] - window[axis]) // stride[axis] + 1 for axis in (0, 1))
