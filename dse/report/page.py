"""The page that compares a sweep's designs: one file, which loads nothing from anywhere."""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from dse import __version__
from dse.cell.conditions import conditions_text
from dse.progress import waiting
from dse.report.importance import MIN_TRIALS, parameter_importances, searched_parameters
from dse.report.sections import baseline_rows, design_section
from dse.scoring import metrics
from dse.scoring.metrics import Metric
from dse.search.experiment.space import ALIASES
from dse.search.picking.deciding import standing
from dse.search.picking.pick import caveats
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep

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
        with waiting(f"Plotting trial {trial.number}"):
            sections.append(design_section(sweep, trial))
    if progress:
        progress(len(detailed), len(detailed))
    decision = standing(sweep)
    best = next((trial for trial in sweep.ranking if trial.number == sweep.picked), sweep.ranking[0])
    unfinished = Counter((trial.state, trial.reason) for trial in sweep.trials if trial.state != "scored")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dse.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["share"] = lambda value: (
        "–" if value is None else metrics.shown(metrics.NOMINAL, value)
    )
    environment.filters["setting"] = _setting
    environment.filters["number"] = lambda value: metrics.shown("", value)
    return environment.get_template("page.html").render(
        sweep=sweep,
        data_name=Path(sweep.data.name).name,
        metric=metrics.metric,
        best=best,
        decision=decision,
        tiles=_tiles(sweep),
        warnings=caveats(sweep, best),
        data_lines=sweep.data_summary.lines(),
        baselines=baseline_rows(sweep, best),
        conditions={name: conditions_text(cell) for name, cell in sweep.cells.items()},
        sections=sections,
        contradicted=[trial for trial in sweep.ranking if trial.signoff == "contradicted"],
        importances={o.metric: parameter_importances(sweep.ranking, o) for o in sweep.objectives},
        min_trials=MIN_TRIALS,
        unfinished=unfinished.most_common(SHOWN_REASONS),
        experiment=json.dumps(sweep.experiment, indent=1, ensure_ascii=False, default=str),
        data=_chart_data(sweep, detailed),
        plotly=get_plotlyjs(),
        version=__version__,
        format_version=FORMAT_VERSION,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )


def _setting(key: str) -> str:
    """Its clearer name: `temperature` alone would be taken for the chip's."""
    return next((alias for alias, stored in ALIASES.items() if stored == key), key)


def _tiles(sweep: Sweep) -> list[Metric]:
    """The few figures that stand for a design: what the sweep goes by, then its accuracy and its costs."""
    area = metrics.CHIP_AREA if metrics.CHIP_AREA in sweep.measured else metrics.AREA
    speed = [metrics.ENERGY, metrics.LATENCY] if metrics.ENERGY in sweep.measured else [metrics.POWER]
    names = [
        sweep.columns[0].name,
        sweep.headline.name,
        metrics.NOMINAL,
        metrics.MISMATCH_YIELD,
        area,
        *speed,
    ]
    names += [objective.metric for objective in sweep.objectives]
    return [metrics.metric(name) for name in dict.fromkeys(names) if name in sweep.measured]


def _levels(sweep: Sweep) -> list[tuple[float, str]]:
    """The headline at each σ level, after the nominal accuracy that it falls from."""
    name = sweep.headline.name
    nominal = metrics.BALANCED_PREFIX * name.startswith(metrics.BALANCED_PREFIX) + metrics.NOMINAL
    levels = [(0.0, nominal), *((sigma, metrics.at_level(name, sigma)) for sigma in sorted(sweep.sigmas))]
    means = [(sigma, metrics.MEAN_PREFIX + name) for sigma, name in levels]
    by_means = sweep.columns[0].name.startswith(metrics.MEAN_PREFIX)
    return means if by_means and sweep.measured >= {name for _, name in means} else levels


def _is_minor(sweep: Sweep, column: Metric) -> bool:
    """Whether the table has it only on request, so that the costs stay in sight."""
    if any(objective.metric == column.name for objective in sweep.objectives):
        return False
    if column.sigma is not None and column.sigma != sweep.headline.sigma:
        return True
    replaced_by = {metrics.AREA: metrics.CHIP_AREA, metrics.POWER: metrics.ENERGY}
    return column.minor or replaced_by.get(column.name) in sweep.measured


def _chart_data(sweep: Sweep, detailed: Sequence[TrialRecord]) -> dict[str, Any]:
    """What the page's script draws its charts and its table from."""
    front, shown = ({trial.number for trial in trials} for trials in (sweep.front, detailed))
    searched = list(searched_parameters(sweep.ranking))
    first, *others = (objective.metric for objective in sweep.objectives)
    keys = [column.name for column in sweep.columns]
    levels = _levels(sweep)
    logged = [*keys, *(name for _, name in levels)]
    across = next(key for key in (*others, *metrics.COSTS, metrics.NOMINAL, first) if key in keys)
    designs = [
        {
            "rank": rank,
            "number": trial.number,
            "label": trial.label,
            "architecture": trial.architecture,
            "cell": trial.cell,
            "circuit": trial.circuit,
            "metrics": {key: trial.metrics[key] for key in logged if key in trial.metrics},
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
        "columns": [
            {
                "key": each.name,
                "title": each.title,
                "kind": "share" if each.is_share else "number",
                "minor": _is_minor(sweep, each),
            }
            for each in sweep.columns
        ],
        "objectives": [first, *others],
        "costs": metrics.COSTS,
        "axes": {"x": across, "y": first},
        "levels": levels,
        "levelTitle": re.sub(r" at \S+σ", "", metrics.metric(levels[-1][1]).label),
        "circuit": list({key: None for trial in sweep.ranking for key in trial.circuit}),
        "settings": list(map(_setting, searched)),
        "designs": designs,
    }
