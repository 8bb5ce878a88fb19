"""The metrics of one design on one set of patterns."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from dse.scoring import metrics
from dse.scoring.metrics import Metric
from dse.scoring.scorer import Scorer


def measure(found: Scorer, wanted: Iterable[Metric], intervals: bool = False) -> dict[str, float]:
    """Those of `wanted` that there is data for. `_low` and `_high` end a 95 % confidence interval."""
    figures = {}
    for each in wanted:
        reading = each.function(found) if each.function else None
        if reading is not None:
            figures[each.name] = reading.value
            if intervals and reading.interval is not None:
                figures[f"{each.name}_low"], figures[f"{each.name}_high"] = reading.interval
    return figures


def merits(found: Scorer) -> list[Metric]:
    """All but the costs, with each class's verified accuracy at the highest level."""
    by_class = metrics.of_classes(len(found.data.classes), max(found.sigmas), found.cell.has_mismatch)
    return [each for each in metrics.catalogue(found.sigmas) if each.direction != "min"] + by_class


def costs(found: Scorer) -> dict[str, float]:
    return measure(found, map(metrics.metric, metrics.COSTS))


def means(repeats: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Each figure's mean. Shares are summed as fractions, so that 72 of 75 is 0.96 however it came about."""
    return {
        metrics.MEAN_PREFIX + name: float(
            sum(_exact(name, repeat[name]) for repeat in repeats) / Fraction(len(repeats))
        )
        for name in repeats[0]
    }


def _exact(name: str, value: float) -> Fraction:
    ratio = Fraction(value).limit_denominator(10**6)
    return ratio if metrics.metric(name).is_share and abs(ratio - value) < 1e-12 else Fraction(value)
