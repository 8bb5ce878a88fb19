"""Fixed, stratified splits. Stored designs name their split by seed, so this must never change its result."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Ints
from dse.data.dataset import Dataset
from dse.errors import DseError


@dataclass(frozen=True, eq=False)
class Splits:
    train: Dataset
    validation: Dataset
    test: Dataset


def split(dataset: Dataset, validation: float, test: float, seed: int) -> Splits:
    """Every class is in all three parts. The test part does not depend on the validation share."""
    random = np.random.RandomState(seed)  # NumPy freezes this generator's stream, and not the default's
    parts: list[list[Ints]] = [[], [], []]
    for label in np.unique(dataset.labels):
        rows = random.permutation(np.flatnonzero(dataset.labels == label))
        tested, validated = (max(1, int(share * len(rows) + 0.5)) for share in (test, validation))
        if tested + validated >= len(rows):
            raise DseError(
                f"Class '{dataset.classes[label]}' of {dataset.name} has {len(rows)} pattern(s): too few to "
                "share among training, validation and test. Is the label column the right one?"
            )
        for part, chosen in zip(parts, np.split(rows, [tested, tested + validated]), strict=True):
            part.append(chosen)
    # Shuffled, so that the first few patterns of a part are a fair sample of it.
    tests, validations, trains = (dataset.take(random.permutation(np.concatenate(part))) for part in parts)
    return Splits(trains, validations, tests)
