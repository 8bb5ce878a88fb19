"""What a design must beat to be worth a chip: always naming the largest class, and a float classifier."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.data import Dataset, Preprocessing, Splits, fit_preprocessing
from dse.data.glitches import glitches_in
from dse.data.splits import folds
from dse.scoring import metrics

LARGEST_CLASS, LOGISTIC = "largest_class", "logistic_regression"
MOST_PATTERNS = 20_000  # that the regression is fitted to, so that it stays a matter of seconds
Classifier = Callable[[Dataset], Ints]


@dataclass(frozen=True)
class Baseline:
    """`metrics` has the plain and the balanced nominal accuracy, with the prefixes that a trial's have."""

    name: str
    label: str
    metrics: Mapping[str, float]


def measure_baselines(splits: Splits, fold_count: int, balanced: bool) -> tuple[Baseline, ...]:
    """With `balanced`, the regression weighs the classes equally, as the designs' training then does."""
    parts = list(folds(splits.train, splits.validation, fold_count)) if fold_count > 1 else []
    learners: dict[str, tuple[str, Callable[[Dataset], Classifier]]] = {
        LARGEST_CLASS: ("always the largest class", lambda _: _largest_class),
        LOGISTIC: ("a float logistic regression", lambda data: _logistic(data, balanced)),
    }
    baselines = []
    for name, (label, learn) in learners.items():
        classifier = learn(splits.train)
        scores = {
            "": _scores(classifier, splits.validation),
            metrics.TEST_PREFIX: _scores(classifier, splits.test),
        }
        if parts:
            scores[metrics.MEAN_PREFIX] = np.mean(
                [_scores(learn(part), held) for part, held in parts], axis=0
            )
        figures = {
            prefix + kind + metrics.NOMINAL: metrics.denoised(value)
            for prefix, pair in scores.items()
            for kind, value in zip(("", metrics.BALANCED_PREFIX), pair, strict=True)
        }
        baselines.append(Baseline(name, label, figures))
    return tuple(baselines)


def _scores(classifier: Classifier, data: Dataset) -> Floats:
    right = classifier(data) == data.labels
    return np.array(
        [right.mean(), np.mean([right[data.labels == label].mean() for label in np.unique(data.labels)])]
    )


def _largest_class(data: Dataset) -> Ints:
    """That of the scored patterns, whose shares may differ from training's: no constant does better."""
    return np.full(len(data), np.bincount(data.labels).argmax())


def _logistic(data: Dataset, balanced: bool) -> Classifier:
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MaxAbsScaler, StandardScaler

    first_of_each = np.unique(data.labels, return_index=True)[1]
    if len(first_of_each) < 2:
        return lambda scored: np.full(len(scored), data.labels[0])
    rows = np.union1d(np.arange(min(len(data), MOST_PATTERNS)), first_of_each)
    regression = LogisticRegression(max_iter=200, class_weight="balanced" if balanced else None)
    model = make_pipeline(MaxAbsScaler(), StandardScaler(), regression)  # the first keeps squares finite
    # Glitches would cripple it, and a design would then look good beside it.
    usual = (
        fit_preprocessing(data, "minmax")
        if glitches_in(data).any()
        else Preprocessing.identity(data.features.shape[1])
    )
    with warnings.catch_warnings(action="ignore"):  # its last digits need not converge
        model.fit(usual.apply(data.features[rows]), data.labels[rows])
    return lambda scored: np.asarray(model.predict(usual.apply(scored.features)))
