"""IDX, the format of MNIST: a file of images, and beside it a file of labels."""

import math
import re
from pathlib import Path

import numpy as np

from dse.data.dataset import Dataset
from dse.data.read_options import ReadOptions
from dse.data.readers.array_dataset import dataset_from_arrays
from dse.data.readers.content import COMPRESSED_SUFFIXES, read_content
from dse.errors import DseError

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


def is_idx(content: bytes) -> bool:
    return len(content) >= 4 and content[:2] == b"\0\0" and content[2] in _TYPES and 1 <= content[3] <= 4


def read_idx(content: bytes, path: Path, options: ReadOptions) -> Dataset:
    """`path`, whose `content` this is, may be either file of the pair."""
    other = partner(path)
    arrays = [_array(content, path), _array(read_content(other), other)]
    labels, images = sorted(arrays, key=np.ndim)
    return dataset_from_arrays(images, labels, f"{path} with {other.name}", path.name, options)


def partner(path: Path) -> Path:
    """The other file of the pair: its name has `labels` for `images`, and may be compressed differently."""
    wanted = _role_and_rest(path.name)
    if wanted is not None:
        for other in sorted(path.parent.iterdir(), key=lambda other: (other.suffix != path.suffix, other)):
            found = _role_and_rest(other.name)
            if found is not None and found[0] != wanted[0] and found[1] == wanted[1] and other.is_file():
                return other
    raise DseError(
        f"{path} is one file of an IDX pair, and the other is not beside it. Their names must differ as "
        "train-images-idx3-ubyte and train-labels-idx1-ubyte do."
    )


def _role_and_rest(name: str) -> tuple[str, str] | None:
    name = name.casefold()
    name = name.rpartition(".")[0] if name.endswith(COMPRESSED_SUFFIXES) else name
    role = re.search("images|labels", name)
    return (role[0], re.sub(r"images|labels|[-._]?idx\d?", "", name)) if role else None


def _array(content: bytes, path: Path) -> np.ndarray:
    if not is_idx(content) or len(content) < (start := 4 + 4 * content[3]):
        raise DseError(f"{path} is not an IDX file, or is cut short.")
    shape = tuple(np.frombuffer(content[4:start], ">u4").tolist())
    dtype = np.dtype(_TYPES[content[2]])
    if (size := math.prod(shape) * dtype.itemsize) != len(content) - start or not size:
        raise DseError(
            f"{path} is damaged or empty: its header promises {' × '.join(map(str, shape))} values in "
            f"{size:,} bytes, and {len(content) - start:,} bytes follow."
        )
    return np.frombuffer(content, dtype, offset=start).reshape(shape)
