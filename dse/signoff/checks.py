"""What a proof claims of simulated chips, and whether they keep it."""

from dataclasses import dataclass

from scipy.stats import binom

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
    """With mismatch: `failures` of the `chips` inside the box misclassify a pattern (from 1).

    `bound` is the proved limit of that chance.
    """

    pattern: int
    sigma: float
    chips: int
    failures: int
    bound: float
    too_high: bool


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


def is_too_high(failures: int, chips: int, bound: float, comparisons: int) -> bool:
    """Whether so many failures are beyond chance, as one of several `comparisons`."""
    return bool(binom.sf(failures - 1, chips, bound) < FALSE_ALARM / comparisons)
