"""The patterns that travel with a packaged design, so that it verifies without its data (docs/formats.md)."""

import io
import zipfile
from pathlib import Path

import numpy as np

from dse.data import Dataset
from dse.errors import DseError
from dse.files import check_version, decoding, read_limited
from dse.network.design import Design
from dse.network.patterns import fitted_to

FORMAT_VERSION = 3
MAX_BYTES = 2**31


def patterns_content(design: Design, dataset: Dataset) -> bytes:
    data, stream = fitted_to(design, dataset), io.BytesIO()
    np.savez_compressed(stream, format_version=FORMAT_VERSION, x=data.features, y=data.labels)
    return stream.getvalue()


def load_patterns(design: Design, path: str) -> Dataset:
    from dse.data.readers.npz import load_array  # its package is slow to import

    content = read_limited(path, MAX_BYTES, "a file of patterns")
    with decoding(path):
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                version, x, y = (
                    load_array(archive, f"{key}.npy", "it") for key in ("format_version", "x", "y")
                )
        except zipfile.BadZipFile as error:
            raise DseError("it is no npz file") from error
        stated = version.item()
    check_version(stated, FORMAT_VERSION, path, "patterns")
    with decoding(path):
        shape = design.input_shape if len(design.input_shape) == 3 else None
        return Dataset(x, y, design.classes, design.feature_names, shape, Path(path).name, fitted=True)
