"""NumPy archives. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
from dataclasses import replace
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dse.data.companions import SUBJECT_WORDS
from dse.data.dataset import Dataset, Origin
from dse.data.expected import Expected
from dse.data.read_options import ReadOptions
from dse.data.readers.array_dataset import as_series, as_texts, dataset_from_arrays
from dse.data.readers.content import ARCHIVE_ERRORS, check_bytes, check_values
from dse.data.readers.labels import subject_names
from dse.errors import DseError, MissingColumn

_PATTERNS = ("x", "features", "data", "images", "inputs", "arr_0")
_LABELS = ("y", "labels", "label", "target", "targets", "arr_1")
_CLASSES = ("classes", "class_names", "target_names")
_PARTS = ("train", "val", "valid", "validation", "test")


def read_npz(
    content: bytes, origin: str, options: ReadOptions, name: str, expected: Expected | None
) -> Dataset:
    """Parts such as `x_train` and `x_test` are joined, and those to hold out are marked as that."""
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
        dataset = dataset_from_arrays(
            arranged(patterns, options, expected, origin), labels, origin, name, options
        )
        sizes = {
            key: len(array) for (key, _), array in zip(pairs[1:], parts[0][1:], strict=True) if len(array)
        }
        test = next((key for key in sizes if "test" in key.split("_")), None)
        validation = next((key for key in reversed(sizes) if key != test), None)
        dataset = replace(
            dataset,
            test_patterns=sizes.get(test or "", 0),
            validation_patterns=sizes.get(validation or "", 0),
            origin=Origin(test=test, validation=validation),
        )
        for word in SUBJECT_WORDS if options.group is None else [options.group]:
            keys = [word.casefold().join(re.split("|".join(_PATTERNS), key, maxsplit=1)) for key, _ in pairs]
            if keys[0] in members:
                texts = [
                    text
                    for key, part in zip(keys, parts[0], strict=True)
                    for text in (as_texts(load(key)) if key in members else [""] * len(part))
                ]
                if len(texts) == len(dataset):
                    dataset = replace(dataset, subjects={word: subject_names(texts)})
                elif options.group:
                    raise DseError(f"{origin} has {len(dataset):,} patterns, but {len(texts):,} of '{word}'.")
        if "feature_names" in members and options.downsample == 1:
            dataset = replace(dataset, feature_names=tuple(as_texts(load("feature_names"))))
        key = next((key for key in _CLASSES if key in members), None)
        return dataset if key is None else _with_class_names(dataset, as_texts(load(key)), origin)


def arranged(
    patterns: np.ndarray, options: ReadOptions, expected: Expected | None, origin: str
) -> np.ndarray:
    """As series, if they are that. An imported network takes an array in the order that it has."""
    shape = patterns.shape[1:]
    is_taken = options.quiet or (expected and expected.shape == shape)  # a pinned file was taken before
    if len(shape) == 3 and shape[0] == 3 and shape[2] > 4 and not is_taken:
        raise DseError(f"The images of {origin} are {shape}, with channels first; put the channels last.")
    if not options.rules.finds_series or options.image_shape or (expected and not expected.series):
        return patterns
    return as_series(patterns)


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
            return read_npy(stream, subject, origin)
    except ARCHIVE_ERRORS as error:
        raise DseError(f"{subject} is damaged ({error}).") from error


def read_npy(stream: IO[bytes], subject: str, origin: str) -> np.ndarray:
    try:
        # NumPy sets aside the memory that a header asks for before it reads any data.
        is_first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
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
