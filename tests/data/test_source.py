import gzip
import hashlib
from dataclasses import replace

import numpy as np
import pytest

from dse.api.inputs import resolve_dataset
from dse.data import Dataset, DataSource, builtin, fit_preprocessing
from dse.data.splits import split
from dse.errors import DseError
from tests.support import random_design


@pytest.mark.parametrize(
    ("name", "sizes", "shape"),
    [
        ("iris", (51, 24, 75), (4,)),
        ("breast_cancer", (343, 113, 113), (30,)),
        ("mnist-5k", (3500, 500, 1000), (14, 14, 1)),
    ],
)
def test_built_in_splits_are_stratified(name, sizes, shape):
    source = DataSource(name)
    whole, splits = source.load(), source.splits()
    parts = (splits.train, splits.validation, splits.test)
    assert tuple(map(len, parts)) == sizes
    assert whole.input_shape == shape
    for part in parts:
        expected = np.bincount(whole.labels) * len(part) / len(whole)
        assert np.abs(np.bincount(part.labels) - expected).max() <= 1


def test_splits_partition_the_patterns_and_the_test_part_stays_put():
    data = Dataset(np.arange(60)[:, None], np.arange(60) % 3, ("a", "b", "c"))
    splits = split(data, 0.2, 0.3, 0)
    rows = np.concatenate([part.features for part in (splits.train, splits.validation, splits.test)])
    assert sorted(rows.ravel()) == list(range(60))
    assert set(split(data, 0.4, 0.3, 0).test.features.ravel()) == set(splits.test.features.ravel())


def test_a_class_too_small_to_split_is_named():
    with pytest.raises(DseError, match="Class 'b'"):
        split(Dataset(np.zeros((12, 1)), [0] * 10 + [1] * 2, ("a", "b")), 0.2, 0.2, 0)


def test_a_pinned_source_refuses_other_content():
    source = DataSource("iris")
    pinned = source.pinned(source.load())
    assert len(pinned.load()) == 150
    with pytest.raises(DseError, match="has changed"):
        replace(pinned, name="breast_cancer").load()


def test_full_mnist_is_never_swapped_for_another_file(tmp_path, monkeypatch):
    np.savez(tmp_path / "mnist.npz", x_train=np.zeros((1, 28, 28)))
    monkeypatch.setenv("DSE_MNIST", str(tmp_path / "mnist.npz"))
    with pytest.raises(DseError, match="SHA-256"):
        DataSource("mnist").load()


def test_mnist_is_found_in_a_folder_and_keeps_its_official_test_set(tmp_path, monkeypatch):
    images = np.random.default_rng(0).integers(256, size=(50, 28, 28), dtype=np.uint8)
    labels = np.arange(50, dtype=np.uint8) % 10
    files = {}
    for name, values in zip(
        builtin.MNIST_FILES, (images[:40], labels[:40], images[40:], labels[40:]), strict=True
    ):
        content = bytes([0, 0, 8, values.ndim]) + np.array(values.shape, ">u4").tobytes() + values.tobytes()
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
        files[name] = hashlib.sha256(content).hexdigest(), builtin.MNIST_FILES[name][1]
    monkeypatch.setenv("DSE_MNIST", str(tmp_path))
    monkeypatch.setattr(builtin, "_mnist", builtin._mnist.__wrapped__)
    with pytest.raises(DseError, match=r"train-images-idx3-ubyte.gz.*another SHA-256"):
        DataSource("mnist-full").load()
    monkeypatch.setattr(builtin, "MNIST_FILES", files)
    monkeypatch.setattr(builtin, "MNIST_TESTS", 10)
    test = DataSource("mnist-full").splits().test
    expected = images[40:].reshape(10, 14, 2, 14, 2).mean(axis=(2, 4)).reshape(10, 196)
    np.testing.assert_array_equal(test.features, expected[test.labels])
    with pytest.raises(DseError, match="official test set"):
        DataSource("mnist-full", test=0.3)
    (tmp_path / "t10k-labels-idx1-ubyte.gz").unlink()
    with pytest.raises(DseError, match="has no file t10k-labels-idx1-ubyte"):
        DataSource("mnist-full").load()


