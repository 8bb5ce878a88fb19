"""For `gp`: Gaussian processes that predict each objective, and the point that promises the most.

What a point promises is its expected gain in the hypervolume of the Pareto set. Seen from the reference
point, a set reaches a distance r(d) along each direction d, and with m objectives its hypervolume is
proportional to the mean of r(d)^m. So one sum over random directions and predictions gives that expectation,
for any number of objectives.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from dse.arrays import Floats
from dse.scoring import metrics
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import Choice, Dimension, Space, is_searched, point
from dse.search.store.record import Params, Value

CANDIDATES = 400
DRAWS = 256
NEIGHBOUR_STEP = 0.2  # of a range
# Accuracies are modelled as log(NEAR_PERFECT − accuracy): a point near the top is harder won, and worth more.
NEAR_PERFECT = 1.05
USEFUL_SHARE = 0.6  # of the best accuracy: a design below it is of no use, however small
FOR_THE_PICK = 1 / 3  # the share of the proposals that go for the first objective alone
RoughCost = Callable[[Params], float]


@dataclass(frozen=True)
class Seen:
    """What is known of a trial. `place` is its rank, if it is among the best, near which candidates lie."""

    params: Params
    figures: Mapping[str, float]  # its metrics, or else its estimates
    qualifies: bool = False
    place: int | None = None

    def __deepcopy__(self, memo: object) -> "Seen":
        return self  # a study copies each trial that it is given


def random_point(space: Space, rng: np.random.Generator) -> Params:
    return point(space, lambda _, dimension: _value(dimension, rng.random()))


def promising(
    experiment: Experiment,
    trials: Sequence[Seen],
    parents: Sequence[Params],
    running: Sequence[Params],
    rough_cost: RoughCost,
    rng: np.random.Generator,
) -> Iterator[Params]:
    """Points of the space, the most promising first. Most are near `parents`, the best trials so far."""
    space = experiment.space
    candidates = [
        _neighbour(space, parents[int(rng.integers(len(parents)))], rng)
        if index % 4
        else random_point(space, rng)
        for index in range(CANDIDATES)
    ]
    points = [*(trial.params for trial in trials), *running, *candidates]
    sizes = np.log([rough_cost(params) for params in points])
    features = np.c_[
        [_encoded(space, params) for params in points], (sizes - sizes.min()) / (np.ptp(sizes) or 1)
    ]
    known = len(trials) + len(running)
    predictions: dict[str, tuple[Floats, Floats]] = {}

    def predicted(name: str) -> tuple[Floats, Floats]:
        if name not in predictions:
            trend = sizes if name in metrics.COSTS else None
            predictions[name] = _predict(features, _observed(trials, name), trend)
        return predictions[name]

    chance = np.ones(len(points))
    for each in experiment.limits:
        mean, spread = predicted(each.metric)
        # A cost's loss rises with it, and a merit's falls.
        for limit, side in ((each.most, 1), (each.least, -1)):
            if limit is not None:
                side *= 1 if each.metric in metrics.COSTS else -1
                chance *= ndtr(side * (_loss(each.metric, limit) - mean) / spread)
    goals = experiment.objectives[:1] if rng.random() < FOR_THE_PICK else experiment.objectives
    mean, spread = np.transpose([predicted(each.metric) for each in goals], (1, 2, 0))
    # Running trials count as if they had come out as predicted, so that workers do not all try one thing.
    qualifies = [trial.qualifies for trial in trials] + list(chance[len(trials) : known] > 0.5)
    gain = chance[known:]
    if any(qualifies):
        # A dearer design than any so far may be worth having, but not a less accurate one.
        beyond = np.array([1.1 if each.metric in metrics.COSTS else 0.9 for each in goals])
        gain = gain * (
            1e-9
            + _expected_gain(mean[:known], np.array(qualifies), beyond, mean[known:], spread[known:], rng)
        )
    return (candidates[index] for index in np.argsort(-gain, kind="stable"))


def _expected_gain(
    known: Floats, qualifies: Any, beyond: Floats, mean: Floats, spread: Floats, rng: np.random.Generator
) -> Floats:
    """(trial, objective) and (candidate, objective) losses → (candidate,).

    The reference point lies `beyond` (objective,) times as far from the best trial as the worst one does.
    """
    best, worst = known[qualifies].min(axis=0), known.max(axis=0)
    extent = np.maximum(worst - best, 0.1)
    reference = best + beyond * extent
    directions = np.abs(rng.standard_normal((DRAWS, len(best))))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def reach(losses: Floats) -> Floats:
        return np.maximum((reference - losses) / extent / directions, 0).min(axis=-1) ** len(best)

    held = reach(known[qualifies][:, None]).max(axis=0)
    drawn = mean[:, None] + spread[:, None] * rng.standard_normal((DRAWS, len(best)))
    return np.maximum(reach(drawn) - held, 0).mean(axis=1)


def _loss(name: str, value: float) -> float:
    """A figure on the scale that it is modelled on. Less is better."""
    record = metrics.metric(name)
    if record.direction == "min":
        return math.log(max(value, 1e-12))
    return math.log(NEAR_PERFECT - value) if record.is_share else -value


def _observed(trials: Sequence[Seen], name: str) -> Floats:
    """(trial,) losses, NaN where unknown. A trial that gave no figure at all has the worst of a merit."""
    losses = np.array([_observation(trial.figures, name) for trial in trials])
    if name in metrics.COSTS or np.isnan(losses).all():
        return losses
    losses = np.where(np.isnan(losses), np.nanmax(losses), losses)
    if not metrics.metric(name).is_share:
        return losses
    # How far a useless design falls short is mostly chance, and would drown the differences among the others.
    return np.minimum(losses, _loss(name, USEFUL_SHARE * (NEAR_PERFECT - math.exp(losses.min()))))


def _observation(figures: Mapping[str, float], name: str) -> float:
    value = figures.get(name, figures.get(name.removeprefix(metrics.MEAN_PREFIX)))
    return math.nan if value is None else _loss(name, value)


def _predict(features: Floats, observed: Floats, trend: Floats | None) -> tuple[Floats, Floats]:
    """Mean and standard deviation at every row of `features`, of which `observed` belongs to the first."""
    rows = np.flatnonzero(~np.isnan(observed))
    if not len(rows):
        return np.zeros(len(features)), np.ones(len(features))
    base = np.zeros(len(features))
    if trend is not None:  # a cost is roughly known before training, so only the rest has to be learnt
        centred = trend[rows] - trend[rows].mean()
        base = trend * (centred @ observed[rows] + 1) / (centred @ centred + 1)
    targets = observed[rows] - base[rows]
    centre, scale = targets.mean(), max(targets.std(), 0.02)
    # Few trials cannot fix the variance, the length scales and the noise, so each has a log-normal prior.
    axes = features.shape[1]
    prior = np.log([1.0, *[0.6 * math.sqrt(axes)] * axes, 0.05])

    def most_probable(objective: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
        def penalized(theta: Floats) -> tuple[float, Floats]:
            value, gradient = objective(theta)
            return value + 0.5 * np.sum((theta - prior) ** 2), gradient + theta - prior

        found = minimize(penalized, start, jac=True, bounds=bounds, options={"maxiter": 20, "ftol": 1e-4})
        return found.x, found.fun

    kernel = ConstantKernel() * Matern(np.ones(axes), nu=2.5) + WhiteKernel()
    process = GaussianProcessRegressor(kernel.clone_with_theta(prior), optimizer=most_probable)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        process.fit(features[rows], (targets - centre) / scale)
    mean, spread = process.predict(features, return_std=True)
    return base + centre + scale * mean, scale * spread


def _neighbour(space: Space, parent: Params, rng: np.random.Generator) -> Params:
    """`parent` with about three of its settings moved."""
    share = 3 / max(sum(is_searched(space[key]) for key in parent), 6)

    def choose(key: str, dimension: Dimension) -> Value:
        if key not in parent:
            return _value(dimension, rng.random())
        if rng.random() > share:
            return parent[key]
        if isinstance(dimension, Choice):
            return _value(dimension, rng.random())
        step = max(NEIGHBOUR_STEP, 1 / dimension.count)
        return _value(dimension, _position(dimension, parent[key]) + step * rng.standard_normal())

    return point(space, choose)


def _value(dimension: Dimension, position: float) -> Value:
    """The value at a `position` from 0 to 1. Every value of a list or of steps has an equal share."""
    position = min(max(position, 0.0), 1 - 1e-12)
    if isinstance(dimension, Choice):
        return dimension.values[int(position * dimension.count)]
    if dimension.log:
        return dimension.nearest(dimension.min * (dimension.max / dimension.min) ** position)
    if dimension.count < math.inf:
        return dimension.nearest(dimension.min + int(position * dimension.count) * (dimension.step or 1))
    return dimension.nearest(dimension.min + position * (dimension.max - dimension.min))


def _position(dimension: Dimension, value: Any) -> float:
    if isinstance(dimension, Choice):
        order = dimension.values if isinstance(dimension.extremes[0], str) else dimension.extremes
        return order.index(value) / (len(order) - 1)
    if dimension.log:
        return math.log(value / dimension.min) / math.log(dimension.max / dimension.min)
    return float(value - dimension.min) / (dimension.max - dimension.min)


def _encoded(space: Space, params: Params) -> list[float]:
    """A number for each searched setting, or for each name that it can have: the middle if it is unused."""
    row: list[float] = []
    for key, dimension in space.items():
        if not is_searched(dimension):
            continue
        if dimension.count > 2 and isinstance(dimension.extremes[0], str):
            row += [0.7 * (params[key] == name) if key in params else 0.25 for name in dimension.values]
        else:
            row.append(_position(dimension, params[key]) if key in params else 0.5)
    return row
