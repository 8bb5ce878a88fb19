"""Tell a file's format by its content, whatever its name, and hand it to its reader."""

from pathlib import Path
from typing import Literal

from dse.data.dataset import Dataset
from dse.data.expected import Expected
from dse.data.options import ReadOptions
from dse.data.readers.arff import is_arff, read_arff
from dse.data.readers.content import read_content, zip_members
from dse.data.readers.delimited import read_delimited
from dse.data.readers.encoding import decode
from dse.data.readers.grid import HeaderRule
from dse.data.readers.idx import is_idx, partner, read_idx
from dse.data.readers.npz import read_npz
from dse.data.readers.table import Table
from dse.data.readers.table_dataset import TrainingRows, dataset_from_table
from dse.data.readers.xlsx import read_xlsx
from dse.errors import DseError
from dse.files import PathLike

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x93NUMPY": "a single NumPy array, without labels",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_SUPPORTED = "Save the data as CSV, xlsx or npz."


def read_table(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """The table in a delimited text file or a workbook."""
    return _table(read_content(Path(path)), str(path), ReadOptions(None, encoding, decimal, sheet), "needed")


def read_dataset(
    path: PathLike,
    *,
    label: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """The labelled patterns in a file. `DataSource` describes the arguments, and has more of them."""
    return read_patterns(Path(path), ReadOptions(label, encoding, decimal, sheet))


def read_patterns(
    path: Path,
    options: ReadOptions,
    expected: Expected | None = None,
    training_rows: TrainingRows | None = None,
) -> Dataset:
    content = read_content(path)
    kind = _format(content, str(path))
    if kind in ("idx", "npz"):
        if options.for_tables:
            raise DseError(
                f"{path} is an {kind} file, and the option '{options.for_tables[0]}' is for tables."
            )
        return (
            read_idx(content, path, options)
            if kind == "idx"
            else read_npz(content, str(path), options, path.name)
        )
    stated: dict[bool | None, HeaderRule] = {True: "present", False: "absent"}
    table = _table(
        content, str(path), options, stated.get(options.header, "needed" if options.rules == 1 else "detect")
    )
    dataset = dataset_from_table(table, options, path.name, expected, training_rows)
    return dataset.as_images(options.image_shape, options.downsample)


def source_files(path: PathLike) -> list[Path]:
    """Every file that `read_dataset(path)` reads, `path` first. Copies must keep their names."""
    path = Path(path)
    return [path, partner(path)] if is_idx(read_content(path)) else [path]


def _table(content: bytes, origin: str, options: ReadOptions, rule: HeaderRule) -> Table:
    decimal, sheet = options.decimal, options.sheet
    if decimal not in (None, ".", ","):
        raise DseError(f"The decimal mark is '.' or ',', not '{decimal}'.")
    kind = _format(content, origin)
    if kind == "xlsx":
        return read_xlsx(content, origin, sheet, decimal, rule)
    if kind != "text":
        raise DseError(f"{origin} is an {kind} file, where a table (CSV or xlsx) is needed.")
    if sheet is not None:
        raise DseError(f"{origin} is a text file, so it has no sheet '{sheet}'.")
    text = decode(content, options.encoding, origin)
    return read_arff(text, origin) if is_arff(text) else read_delimited(text, origin, decimal, rule)


def _format(content: bytes, origin: str) -> Literal["text", "xlsx", "npz", "idx"]:
    for magic, description in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise DseError(f"{origin} is {description}. {_SUPPORTED}")
    if not (members := zip_members(content)):
        return "idx" if is_idx(content) else "text"
    if "xl/workbook.xml" in members:
        return "xlsx"
    if any(member.endswith(".npy") for member in members):
        return "npz"
    if "content.xml" in members:
        raise DseError(f"{origin} is an OpenDocument file. {_SUPPORTED}")
    raise DseError(f"{origin} is an archive of {len(members)} files; unpack it, and name one of them.")
