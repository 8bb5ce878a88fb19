"""The grids that weights and biases lie on, and rounding onto them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Ints, check_number
from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, MAX_WEIGHT_CODE, WEIGHT_BITS
from dse.errors import DseError
from dse.network.layers import DEFAULT_BIAS_STEP


@dataclass(frozen=True)
class Grid:
    """The multiples of `stride` among the codes, up to ±`top`. A code is worth `unit`."""

    stride: int
    top: int
    unit: float

    @property
    def step(self) -> float:
        return self.stride * self.unit

    @property
    def limit(self) -> float:
        return self.top * self.unit

    @property
    def all_codes(self) -> Ints:
        return np.arange(-self.top, self.top + 1, self.stride)

    @property
    def branches(self) -> int:
        """The mask of the magnitude bits that its codes use."""
        return int(np.bitwise_or.reduce(np.abs(self.all_codes)))

    def with_fewest_branches(self) -> "Grid":
        """The widest grid within this range that is all that its branches can form, with no more codes.

        Multiples of 3 need as many branches as all codes do, and a top of 16 needs one for itself alone.
        """
        levels = 1 << ((self.top // self.stride + 1).bit_length() - 1)
        stride = 1 << ((self.top // (levels - 1)).bit_length() - 1)
        return Grid(stride, stride * (levels - 1), self.unit)

    def codes(self, values: ArrayLike) -> Ints:
        """The nearest codes; values beyond the grid saturate."""
        bounded = np.clip(np.asarray(values, dtype=np.float64), -self.limit, self.limit)
        return np.round(bounded / self.step).astype(np.int64) * self.stride


@dataclass(frozen=True)
class Quantization:
    """Bits include the sign. Fewer bits use fewer of the cell's codes, spread evenly over the range."""

    weight_bits: int = WEIGHT_BITS
    weight_clip: float = 2.0
    bias_bits: int = BIAS_BITS
    bias_step: float = DEFAULT_BIAS_STEP  # in unit currents, of the 8-bit register

    def __post_init__(self) -> None:
        for name, most in (("weight_bits", WEIGHT_BITS), ("bias_bits", BIAS_BITS)):
            bits = getattr(self, name)
            if type(bits) is not int or not 2 <= bits <= most:
                raise DseError(f"{name} must be a whole number from 2 to {most}, not {bits!r}")
        check_number(self.weight_clip, "weight_clip")
        if not 1 / CODES_PER_UNIT <= self.weight_clip <= 2:
            raise DseError(f"weight_clip must be from 0.0625 to 2, not {self.weight_clip}")
        check_number(self.bias_step, "bias_step", above=0.0)

    @property
    def weights(self) -> Grid:
        span, levels = self.weight_clip * CODES_PER_UNIT, 1 << (self.weight_bits - 1)
        stride = max(1, round(span / levels))
        return Grid(
            stride, stride * min(levels - 1, int(min(span, MAX_WEIGHT_CODE) // stride)), 1 / CODES_PER_UNIT
        )

    @property
    def biases(self) -> Grid:
        stride = 1 << (BIAS_BITS - self.bias_bits)
        return Grid(stride, (1 << (BIAS_BITS - 1)) - stride, self.bias_step)
