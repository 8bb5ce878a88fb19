"""Fit a data set to a design: its columns to the inputs, its labels to the classes."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.data import Dataset
from dse.data.expected import Expected, name_key, positions
from dse.errors import DseError, warn
from dse.network.design import Design
from dse.network.order import check_order, source_places


@dataclass(frozen=True, eq=False)
class Patterns:
    inputs_na: Floats  # (pattern, input)
    labels: Ints  # (pattern,), indices into the design's classes

    def __len__(self) -> int:
        return len(self.labels)

    def first(self, count: int) -> "Patterns":
        return Patterns(self.inputs_na[:count], self.labels[:count])


def to_patterns(design: Design, dataset: Dataset) -> Patterns:
    inputs_na = design.input_currents_na(_features(design, dataset))
    if not np.isfinite(inputs_na).all():
        row = np.argwhere(~np.isfinite(inputs_na))[0, 0] + 1
        raise DseError(f"Pattern {row} of {dataset.name} is too large to express as a current.")
    return Patterns(inputs_na, _labels(design, dataset))


def fitted_to(design: Design, dataset: Dataset) -> Dataset:
    """The data set with the design's inputs, in their order, and with its classes."""
    features = _features(design, dataset)
    own_shape = dataset.image_shape if features.shape == dataset.features.shape else None
    return replace(
        dataset,
        features=features,
        labels=_labels(design, dataset),
        classes=design.classes,
        feature_names=design.feature_names,
        image_shape=design.input_shape if len(design.input_shape) == 3 else own_shape,
        fitted=True,
    )


def expected_by(design: Design) -> Expected:
    """What a data file must provide for this design."""
    label = None if design.data is None else design.data.label
    series = design.data is not None and design.data.reading.finds_series and 1 in design.input_shape[:-1]
    shape = None if design.source_order is None else design.source_order.shape
    count = design.inputs if shape is None or design.feature_names else math.prod(shape)
    treatment = design.preprocessing.treatment
    return Expected(count, design.feature_names, label, treatment, series=series, shape=shape)


def _features(design: Design, dataset: Dataset) -> Floats:
    width, own = dataset.features.shape[1], design.data
    expected = replace(expected_by(design), count=design.inputs)
    if max(positions(design.feature_names or (), dataset.feature_names or ()), default=-1) < 0:
        if (places := source_places(design, dataset)) is not None:
            if design.feature_names and dataset.feature_names:
                expected.warn_of_order(dataset.name)
            return dataset.features[:, places]
        check_order(design, dataset)
    if width != design.inputs and own is not None:
        # Images as the user has them, for a design that was trained on smaller ones.
        shape = dataset.image_shape or own.image_shape
        sides = 1 if shape and 1 in shape[:2] else 2
        factor = round((width / design.inputs) ** (1 / sides))
        if shape and math.prod(shape) == width == design.inputs * factor**sides:
            kind, block = (
                ("series", f"{factor} steps") if sides == 1 else ("images", f"{factor}×{factor} pixels")
            )
            warn(f"The {kind} of {dataset.name} are averaged over {block} to fit the design.")
            return dataset.as_images(shape, factor).features
    return expected.features_of(dataset)


def _labels(design: Design, dataset: Dataset) -> Ints:
    known = {name_key(name): index for index, name in enumerate(design.classes)}
    known |= {name: index for index, name in enumerate(design.classes)}
    # Numbers stand for output indices only where no class is itself named by a number.
    if not any(re.fullmatch(r"[-+]?[\d.]+", name) for name in design.classes):
        known |= {str(index): index for index in range(len(design.classes))}
    classes = np.array([known.get(name, known.get(name_key(name), -1)) for name in dataset.classes])
    labels = classes[dataset.labels]
    if labels.min() < 0:
        row = int(np.argmin(labels))
        numbered = design.classes == tuple(map(str, range(len(design.classes))))
        remedy = (
            " To name its outputs, run dse import again with --classes A,B,... in their order, or with "
            "--data and a file that has every class."
            if numbered and design.data is None
            else ""
        )
        raise DseError(
            f"Pattern {row + 1} of {dataset.name} has the label '{dataset.classes[dataset.labels[row]]}', "
            f"which is none of the design's classes ({', '.join(design.classes)}).{remedy}"
        )
    return labels
