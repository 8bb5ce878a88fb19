"""The metrics of one design on one set of patterns."""

import math

import numpy as np

from dse.cell import CellModel
from dse.data import Dataset
from dse.network import Design, Patterns, to_patterns
from dse.network.cost import cost
from dse.search import metrics
from dse.search.experiment import Scoring
from dse.verify import Verification, estimate_yield, verify_patterns
from dse.verify.options import BUDGET

CLOSEST_SHARE = 0.25


def score(design: Design, cell: CellModel, data: Dataset, scoring: Scoring) -> dict[str, float]:
    """Accuracies, margin and yields. Those with `_low` and `_high` have a 95 % confidence interval."""
    patterns = to_patterns(design, data)
    budget = scoring.boxes or BUDGET
    result = verify_patterns(design, cell, patterns, scoring.sigmas, margin_tolerance=1.0, budget=budget)
    figures = _with_interval(metrics.NOMINAL, result.nominal_accuracy, result.nominal_interval)
    for level in result.levels:
        figures |= _with_interval(
            metrics.verified_metric(level.sigma), level.verified_accuracy, level.interval
        )
    figures["unknown_share"] = max(level.unknown for level in result.levels) / len(patterns)
    figures[metrics.MARGIN] = _margin(result)
    if scoring.has_yield:
        figures |= _yields(design, cell, patterns, scoring, result.nominal_accuracy)
    return figures


def costs(design: Design, cell: CellModel, data: Dataset) -> dict[str, float]:
    figures = cost(design, cell, to_patterns(design, data)).metrics() | {metrics.WEIGHTS: design.weight_count}
    return {
        name: float(figures[name]) for name in metrics.COSTS if math.isfinite(figures.get(name, math.nan))
    }


def without_intervals(figures: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in figures.items() if not name.endswith(("_low", "_high"))}


def _with_interval(name: str, value: float, interval: tuple[float, float]) -> dict[str, float]:
    return {name: float(value), f"{name}_low": float(interval[0]), f"{name}_high": float(interval[1])}


def _margin(result: Verification) -> float:
    """The worst-case margin of the closest quarter of the patterns, as a share of the mean nominal margin.

    The single closest pattern would make it a matter of luck, and nA would favour a large unit current.
    """
    found = max(result.levels, key=lambda level: level.sigma).found_margins_na
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(found / np.abs(result.nominal_margins_na).mean(), nan=-1.0)
    return float(np.sort(np.clip(shares, -1.0, 1.0))[: math.ceil(CLOSEST_SHARE * len(shares))].mean())


def _yields(
    design: Design, cell: CellModel, patterns: Patterns, scoring: Scoring, nominal: float
) -> dict[str, float]:
    target = scoring.yield_target or max(nominal - (scoring.yield_drop or 0.0), 1 / len(patterns))
    figures = {metrics.YIELD_TARGET: target}
    for name, mismatch in ((metrics.YIELD, False), (metrics.MISMATCH_YIELD, True)):
        if cell.has_mismatch or not mismatch:
            found = estimate_yield(
                design, cell, patterns, target, mismatch=mismatch, chips=scoring.yield_chips
            )
            assert found.estimate is not None
            figures |= _with_interval(name, found.estimate, (found.lower, found.upper))
    return figures
