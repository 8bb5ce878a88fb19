import gzip
import io
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest

from dse.data.readers import read_dataset, source_files
from dse.errors import DseError

X, Y = np.arange(24).reshape(4, 2, 3), np.array([1, 0, 2, 1])
FASHION = Path("/usr/share/datasets/fashion-mnist/t10k-images-idx3-ubyte.gz")


def npz(folder, **arrays):
    np.savez_compressed(folder / "d.npz", **arrays)
    return folder / "d.npz"


def idx(array):
    return struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape) + array.astype("u1").tobytes()


@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X, "y": Y},
        {"X": X.astype("f4")[..., None], "y": Y[:, None].astype(float)},
        {"arr_0": np.asfortranarray(X), "arr_1": Y.astype("S1")},
        {"images": X.astype(">i2"), "labels": np.eye(3)[Y]},
        {"x_test": X[3:], "y_test": Y[3:], "x_train": X[:3], "y_train": Y[:3]},
    ],
)
def test_npz_layouts(tmp_path, arrays):
    data = read_dataset(npz(tmp_path, **arrays))
    assert data.features.tolist() == X.reshape(4, 6).tolist()
    assert (data.labels.tolist(), data.classes, data.image_shape) == (Y.tolist(), ("0", "1", "2"), (2, 3, 1))


def test_npz_names(tmp_path):
    path = npz(tmp_path, data=X[:, 0], kind=Y, target_names=["c", "b", "a"], feature_names=["p", "q", "r"])
    data = read_dataset(path, label="kind")
    assert [data.classes[label] for label in data.labels] == ["b", "c", "a", "b"]
    assert data.feature_names == ("p", "q", "r")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": X, "y": Y.astype(object)}, "Python objects"),
        ({"x": X, "y": Y[:3]}, "4 patterns, but 3 labels"),
        ({"x": np.where(X == 8, np.nan, X), "y": Y}, "Row 2, column 3"),
        ({"x": X, "y": [0, 1, np.nan, 1]}, "Label 3 .* no label"),
        ({"x": X, "y": np.ones((4, 2))}, "not one-hot"),
        ({"x": X * 1j, "y": Y}, "complex"),
        ({"x": np.zeros((4, 3, 8, 8)), "y": Y}, "channels first"),
        ({"x": 1, "y": 1}, "not lists of patterns"),
        ({"weights": X}, "holds the arrays weights"),
    ],
)
def test_bad_npz(tmp_path, arrays, cause):
    with pytest.raises(DseError, match=cause):
        read_dataset(npz(tmp_path, **arrays))


def test_npz_header_past_the_limit_is_refused_before_memory_is_taken(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 9)}
    )
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive:
        for name in ("x.npy", "y.npy"):
            archive.writestr(name, header.getvalue())
    with pytest.raises(DseError, match="limit"):
        read_dataset(tmp_path / "d.npz")


def test_idx_pair_from_either_file_and_after_copying(tmp_path):
    images, labels = tmp_path / "a-images.idx3-ubyte", tmp_path / "a-labels-idx1-ubyte.gz"
    images.write_bytes(idx(X))
    (tmp_path / "b-labels-idx1-ubyte").write_bytes(idx(Y[::-1]))
    with pytest.raises(DseError, match="other is not beside it"):
        read_dataset(images)
    labels.write_bytes(gzip.compress(idx(Y)))
    (tmp_path / "copy").mkdir()
    copies = [shutil.copy(path, tmp_path / "copy") for path in source_files(images)]
    for path in (images, labels, copies[0]):
        data = read_dataset(path)
        assert (data.features.tolist(), data.labels.tolist()) == (X.reshape(4, 6).tolist(), Y.tolist())
    images.write_bytes(idx(X)[:-1])
    with pytest.raises(DseError, match="promises 4 × 2 × 3"):
        read_dataset(images)


@pytest.mark.skipif(not FASHION.exists(), reason="needs Debian's dataset-fashion-mnist")
def test_fashion_mnist():
    data = read_dataset(FASHION)
    assert (data.image_shape, data.features.max()) == ((28, 28, 1), 255)
    assert np.bincount(data.labels).tolist() == [1000] * 10
