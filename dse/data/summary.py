"""`DataSummary`: what a sweep makes of its data, for the user to check."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dse.data.caveats import split_caveats
from dse.data.giveaways import giveaways
from dse.data.splits import Splits, is_recorded_by_class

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
    split: str = ""  # how the splits were made, in a sentence
    label_file: str | None = None
    series: dict[str, int] | None = None  # its steps and channels
    warnings: list[str] = field(default_factory=list)  # why figures on these splits may mislead

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def provenance(self) -> dict[str, Any]:
        """What a design records of it, so that its figures are never passed on without this."""
        return {"split": self.split, "data_warnings": self.warnings}

    def lines(self) -> list[str]:
        train, validation, test = self.sizes.values()
        counts = [f"{name} ({count:,})" for name, count in self.classes.items()]
        if len(counts) > LISTED:
            counts[LISTED - 1 :] = [f"and {len(counts) - LISTED + 1} more"]
        kept = "" if self.test_origin is None else f" (from {self.test_origin})"
        shape = " ({steps:,} steps of {channels} channel(s))".format(**self.series) if self.series else ""
        label = f"the column '{self.label}'" if self.label else self.label_file and f"from {self.label_file}"
        lines = [
            f"Data: {self.name}, with {self.inputs:,} inputs{shape}; {train:,} patterns for training, "
            f"{validation:,} for validation and {test:,} for the test{kept}. {self.split}".strip(),
            (f"Label: {label}, with the classes " if label else "Classes: ") + f"{', '.join(counts)}.",
        ]
        if label:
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
        split=split_sentence(splits),
        label_file=train.origin.label_file,
        series={"steps": len(train.signals) // len(train), "channels": train.signals.shape[1]}
        if train.series
        else None,
        warnings=([] if splits.whole is None else giveaways(splits.whole)) + split_caveats(splits),
    )


def split_sentence(splits: Splits) -> str:
    """How the splits were made."""
    data = splits.whole
    if data is None or data.bundles is None or splits.part_of is None:
        return ""
    own = {"validation": data.origin.validation, "test": data.origin.test}
    sentences = [f"The {part} split is {name}." for part, name in own.items() if name]
    drawn, size = [part for part, name in own.items() if not name], data.drawn_patterns
    subject = f"The {' and '.join(drawn)} split{'s are' if len(drawn) > 1 else ' is'}"
    if drawn and data.groups is not None:
        counts = (len(np.unique(data.groups[:size][splits.part_of[:size] == part])) for part in range(3))
        parts = ("training", "validation", "the test")
        listed = ", ".join(
            f"{count:,} for {part}" for count, part in zip(counts, parts, strict=True) if count
        )
        manner = "the last ones in the file" if data.ordered else "drawn at random"
        sentences.append(f"{subject} whole groups of '{data.origin.group}', {manner}: {listed}.")
    elif drawn:
        manner = "rows drawn at random from each class"
        if data.ordered:
            manner = (
                f"the last rows{' of each class' * is_recorded_by_class(data.labels[:size])}, in time order"
            )
        copies = size - len(np.unique(data.bundles[:size]))
        together = f"; {copies:,} of {size:,} rows repeat another, and stay in its split" * bool(copies)
        sentences.append(f"{subject} {manner}{together}.")
    return " ".join(sentences)
