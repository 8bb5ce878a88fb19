"""Which searched settings mattered for an objective."""

import warnings
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.importance import PedAnovaImportanceEvaluator, get_param_importances

from dse.search.metrics import Objective
from dse.search.record import TrialRecord, Value

MIN_TRIALS = 10
BEST_SHARE = 0.25
FEW_VALUES = 8  # a density over so few would be spikes, which overstate their setting


def searched_parameters(trials: Sequence[TrialRecord]) -> dict[str, list[Value]]:
    """The settings that took more than one value, with those values."""
    values: dict[str, dict[Value, None]] = {}
    for trial in trials:
        for name, value in trial.params.items():
            values.setdefault(name, {})[value] = None
    return {name: list(seen) for name, seen in values.items() if len(seen) > 1}


def parameter_importances(trials: Sequence[TrialRecord], objective: Objective) -> dict[str, float]:
    """Shares that add up to 1, largest first; none with too few trials, or if the best tie with the worst.

    This is Optuna's PED-ANOVA: how much the best quarter of the trials differs from all, in each setting.
    """
    trials = [trial for trial in trials if objective.metric in trial.metrics]
    space = {name: _distribution(values) for name, values in searched_parameters(trials).items()}
    losses = sorted(objective.loss(trial.metrics) for trial in trials)
    if len(trials) < MIN_TRIALS or not space or losses[int(BEST_SHARE * len(losses))] == losses[-1]:
        return {}
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study()
        for trial in trials:
            params: dict[str, Any] = {name: value for name, value in trial.params.items() if name in space}
            distributions = {name: space[name] for name in params}
            loss = objective.loss(trial.metrics)
            study.add_trial(optuna.trial.create_trial(params=params, distributions=distributions, value=loss))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Optuna skips, with a warning, a setting that few trials have
            evaluator = PedAnovaImportanceEvaluator(target_quantile=BEST_SHARE)
            shares = get_param_importances(study, evaluator=evaluator)
    finally:
        optuna.logging.set_verbosity(verbosity)
    return {name: float(share) for name, share in shares.items()}


def _distribution(values: list[Value]) -> BaseDistribution:
    numbers = [float(value) for value in values if type(value) in (int, float)]
    if len(numbers) < len(values) or len(values) <= FEW_VALUES:
        return CategoricalDistribution(values)
    low, high = min(numbers), max(numbers)
    return FloatDistribution(low, high, log=low > 0 and high > 20 * low)
