"""The map from a user's features to input currents, in unit currents."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, check_number, freeze_floats
from dse.data.dataset import Dataset
from dse.data.glitches import glitches_in
from dse.data.treatment import Treatment
from dse.errors import DseError

Scaling = Literal["standard", "minmax", "window", "none"]
STANDARD_CLIP = 3.0
CLOSE_SHARE, CLOSE_CALLS_AT = 0.15, 0.3  # of the patterns, and of a window


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """units = clip((feature − offset) · scale). The clip is the input converter's full scale.

    With a `treatment`, the features are made of a table's columns by that.
    """

    offset: Floats  # (feature,)
    scale: Floats  # (feature,)
    clip: tuple[float, float] | None = None
    treatment: Treatment | None = None

    def __post_init__(self) -> None:
        freeze_floats(self, "offset", (None,))
        freeze_floats(self, "scale", self.offset.shape)
        if self.treatment is not None and len(self.treatment.inputs) != len(self.offset):
            raise DseError(f"the treatment does not give {len(self.offset)} features")
        if self.clip is not None:
            if not isinstance(self.clip, list | tuple | np.ndarray) or len(self.clip) != 2:
                raise DseError("the input clip must be a lower and an upper limit")
            low, high = self.clip
            check_number(low, "the lower input clip")
            check_number(high, "the upper input clip", above=low)
            object.__setattr__(self, "clip", (float(low), float(high)))

    @classmethod
    def identity(cls, features: int) -> "Preprocessing":
        return cls(np.zeros(features), np.ones(features))

    def apply(self, features: ArrayLike) -> Floats:
        """(pattern, feature) → (pattern, feature), in unit currents."""
        units = (np.asarray(features, dtype=np.float64) - self.offset) * self.scale
        return units if self.clip is None else np.clip(units, *self.clip)


def fit_preprocessing(train: Dataset, scaling: Scaling, share: float = 1.0) -> Preprocessing:
    """`standard`: zero mean and unit variance, clipped at ±3. `minmax`: onto [0, 1].
    `window`: at most six standard deviations onto [0, 1], either way round, so that close calls lie near 0.
    A mirror's error grows with its current, and they can bear least of it.

    All pixels share one map, and so do the steps of a channel. Glitches have no say in it.
    A `share` below 1 raises the gain, so that the clip is reached by that share of the way.
    """
    width = train.features.shape[1]
    if scaling == "none":
        return replace(Preprocessing.identity(width), treatment=train.treatment)
    values, usual = train.signals, np.array(True)
    if not train.glitches_set_scaling and (odd := glitches_in(train)).any():
        usual = ~odd
    low = values.min(axis=0, where=usual, initial=np.inf)
    extent = values.max(axis=0, where=usual, initial=-np.inf) - low
    if scaling == "standard":
        offset, spread = values.mean(axis=0, where=usual), share * values.std(axis=0, where=usual)
        clip = -STANDARD_CLIP, STANDARD_CLIP
    elif scaling == "minmax":
        offset, spread, clip = low, share * extent, (0.0, 1.0)
    elif scaling == "window":
        mean, deviation = values.mean(axis=0, where=usual), values.std(axis=0, where=usual)
        close = np.clip(np.median(_close_calls(train, mean, deviation).signals, axis=0), low, low + extent)
        span = 2 * STANDARD_CLIP * share * deviation * np.where(mean < close, -1, 1)
        offset = np.clip(close - CLOSE_CALLS_AT * span, low, low + extent)
        spread, clip = np.clip(offset + span, low, low + extent) - offset, (0.0, 1.0)
    else:
        raise DseError(f"Unknown scaling '{scaling}'; choose standard, minmax, window or none.")
    # A feature that is constant in training has taught the network nothing: it is switched off.
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=(extent > 0) & (spread != 0))
    return Preprocessing(np.resize(offset, width), np.resize(scale, width), clip, train.treatment)


def _close_calls(train: Dataset, mean: Floats, deviation: Floats) -> Dataset:
    """The patterns that lie most evenly between the two nearest centres of classes."""
    mean, deviation = (np.resize(each, train.features.shape[1]) for each in (mean, deviation))
    units = np.clip(
        (train.features - mean) / np.where(deviation > 0, deviation, 1), -STANDARD_CLIP, STANDARD_CLIP
    )
    present, labels = np.unique(train.labels, return_inverse=True)
    centres = np.array([units[train.labels == each].mean(axis=0) for each in present])
    scaled = centres / ((units - centres[labels]).var(axis=0) + 0.01)
    scores = np.sort(units @ scaled.T - (centres * scaled).sum(axis=1) / 2, axis=1)
    order = np.argsort(np.ptp(scores[:, -2:], axis=1), kind="stable")
    return train.take(order[: math.ceil(CLOSE_SHARE * len(order))])
