"""Fixed, stratified splits. Stored designs name their split by seed, so this must never change its result."""

from collections.abc import Sequence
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
    """Every class is in all three parts. The test part does not depend on the validation share.

    A data set that brings its own test patterns keeps those as the test part, whatever `test` is.
    """
    drawn = len(dataset) - dataset.test_patterns
    share = 0.0 if dataset.test_patterns else test
    trains, validations, tests = split_rows(
        dataset.labels[:drawn], dataset.classes, dataset.name, validation, share, seed
    )
    if dataset.test_patterns:
        if (untrained := np.setdiff1d(dataset.labels[drawn:], dataset.labels[:drawn])).size:
            raise DseError(
                f"Class '{dataset.classes[untrained[0]]}' of {dataset.name} has only test patterns."
            )
        tests = drawn + np.random.RandomState(seed).permutation(dataset.test_patterns)
    return Splits(dataset.take(trains), dataset.take(validations), dataset.take(tests))


def split_rows(
    labels: Ints, classes: Sequence[str], name: str, validation: float, test: float, seed: int
) -> tuple[Ints, Ints, Ints]:
    """The rows for training, for validation and for the test. A `test` share of 0 gives it none."""
    present = np.unique(labels)
    if len(present) < 2:
        raise DseError(
            f"{name} has a single class, '{classes[present[0]]}'. Is the label column the right one?"
        )
    random = np.random.RandomState(seed)  # NumPy freezes this generator's stream, and not the default's
    parts: list[list[Ints]] = [[], [], []]
    for label in present:
        rows = random.permutation(np.flatnonzero(labels == label))
        tested, validated = (
            max(int(share > 0), int(share * len(rows) + 0.5)) for share in (test, validation)
        )
        if tested + validated >= len(rows):
            raise DseError(
                f"Class '{classes[label]}' of {name} has {len(rows)} pattern(s): too few to "
                "share among training, validation and test. Is the label column the right one?"
            )
        for part, chosen in zip(parts, np.split(rows, [tested, tested + validated]), strict=True):
            part.append(chosen)
    # Shuffled, so that the first few patterns of a part are a fair sample of it.
    tests, validations, trains = (random.permutation(np.concatenate(part)) for part in parts)
    return trains, validations, tests
