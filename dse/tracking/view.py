"""A saved view for MLflow's UI, which by itself shows one folded run and no metric."""

import json
from typing import Any

from dse.search.experiment.space import ALIASES
from dse.search.store.sweep import Sweep
from dse.tracking.entries import ORDER_TAG, curve_metric, rounded_name

VIEW_KEY = "designs"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
MAX_AXES = 5
# In pixels: a run's whole name, and of its date only the icon of its status.
_FIRST_COLUMNS = {"attributes.`Run Name`": 270, "runDateAndNestInfo": 40}


def page(experiment_id: str) -> str:
    """The path of an experiment's saved view."""
    return f"#/experiments/{experiment_id}/runs?viewStateShareKey={VIEW_KEY}&workflowType=machine_learning"


def saved_view(sweep: Sweep) -> str:
    """The scored trials with their brief figures: the pick, then the best first."""
    keys = dict.fromkeys(key for trial in sweep.ranking for key in trial.params)
    varied = [key for key in keys if len({trial.params.get(key) for trial in sweep.ranking}) > 1]
    # The UI draws no line for a run that lacks one of the axes.
    axes = [key for key in varied if all(key in trial.params for trial in sweep.ranking)][:MAX_AXES]
    axes = [next((alias for alias, own in ALIASES.items() if own == key), key) for key in axes]
    columns = [f"metrics.`{rounded_name(sweep, each.name)}`" for each in sweep.brief]
    tags = ["picked", "pareto_set", *["signoff"] * any(trial.signoff for trial in sweep.trials), "pick.why"]
    columns += [f"tags.`{tag}`" for tag in tags]
    widths = {column: 8 * len(column.split("`")[1]) + 30 for column in columns}
    across, up = (
        {"key": rounded_name(sweep, each.name), "type": "METRIC"} for each in (sweep.price, sweep.accuracy)
    )
    line = {"type": "LINE", "xAxisKey": "step", "scaleType": "linear", "lineSmoothness": 0}
    charts: list[dict[str, Any]] = [
        {"type": "SCATTER", "xaxis": across, "yaxis": up, "runsCountToCompare": 100},
        {**line, "metricKey": curve_metric(sweep, sweep.headline.mismatch)[0]},
        {"type": "PARALLEL", "selectedParams": axes, "selectedMetrics": [up["key"]]},
        {**line, "metricKey": "training_loss"},
    ]
    state = {
        "searchFilter": "tags.state = 'scored'",
        "orderByKey": f"tags.`{ORDER_TAG}`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": [*_FIRST_COLUMNS, *columns],
        "columnWidths": {**widths, **_FIRST_COLUMNS, columns[-1]: 1200},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [{"uuid": VIEW_KEY, "name": "Designs", "display": True, "columns": 1}],
        "compareRunCharts": [
            {"uuid": f"{VIEW_KEY}-{index}", "metricSectionId": VIEW_KEY, **chart}
            for index, chart in enumerate(charts)
        ],
    }
    return json.dumps({"name": "Designs", "createdAt": int(1000 * sweep.created), "state": json.dumps(state)})
