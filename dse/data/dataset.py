"""`Dataset`: labelled patterns in the user's own units."""

import hashlib
import json
import math
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints, freeze_floats, freeze_ints
from dse.errors import DseError


@dataclass(frozen=True, eq=False)
class Dataset:
    """Images are flattened by row, column and channel; `image_shape` is (height, width, channels)."""

    features: Floats  # (pattern, feature)
    labels: Ints  # (pattern,), indices into `classes`
    classes: tuple[str, ...]
    feature_names: tuple[str, ...] | None = None
    image_shape: tuple[int, ...] | None = None
    name: str = "data"

    def __post_init__(self) -> None:
        freeze_floats(self, "features", (None, None))
        patterns, width = self.features.shape
        if not patterns or not width:
            raise DseError(f"{self.name} holds no patterns.")
        freeze_ints(self, "labels", (patterns,), 0, len(self.classes) - 1)
        if self.feature_names is not None and len(self.feature_names) != width:
            raise DseError(f"{self.name} has {width} features but {len(self.feature_names)} feature names.")
        shape = self.image_shape
        if shape is not None and (len(shape) != 3 or min(shape) < 1 or math.prod(shape) != width):
            raise DseError(
                f"{self.name} has {width} features: not images of (height, width, channels) {shape}."
            )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.image_shape or (self.features.shape[1],)

    @property
    def sha256(self) -> str:
        """Hash of the values and labels, so that saving a file in another way keeps it."""
        digest = hashlib.sha256(json.dumps([self.features.shape, self.classes]).encode())
        digest.update((self.features + 0.0).astype("<f8").tobytes())  # + 0.0 turns −0.0 into 0.0
        digest.update(self.labels.astype("<i8").tobytes())
        return digest.hexdigest()

    def take(self, rows: Ints) -> "Dataset":
        return replace(self, features=self.features[rows], labels=self.labels[rows])

    def downsampled(self, factor: int) -> "Dataset":
        """Images averaged over blocks of `factor` × `factor` pixels."""
        if factor == 1:
            return self
        if self.image_shape is None:
            raise DseError(f"{self.name} holds no images, so it cannot be downsampled; give its image_shape.")
        height, width, channels = self.image_shape
        if height % factor or width % factor:
            raise DseError(f"Images of {height}×{width} cannot be downsampled by {factor}.")
        shape = (height // factor, width // factor, channels)
        blocks = self.features.reshape(len(self), shape[0], factor, shape[1], factor, channels)
        features = np.mean(blocks, axis=(2, 4)).reshape(len(self), -1)
        return replace(self, features=features, image_shape=shape, feature_names=None)
