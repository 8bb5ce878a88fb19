"""The names of a trial's metrics, and the objectives and constraints that refer to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

NOMINAL = "nominal_accuracy"
MARGIN = "margin"
AREA = "area_um2"
POWER = "power_uw"
TRANSISTORS = "transistors"
WEIGHTS = "weights"
YIELD = "yield_without_mismatch"
MISMATCH_YIELD = "yield_with_mismatch"
YIELD_TARGET = "yield_target"
CHECKPOINT = "checkpoint_accuracy"
COSTS = (AREA, POWER, TRANSISTORS, WEIGHTS)
MEAN_PREFIX = "mean_"
TEST_PREFIX = "test_"
SIGNOFF_PREFIX = "signoff_"


def verified_metric(sigma: float) -> str:
    return f"verified_accuracy_{sigma:g}sigma"


def can_rank(metric: str) -> bool:
    """Whether a metric is a merit or a cost on validation data."""
    name = metric.removeprefix(MEAN_PREFIX)
    return name in (NOMINAL, MARGIN, YIELD, MISMATCH_YIELD, *COSTS) or name.startswith("verified_accuracy_")


def shown(metric: str, value: float | None) -> str:
    """A value as a table or a sentence has it."""
    if value is None:
        return "unknown"
    if "accuracy" in metric or "yield" in metric:
        return f"{100 * value:.1f} %"
    return f"{value:,.0f}" if abs(value) >= 100 or metric in (TRANSISTORS, WEIGHTS) else f"{value:.3g}"


@dataclass(frozen=True)
class Objective:
    metric: str

    @property
    def maximize(self) -> bool:
        return self.metric not in COSTS

    def loss(self, metrics: Mapping[str, float]) -> float:
        """The metric, signed so that less is better. A missing one is worst."""
        if self.metric not in metrics:
            return math.inf
        return -metrics[self.metric] if self.maximize else metrics[self.metric]


@dataclass(frozen=True)
class Constraint:
    metric: str
    least: float | None = None
    most: float | None = None

    def violation(self, metrics: Mapping[str, float]) -> float:
        """0 if it holds, else the shortfall as a share of the limit. A missing metric is infinitely short."""
        if self.metric not in metrics:
            return math.inf
        value = metrics[self.metric]
        if self.least is not None and value < self.least:
            return (self.least - value) / (abs(self.least) or 1.0)
        if self.most is not None and value > self.most:
            return (value - self.most) / (abs(self.most) or 1.0)
        return 0.0

    @property
    def limits(self) -> str:
        ends = (("≥", self.least), ("≤", self.most))
        return " and ".join(f"{sign} {limit:g}" for sign, limit in ends if limit is not None)

    def __str__(self) -> str:
        return f"{self.metric} {self.limits}"
