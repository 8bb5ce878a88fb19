"""`DataSummary`: what a sweep makes of its data, for the user to check."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dse.data.splits import Splits

LISTED = 12


@dataclass(frozen=True)
class DataSummary:
    name: str
    label: str | None  # the column; None for data that is no table
    inputs: int
    classes: dict[str, int]  # patterns of each, in all splits
    left_out: dict[str, str]  # why, by column
    treatments: list[str]  # a sentence for each
    sizes: dict[str, int]  # patterns in train, validation and test
    test_origin: str | None  # what holds the test split, unless it is drawn from the other patterns

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def lines(self) -> list[str]:
        train, validation, test = self.sizes.values()
        counts = [f"{name} ({count:,})" for name, count in self.classes.items()]
        if len(counts) > LISTED:
            counts[LISTED - 1 :] = [f"and {len(counts) - LISTED + 1} more"]
        kept = "" if self.test_origin is None else f" (from {self.test_origin})"
        lines = [
            f"Data: {self.name}, with {self.inputs:,} inputs; {train:,} patterns for training, "
            f"{validation:,} for validation and {test:,} for the test{kept}.",
            ("Classes: " if self.label is None else f"Label: the column '{self.label}', with the classes ")
            + f"{', '.join(counts)}.",
        ]
        if self.label is not None:
            reasons = "; ".join(f"'{column}', which {why}" for column, why in self.left_out.items())
            lines.append(f"Columns left out: {reasons or 'none'}.")
        return lines + self.treatments


def summarize(splits: Splits) -> DataSummary:
    """The label, the classes, the columns left out and the treatments behind these splits."""
    train, parts = splits.train, {"train": splits.train, "validation": splits.validation, "test": splits.test}
    counts = np.bincount(
        np.concatenate([part.labels for part in parts.values()]), minlength=len(train.classes)
    )
    return DataSummary(
        name=train.name,
        label=train.origin.label,
        inputs=train.features.shape[1],
        classes=dict(zip(train.classes, counts.tolist(), strict=True)),
        left_out=dict(train.origin.left_out),
        treatments=list(train.origin.treatments),
        sizes={name: len(part) for name, part in parts.items()},
        test_origin=train.origin.test,
    )
