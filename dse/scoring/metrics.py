"""A trial's metrics, a record each, and the objectives and constraints that refer to them.

The search, MLflow, the tables and the report all read these records: a new metric is one more of them.
"""

import math
import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import methodcaller
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from dse.scoring.scorer import Reading, Scorer

NOMINAL = "nominal_accuracy"
MARGIN = "margin"
CHIP_AREA = "chip_area_um2"
AREA = "area_um2"
POWER = "power_uw"
LATENCY = "latency_us"
ENERGY = "energy_nj"
TRANSISTORS = "transistors"
WEIGHTS = "weights"
YIELD = "yield_without_mismatch"
MISMATCH_YIELD = "yield_with_mismatch"
YIELD_TARGET = "yield_target"
CHECKPOINT = "checkpoint_accuracy"
BALANCED_PREFIX = "balanced_"
MEAN_PREFIX = "mean_"
TEST_PREFIX = "test_"
SIGNOFF_PREFIX = "signoff_"
# Clearer names that a user may type. Records keep the released ones.
ALIASES = {"relative_margin": MARGIN, "gate_area_um2": AREA}
# Figures that agree to so many digits are equal: the rest is the noise of a sum.
DIGITS = 12


@dataclass(frozen=True)
class Metric:
    name: str
    label: str  # without the unit
    direction: Literal["max", "min"] | None  # None: it describes a design, and cannot rank
    unit: str = ""  # "%" is a fraction that is shown as a percentage
    function: "Callable[[Scorer], Reading | None] | None" = None  # it gives None where data is lacking
    heading: str = ""  # for a narrow column
    needs: str = ""  # what the cell model must have, as a message says it
    minor: bool = False  # in a table only on request, or if the sweep goes by it
    sigma: float | None = None  # the level of a verified accuracy
    mismatch: bool = False  # whether it takes mismatch into account

    @property
    def is_share(self) -> bool:
        return self.unit == "%"

    @property
    def title(self) -> str:
        """The label with its unit, for an axis or a column whose values have none."""
        return f"{self.label} ({self.unit})" if self.unit and not self.is_share else self.label

    @property
    def phrase(self) -> str:
        """For the middle of a sentence, such as "mean accuracy verified with mismatch at 3σ"."""
        label = self.label.removesuffix(", mean")
        kind = "mean " * (label != self.label) + "accuracy " * (self.sigma is not None)
        return kind + label[:1].lower() + label[1:]

    def with_unit(self, value: float | None) -> str:
        return f"{self.show(value)} {'' if self.is_share or value is None else self.unit}".strip()

    def show(self, value: float | None) -> str:
        if value is None:
            return "unknown"
        if self.is_share:
            return f"{100 * value:.1f} %"
        return f"{value:,.0f}" if abs(value) >= 100 or self.name in (TRANSISTORS, WEIGHTS) else f"{value:.3g}"


def verified_metric(sigma: float, mismatch: bool = False) -> str:
    return f"verified_{'with_mismatch' if mismatch else 'accuracy'}_{sigma:g}sigma"


def class_metric(label: int, name: str) -> str:
    """The accuracy `name`, on the patterns of one class."""
    return f"class_{label}_{name}"


def _accuracy(
    sigma: float | None, mismatch: bool = False, balanced: bool = False, label: int | None = None
) -> Metric:
    name, text, heading = NOMINAL, "Nominal accuracy", "nominal"
    if sigma is not None:
        name = verified_metric(sigma, mismatch)
        text = f"Verified {'with' if mismatch else 'without'} mismatch at {sigma:g}σ"
        heading = f"{sigma:g}σ" + ("" if mismatch else ", no\nmismatch")
    if balanced:
        name, text, heading = BALANCED_PREFIX + name, f"{text}, balanced", f"balanced\n{heading}"
    if label is not None:
        name, text = class_metric(label, name), f"{text}, class {label}"
    function = methodcaller("accuracy", sigma, mismatch, balanced, label)
    direction: Literal["max"] | None = "max" if label is None else None
    minor = balanced or label is not None
    return Metric(
        name, text, direction, "%", function, heading, "mismatch data" * mismatch, minor, sigma, mismatch
    )


def _cost(name: str, label: str, unit: str, heading: str, needs: str, minor: bool = False) -> Metric:
    return Metric(name, label, "min", unit, methodcaller("cost", name), heading, needs, minor)


