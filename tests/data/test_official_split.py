"""A data set's own test patterns stay its test split."""

import gzip
import shutil
from dataclasses import asdict

import numpy as np
import pytest

from dse.api.inputs import resolve_dataset
from dse.data import DataSource, summarize
from dse.errors import DseError
from dse.network import load_design, save_design
from tests.support import random_design

RNG = np.random.default_rng(0)
IMAGES, LABELS = RNG.integers(0, 256, (26, 4, 4), dtype=np.uint8), np.arange(26, dtype=np.uint8) % 2


def rows(dataset):
    return sorted(np.c_[dataset.features, dataset.labels].tolist())


def halved(part):
    means = IMAGES[part].reshape(-1, 2, 2, 2, 2).astype(float).mean(axis=(2, 4)).reshape(-1, 4)
    return sorted(np.c_[means, LABELS[part]].tolist())


@pytest.fixture
def folder(tmp_path):
    for name, part in (("train", slice(20)), ("t10k", slice(20, None))):
        for role, array in (("images-idx3", IMAGES[part]), ("labels-idx1", LABELS[part])):
            head = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
            (tmp_path / f"{name}-{role}-ubyte.gz").write_bytes(gzip.compress(head + array.tobytes()))
    np.savez(
        tmp_path / "all.npz", x_train=IMAGES[:20], y_train=LABELS[:20], x_test=IMAGES[20:], y_test=LABELS[20:]
    )
    return tmp_path


@pytest.mark.parametrize("name", ["", "train-images-idx3-ubyte.gz", "train-labels-idx1-ubyte.gz", "all.npz"])
def test_a_folder_an_idx_file_and_an_archive_keep_their_test_part(folder, name):
    source = DataSource(str(folder / name), downsample=2)
    pinned = DataSource(**asdict(source.pinned(source.load())))
    splits = pinned.splits()
    assert rows(splits.test) == halved(slice(20, None))
    assert sorted(rows(splits.train) + rows(splits.validation)) == halved(slice(20))
    assert "t10k" in summarize(splits).test_origin or name == "all.npz"


def test_a_stated_share_and_the_first_rules_split_anew(folder):
    for options in ({"test": 0.2}, {"rules": 1}):
        assert len(DataSource(str(folder / "train-images-idx3-ubyte.gz"), **options).load()) == 20
        assert DataSource(str(folder / "all.npz"), **options).load().test_patterns == 0


def test_data_for_a_design_is_the_named_file_or_a_folders_test_file(folder):
    design = random_design(widths=(16, 2))
    assert len(resolve_dataset(design, folder / "train-images-idx3-ubyte.gz")) == 20
    assert len(resolve_dataset(design, folder)) == 6


@pytest.fixture
def tables(tmp_path):
    def save(test):
        for part, text in (("a", "p,q,kind\n" + "1,2,x\n3,4,y\n5,7,z\n" * 3), ("b", test)):
            (tmp_path / part).mkdir(exist_ok=True)
            (tmp_path / part / "d.csv").write_text(text)
        return DataSource(str(tmp_path / "a" / "d.csv"), test_file=str(tmp_path / "b" / "d.csv"))

    return save


def test_a_test_table_is_matched_by_name_and_travels_with_the_design(tables, tmp_path):
    source = tables("kind,Q,spare,p\nz.,20,?,10\nY.,40,?,30\n")
    pinned = source.pinned(source.load())
    (store := tmp_path / "store").mkdir()
    for name, path in pinned.files().items():
        shutil.move(path, store / name)
    save_design(random_design(data=pinned), store / "design.json")
    for moved in (pinned.copied_to(store), load_design(store / "design.json").data):
        assert rows(moved.splits().test) == [[10, 20, 2], [30, 40, 1]]
    (store / "test-d.csv").write_text("p,q,kind\n1,1,x\n")
    with pytest.raises(DseError, match="has changed"):
        pinned.copied_to(store).load()


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        ("p,q,kind\n1,2,w\n", "class 'w'"),
        ("p,r,kind\n1,2,x\n", "lacks the training file's column 'q'"),
        ("p,q\n1,2\n", "no label column 'kind'"),
        ("p,q,kind\n" + "1,2,x\n3,4,y\n5,7,z\n" * 3, "very patterns"),
    ],
)
def test_a_test_file_that_does_not_fit_is_refused(tables, test, cause):
    with pytest.raises(DseError, match=cause):
        tables(test).load()
