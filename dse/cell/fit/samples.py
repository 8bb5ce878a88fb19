"""Simulated points of a cell, from any simulator: what a model is fitted to and checked against."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dse.arrays import Floats, Ints, freeze_floats, freeze_ints
from dse.cell.model import BIAS_BITS, Parameter, StageName


@dataclass(frozen=True, eq=False)
class Points:
    """The points of one stage. Every array is (point,)."""

    chip: Ints
    register: Ints
    i_in_na: Floats
    i_out_na: Floats

    def __post_init__(self) -> None:
        freeze_ints(self, "chip", (None,), 0, 2**31)
        freeze_ints(self, "register", self.chip.shape, 0, 2**BIAS_BITS - 1)
        freeze_floats(self, "i_in_na", self.chip.shape)
        freeze_floats(self, "i_out_na", self.chip.shape)

    @classmethod
    def on_grid(cls, registers: ArrayLike, i_in_na: ArrayLike, i_out_na: Floats) -> "Points":
        """From `i_out_na` shaped (chip, register, current)."""
        chip, register, current = np.indices(i_out_na.shape).reshape(3, -1)
        return cls(chip, np.asarray(registers)[register], np.asarray(i_in_na)[current], i_out_na.ravel())

    def grid(self) -> Floats:
        """The inverse of `on_grid`."""
        return self.i_out_na.reshape(self.chip.max() + 1, len(np.unique(self.register)), -1)

    def take(self, rows: NDArray[np.bool_] | Ints) -> "Points":
        return Points(self.chip[rows], self.register[rows], self.i_in_na[rows], self.i_out_na[rows])

    def joined(self, other: "Points") -> "Points":
        return Points(
            np.r_[self.chip, other.chip],
            np.r_[self.register, other.register],
            np.r_[self.i_in_na, other.i_in_na],
            np.r_[self.i_out_na, other.i_out_na],
        )

    def by_register(self) -> dict[int, Ints]:
        """The rows of each register."""
        order = np.argsort(self.register, kind="stable")
        registers, starts = np.unique(self.register[order], return_index=True)
        return dict(zip(registers.tolist(), np.split(order, starts[1:]), strict=True))


@dataclass(frozen=True, eq=False)
class Samples:
    """Chips, and their points by stage. Without an `input` stage, `hidden` serves the first layer too.

    The first `gaussian` chips follow the process's own distribution; they alone are used to rank parameters
    and to measure held-out error. The others were placed, to reach the corners of the box. None means all.
    The last `parameters` may be conditions. `loads` says how each chip's bench differed in what a network's
    fronts and layers do not share, such as the fan-out: that must end in each cell's own residual.
    """

    parameters: tuple[Parameter, ...]
    z: Floats  # (chip, parameter), in σ
    stages: Mapping[StageName, Points]
    gaussian: int | None = None
    loads: Floats | None = None  # (chip, indicator)
    held_to_na: float = np.inf  # the hidden front holds its summing node up to this current
    knee_na: float | None = None  # and is off below this one, if that is known

    def __post_init__(self) -> None:
        freeze_floats(self, "z", (None, len(self.parameters)))

    @property
    def conditions(self) -> int:
        return sum(parameter.kind == "range" for parameter in self.parameters)

    @property
    def is_gaussian(self) -> NDArray[np.bool_]:
        """(chip,)"""
        return np.arange(len(self.z)) < (len(self.z) if self.gaussian is None else self.gaussian)

    def take(self, chips: NDArray[np.bool_]) -> "Samples":
        """The chips that a mask (chip,) selects, renumbered."""
        numbers = np.cumsum(chips) - 1
        stages = {}
        for name, points in self.stages.items():
            kept = points.take(chips[points.chip])
            stages[name] = Points(numbers[kept.chip], kept.register, kept.i_in_na, kept.i_out_na)
        loads = None if self.loads is None else self.loads[chips]
        gaussian = int((chips & self.is_gaussian).sum())
        return replace(self, z=self.z[chips], stages=stages, gaussian=gaussian, loads=loads)
