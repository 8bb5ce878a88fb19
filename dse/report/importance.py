"""Which searched settings mattered for an objective."""

from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from dse.scoring.metrics import Objective
from dse.search.experiment.space import in_order
from dse.search.store.record import TrialRecord, Value

MIN_TRIALS = 10


def searched_parameters(trials: Sequence[TrialRecord]) -> dict[str, list[Value]]:
    """The settings that took more than one value, with those values."""
    values: dict[str, dict[Value, None]] = {}
    for trial in trials:
        for name, value in trial.params.items():
            values.setdefault(name, {})[value] = None
    return {name: list(seen) for name, seen in values.items() if len(seen) > 1}


def parameter_importances(trials: Sequence[TrialRecord], objective: Objective) -> dict[str, float]:
    """Shares that add up to 1, largest first; none with too few trials, or if all of them tie.

    A share is the variance that a random forest's splits on that setting explain. Comparing the best trials'
    settings with the others' would credit whatever the sampler happened to keep fixed among them.
    """
    trials = [trial for trial in trials if objective.metric in trial.metrics]
    space = searched_parameters(trials)
    losses = np.arcsinh([objective.loss(trial.metrics) for trial in trials])  # near a cost's logarithm
    if len(trials) < MIN_TRIALS or not space or not np.ptp(losses):
        return {}
    places = {
        name: {value: place for place, value in enumerate(in_order(seen))} for name, seen in space.items()
    }
    table = [[places[name].get(trial.params.get(name, ""), -1) for name in space] for trial in trials]
    shares = RandomForestRegressor(64, max_depth=12, random_state=0).fit(table, losses).feature_importances_
    return dict(sorted(zip(space, shares.tolist(), strict=True), key=lambda item: -item[1]))
