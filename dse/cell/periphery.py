"""`Periphery`: what a cell model knows of the parts around the core (docs/chips.md)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, check_number, freeze_floats
from dse.errors import DseError

MAX_INPUT_BITS = 6
CLOSE_RIVALS = 2  # so many may come as near to the winner as the decision resolves; the others must stay far
CLASS_COUNTS = (
    1 + CLOSE_RIVALS,
    5,
    10,
    32,
)  # the decision is characterized with so many channels, while it works
# The reference mirror is made of equal parts. This is the current of one, and how many sources one drives.
PART_NA, MIRROR_FAN_OUT = (2.0, 200.0), 16
# Mismatch that a whole chip shares is bounded like the process, by symbols that the model keeps free: one for
# all references together, and two for the gate lines of each bit of the digital inputs.
COMMON_SYMBOL, LINE_SYMBOLS = 0, 2
RESERVED_SYMBOLS = 1 + LINE_SYMBOLS * MAX_INPUT_BITS
REACH_BEYOND = 1.25  # they reach so many σ past the model's widest level; the proof counts the chance of more


@dataclass(frozen=True, eq=False)
class Periphery:
    """Of one size. Errors are those of the worst chip and conditions, and currents of the typical one."""

    part_na: Floats  # (part current,), rising
    gain_error: Floats  # (part current,): of the mirror without mismatch, as a share
    source_sigma: Floats  # (part current,): of one source, as a share
    master_sigma: Floats  # (part current,): of one part that takes the reference
    output_na: Floats  # (output current,), rising from the least that can win to the largest that can lose
    offset_sigma_na: Floats  # (output current,): of one channel of the decision, at its input
    channel_na: Floats  # (output current,): what a channel draws
    resolution_na: (
        Floats  # (output current,): the lead that a winner needs over close rivals, without mismatch
    )
    far_na: Floats  # (class count,): and over all the others
    idle_channel_na: float  # with a very negative output
    generator_na: float
    decision_na: float  # besides its channels
    start_us: float  # from the enable pin, with the smallest core

    def __post_init__(self) -> None:
        for axis, tables in (
            ("part_na", ("gain_error", "source_sigma", "master_sigma")),
            ("output_na", ("offset_sigma_na", "channel_na", "resolution_na")),
        ):
            freeze_floats(self, axis, (None,))
            for name in tables:
                freeze_floats(self, name, getattr(self, axis).shape)
                if getattr(self, name).min(initial=0) < 0:
                    raise DseError(f"the periphery's {name} cannot be negative")
            if len(getattr(self, axis)) < 2 or (np.diff(getattr(self, axis)) <= 0).any():
                raise DseError(f"the periphery's {axis} must rise")
        freeze_floats(self, "far_na", (None,))
        if len(self.far_na) > len(CLASS_COUNTS):
            raise DseError("the periphery's far_na has too many entries")
        for name in ("start_us", "idle_channel_na", "generator_na", "decision_na"):
            check_number(getattr(self, name), name)

    @property
    def floor_na(self) -> float:
        return float(self.output_na[0])

    @property
    def top_na(self) -> float:
        return float(self.output_na[-1])

    @property
    def most_classes(self) -> int:
        return CLASS_COUNTS[len(self.far_na) - 1]

    @property
    def resolution(self) -> tuple[float, float]:
        """A line above `resolution_na`: its nA at an output of zero, and its slope."""
        return line_above(self.output_na, self.resolution_na)

    def far_lead_na(self, classes: int) -> float:
        """In place of that line's first figure, for the floor and the rivals that are not close."""
        needed_na = self.far_na[: np.searchsorted(CLASS_COUNTS, classes) + 1].max()
        least_na, slope = self.resolution
        return max(least_na, float(needed_na) - slope * self.floor_na)

    def of_mirror(self, table: Floats, part_na: float) -> float:
        """The tables are convex in the current's logarithm, so this lies above them."""
        return float(np.interp(np.log(part_na), np.log(self.part_na), table))

    def offset_sigma(self, most_na: ArrayLike) -> Floats:
        """In nA, of each of two channels, where the loser has at most `most_na`."""
        return np.asarray(
            np.interp(np.asarray(most_na), self.output_na, np.maximum.accumulate(self.offset_sigma_na))
        )


def line_above(outputs_na: Floats, leads_na: Floats) -> tuple[float, float]:
    """Its nA at an output of zero, and its slope."""
    slope = max(0.0, float((leads_na[-1] - leads_na[0]) / np.ptp(outputs_na)))
    return float(np.max(leads_na - slope * outputs_na)), slope
