"""Cross-validation on the training and validation splits together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dse.data import Dataset


def folds(train: Dataset, validation: Dataset, count: int) -> Iterator[tuple[Dataset, Dataset]]:
    """(training, held-out) parts, stratified."""
    pool = replace(
        train,
        features=np.concatenate([train.features, validation.features]),
        labels=np.concatenate([train.labels, validation.labels]),
    )
    # The splits are shuffled already. Dealing them out in the order of their classes stratifies the folds.
    fold_of = np.argsort(np.argsort(pool.labels, kind="stable")) % count
    for fold in range(count):
        yield pool.take(np.flatnonzero(fold_of != fold)), pool.take(np.flatnonzero(fold_of == fold))
