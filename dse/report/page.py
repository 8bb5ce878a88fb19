"""The page that compares a sweep's designs: one file, which loads nothing from anywhere."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from dse import __version__
from dse.report.columns import Column, metric_columns
from dse.report.importance import MIN_TRIALS, parameter_importances, searched_parameters
from dse.report.sections import design_section
from dse.search import metrics
from dse.search.record import TrialRecord
from dse.search.store import Sweep

FORMAT_VERSION = 1
SHOWN_REASONS = 10


def render_page(
    sweep: Sweep, detailed: Sequence[TrialRecord], progress: Callable[[int, int], None] | None = None
) -> str:
    """The HTML text. Each trial of `detailed` gets a section of plots."""
    sections = []
    for done, trial in enumerate(detailed):
        if progress:
            progress(done, len(detailed))
        sections.append(design_section(sweep, trial))
    if progress:
        progress(len(detailed), len(detailed))
    columns = {column.key: column for column in metric_columns(sweep)}
    unfinished = Counter((trial.state, trial.reason) for trial in sweep.trials if trial.state != "scored")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dse.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["share"] = Column("", "", "share").show
    environment.filters["number"] = Column("", "").show
    return environment.get_template("page.html").render(
        sweep=sweep,
        data_name=Path(sweep.data.name).name,
        columns=columns,
        headline=[key for key in _headline_metrics(sweep) if key in columns],
        sections=sections,
        contradicted=[trial for trial in sweep.ranking if trial.signoff == "contradicted"],
        importances={o.metric: parameter_importances(sweep.ranking, o) for o in sweep.objectives},
        min_trials=MIN_TRIALS,
        unfinished=unfinished.most_common(SHOWN_REASONS),
        experiment=json.dumps(sweep.experiment, indent=1, ensure_ascii=False, default=str),
        data=_chart_data(sweep, list(columns.values()), detailed),
        plotly=get_plotlyjs(),
        version=__version__,
        format_version=FORMAT_VERSION,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )


def _headline_metrics(sweep: Sweep) -> list[str]:
    verified = metrics.verified_metric(max(sweep.sigmas))
    means = [o.metric for o in sweep.objectives[:1] if o.metric.startswith(metrics.MEAN_PREFIX)]
    return [*means, verified, metrics.NOMINAL, metrics.MISMATCH_YIELD, metrics.AREA, metrics.POWER]


def _chart_data(sweep: Sweep, columns: list[Column], detailed: Sequence[TrialRecord]) -> dict[str, Any]:
    """What the page's script draws its charts and its table from."""
    front, shown = ({trial.number for trial in trials} for trials in (sweep.front, detailed))
    searched = list(searched_parameters(sweep.ranking))
    first, *others = (objective.metric for objective in sweep.objectives)
    keys = [column.key for column in columns]
    across = next(key for key in (*others, *metrics.COSTS, metrics.NOMINAL, first) if key in keys)
    designs = [
        {
            "rank": rank,
            "number": trial.number,
            "label": trial.label,
            "architecture": trial.architecture,
            "cell": trial.cell,
            "metrics": {key: trial.metrics[key] for key in keys if key in trial.metrics},
            "settings": [trial.params.get(name) for name in searched],
            "front": trial.number in front,
            "detailed": trial.number in shown,
            "misses": [str(limit) for limit in sweep.constraints if limit.violation(trial.metrics)],
            "signoff": trial.signoff,
            "picked": trial.number == sweep.picked,
        }
        for rank, trial in enumerate(sweep.ranking, 1)
    ]
    return {
        "columns": [asdict(column) for column in columns],
        "objectives": [first, *others],
        "costs": metrics.COSTS,
        "axes": {"x": across, "y": first},
        "levels": [[0, metrics.NOMINAL], *([s, metrics.verified_metric(s)] for s in sorted(sweep.sigmas))],
        "settings": searched,
        "designs": designs,
    }
