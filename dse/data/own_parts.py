"""A data set's own validation and test files, joined to its training file."""

from dataclasses import replace
from typing import Literal

import numpy as np

from dse.data.dataset import Dataset
from dse.data.expected import Expected, positions
from dse.errors import DseError


def expected_of(train: Dataset) -> Expected:
    width, label = train.features.shape[1], train.origin.label
    return Expected(width, train.feature_names, label, train.treatment, "the training file", train.series)


def joined(train: Dataset, other: Dataset, part: Literal["validation", "test"]) -> Dataset:
    """One data set, which has `other` as its own split of that name."""
    if None not in (train.image_shape, other.image_shape) and train.image_shape != other.image_shape:
        raise DseError(
            f"{other.name} has {'series' if train.series else 'images'} of {other.image_shape}, "
            f"and {train.name} of {train.image_shape}."
        )
    features = expected_of(train).features_of(other)
    # Some test files end each label with a period.
    found = positions(*([name.removesuffix(".") for name in each.classes] for each in (other, train)))
    if min(found) < 0:
        raise DseError(
            f"The {part} file {other.name} has the class '{other.classes[found.index(-1)]}', which is none "
            f"of those in {train.name} ({', '.join(train.classes)})."
        )
    if np.array_equal(train.features[: train.drawn_patterns], features):
        raise DseError(f"The {part} file {other.name} holds the very patterns of {train.name}.")

    def with_part(own: np.ndarray, added: np.ndarray) -> np.ndarray:
        at = len(train) - train.test_patterns
        return np.concatenate([own[:at], added, own[at:]])

    unknown = np.full(len(other), "")
    treatments = tuple(dict.fromkeys((*train.origin.treatments, *other.origin.treatments)))
    origin = replace(train.origin, treatments=treatments)
    tests = part == "test"
    return replace(
        train,
        features=with_part(train.features, features),
        labels=with_part(train.labels, np.array(found)[other.labels]),
        rows=with_part(train.row_numbers, other.row_numbers),
        bundles=None if train.bundles is None else with_part(train.bundles, np.zeros(len(other), int)),
        subjects={key: with_part(x, other.subjects.get(key, unknown)) for key, x in train.subjects.items()},
        test_patterns=len(other) if tests else train.test_patterns,
        validation_patterns=train.validation_patterns if tests else len(other),
        origin=replace(origin, test=other.name) if tests else replace(origin, validation=other.name),
    )


def without_parts(data: Dataset, validation: bool, test: bool) -> Dataset:
    """With these of its own parts given up, so that their patterns are drawn from like all others."""
    if test and data.test_patterns:
        size, own = data.drawn_patterns, data.validation_patterns
        if own and not validation:  # the validation part must then come last
            rows = np.r_[:size, size + own : len(data), size : size + own]
            subjects = {key: cells[rows] for key, cells in data.subjects.items()}
            data = replace(data.take(rows), validation_patterns=own, subjects=subjects, rows=rows + 1)
        data = replace(data, test_patterns=0, origin=replace(data.origin, test=None))
    if validation and data.validation_patterns:
        data = replace(data, validation_patterns=0, origin=replace(data.origin, validation=None))
    return data
