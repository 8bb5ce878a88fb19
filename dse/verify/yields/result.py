"""`Yield`: the share of chips whose accuracy reaches a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dse.arrays import Floats, check_number
from dse.errors import DseError


@dataclass(frozen=True, eq=False)
class Yield:
    """The curves have an entry for each of `accuracies`, the values that an accuracy can take.

    Proved bounds hold for the model. Statistical ones are a 95 % confidence interval around an estimate.
    `outside_model` is the share of chips beyond the model's σ: they count as failing in the lower bound and
    in the estimate, and as passing in the upper bound.
    """

    target: float
    curve_lower: Floats
    curve_upper: Floats
    curve_estimate: Floats | None
    mismatch: bool
    outside_model: float
    out_of_range: float  # the share of chips on which some pattern may leave the model's currents
    effort: int  # boxes times patterns that were bounded, or chips that were drawn
    seconds: float
    conditions: Mapping[str, list[float] | None] = field(
        default_factory=dict
    )  # each one's lowest and highest
    uncovered: tuple[str, ...] = ()  # why the model says nothing of the design, if so
    curve_proved: Floats | None = None  # beside an estimate with mismatch: a proved lower bound
    noise_bandwidth_hz: float | None = None

    @property
    def proved(self) -> bool:
        return self.curve_estimate is None

    @property
    def patterns(self) -> int:
        return len(self.curve_lower) - 1

    @property
    def accuracies(self) -> Floats:
        return np.arange(self.patterns + 1) / self.patterns

    @property
    def needed(self) -> int:
        return needed_wins(self.target, self.patterns)

    @property
    def lower(self) -> float:
        return float(self.curve_lower[self.needed])

    @property
    def upper(self) -> float:
        return float(self.curve_upper[self.needed])

    @property
    def estimate(self) -> float | None:
        return None if self.curve_estimate is None else float(self.curve_estimate[self.needed])

    @property
    def proved_lower(self) -> float | None:
        """A proved lower bound of the yield, if there is one."""
        curve = self.curve_lower if self.proved else self.curve_proved
        return None if curve is None else float(curve[self.needed])

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        curve = {"target": self.accuracies, "yield_lower": self.curve_lower, "yield_upper": self.curve_upper}
        statistics: dict[str, Any] = {"boxes": self.effort}
        if self.curve_estimate is not None:
            curve["yield_estimate"] = self.curve_estimate
            statistics = {"yield_estimate": self.estimate, "confidence": 0.95, "chips": self.effort}
        if self.curve_proved is not None:
            curve["proved_lower"], statistics["proved_lower"] = self.curve_proved, self.proved_lower
        return {
            "target": self.target,
            "yield_lower": self.lower,
            "yield_upper": self.upper,
            "kind": "proved" if self.proved else "statistical",
            "mismatch": self.mismatch,
            "noise_bandwidth_hz": self.noise_bandwidth_hz,
            **self.conditions,
            "uncovered": list(self.uncovered),
            "residuals": "worst case" if self.proved else "sampled",
            **statistics,
            "patterns": self.patterns,
            "outside_model": self.outside_model,
            "out_of_range": self.out_of_range,
            "seconds": self.seconds,
            "curve": {name: values.tolist() for name, values in curve.items()},
        }


def check_target(target: float) -> None:
    check_number(target, "The target")
    if not 0 < target <= 1:
        hint = f" For {target:g} %, write {target / 100:g}." if 1 < target <= 100 else ""
        raise DseError(f"The target is an accuracy above 0 and at most 1, not {target:g}.{hint}")


def needed_wins(target: float, patterns: int) -> int:
    """The fewest correct patterns that reach the target. 0.93 − 0.03 is above 0.9 only by rounding."""
    return max(1, int(np.ceil(target * patterns - 1e-9)))


def at_least(wins: Any, weights: Any, patterns: int) -> Floats:
    """(patterns + 1,): the weight of the entries with at least 0, 1, … wins."""
    return np.cumsum(np.bincount(wins, weights, patterns + 1)[::-1].astype(np.float64))[::-1]
