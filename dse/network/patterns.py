"""Fit a data set to a design: its columns to the inputs, its labels to the classes."""

import re
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.data import Dataset
from dse.errors import DseError, suggest, warn
from dse.network.design import Design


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


def _key(name: str) -> str:
    return " ".join(name.split()).casefold()


def _features(design: Design, dataset: Dataset) -> Floats:
    width = dataset.features.shape[1]
    if design.feature_names is not None and dataset.feature_names is not None:
        columns = {_key(name): index for index, name in enumerate(dataset.feature_names)}
        columns |= {name: index for index, name in enumerate(dataset.feature_names)}
        found = [columns.get(name, columns.get(_key(name), -1)) for name in design.feature_names]
        if min(found) >= 0:
            return dataset.features[:, found]
        if max(found) >= 0:
            missing = design.feature_names[found.index(-1)]
            spare = [name for index, name in enumerate(dataset.feature_names) if index not in found]
            raise DseError(
                f"{dataset.name} lacks the design's column '{missing}' (it has {width} feature columns; "
                f"the design has {design.inputs} inputs). {suggest(missing, spare)}".strip()
            )
        if width == design.inputs:
            warn(f"No column of {dataset.name} has a name that the design knows; they are taken in order.")
    if width != design.inputs and dataset.image_shape is not None and design.data is not None:
        # Images as the user has them, for a design that was trained on smaller ones.
        factor = round((width / design.inputs) ** 0.5)
        if factor > 1 and width == design.inputs * factor**2:
            warn(
                f"The images of {dataset.name} are averaged over {factor}×{factor} pixels to fit the design."
            )
            return dataset.downsampled(factor).features
    if width != design.inputs:
        raise DseError(
            f"{dataset.name} has {width} feature columns, but the design has {design.inputs} inputs."
        )
    return dataset.features


def _labels(design: Design, dataset: Dataset) -> Ints:
    known = {_key(name): index for index, name in enumerate(design.classes)}
    known |= {name: index for index, name in enumerate(design.classes)}
    # Numbers stand for output indices only where no class is itself named by a number.
    if not any(re.fullmatch(r"[-+]?[\d.]+", name) for name in design.classes):
        known |= {str(index): index for index in range(len(design.classes))}
    classes = np.array([known.get(name, known.get(_key(name), -1)) for name in dataset.classes])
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
