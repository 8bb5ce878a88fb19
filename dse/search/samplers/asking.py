"""A sweep's settings and results in Optuna's terms, and the one way that a study is asked for settings."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, cast

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from dse.scoring.metrics import Objective
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import Choice, Dimension, Space, is_searched, point
from dse.search.store.record import Params, TrialRecord, Value

_STATES = {"scored": TrialState.COMPLETE, "stopped": TrialState.PRUNED, "failed": TrialState.FAIL}


def ask(study: optuna.Study, space: Space) -> tuple[optuna.Trial, Params]:
    """A new trial, and all of its settings. The sampler is asked only for those that apply."""
    trial = study.ask()

    def choose(key: str, dimension: Dimension) -> Value:
        if isinstance(dimension, Choice):
            return cast(Value, trial.suggest_categorical(key, dimension.values))
        low, high, step, log = dimension.min, dimension.max, dimension.step, dimension.log
        if isinstance(low, int):
            return dimension.nearest(trial.suggest_int(key, low, int(high), step=int(step or 1), log=log))
        return dimension.nearest(trial.suggest_float(key, low, high, step=step, log=log))

    return trial, point(space, choose)


def named_study(objectives: Sequence[Objective], **options: Any) -> optuna.Study:
    """A study of these metrics. The `options` are those of `optuna.create_study`."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)  # it would announce every study
    directions = ["maximize" if each.maximize else "minimize" for each in objectives]
    study = optuna.create_study(directions=directions, **options)  # type: ignore[arg-type]
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        study.set_metric_names([each.metric for each in objectives])
    return study


def outcome(experiment: Experiment, record: TrialRecord) -> dict[str, Any]:
    """The `state`, `values` and `constraints` of an ended trial."""
    values = [record.metrics.get(each.metric, math.inf) for each in experiment.objectives]
    return {
        "state": _STATES[record.state],
        "values": values if record.state == "scored" else None,
        "constraints": {each.metric: min(each.violation(record.metrics), 1e6) for each in experiment.limits},
    }


def searched(space: Space, params: Params) -> Params:
    return {key: value for key, value in params.items() if key in space and is_searched(space[key])}


def frozen_trial(space: Space, params: Params, **options: Any) -> FrozenTrial:
    """The Optuna trial with the searched ones of these settings, and the `options` of `create_trial`."""
    own = searched(space, params)
    distributions = {key: _distribution(space[key]) for key in own}
    return optuna.trial.create_trial(params=own, distributions=distributions, **options)


def _distribution(dimension: Dimension) -> BaseDistribution:
    if isinstance(dimension, Choice):
        return CategoricalDistribution(dimension.values)
    if isinstance(dimension.min, int):
        return IntDistribution(dimension.min, int(dimension.max), dimension.log, int(dimension.step or 1))
    return FloatDistribution(dimension.min, dimension.max, dimension.log, dimension.step)
