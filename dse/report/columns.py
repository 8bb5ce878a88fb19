"""How the page names and formats a sweep's metrics."""

from dataclasses import dataclass
from typing import Literal

from dse.search import metrics
from dse.search.store import Sweep

Kind = Literal["share", "number"]


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    kind: Kind = "number"
    minor: bool = False  # in the table only on request

    def show(self, value: float | None) -> str:
        if value is None:
            return "–"
        if self.kind == "share":
            return f"{value:.1%}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def metric_columns(sweep: Sweep) -> list[Column]:
    """The validation metrics that some design has, and the means that the ranking goes by."""
    known = [
        Column(metrics.NOMINAL, "Nominal", "share"),
        *(Column(metrics.verified_metric(s), f"Verified {s:g}σ", "share") for s in sorted(sweep.sigmas)),
        Column(metrics.YIELD_TARGET, "Yield target", "share", minor=True),
        Column(metrics.YIELD, "Yield, no mismatch", "share"),
        Column(metrics.MISMATCH_YIELD, "Yield with mismatch", "share"),
        Column(metrics.MARGIN, "Margin", minor=True),
        Column(metrics.AREA, "Area (µm²)"),
        Column(metrics.POWER, "Power (µW)"),
        Column(metrics.TRANSISTORS, "Transistors", minor=True),
        Column(metrics.WEIGHTS, "Weights"),
    ]
    objectives = {objective.metric for objective in sweep.objectives}
    deciding = objectives | {constraint.metric for constraint in sweep.constraints}
    means = [Column(metrics.MEAN_PREFIX + c.key, f"{c.title}, mean", c.kind) for c in known]
    present = {key for trial in sweep.ranking for key in trial.metrics} | objectives
    columns = [c for c in means if c.key in deciding] + [c for c in known if c.key in present]
    return columns + [Column(key, key) for key in sorted(objectives - {column.key for column in columns})]
