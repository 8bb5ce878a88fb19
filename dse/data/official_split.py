"""A data set's own test file: find it, and join it to the training file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dse.data.dataset import Dataset
from dse.data.expected import Expected, positions
from dse.errors import DseError

_TRAIN = re.compile(r"(?<![a-z])train(ing)?(?![a-z])", re.IGNORECASE)
_TEST = re.compile(r"(?<![a-z])(test(ing)?|t10k)(?![a-z])", re.IGNORECASE)
_IDX = re.compile(r"idx\d|ubyte", re.IGNORECASE)


def files_in(folder: Path) -> tuple[Path, Path | None]:
    """A folder's training file, and its test file if it has one. IDX pairs go by their images."""
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and not path.name.startswith(".")
        and not (is_idx_name(path) and "labels" in path.name)
    ]
    # An archive beside what was unpacked from it is the same file.
    paths = [path for path in paths if path.with_suffix("") == path or path.with_suffix("") not in paths]
    trains, tests = ([path for path in paths if word.search(path.name)] for word in (_TRAIN, _TEST))
    if len(trains) != 1 or len(tests) > 1 or trains == tests:
        raise DseError(
            f"{folder} is a folder, with {len(trains)} file(s) named 'train' and {len(tests)} named 'test' "
            "or 't10k', where one of each is needed. Name the data file itself, and any test file with "
            "--test-file."
        )
    return trains[0], tests[0] if tests else None


def is_idx_name(path: Path) -> bool:
    return _IDX.search(path.name) is not None


def idx_twin(path: Path) -> Path | None:
    """The test file beside an IDX training file: `t10k-images-…` for `train-images-…`."""
    if not is_idx_name(path) or not _TRAIN.search(path.name):
        return None
    twins = (path.with_name(_TRAIN.sub(word, path.name)) for word in ("t10k", "test"))
    return next((twin for twin in twins if twin.is_file()), None)


def expected_of(train: Dataset) -> Expected:
    width = train.features.shape[1]
    return Expected(width, train.feature_names, train.origin.label, train.treatment, "the training file")


def joined(train: Dataset, test: Dataset) -> Dataset:
    """One data set, whose last patterns are its own test split."""
    if None not in (train.image_shape, test.image_shape) and train.image_shape != test.image_shape:
        raise DseError(
            f"{test.name} has images of {test.image_shape}, and {train.name} of {train.image_shape}."
        )
    features = expected_of(train).features_of(test)
    # Some test files end each label with a period.
    found = positions(*([name.removesuffix(".") for name in each.classes] for each in (test, train)))
    if min(found) < 0:
        raise DseError(
            f"The test file {test.name} has the class '{test.classes[found.index(-1)]}', which is none of "
            f"those in {train.name} ({', '.join(train.classes)})."
        )
    if np.array_equal(train.features, features):
        raise DseError(f"The test file {test.name} holds the very patterns of {train.name}.")
    treatments = dict.fromkeys((*train.origin.treatments, *test.origin.treatments))
    return replace(
        train,
        features=np.vstack([train.features, features]),
        labels=np.concatenate([train.labels, np.array(found)[test.labels]]),
        test_patterns=len(test),
        origin=replace(train.origin, test=test.name, treatments=tuple(treatments)),
    )
