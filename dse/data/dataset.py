"""`Dataset`: labelled patterns in the user's own units."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dse.arrays import Floats, Ints, freeze_floats, freeze_ints
from dse.data.treatment import Treatment
from dse.errors import DseError


@dataclass(frozen=True)
class Origin:
    """How a data set was made of its files."""

    label: str | None = None  # the column
    left_out: tuple[tuple[str, str], ...] = ()  # a column, and why
    treatments: tuple[str, ...] = ()  # sentences
    test: str | None = None  # what held its own test patterns
    validation: str | None = None  # likewise
    label_file: str | None = None
    group: str | None = None  # the one of the data set's `subjects` by which it is split
    trusted: tuple[str, ...] = ()  # the columns that are inputs on the user's word, or have had their warning


@dataclass(frozen=True, eq=False)
class Dataset:
    """Labelled patterns.

    Args:
        features: (pattern, feature). Images are flattened by row, column and channel.
        labels: (pattern,), indices into `classes`.
        classes: The names of the classes.
        feature_names: The name of each feature, by which it is matched to a design's inputs.
        image_shape: (height, width, channels), if the patterns are images. Series have (steps, 1, channels).
        name: What messages call the data.
        treatment: How the features were made of a table with categories or gaps.
        test_patterns: So many patterns, the last ones, are the data set's own test split.
        origin: What the reader chose, for `summarize`.
        validation_patterns: So many patterns, before those for the test, are its own validation split.
        series: Whether `image_shape` is that of series. Each channel is then scaled by itself.
        glitches_set_scaling: Whether the input scaling goes by all values, as it did in earlier releases.
        rows: (pattern,), the row of each in its file.
        subjects: By column, (pattern,) texts that say whose each pattern is; "" where that is not known.
        bundles: (pattern,), one number for the patterns that must stay in one split and fold.
        ordered: Whether it was split in time order. `bundles` then rise with time.
        fitted: The features are a design's inputs already, in its order.
    """

    features: Floats
    labels: Ints
    classes: tuple[str, ...]
    feature_names: tuple[str, ...] | None = None
    image_shape: tuple[int, ...] | None = None
    name: str = "data"
    treatment: Treatment | None = None
    test_patterns: int = 0
    origin: Origin = Origin()
    validation_patterns: int = 0
    series: bool = False
    glitches_set_scaling: bool = False
    rows: Ints | None = None
    subjects: Mapping[str, np.ndarray] = field(default_factory=dict)
    bundles: Ints | None = None
    ordered: bool = False
    fitted: bool = False

    def __post_init__(self) -> None:
        freeze_floats(self, "features", (None, None))
        patterns, width = self.features.shape
        if not patterns or not width:
            raise DseError(f"{self.name} holds no patterns.")
        freeze_ints(self, "labels", (patterns,), 0, len(self.classes) - 1)
        if self.feature_names is not None and len(self.feature_names) != width:
            raise DseError(f"{self.name} has {width} features but {len(self.feature_names)} feature names.")
        check_image_shape(self.image_shape, width, self.name)
        if min(self.test_patterns, self.validation_patterns) < 0 or self.drawn_patterns < 1:
            raise DseError(f"{self.name} has no patterns beside those for validation and the test.")

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.image_shape or (self.features.shape[1],)

    @property
    def holds_images(self) -> bool:
        return self.image_shape is not None and not self.series

    @property
    def drawn_patterns(self) -> int:
        """So many patterns, the first ones, are in no split of the data set's own."""
        return len(self) - self.validation_patterns - self.test_patterns

    @property
    def groups(self) -> np.ndarray | None:
        """(pattern,): each one's group, if the data is to be split by groups."""
        return self.subjects.get(self.origin.group or "")

    @property
    def row_numbers(self) -> Ints:
        return np.arange(1, len(self) + 1) if self.rows is None else self.rows

    @property
    def column_names(self) -> tuple[str, ...]:
        """For each feature, the column that it comes from."""
        if self.treatment is not None:
            return tuple(column.name for column, _ in self.treatment.inputs)
        return self.feature_names or tuple(f"column {at + 1}" for at in range(self.features.shape[1]))

    @property
    def signals(self) -> Floats:
        """(value, signal): a column for all that shares one scaling. That is a channel, or all pixels."""
        if self.image_shape is None:
            return self.features
        return self.features.reshape(-1, self.image_shape[2] if self.series else 1)

    @property
    def sha256(self) -> str:
        """Hash of the values and labels, so that saving a file in another way keeps it."""
        digest = hashlib.sha256(json.dumps([self.features.shape, self.classes]).encode())
        digest.update((self.features + 0.0).astype("<f8").tobytes())  # + 0.0 turns −0.0 into 0.0
        digest.update(self.labels.astype("<i8").tobytes())
        if self.test_patterns:
            digest.update(f"test {self.test_patterns}".encode())
        if self.validation_patterns:
            digest.update(f"validation {self.validation_patterns}".encode())
        if self.groups is not None:
            digest.update(json.dumps(self.groups.tolist()).encode())
        return digest.hexdigest()

    def take(self, rows: Ints) -> "Dataset":
        return replace(
            self,
            features=self.features[rows],
            labels=self.labels[rows],
            bundles=None if self.bundles is None else self.bundles[rows],
            test_patterns=0,
            validation_patterns=0,
            rows=None,
            subjects={},
        )

    def as_images(self, shape: tuple[int, ...] | None, factor: int = 1) -> "Dataset":
        """Taken as images of this `shape`, if there is one, and then downsampled."""
        return (self if shape is None else replace(self, image_shape=shape)).downsampled(factor)

    def downsampled(self, factor: int) -> "Dataset":
        """Images averaged over blocks of `factor` × `factor` pixels, or series over so many steps."""
        if factor == 1:
            return self
        features, shape = block_means(self.features, self.image_shape, factor, self.name)
        return replace(self, features=features, image_shape=shape, feature_names=None, treatment=None)


def check_image_shape(shape: tuple[int, ...] | None, width: int, name: str) -> None:
    if shape is not None and (len(shape) != 3 or min(shape) < 1 or math.prod(shape) != width):
        raise DseError(f"{name} has {width} features: not images of (height, width, channels) {shape}.")


def block_means(
    images: np.ndarray, shape: tuple[int, ...] | None, factor: int, name: str
) -> tuple[Floats, tuple[int, ...]]:
    """(pattern, pixel) averaged over blocks of `factor` × `factor`, and the shape of the smaller images."""
    if shape is None:
        raise DseError(f"{name} holds no images, so it cannot be downsampled; give its image_shape.")
    check_image_shape(shape, images.shape[1], name)
    height, width, channels = shape
    down, across = (1 if side == 1 and height != width else factor for side in (height, width))
    if height % down or width % across:
        raise DseError(f"Patterns of {height}×{width} cannot be downsampled by {factor}.")
    smaller = (height // down, width // across, channels)
    blocks = images.reshape(len(images), smaller[0], down, smaller[1], across, channels)
    return np.mean(blocks, axis=(2, 4), dtype=np.float64).reshape(len(images), -1), smaller
