"""Groups of options that several commands share. A command takes a group as one parameter."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.errors import DseError

if TYPE_CHECKING:
    from dse.data import DataSource


def _option(flag: str, help: str, metavar: str | None = None, panel: str = "Reading a data file") -> Any:
    return typer.Option(flag, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


def _split_option(flag: str, help: str, metavar: str) -> Any:
    return _option(flag, help, metavar, "Splitting the data")


LabelOption = Annotated[
    str | None,
    _option(
        "--label",
        "The label column, or one-hot A,B,C. Default: one named label, class or target, else the last.",
        "COLUMN",
    ),
]
EncodingOption = Annotated[str | None, _option("--encoding", "The file's encoding, such as cp1252.")]
DecimalOption = Annotated[str | None, _option("--decimal", "The file's decimal mark: '.' or ','.")]
SheetOption = Annotated[str | None, _option("--sheet", "The sheet of an xlsx file.")]


class Group:
    """The fields of a subclass are options, and are None unless the user sets them."""

    def _stated(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None and value != []}


@dataclass(frozen=True)
class Splitting(Group):
    group: Annotated[
        str | None,
        _split_option(
            "--group", "Keep the rows of each subject, device or recording in one split.", "COLUMN"
        ),
    ] = None
    split: Annotated[
        str | None,
        _split_option("--split", "Draw the splits at random, or hold out the last rows.", "random|ordered"),
    ] = None
    test_file: Annotated[
        str | None,
        _split_option("--test-file", "A file that is the test split, such as an official one.", "FILE"),
    ] = None
    test_label_file: Annotated[
        str | None,
        _split_option("--test-label-file", "The test file's labels. Default: found by its name.", "FILE"),
    ] = None
    validation_file: Annotated[
        str | None, _split_option("--validation-file", "A file that is the validation split.", "FILE")
    ] = None
    validation_share: Annotated[
        float | None, _split_option("--validation-share", "The validation split's share.", "SHARE")
    ] = None
    test_share: Annotated[
        float | None, _split_option("--test-share", "The test split's share, without a test file.", "SHARE")
    ] = None
    image_shape: Annotated[
        str | None,
        _split_option(
            "--image-shape", "Take each row as an image, or as a series: STEPS,1,CHANNELS.", "H,W,C"
        ),
    ] = None
    downsample: Annotated[
        int | None,
        _split_option("--downsample", "Average images over N×N pixels, or series over N steps.", "N"),
    ] = None

    def given(self) -> dict[str, Any]:
        """What the user set, as fields of a `DataSource`."""
        stated = {key.removesuffix("_share"): value for key, value in self._stated().items()}
        if self.image_shape is not None:
            stated["image_shape"] = image_shape(self.image_shape, "--image-shape")
        return stated


@dataclass(frozen=True)
class Reading(Group):
    label: LabelOption = None
    label_file: Annotated[str | None, _option("--label-file", "A file with each row's label.", "FILE")] = None
    drop: Annotated[list[str] | None, _option("--drop", "Columns to leave out.", "A,B,...")] = None
    keep: Annotated[
        list[str] | None,
        _option("--keep", "Columns that are inputs, though they look like a counter or a label.", "A,B,..."),
    ] = None
    categorical: Annotated[
        str | None, _option("--categorical", "What to do with columns of text.", "one-hot|drop")
    ] = None
    categories: Annotated[
        list[str] | None, _option("--categories", "Columns of codes to encode one-hot.", "A,B,...")
    ] = None
    missing: Annotated[
        str | None, _option("--missing", "Fill gaps in, or leave their rows out.", "median|mean|drop")
    ] = None
    header: Annotated[
        bool | None,
        _option("--header/--no-header", "Whether the first row names the columns. Default: detect."),
    ] = None
    encoding: EncodingOption = None
    decimal: DecimalOption = None
    sheet: SheetOption = None

    def given(self) -> dict[str, Any]:
        """What the user set, as fields of a `DataSource`."""
        return {key: _names(item) if isinstance(item, list) else item for key, item in self._stated().items()}

    def source(self, data: str | None, splitting: Splitting | None = None) -> "DataSource | None":
        """The data of this name, with the options that say how to read and split it."""
        from dse.data import DataSource

        stated = self.given() | (splitting.given() if splitting else {})
        if data is not None:
            return DataSource(data, **stated)
        if stated:
            flag = next(iter(self._stated() or (splitting or self)._stated())).replace("_", "-")
            raise DseError(f"--{flag} describes a file; name it with --data.")
        return None


def _names(lists: list[str]) -> tuple[str, ...]:
    """Names between commas; one that holds a comma stands in double quotes."""
    found = (each for text in lists for each in re.finditer(r'\s*"([^"]*)"|([^,]+)', text))
    return tuple(filter(None, ((each[1] or each[2] or "").strip() for each in found)))


def image_shape(text: str, flag: str) -> tuple[int, ...]:
    sizes = re.split(r"\s*[,x×]\s*", text.strip())
    if len(sizes) not in (2, 3) or not all(size.isdecimal() for size in sizes):
        raise DseError(f"{flag} takes height, width and channels, such as 14,14,1; not '{text}'.")
    return (*map(int, sizes), 1)[:3]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it: with an option for each field of a parameter that is a `Group`."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation
        for each in parameters
        if isinstance(each.annotation, type) and issubclass(each.annotation, Group)
    }
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters if each.name not in groups]
    flat += [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=each.type)
        for group in groups.values()
        for each in fields(group)
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{each.name: values.pop(each.name) for each in fields(group)})
        command(**values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run
