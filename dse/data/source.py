"""`DataSource`: the recipe for a data set and its splits, as a design stores it."""

import os
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dse.arrays import Ints, check_number, freeze_ints
from dse.data.builtin import BUILT_IN
from dse.data.companions import LABEL_WORDS, SUBJECT_WORDS, companion, files_in, idx_twin, labels_like
from dse.data.dataset import Dataset
from dse.data.expected import Expected
from dse.data.giveaways import giveaways
from dse.data.own_parts import expected_of, joined, without_parts
from dse.data.read_options import COLUMN_LISTS, ReadOptions, option
from dse.data.rules import RULES, UNSTATED, Rules, rules_of
from dse.data.splits import ORDERS, TRAIN, Splits, split
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.resources import locate

if TYPE_CHECKING:
    from dse.data.readers.table_dataset import TrainingRows

DEFAULT_SHARE = 0.2
# The fields that name a file of patterns, each with the one that names the file of its labels.
LABELS_OF = {"name": "label_file", "test_file": "test_label_file", "validation_file": "validation_label_file"}
FILE_KEYS = (*LABELS_OF, *LABELS_OF.values())
# Left out of `settings()` unless they are set, so that a sweep that was stored without them can resume.
_ADDED = ("header", *COLUMN_LISTS, "categorical", "missing", "group", "split")


