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

    def show(self, value: float | None) -> str:
        if value is None:
            return "–"
        if self.kind == "share":
            return f"{value:.1%}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def metric_columns(sweep: Sweep) -> list[Column]:
    """The validation metrics that some design has, and every objective."""
    known = [
        Column(metrics.NOMINAL, "Nominal", "share"),
        *(Column(metrics.verified_metric(s), f"Verified {s:g}σ", "share") for s in sorted(sweep.sigmas)),
        Column(metrics.YIELD_TARGET, "Yield target", "share"),
        Column(metrics.YIELD, "Yield, no mismatch", "share"),
        Column(metrics.MISMATCH_YIELD, "Yield with mismatch", "share"),
        Column(metrics.MARGIN, "Margin"),
        Column(metrics.AREA, "Area (µm²)"),
        Column(metrics.POWER, "Power (µW)"),
        Column(metrics.TRANSISTORS, "Transistors"),
        Column(metrics.WEIGHTS, "Weights"),
    ]
    objectives = [objective.metric for objective in sweep.objectives]
    present = {key for trial in sweep.ranking for key in trial.metrics} | set(objectives)
    others = [Column(key, key) for key in objectives if key not in {column.key for column in known}]
    return [column for column in known if column.key in present] + others
