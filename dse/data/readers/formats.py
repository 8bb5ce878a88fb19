"""Tell a file's format by its content, whatever its name, and hand it to its reader."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from dse.data.companions import SUBJECT_WORDS
from dse.data.dataset import Dataset
from dse.data.expected import Expected
from dse.data.read_options import ReadOptions, option
from dse.data.readers.arff import is_arff, read_arff
from dse.data.readers.array_dataset import as_texts, dataset_from_arrays, flat_labels
from dse.data.readers.content import read_content, zip_members
from dse.data.readers.delimited import read_delimited
from dse.data.readers.encoding import decode
from dse.data.readers.grid import HeaderRule
from dse.data.readers.idx import is_idx, partner, read_idx
from dse.data.readers.labels import subject_names
from dse.data.readers.libsvm import is_libsvm, read_libsvm
from dse.data.readers.npz import arranged, read_npy, read_npz
from dse.data.readers.side_file import entries_in, one_each, single_column
from dse.data.readers.table import Table
from dse.data.readers.table_dataset import TrainingRows, dataset_from_table
from dse.data.readers.ts import is_ts, read_ts
from dse.data.readers.xlsx import read_xlsx
from dse.errors import DseError
from dse.files import PathLike

# By how the content begins.
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    rb"PAR1": "a Parquet file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a netCDF file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"RD[AX]\d\n|X\n\0\0\0": "a file of R's (.RData or .rds)",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded, as that can run code",
    rb"SQLite format": "an SQLite database",
    rb"(?:0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d": "an EDF or BDF recording",
    rb"RIFF....WAVE|fLaC|OggS": "a sound recording",
    rb"TDSm": "a TDMS recording",
    rb"\$FL[23]@|<stata_dta>": "a file of SPSS or Stata",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "an archive that must be unpacked first",
    rb"%PDF": "a PDF document",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
    rb"<!DOCTYPE|<html": "a web page",
    rb"<\?xml": "an XML document",
    rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"[^"]*"\s*:|\[\s*[\[{])': "a JSON document",
    rb"(?:#[^\n]*\n|\s)*+@relation[^\n]*\n(?:@attribute[^\n]*\n)*@frequency": "a .tsf file, for forecasts",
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
    label_file: Path | None = None,
    subject_file: Path | None = None,
) -> Dataset:
    content, origin, name = read_content(path), str(path), path.name
    kind: str = _format(content, origin)
    text = decode(content, options.encoding, origin) if kind == "text" else None
    if text is not None and not is_arff(text):
        kind = ".ts" if is_ts(text) else "LIBSVM" if is_libsvm(text) else kind
    if kind in ("text", "xlsx"):
        table = _table(content, origin, options, _header_rule(options), text)
        for side, column in ((label_file, options.label), (subject_file, None)):
            if side is not None:
                cells = pa.array(_entries(side, options, column, len(table), origin, table))
                table = replace(
                    table, cells={**table.cells, side.name: cells}, beside=table.beside | {side.name}
                )
        dataset = dataset_from_table(
            table, options, name, expected, training_rows, label_file.name if label_file else None
        )
        dataset = dataset.as_images(options.image_shape, options.downsample)
    elif options.for_tables:
        raise DseError(
            f"{path} is in the {kind} format, and the option '{options.for_tables[0]}' is for tables."
        )
    elif kind == "npy":
        dataset = _single_array(content, path, options, expected, label_file, subject_file)
    elif label_file is not None:
        raise DseError(f"{path} is in the {kind} format, which has its own labels, and needs no label file.")
    elif kind == "idx":
        dataset = read_idx(content, path, options)
    elif text is None:
        dataset = read_npz(content, origin, options, name, expected)
    elif kind == ".ts":
        dataset = read_ts(text, origin, options, name)
    else:
        dataset = read_libsvm(text, origin, options, name, expected)
    is_series = kind == ".ts" or (options.rules.finds_series and 1 in (dataset.image_shape or ())[:2])
    return replace(dataset, series=is_series, origin=replace(dataset.origin, group=options.group))


def _header_rule(options: ReadOptions) -> HeaderRule:
    if options.header is None:
        return "detect" if options.rules.detects_header else "needed"
    return "present" if options.header else "absent"


def _single_array(
    content: bytes,
    path: Path,
    options: ReadOptions,
    expected: Expected | None,
    label_file: Path | None,
    subject_file: Path | None,
) -> Dataset:
    origin = str(path)
    if label_file is None:
        raise DseError(
            f"{path} is a single NumPy array, without labels. Name them with {option('label_file')}."
        )
    patterns = np.atleast_1d(read_npy(io.BytesIO(content), origin, origin))
    labels = np.array(_entries(label_file, options, options.label, len(patterns), origin))
    dataset = dataset_from_arrays(
        arranged(patterns, options, expected, origin), labels, origin, path.name, options
    )
    subjects = {}
    if subject_file is not None:
        word = options.group or next(word for word in SUBJECT_WORDS if word in subject_file.name.casefold())
        subjects[word] = subject_names(_entries(subject_file, options, None, len(patterns), origin))
    return replace(dataset, subjects=subjects, origin=replace(dataset.origin, label_file=label_file.name))


def _entries(
    path: Path, options: ReadOptions, column: str | None, count: int, other: str, table: Table | None = None
) -> list[str]:
    """What a file of labels or subjects has for each of the `count` patterns of the `other` file."""
    content, origin = read_content(path), str(path)
    kind = _format(content, origin)
    text = decode(content, options.encoding, origin) if kind == "text" else None
    if kind == "npy":
        entries = as_texts(flat_labels(read_npy(io.BytesIO(content), origin, origin), origin))
    elif (lines := text and single_column(text)) is not None:
        entries = list(lines)
    else:
        entries = entries_in(_table(content, origin, ReadOptions(), "detect", text), column, table)
    return one_each(entries, count, table is not None and table.has_header, origin, other)


def source_files(path: PathLike) -> list[Path]:
    """Every file that `read_dataset(path)` reads, `path` first. Copies must keep their names."""
    path = Path(path)
    return [path, partner(path)] if is_idx(read_content(path)) else [path]


def _table(
    content: bytes, origin: str, options: ReadOptions, rule: HeaderRule, text: str | None = None
) -> Table:
    """`text` is the content, if that has been decoded."""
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
    text = decode(content, options.encoding, origin) if text is None else text
    return read_arff(text, origin) if is_arff(text) else read_delimited(text, origin, decimal, rule)


def _format(content: bytes, origin: str) -> Literal["text", "xlsx", "npz", "npy", "idx"]:
    for magic, description in _UNSUPPORTED.items():
        if re.match(magic, content[:65536], re.DOTALL):
            raise DseError(f"{origin} is {description}. {_SUPPORTED}")
    if not (members := zip_members(content)):
        return "idx" if is_idx(content) else "npy" if content.startswith(b"\x93NUMPY") else "text"
    if "xl/workbook.xml" in members:
        return "xlsx"
    if any(member.endswith(".npy") for member in members):
        return "npz"
    if any(member.endswith("data.pkl") for member in members):
        raise DseError(
            f"{origin} is a PyTorch file, which is never loaded, as that can run code. {_SUPPORTED}"
        )
    if "content.xml" in members:
        raise DseError(f"{origin} is an OpenDocument file. {_SUPPORTED}")
    raise DseError(f"{origin} is an archive of {len(members)} files; unpack it, and name one of them.")
