"""A saved view for MLflow's UI, which by itself shows one folded run and no metric."""

import json
from typing import Any

from dse.scoring import metrics
from dse.search.store.sweep import Sweep
from dse.tracking.entries import curve_metric

VIEW_KEY = "designs"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
MAX_AXES = 5


def page(experiment_id: str) -> str:
    """The path of an experiment's saved view."""
    return f"#/experiments/{experiment_id}/runs?viewStateShareKey={VIEW_KEY}&workflowType=machine_learning"


def saved_view(sweep: Sweep) -> str:
    """The scored trials, best first, with their figures as columns and as charts."""
    goals = [objective.metric for objective in sweep.objectives]
    figures = [column.name for column in sweep.columns if not column.minor]
    keys = dict.fromkeys(key for trial in sweep.ranking for key in trial.params)
    varied = [key for key in keys if len({trial.params.get(key) for trial in sweep.ranking}) > 1]
    # The UI draws no line for a run that lacks one of the axes.
    axes = [key for key in varied if all(key in trial.params for trial in sweep.ranking)][:MAX_AXES]
    columns = [f"metrics.`{name}`" for name in figures] + [f"params.`{key}`" for key in varied]
    columns += [f"tags.`{tag}`" for tag in ("pareto_set", "finalist", "picked", "signoff")]
    price = next((name for name in goals[1:] if name in metrics.COSTS), metrics.WEIGHTS)
    across, up = ({"key": name, "type": "METRIC"} for name in (price, goals[0]))
    line = {"type": "LINE", "xAxisKey": "step", "scaleType": "linear", "lineSmoothness": 0}
    charts: list[dict[str, Any]] = [
        {"type": "SCATTER", "xaxis": across, "yaxis": up, "runsCountToCompare": 100},
        {**line, "metricKey": curve_metric(sweep, sweep.headline.mismatch)[0]},
        {"type": "PARALLEL", "selectedParams": axes, "selectedMetrics": goals[:1]},
        {**line, "metricKey": "training_loss"},
    ]
    state = {
        "searchFilter": "tags.state = 'scored'",
        "orderByKey": f"metrics.`{goals[0]}`",
        "orderByAsc": not sweep.objectives[0].maximize,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": {column: 8 * len(column.split("`")[1]) + 30 for column in columns},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [{"uuid": VIEW_KEY, "name": "Designs", "display": True, "columns": 2}],
        "compareRunCharts": [
            {"uuid": f"{VIEW_KEY}-{index}", "metricSectionId": VIEW_KEY, **chart}
            for index, chart in enumerate(charts)
        ],
    }
    return json.dumps({"name": "Designs", "createdAt": int(1000 * sweep.created), "state": json.dumps(state)})
