"""Tell a file's format by its content, whatever its name, and hand it to its reader."""

from pathlib import Path
from typing import Literal

from dse.data.dataset import Dataset
from dse.data.readers.content import read_content, zip_members
from dse.data.readers.delimited import read_delimited
from dse.data.readers.idx import is_idx, partner, read_idx
from dse.data.readers.npz import read_npz
from dse.data.readers.table import Table
from dse.data.readers.tabular import dataset_from_table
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
    return _table(read_content(Path(path)), str(path), encoding, decimal, sheet)


def read_dataset(
    path: PathLike,
    *,
    label: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """The labelled patterns in a file. A table's label is `label`, else 'label', else its last column."""
    path = Path(path)
    content = read_content(path)
    kind = _format(content, str(path))
    if kind == "idx":
        return read_idx(content, path)
    if kind == "npz":
        return read_npz(content, str(path), label, path.name)
    return dataset_from_table(_table(content, str(path), encoding, decimal, sheet), label, path.name)


def source_files(path: PathLike) -> list[Path]:
    """Every file that `read_dataset(path)` reads, `path` first. Copies must keep their names."""
    path = Path(path)
    return [path, partner(path)] if is_idx(read_content(path)) else [path]


def _table(
    content: bytes, origin: str, encoding: str | None, decimal: str | None, sheet: str | None
) -> Table:
    if decimal not in (None, ".", ","):
        raise DseError(f"The decimal mark is '.' or ',', not '{decimal}'.")
    kind = _format(content, origin)
    if kind == "xlsx":
        return read_xlsx(content, origin, sheet, decimal)
    if kind != "text":
        raise DseError(f"{origin} is an {kind} file, where a table (CSV or xlsx) is needed.")
    if sheet is not None:
        raise DseError(f"{origin} is a text file, so it has no sheet '{sheet}'.")
    return read_delimited(content, origin, encoding, decimal)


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
