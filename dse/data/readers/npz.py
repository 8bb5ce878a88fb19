"""NumPy archives. Nothing is ever unpickled."""

import io
import math
import zipfile
from dataclasses import replace
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from dse.data.dataset import Dataset, Origin
from dse.data.options import ReadOptions
from dse.data.readers.array_dataset import as_texts, dataset_from_arrays
from dse.data.readers.content import ARCHIVE_ERRORS, check_bytes, check_values
from dse.errors import DseError, MissingColumn

_PATTERNS = ("x", "features", "data", "images", "inputs", "arr_0")
_LABELS = ("y", "labels", "label", "target", "targets", "arr_1")
_CLASSES = ("classes", "class_names", "target_names")
_PARTS = ("train", "val", "valid", "validation", "test")


def read_npz(content: bytes, origin: str, options: ReadOptions, name: str) -> Dataset:
    """Parts such as `x_train` and `x_test` are joined, and the test part is marked as that."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member[:-4].casefold(): member for member in archive.namelist() if member.endswith(".npy")}

        def load(key: str) -> np.ndarray:
            return load_array(archive, members[key], origin)

        pairs = _pairs(list(members), options.label, origin)
        parts = [[load(key) for key in keys] for keys in zip(*pairs, strict=True)]
        try:
            patterns, labels = (np.concatenate(arrays) for arrays in parts)
        except (ValueError, TypeError) as error:
            raise DseError(
                f"The arrays of {origin} are not lists of patterns of one shape ({error})."
            ) from error
        dataset = dataset_from_arrays(patterns, labels, origin, name, options)
        if len(pairs) > 1 and "test" in pairs[-1][0].split("_") and len(parts[0][-1]):
            dataset = replace(dataset, test_patterns=len(parts[0][-1]), origin=Origin(test=pairs[-1][0]))
        if "feature_names" in members and options.downsample == 1:
            dataset = replace(dataset, feature_names=tuple(as_texts(load("feature_names"))))
        key = next((key for key in _CLASSES if key in members), None)
        return dataset if key is None else _with_class_names(dataset, as_texts(load(key)), origin)


def _pairs(keys: list[str], label: str | None, origin: str) -> list[tuple[str, str]]:
    """The keys of patterns and their labels: one pair, or a pair for each part such as `x_train`."""
    wanted = _LABELS if label is None else (label.casefold(),)

    def pair(form: str) -> list[tuple[str, str]]:
        found = [
            [form.format(stem) for stem in stems if form.format(stem) in keys]
            for stems in (_PATTERNS, wanted)
        ]
        return [(found[0][0], found[1][0])] if all(found) else []

    parts = [found for part in _PARTS for found in pair(f"{{}}_{part}") or pair(f"{part}_{{}}")]
    if (pairs := pair("{}") or parts) and "arr_2" not in keys:
        return pairs
    raise MissingColumn(
        f"{origin} holds the arrays {', '.join(keys)}. Save the patterns as 'x' and the labels as "
        f"'{label or 'y'}': numpy.savez(file, x=..., {label or 'y'}=...)."
    )


def load_array(archive: zipfile.ZipFile, member: str, origin: str) -> np.ndarray:
    subject = f"The array '{member[:-4]}' of {origin}"
    try:
        with archive.open(member) as stream:
            # NumPy sets aside the memory that a header asks for before it reads any data.
            read_header = (
                npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            )
            shape, _, dtype = read_header(stream)
            if dtype.hasobject:
                raise DseError(
                    f"{subject} holds Python objects, which are not safe to load. Convert it with "
                    ".astype(float) or .astype(str) before saving."
                )
            check_values(math.prod(shape), 1, origin)
            check_bytes(math.prod(shape) * dtype.itemsize, f"{subject} is")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)
    except (*ARCHIVE_ERRORS, TokenError) as error:
        raise DseError(f"{subject} is damaged ({error}).") from error


def _with_class_names(dataset: Dataset, names: list[str], origin: str) -> Dataset:
    if set(dataset.classes) <= set(names):
        return dataset
    if len(set(names)) < len(names) or not all(
        c.isdecimal() and int(c) < len(names) for c in dataset.classes
    ):
        raise DseError(f"The labels of {origin} are not indices into its {len(names)} distinct class names.")
    return replace(dataset, classes=tuple(names[int(index)] for index in dataset.classes))
