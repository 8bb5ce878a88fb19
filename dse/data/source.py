"""`DataSource`: the recipe for a data set and its splits, as a design stores it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from dse.arrays import check_number
from dse.data.builtin import BUILT_IN
from dse.data.dataset import Dataset
from dse.data.splits import Splits, split
from dse.errors import DseError
from dse.resources import locate

DEFAULT_SHARE = 0.2


@dataclass(frozen=True)
class DataSource:
    """`name` is a built-in name or a path. The shares default to a built-in set's own, else to 0.2."""

    name: str
    label: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    image_shape: tuple[int, ...] | None = None
    downsample: int = 1
    validation: float | None = None
    test: float | None = None
    seed: int = 0
    sha256: str | None = None

    def __post_init__(self) -> None:
        for key in ("name", "label", "encoding", "decimal", "sheet", "sha256"):
            if not isinstance(getattr(self, key), str if key == "name" else str | None):
                raise DseError(f"the data's {key} must be text")
        if self.image_shape is not None:
            object.__setattr__(self, "image_shape", tuple(map(int, self.image_shape)))
        for key, least in (("downsample", 1), ("seed", 0)):
            if type(getattr(self, key)) is not int or not least <= getattr(self, key) < 2**32:
                raise DseError(f"the data's {key} must be a whole number from {least} up")
        for share, key in zip(self.shares, ("validation", "test"), strict=True):
            check_number(share, f"the data's {key} share", above=0.0)
        if sum(self.shares) >= 1:
            raise DseError("the data's validation and test shares leave nothing to train on")

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of the validation and the test split."""
        known = BUILT_IN.get(self.name)
        validation, test = (known.validation, known.test) if known else (DEFAULT_SHARE, DEFAULT_SHARE)
        return (
            validation if self.validation is None else self.validation,
            test if self.test is None else self.test,
        )

    def load(self) -> Dataset:
        """All patterns. Once the source is pinned, other content is refused."""
        if self.name in BUILT_IN:
            dataset = BUILT_IN[self.name].load()
        else:
            from dse.data.readers import read_dataset

            path = locate(self.name, "data set", {name: Path(name) for name in BUILT_IN})
            dataset = read_dataset(
                path, label=self.label, encoding=self.encoding, decimal=self.decimal, sheet=self.sheet
            )
        if self.image_shape is not None:
            dataset = replace(dataset, image_shape=self.image_shape)
        dataset = dataset.downsampled(self.downsample)
        if self.sha256 not in (None, dataset.sha256):
            raise DseError(
                f"{self.name} has changed since the design was trained, so its splits are no longer the "
                "design's own. Restore the file, or name the patterns to use with --data."
            )
        return dataset

    def splits(self, dataset: Dataset | None = None) -> Splits:
        """The splits of `dataset`, which is this source's content and is loaded if not given."""
        return split(self.load() if dataset is None else dataset, *self.shares, self.seed)

    def pinned(self, dataset: Dataset) -> "DataSource":
        """This source with its content's hash, its shares and an absolute path: what a design stores."""
        validation, test = self.shares
        name = self.name if self.name in BUILT_IN else os.path.abspath(self.name)
        return replace(self, name=name, validation=validation, test=test, sha256=dataset.sha256)
