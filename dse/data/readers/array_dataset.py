"""Arrays of patterns and labels as a data set: what the npz and IDX readers share."""

import math

import numpy as np

from dse.data.dataset import Dataset, block_means
from dse.data.read_options import ReadOptions
from dse.data.readers.content import check_values
from dse.data.readers.labels import to_classes
from dse.errors import DseError

MOST_CHANNELS = 16


def dataset_from_arrays(
    patterns: np.ndarray, labels: np.ndarray, origin: str, name: str, options: ReadOptions
) -> Dataset:
    """`patterns` is (pattern, feature), or images (pattern, height, width) with an optional channel axis.

    `labels` is (pattern,), (pattern, 1) or one-hot.
    """
    if patterns.dtype.kind not in "biuf":
        raise DseError(f"The patterns of {origin} are not real numbers, but of the type {patterns.dtype}.")
    if not 2 <= patterns.ndim <= 4 or not patterns.size:
        raise DseError(
            f"The patterns of {origin} have the shape {patterns.shape}, where (pattern, feature) or "
            "(pattern, height, width, channel) is needed."
        )
    check_values(len(patterns), math.prod(patterns.shape[1:]), origin)
    labels = flat_labels(labels, origin)
    if len(labels) != len(patterns):
        raise DseError(f"{origin} has {len(patterns):,} patterns, but {len(labels):,} labels.")
    shape = None if patterns.ndim == 2 else (*patterns.shape[1:], 1)[:3]
    if shape is not None and shape[0] == 1 and shape[2] > 4:
        shape = (*shape[1:], 1)
    features = patterns.reshape(len(patterns), -1)
    if not (finite := np.isfinite(features)).all():
        row, column = np.argwhere(~finite)[0]
        raise DseError(
            f"Row {row + 1}, column {column + 1} of {origin} is {features[row, column]}, not a finite number."
        )
    indices, classes = to_classes(as_texts(labels), lambda index: f"Label {index + 1} of {origin}")
    numbers: np.ndarray = features.astype(np.uint8) if features.dtype.kind == "b" else features
    shape = options.image_shape or shape
    if options.downsample > 1:
        # Bytes sum exactly, so they need not first become floats of eight times the size.
        exact = numbers if numbers.itemsize == 1 else numbers.astype(np.float64)
        numbers, shape = block_means(exact, shape, options.downsample, name)
    return Dataset(numbers, indices, classes, image_shape=shape, name=name)


def as_series(patterns: np.ndarray) -> np.ndarray:
    """(pattern, step, 1, channel), if the two axes of a pattern are too unequal for an image.

    They may also be (channel, step), as PyTorch and aeon have them.
    """
    if patterns.ndim == 3:
        channels, steps = sorted(patterns.shape[1:])
        if channels <= MOST_CHANNELS and steps >= 2 * channels:
            return (patterns if patterns.shape[1] == steps else patterns.transpose(0, 2, 1))[:, :, None]
    return patterns


def as_texts(array: np.ndarray) -> list[str]:
    values = array.ravel().tolist()
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def flat_labels(labels: np.ndarray, origin: str) -> np.ndarray:
    if labels.dtype.kind == "b":
        labels = labels.astype(np.uint8)
    if labels.ndim == 1 or (labels.ndim == 2 and labels.shape[1] == 1):
        return labels.ravel()
    numeric = labels.ndim == 2 and labels.size and labels.dtype.kind in "iuf"
    if numeric and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
        return labels.argmax(axis=1)
    raise DseError(f"The labels of {origin} have the shape {labels.shape}, and are not one-hot.")
