"""Made-up sensor data, and what `dse` says of it."""

import warnings

import numpy as np
import pandas as pd

from dse.data import DataSource, summarize
from dse.errors import DseWarning


def write(path, features, labels, **first_columns):
    inputs = {f"f{at + 1}": column for at, column in enumerate(np.transpose(features))}
    pd.DataFrame({**first_columns, **inputs, "label": labels}).to_csv(path, index=False)
    return str(path)


def by_subject(subjects=20, rows=10, seed=0):
    """Features, labels and subjects. A subject's rows are alike, and tell nothing of its class."""
    random, owner = np.random.RandomState(seed), np.repeat(np.arange(subjects), rows)
    features = random.normal(size=(subjects, 6))[owner] + 0.1 * random.normal(size=(len(owner), 6))
    return features.round(3), owner % 2, np.array([f"P{number:02d}" for number in owner])


def recording(rows=400, seed=0):
    """Slow drifts, and a label that changes every 20 rows whatever they do."""
    drifts = np.random.RandomState(seed).normal(size=(rows, 5)).cumsum(axis=0)
    return drifts.round(3), np.arange(rows) // 20 % 2


def remembered(splits):
    """The test accuracy of the nearest training pattern's label, which leakage alone makes high."""
    distances = np.linalg.norm(splits.test.features[:, None] - splits.train.features, axis=2)
    return np.mean(splits.train.labels[distances.argmin(axis=1)] == splits.test.labels)


def cautions(name, **options):
    """Why the figures on this data may mislead, as one text."""
    with warnings.catch_warnings(action="ignore", category=DseWarning):
        return " ".join(summarize(DataSource(str(name), **options).splits()).warnings)
