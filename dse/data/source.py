"""`DataSource`: the recipe for a data set and its splits, as a design stores it."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dse.arrays import Ints, check_number, freeze_ints
from dse.data.builtin import BUILT_IN
from dse.data.dataset import Dataset, Origin
from dse.data.expected import Expected
from dse.data.official_split import expected_of, files_in, idx_twin, joined
from dse.data.options import COLUMN_LISTS, RULES, ReadOptions
from dse.data.splits import Splits, split, split_rows
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.resources import locate

if TYPE_CHECKING:
    from dse.data.readers.table_dataset import TrainingRows

DEFAULT_SHARE = 0.2
# Left out of `settings()` unless they are set, so that a sweep that was stored without them can resume.
_ADDED = ("header", *COLUMN_LISTS, "categorical", "missing")


@dataclass(frozen=True)
class DataSource:
    """A data set, how to read it, and how to split it (docs/data.md).

    Args:
        name: A built-in name, a file, or a folder with a training and a test file.
        label: The label's column, or its array in an npz file.
        encoding: The text's encoding, where the file does not mark it.
        decimal: The decimal mark, "." or ",", where the file does not show it.
        sheet: The sheet of a workbook.
        image_shape: (height, width, channels), to take each row as an image.
        downsample: Average images over blocks of so many pixels a side.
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
        rules: The version of the rules that choose the columns and the test split. Default: the newest,
            but 1 for a source that was pinned without stating it.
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

    def __post_init__(self) -> None:
        for key in ("name", "sha256", "test_file"):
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
            object.__setattr__(self, "rules", RULES if self.sha256 is None else 1)
        for key, least in (("downsample", 1), ("seed", 0)):
            if type(getattr(self, key)) is not int or not least <= getattr(self, key) < 2**32:
                raise DseError(f"the data's {key} must be a whole number from {least} up")
        for share, key in zip(self.shares, ("validation", "test"), strict=True):
            check_number(share, f"the data's {key} share", above=0.0)
        if self.test_file is not None and self.test is not None:
            raise DseError("the data has both a test file and a test share; give one of them")
        if self.shares[0] + (0 if self.test_file else self.shares[1]) >= 1:
            raise DseError("the data's validation and test shares leave nothing to train on")
        unused = self._options().for_tables + ["test_file"] * bool(self.test_file)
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

    def load(self, expected: Expected | None = None) -> Dataset:
        """All patterns, those of a test file last. Once the source is pinned, other content is refused.

        With `expected`, a table's columns are chosen and treated to suit a design that exists.
        """
        if self.name in BUILT_IN:
            dataset = BUILT_IN[self.name].load().as_images(self.image_shape, self.downsample)
        else:
            dataset = self._located()._load_files(expected)
        if self.sha256 is not None and self.sha256 != dataset.sha256:
            subject = self.name if self.test_file is None else f"{self.name} or {self.test_file}"
            raise DseError(
                f"{subject} has changed since the design was trained, so its splits are no longer the "
                "design's own. Restore the file, or name the patterns to use with --data."
            )
        return dataset

    def load_for(self, expected: Expected) -> Dataset:
        """The patterns to try on a design: all those of the file, or of the test file if one is named."""
        if self.sha256 is not None:
            return self.load()
        source = self._located() if os.path.isdir(self.name) else self
        dataset = source._read(source.test_file or source.name, expected)
        for sentence in dataset.origin.treatments:  # which a sweep has in its summary
            warn(sentence)
        return dataset

    def splits(self, dataset: Dataset | None = None) -> Splits:
        """The splits of `dataset`, which is this source's content and is loaded if not given."""
        return split(self.load() if dataset is None else dataset, *self.shares, self.seed)

    def pinned(self, dataset: Dataset) -> "DataSource":
        """This source with its content's hash, its shares and absolute paths: what a design stores."""
        validation, test = self.shares
        if self.name in BUILT_IN:
            return replace(self, validation=validation, test=test, sha256=dataset.sha256)
        source = self._located()
        return replace(
            source,
            name=os.path.abspath(source.name),
            test_file=source.test_file and os.path.abspath(source.test_file),
            label=self.label if self.rules == 1 else dataset.origin.label or self.label,
            validation=validation,
            test=None if dataset.test_patterns else test,
            sha256=dataset.sha256,
        )

    def settings(self) -> dict[str, Any]:
        """The options as JSON values, without paths and the hash."""
        entries = {key: list(item) if isinstance(item, tuple) else item for key, item in asdict(self).items()}
        unset = [key for key in _ADDED if entries[key] in (None, [])]
        hidden = ("name", "sha256", "test_file", "rules", *unset)
        return {key: value for key, value in entries.items() if key not in hidden}

    def files(self) -> dict[str, Path]:
        """Every file that is read, by the name that its copy must have for `copied_to`."""
        if self.name in BUILT_IN:
            return {}
        from dse.data.readers import source_files

        source = self._located()
        found = {path.name: path for path in source_files(source.name)}
        if source.test_file is not None:
            found |= {source._test_prefix + path.name: path for path in source_files(source.test_file)}
        return found

    def copied_to(self, folder: PathLike | None = None) -> "DataSource":
        """This pinned source, reading copies of its `files` in `folder`; without one, by their bare names."""
        if self.name in BUILT_IN:
            return self
        place = Path(folder or "")
        test_file = self.test_file and str(place / (self._test_prefix + Path(self.test_file).name))
        return replace(self, name=str(place / Path(self.name).name), test_file=test_file)

    @property
    def _test_prefix(self) -> str:
        return "test-" * (Path(self.test_file or "").name.casefold() == Path(self.name).name.casefold())

    def _located(self) -> "DataSource":
        """With a folder's files, or the test file that belongs to an IDX file, named outright."""
        path = Path(self.name)
        if os.path.isdir(path):
            train, test = files_in(path)
        elif self.rules != 1 and self.test is None and self.sha256 is None:
            train, test = path, idx_twin(path)
        else:
            return self
        name = self.name if train == path else os.path.abspath(train)
        return replace(self, name=name, test_file=self.test_file or (os.path.abspath(test) if test else None))

    def _load_files(self, expected: Expected | None) -> Dataset:
        def training_rows(labels: Ints, classes: Sequence[str]) -> Ints:
            test = 0.0 if self.test_file else self.shares[1]
            return split_rows(labels, classes, Path(self.name).name, self.shares[0], test, self.seed)[0]

        dataset = self._read(self.name, expected, training_rows)
        if dataset.test_patterns and (self.rules == 1 or self.test is not None or self.test_file):
            dataset = replace(dataset, test_patterns=0, origin=Origin())
        if self.test_file is None:
            return dataset
        return joined(dataset, self._read(self.test_file, expected_of(dataset)))

    def _read(self, name: str, expected: Expected | None, rows: "TrainingRows | None" = None) -> Dataset:
        from dse.data.readers.formats import read_patterns  # pyarrow is slow to import

        if name == self.test_file and not os.path.exists(name):
            raise DseError(f"The test file {name} does not exist.")
        path = locate(name, "data set", {known: Path(known) for known in BUILT_IN})
        return read_patterns(path, self._options(), expected, rows)

    def _options(self) -> ReadOptions:
        stated = {each.name: getattr(self, each.name) for each in fields(ReadOptions) if each.name != "quiet"}
        return ReadOptions(**stated, quiet=self.sha256 is not None)