@dataclass(frozen=True)
class DataSource:
    """A data set, how to read it, and how to split it (docs/data.md).

    Args:
        name: A built-in name, a file, or a folder with a training file and those of other splits.
        label: The label's column, or its array in an npz file. `A,B,C` are one-hot columns.
        encoding: The text's encoding, where the file does not mark it.
        decimal: The decimal mark, "." or ",", where the file does not show it.
        sheet: The sheet of a workbook.
        image_shape: (height, width, channels), to take each row as an image; (steps, 1, channels) for series.
        downsample: Average images over blocks of so many pixels a side, or series over so many steps.
        validation: The share of the validation split. Default: a built-in set's own, else 0.2.
        test: The share of the test split, with the same default. Data with its own test part keeps that.
        seed: The seed of the splits.
        sha256: The hash of the patterns, which `pinned` sets. Other content is then refused.
        header: Whether a table's first row names its columns. None tells it from the rows.
        drop: Columns to leave out, by name; without a header, by number from 1.
        keep: Columns that are inputs although they look like a counter, an identifier or a label.
        categorical: For columns of text: "one-hot" makes an input of each category, "drop" leaves them out.
        categories: Columns that are one-hot encoded whatever they hold, such as numeric codes.
        missing: For gaps: fill in the training split's "median" or "mean", or "drop" their rows.
        test_file: A file that is the test split, in place of a share of `name`.
        rules: The version of the rules that choose the columns, splits and scaling. Default: the newest,
            but 1 for a source that was pinned without stating it.
        group: The column of a subject, device or recording, whose rows stay in one split and one fold.
        split: "ordered" holds out the last rows, or the last groups. The default is "random".
        validation_file: A file that is the validation split.
        label_file: A file with the label of each pattern of `name`.
        test_label_file, validation_label_file: The same for those files. Default: found by their names.
    """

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
    header: bool | None = None
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    categorical: str | None = None
    categories: tuple[str, ...] = ()
    missing: str | None = None
    test_file: str | None = None
    rules: int | None = None
    group: str | None = None
    split: str | None = None
    validation_file: str | None = None
    label_file: str | None = None
    test_label_file: str | None = None
    validation_label_file: str | None = None

    def __post_init__(self) -> None:
        for key in ("sha256", *FILE_KEYS):
            if isinstance(getattr(self, key), os.PathLike):
                object.__setattr__(self, key, os.path.abspath(getattr(self, key)))
            if not isinstance(getattr(self, key), str if key == "name" else str | None):
                raise DseError(f"the data's {key} must be text")
        if self.image_shape is not None:
            freeze_ints(self, "image_shape", (None,), 0, 2**31)
            object.__setattr__(self, "image_shape", tuple(map(int, self.image_shape)))
        for key in COLUMN_LISTS:
            if isinstance(names := getattr(self, key), list | str):
                object.__setattr__(self, key, (names,) if isinstance(names, str) else tuple(names))
        if self.rules is None:
            object.__setattr__(self, "rules", RULES if self.sha256 is None else UNSTATED)
        if self.split not in (None, *ORDERS):
            raise DseError(f"the data's split is {' or '.join(ORDERS)}, not {self.split!r}")
        if self.split == "random":
            object.__setattr__(self, "split", None)
        for key, least in (("downsample", 1), ("seed", 0)):
            if type(getattr(self, key)) is not int or not least <= getattr(self, key) < 2**32:
                raise DseError(f"the data's {key} must be a whole number from {least} up")
        for share, key in zip(self.shares, ("validation", "test"), strict=True):
            check_number(share, f"the data's {key} share", above=0.0)
        for part in ("validation", "test"):
            if getattr(self, f"{part}_file") is not None and getattr(self, part) is not None:
                raise DseError(f"the data has both a {part} file and a {part} share; give one of them")
        if self.shares[0] * (not self.validation_file) + self.shares[1] * (not self.test_file) >= 1:
            raise DseError("the data's validation and test shares leave nothing to train on")
        unused = self._options().for_tables + [key for key in (*FILE_KEYS[1:], "group") if getattr(self, key)]
        if self.name == "mnist-full" and self.test not in (None, BUILT_IN[self.name].test):
            raise DseError("'mnist-full' keeps its official test set; 'mnist' takes a test share")
        if self.name in BUILT_IN and unused:
            raise DseError(f"the data's {unused[0]} is for files, and '{self.name}' is built in")

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of the validation and the test split."""
        known = BUILT_IN.get(self.name)
        validation, test = (known.validation, known.test) if known else (DEFAULT_SHARE, DEFAULT_SHARE)
        return (
            validation if self.validation is None else self.validation,
            test if self.test is None else self.test,
        )

    @property
    def identity(self) -> list[Any]:
        """What tells a pinned source's patterns and splits from any other's, as JSON values."""
        return [self.sha256, *self.shares, self.seed, *filter(None, [self.split])]

    @property
    def reading(self) -> Rules:
        return rules_of(self.rules)

    @property
    def paths(self) -> dict[str, str]:
        """The files that it names, by their fields."""
        keys = () if self.name in BUILT_IN else FILE_KEYS
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    def load(self, expected: Expected | None = None) -> Dataset:
        """All patterns, those of a test file last. Once the source is pinned, other content is refused.

        With `expected`, a table's columns are chosen and treated to suit a design that exists.
        """
        if self.name in BUILT_IN:
            dataset = BUILT_IN[self.name].load().as_images(self.image_shape, self.downsample)
        else:
            dataset = self._located()._load_files(expected)
            if os.path.isdir(self.name) and not dataset.validation_patterns:
                for path in files_in(Path(self.name))["val"]:
                    warn(f"{path} is not read, as the experiment is of an earlier format_version.")
        if not self.reading.scales_without_glitches:
            dataset = replace(dataset, glitches_set_scaling=True)
        if self.sha256 is None:
            for sentence in giveaways(dataset):
                warn(sentence)
        elif self.sha256 != dataset.sha256:
            subject = " or ".join(self.paths.values()) or self.name
            raise DseError(
                f"{subject} has changed since the design was trained, so its splits are no longer the "
                "design's own. Restore the file, or name the patterns to use with --data."
            )
        return dataset

    def load_for(self, expected: Expected) -> Dataset:
        """The patterns to try on a design: all those of the file, or of the test file if one is named."""
        if self.sha256 is not None:
            return self.load()
        source = self._located(with_twin=False)
        dataset = source._read("test_file" if source.test_file else "name", expected)
        for sentence in dataset.origin.treatments:  # which a sweep has in its summary
            warn(sentence)
        return dataset

    def splits(self, dataset: Dataset | None = None) -> Splits:
        """The splits of `dataset`, which is this source's content and is loaded if not given."""
        dataset = self.load() if dataset is None else dataset
        # The built-in sets have the same splits in every release, so that designs can be compared on them.
        together = self.reading.keeps_copies_together and self.name not in BUILT_IN
        return split(dataset, *self.shares, self.seed, self.split == "ordered", together)

    def pinned(self, dataset: Dataset) -> "DataSource":
        """This source with its content's hash, its shares and absolute paths: what a design stores."""
        validation, test = self.shares
        if self.name in BUILT_IN:
            return replace(self, validation=validation, test=test, sha256=dataset.sha256)
        source = self._located()
        return replace(
            source.with_paths({key: os.path.abspath(path) for key, path in source.paths.items()}),
            label=(self.reading.judges_columns and dataset.origin.label) or self.label,
            validation=None if dataset.validation_patterns else validation,
            test=None if dataset.test_patterns else test,
            sha256=dataset.sha256,
        )

    def settings(self) -> dict[str, Any]:
        """The options as JSON values, without paths and the hash."""
        entries = {key: list(item) if isinstance(item, tuple) else item for key, item in asdict(self).items()}
        unset = [key for key in _ADDED if entries[key] in (None, [])]
        hidden = ("sha256", "rules", *FILE_KEYS, *unset)
        return {key: value for key, value in entries.items() if key not in hidden}

    def files(self) -> dict[str, Path]:
        """Every file that is read, by the name that its copy must have for `copied_to`."""
        if self.name in BUILT_IN:
            return {}
        from dse.data.readers import source_files

        source, found = self._located(), dict[str, Path]()
        for key, copy in source.copied_to().paths.items():
            path = Path(source.paths[key])
            paths = [*source_files(path), source._subject_file(key)] if key in LABELS_OF else [path]
            found |= {copy.removesuffix(path.name) + each.name: each for each in paths if each}
        return found

    def copied_to(self, folder: PathLike | None = None) -> "DataSource":
        """This pinned source, reading copies of its `files` in `folder`; without one, by their bare names."""
        names: dict[str, str] = {}
        for key, path in self.paths.items():
            taken = Path(path).name.casefold() in map(str.casefold, names.values())
            names[key] = f"{key.removesuffix('_file')}-" * taken + Path(path).name
        return self.with_paths({key: str(Path(folder or "") / name) for key, name in names.items()})

    def with_paths(self, paths: dict[str, Any]) -> "DataSource":
        return replace(self, **paths)

    def _located(self, with_twin: bool = True) -> "DataSource":
        """With all files named outright: a folder's, an IDX file's test file, and those of the labels."""
        path, rules, found = Path(self.name), self.reading, dict[str, Path | None]()
        if is_folder := os.path.isdir(path):
            parts = files_in(path)
            found = {"name": parts["train"][0], "test_file": next(iter(parts["test"]), None)}
            if parts["val"] and not self.validation_file and rules.keeps_validation_part:
                if len(parts["val"]) > 1:
                    raise DseError(f"{path} has several validation files. Name one with --validation-file.")
                found["validation_file"] = parts["val"][0]
        elif self.sha256 is not None:
            return self
        elif with_twin and rules.keeps_test_part and self.test is None:
            found = {"test_file": idx_twin(path)}
        found = {
            key: each for key, each in found.items() if each and (key == "name" or key not in self.paths)
        }
        source = self.with_paths({key: os.path.abspath(str(each)) for key, each in found.items()})
        if source.label_file is None and rules.finds_labels and (is_folder or self.label is None):
            labels = companion(Path(source.name), LABEL_WORDS, only_of_x=not is_folder)
            source = replace(source, label_file=os.path.abspath(labels) if labels else None)
        return source._with_all_labels()

    def _with_all_labels(self) -> "DataSource":
        found = {}
        for key, part in (("test_file", "test"), ("validation_file", "val")):
            path, labels = getattr(self, key), getattr(self, LABELS_OF[key])
            if labels and not path:
                raise DseError(f"The data has a {LABELS_OF[key]}, but no {key}.")
            if self.label_file and path and not labels and os.path.exists(path):
                twin = labels_like(Path(self.label_file), Path(path), part) or companion(
                    Path(path), LABEL_WORDS
                )
                if twin is None:
                    how = (
                        option(LABELS_OF[key])
                        if part == "test"
                        else f"`{LABELS_OF[key]}` in an experiment file"
                    )
                    raise DseError(f"The labels of {path} are not found. Name them with {how}.")
                found[LABELS_OF[key]] = os.path.abspath(twin)
        return self.with_paths(found)

    def _subject_file(self, key: str) -> Path | None:
        """Where labels have a file of their own, subjects may too: `subject_train.txt` for `X_train.txt`."""
        words = SUBJECT_WORDS if self.group is None else [self.group]
        return companion(Path(self.paths[key]), words) if LABELS_OF[key] in self.paths else None

    def _load_files(self, expected: Expected | None) -> Dataset:
        def training_rows(table: Dataset) -> Ints:
            shares = self.shares[0] * (not self.validation_file), self.shares[1] * (not self.test_file)
            parts = split(table, *shares, self.seed, self.split == "ordered", rules.keeps_copies_together)
            return np.flatnonzero(parts.part_of == TRAIN)

        rules = self.reading
        dataset = without_parts(
            self._read("name", expected, training_rows),
            validation=not rules.keeps_validation_part or bool(self.validation or self.validation_file),
            test=not rules.keeps_test_part or bool(self.test or self.test_file),
        )
        if self.group is not None and dataset.groups is None:
            raise DseError(f"{self.name} has no column or array '{self.group}' to group its patterns by.")
        if self.validation_file is not None:
            dataset = joined(dataset, self._read("validation_file", expected_of(dataset)), "validation")
        if self.test_file is not None:
            dataset = joined(dataset, self._read("test_file", expected_of(dataset)), "test")
        return dataset

    def _read(self, key: str, expected: Expected | None, rows: "TrainingRows | None" = None) -> Dataset:
        from dse.data.readers.formats import read_patterns  # pyarrow is slow to import

        for each in (key, LABELS_OF[key]):
            if each != "name" and each in self.paths and not os.path.exists(self.paths[each]):
                raise DseError(f"The {each.replace('_', ' ')} {self.paths[each]} does not exist.")
        path = locate(self.paths[key], "data set", {known: Path(known) for known in BUILT_IN})
        labels = Path(self.paths[LABELS_OF[key]]) if LABELS_OF[key] in self.paths else None
        return read_patterns(path, self._options(), expected, rows, labels, self._subject_file(key))

    def _options(self) -> ReadOptions:
        own: dict[str, Any] = {"rules": self.reading, "ordered": self.split == "ordered"}
        own["quiet"] = self.sha256 is not None
        stated = {each.name: getattr(self, each.name) for each in fields(ReadOptions) if each.name not in own}
        return ReadOptions(**stated, **own)
