"""What a proof claims of simulated chips, and whether they keep it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from dse.arrays import Floats

# A model's residual covers the minor parameters to a confidence, and not for certain.
LEAST_INSIDE = 0.999
FALSE_ALARM = 1e-3  # the chance that a run finds a failure rate too high although all bounds hold


@dataclass(frozen=True)
class Contradiction:
    """A pattern (from 1) that is verified at `sigma`, yet misclassified by a chip inside that box."""

    chip: str
    pattern: int
    sigma: float
    margin_na: float


@dataclass(frozen=True)
class FailureRate:
    """With mismatch: a claim about a pattern (from 1) fails on `failures` of the `chips` inside the box.

    `bound` is the proved limit of that chance, and `too_high` says whether the count is beyond chance.
    """

    pattern: int
    sigma: float
    chips: int
    failures: int
    bound: float
    too_high: bool

    @property
    def bound_text(self) -> str:
        """Two digits, and never rounded down."""
        return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(self.bound))):g}"


@dataclass(frozen=True)
class LevelCheck:
    """A sample is one output of one pattern on one chip. Shares are NaN where there is none."""

    sigma: float
    chips_in_box: int
    inside: float  # share of all samples within the enclosure
    inside_in_box: float  # of those from chips inside the box
    width_over_spread: float  # the enclosure's width over the range of those samples
    width_over_true_range: float  # and over the range that chips of the model reach
    verified: int
    verified_but_misclassified: int
    claimed: int  # samples from chips inside the box, of patterns within the model's range
    outside: int  # those of them that left the enclosure

    @property
    def leaves_bounds(self) -> bool:
        return self.claimed - self.outside < LEAST_INSIDE * self.claimed


def failure_rates(
    sigmas: Sequence[float],
    numbers: Sequence[int],
    counted: NDArray[np.bool_],
    failed: NDArray[np.bool_],
    bounds: Floats,
) -> Iterator[FailureRate]:
    """One for each of `bounds` (level, pattern) below 1. The masks broadcast to (level, chip, pattern)."""
    chips, failures, claims = counted.sum(axis=1), (counted & failed).sum(axis=1), np.argwhere(bounds < 1)
    for level, pattern in claims:
        count, wrong, bound = (part[level, pattern].item() for part in (chips, failures, bounds))
        too_high = wrong > 0 and bool(bdtrc(wrong - 1, count, bound) < FALSE_ALARM / len(claims))
        yield FailureRate(numbers[pattern], sigmas[level], count, wrong, bound, too_high)