_OTHERS = (
    Metric(
        MISMATCH_YIELD,
        "Yield with mismatch",
        "max",
        "%",
        methodcaller("chip_yield", True),
        "yield",
        needs="mismatch data",
        mismatch=True,
    ),
    Metric(
        YIELD, "Yield without mismatch", "max", "%", methodcaller("chip_yield", False), "yield, no\nmismatch"
    ),
    Metric(YIELD_TARGET, "Yield target", None, "%", methodcaller("target"), minor=True),
    Metric(MARGIN, "Relative margin", "max", "", methodcaller("margin"), "relative\nmargin", minor=True),
    Metric(
        "unknown_share", "Undecided without mismatch", None, "%", methodcaller("unknown_share"), minor=True
    ),
    Metric(CHECKPOINT, "Nominal accuracy part-way through training", None, "%", minor=True),
    _cost(CHIP_AREA, "Chip area", "µm²", "chip area\nµm²", "netlist"),
    _cost(AREA, "Gate area", "µm²", "gate area\nµm²", "netlist"),
    _cost(ENERGY, "Estimated energy", "nJ", "energy\nnJ", "timing data"),
    _cost(LATENCY, "Estimated latency", "µs", "latency\nµs", "timing data"),
    _cost(POWER, "Static power", "µW", "power\nµW", "supply currents"),
    _cost(TRANSISTORS, "Transistors", "", "transistors", "netlist", minor=True),
    Metric(WEIGHTS, "Weights", "min", "", methodcaller("weights"), "weights", minor=True),
)
COSTS = tuple(each.name for each in _OTHERS if each.direction == "min")
_ACCURACY = re.compile(
    rf"(?:class_(\d+)_)?({BALANCED_PREFIX})?(?:{NOMINAL}|verified_(accuracy|with_mismatch)_([\d.e+-]+)sigma)"
)


def catalogue(sigmas: Iterable[float]) -> list[Metric]:
    """The metrics of a sweep at these levels, in the order that tables show them."""
    levels = [(sigma, mismatch) for mismatch in (True, False) for sigma in sorted(sigmas, reverse=True)]
    accuracies = [
        _accuracy(sigma, mismatch, balanced)
        for balanced in (False, True)
        for sigma, mismatch in [*levels, (None, False)]
    ]
    return [*accuracies, *_OTHERS]


def of_classes(classes: int, sigma: float, mismatch: bool) -> list[Metric]:
    return [_accuracy(sigma, mismatch, label=label) for label in range(classes)]


@cache
def metric(name: str) -> Metric:
    """The record of any name that a trial holds, with its prefixes. One that is not known is bare."""
    for prefix, suffix in ((MEAN_PREFIX, "mean"), (TEST_PREFIX, "test")):
        if name.startswith(prefix):
            own = metric(name.removeprefix(prefix))
            direction = own.direction if prefix == MEAN_PREFIX else None
            texts = {"label": f"{own.label}, {suffix}", "heading": f"{suffix}\n{own.heading}"}
            return replace(own, name=name, direction=direction, function=None, **texts)  # type: ignore[arg-type]
    if match := _ACCURACY.fullmatch(name):
        label, balanced, kind, sigma = match.groups()
        try:
            level = None if sigma is None else float(sigma)
        except ValueError:
            return Metric(name, name, None)
        return _accuracy(
            level, kind == "with_mismatch", bool(balanced), None if label is None else int(label)
        )
    return next((each for each in _OTHERS if each.name == name), Metric(name, name, None))


def at_level(name: str, sigma: float) -> str:
    """The verified accuracy `name`, at another level."""
    return re.sub(r"[^_]+sigma$", f"{sigma:g}sigma", name)


def can_rank(name: str) -> bool:
    """Whether a metric is a merit or a cost on validation data."""
    return metric(name).direction is not None


def shown(name: str, value: float | None) -> str:
    """A value as a table or a sentence has it."""
    return metric(name).show(value)


def denoised(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


@dataclass(frozen=True)
class Objective:
    metric: str

    @property
    def maximize(self) -> bool:
        return metric(self.metric).direction != "min"

    def loss(self, metrics: Mapping[str, float]) -> float:
        """The metric, signed so that less is better. A missing one is worst."""
        if self.metric not in metrics:
            return math.inf
        return denoised(-metrics[self.metric] if self.maximize else metrics[self.metric])


@dataclass(frozen=True)
class Constraint:
    metric: str
    least: float | None = None
    most: float | None = None

    def violation(self, metrics: Mapping[str, float]) -> float:
        """0 if it holds, else the shortfall as a share of the limit. A missing metric is infinitely short."""
        if self.metric not in metrics:
            return math.inf
        value = denoised(metrics[self.metric])
        if self.least is not None and value < denoised(self.least):
            return (self.least - value) / (abs(self.least) or 1.0)
        if self.most is not None and value > denoised(self.most):
            return (value - self.most) / (abs(self.most) or 1.0)
        return 0.0

    @property
    def limits(self) -> str:
        ends = (("≥", self.least), ("≤", self.most))
        return " and ".join(f"{sign} {limit:g}" for sign, limit in ends if limit is not None)

    @property
    def words(self) -> str:
        own, ends = metric(self.metric), (("at least", self.least), ("at most", self.most))
        return f"{own.phrase} " + " and ".join(
            f"{end} {own.with_unit(x)}" for end, x in ends if x is not None
        )

    def __str__(self) -> str:
        return f"{self.metric} {self.limits}"


def with_means(constraints: Sequence[Constraint], averaged: Container[str]) -> tuple[Constraint, ...]:
    """A limit on one of the `averaged` metrics holds for the stored design and for its mean."""
    means = (
        replace(each, metric=MEAN_PREFIX + each.metric) for each in constraints if each.metric in averaged
    )
    return tuple(dict.fromkeys([*constraints, *means]))