def test_a_share_narrows_each_scaling():
    train = Dataset([[0], [0], [0], [0], [10]], [0, 0, 0, 0, 1], ("a", "b"))  # the mean is 2, and σ is 4
    for scaling, expected in {"minmax": [0, 0.8, 1], "standard": [-1, 1, 3]}.items():
        assert fit_preprocessing(train, scaling, 0.5).apply([[0], [4], [10]]).ravel() == pytest.approx(
            expected
        )


def test_a_window_starts_near_the_close_calls_and_runs_towards_the_other_patterns():
    values = np.array([0, 1, 0, 1, 8, 10, 10, 12.0])  # the last two classes meet at 10
    train = Dataset(np.c_[values, -values], [0, 0, 0, 0, 1, 1, 2, 2], ("a", "b", "c"))
    span = 6 * 0.2 * values.std()
    probes = np.array([10 + 0.3 * span, 10, 10 - 0.7 * span, 0])
    found = fit_preprocessing(train, "window", 0.2).apply(np.c_[probes, -probes])
    np.testing.assert_allclose(found, np.c_[[0, 0.3, 1, 1], [0, 0.3, 1, 1]], atol=1e-12)


def test_preprocessing_by_hand():
    train = Dataset([[0, 7], [4, 7]], [0, 1], ("a", "b"))
    assert fit_preprocessing(train, "standard").apply([[4, 9], [99, 0]]).tolist() == [[1, 0], [3, 0]]
    assert fit_preprocessing(train, "minmax").apply([[1, 9], [-5, 0]]).tolist() == [[0.25, 0], [0, 0]]


def test_downsampling_averages_blocks():
    images = Dataset(np.arange(8)[None], [0], ("a",), image_shape=(2, 4, 1))
    assert images.downsampled(2).features.tolist() == [[2.5, 4.5]]


def test_a_gap_in_the_designs_own_label_column_is_not_passed_over(tmp_path):
    design = random_design(data=DataSource("trained.csv", label="kind"))
    path = tmp_path / "new.csv"
    path.write_text("kind,a,b\n0,1,2\n,3,4\n1,5,6\n")
    with pytest.raises(DseError, match="has no label"):
        resolve_dataset(design, path)
    path.write_text("a,b,class\n1,2,0\n3,4,1\n")
    assert resolve_dataset(design, path).labels.tolist() == [0, 1]


def test_a_single_class_is_refused():
    with pytest.raises(DseError, match="single class, 'a'"):
        split(Dataset(np.zeros((12, 1)), [0] * 12, ("a",)), 0.2, 0.2, 0)


@pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")
def test_a_source_that_the_first_release_stored_keeps_its_columns_and_its_settings(tmp_path):
    features = np.c_[np.arange(30) % 2, np.arange(30)]
    lines = [f"{kind},{number},{number % 3}" for kind, number in features]
    (tmp_path / "d.csv").write_text("\n".join(["class,n,rating", *lines]))
    settings = dict.fromkeys(("label", "encoding", "decimal", "sheet", "image_shape"))
    settings |= {"downsample": 1, "validation": 0.2, "test": 0.2, "seed": 0}
    sha256 = Dataset(features, np.arange(30) % 3, ("0", "1", "2")).sha256
    stored = DataSource(str(tmp_path / "d.csv"), sha256=sha256, **settings)
    assert stored.pinned(stored.load()).settings() == settings
    design = random_design(widths=(2, 3), data=stored, feature_names=("class", "n"))
    assert resolve_dataset(design, tmp_path / "d.csv").sha256 == sha256
    assert DataSource(stored.name).load().sha256 != sha256
