"""What would flatter a design, or spoil its inputs, is named; and sound data draws no warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

from dse.data import Dataset, DataSource, fit_preprocessing, summarize
from dse.errors import DseError, DseWarning
from dse.search.picking.baselines import measure_baselines
from tests.data.support import by_subject, cautions, recording, write

RNG = np.random.RandomState(0)
NOISE, BITS = RNG.normal(size=(200, 3)).round(3), RNG.randint(2, size=200)


@pytest.mark.parametrize(("column", "as_numbers"), [("subject", False), ("who", False), ("DeviceID", True)])
def test_subjects_in_several_splits_are_named(tmp_path, column, as_numbers):
    features, labels, subjects = by_subject()
    cells = np.arange(200) // 10 * 7 % 20 if as_numbers else subjects
    name = write(tmp_path / "d.csv", features, labels, **{column: cells})
    said = cautions(name)
    assert f"'{column}'" in said and "the test split shares" in said and f"--group {column}" in said
    assert cautions(name, group=column).startswith("The test split holds only 4 group(s).")
    assert not cautions(name, group=column, test=0.5)


def test_a_recording_is_told_from_a_sorted_table(tmp_path):
    features, labels = recording()
    name = write(tmp_path / "d.csv", features, labels)
    assert "nearly copies" in cautions(name) and not cautions(name, split="ordered")
    rows = RNG.permutation(400)
    assert not cautions(write(tmp_path / "d.csv", features[rows], labels[rows]))
    assert not cautions(write(tmp_path / "d.csv", NOISE[NOISE[:, 0].argsort()], BITS))
    blocks = np.eye(5)[np.arange(200) // 8 % 5]  # as species, islands and years come in a survey
    assert not cautions(write(tmp_path / "d.csv", np.c_[blocks, NOISE], BITS))


def test_time_that_runs_backwards_is_named(tmp_path):
    name = write(tmp_path / "d.csv", *recording(), time=np.arange(400)[::-1])
    with pytest.warns(DseWarning) as caught:
        DataSource(name, split="ordered").load()
    assert any("'time' does not rise" in str(each.message) for each in caught)


def test_an_overlap_with_the_test_file_is_counted_and_named(tmp_path):
    train = write(tmp_path / "train.csv", NOISE[:100], BITS[:100])
    test = write(tmp_path / "test.csv", NOISE[98:128], BITS[98:128])
    assert "2 of 30 test patterns are also in the training data train.csv: rows 2 and 3 of test.csv" in (
        cautions(train, test_file=test)
    )


def test_the_largest_class_is_that_of_the_split_that_is_scored(tmp_path):
    train = write(tmp_path / "train.csv", NOISE[:100], np.arange(100) % 5 == 0)
    test = write(tmp_path / "test.csv", NOISE[100:150], np.arange(50) % 10 > 0)
    figures = measure_baselines(DataSource(train, test_file=test).splits(), 1, False)[0].metrics
    assert (figures["nominal_accuracy"], figures["test_nominal_accuracy"]) == (0.8, 0.9)


KIND = RNG.randint(4, size=200)
SLIPS = np.arange(200) % 100 == 0


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"fault_type": KIND}, KIND > 0),
        ({"code": KIND}, (KIND % 2 == 0) ^ SLIPS),
        ({"wear": NOISE[::-1, 0]}, NOISE[::-1, 0] > 0.3),
        ({"twf": KIND == 1, "hdf": KIND == 2}, np.isin(KIND, (1, 2))),
        ({"text": np.array(["fine", "worn", "bent", "good"])[KIND]}, KIND % 3 == 0),
    ],
)
def test_inputs_that_give_the_label_away_are_found_by_what_they_predict(tmp_path, columns, labels):
    name = write(tmp_path / "d.csv", NOISE, labels, **columns)
    with pytest.warns(DseWarning, match="the label exactly") as caught:
        DataSource(name, categorical="one-hot").load()
    said = " ".join(str(each.message) for each in caught)
    assert all(f"'{column}'" in said for column in columns) and "'f1'" not in said
    assert not cautions(name, drop=list(columns))
    assert not cautions(name, keep=list(columns), categorical="one-hot")


def test_one_hot_columns_are_one_label(tmp_path):
    names = ["scratch", "dent", "stain"]
    table = pd.DataFrame(np.c_[NOISE, np.eye(3)[KIND % 3]], columns=["a", "b", "c", *names])
    table.to_csv(path := tmp_path / "d.csv", index=False)
    with pytest.warns(DseWarning, match="taken as one label"):
        found = DataSource(path).load()
    table[[*names, "a", "b", "c"]].to_csv(path, index=False)
    for data in (found, DataSource(path, label="scratch, dent, stain").load()):
        assert data.feature_names == ("a", "b", "c")
        assert [data.classes[label] for label in data.labels] == [names[kind % 3] for kind in KIND]
    assert "together tell the label" in cautions(path, label="stain")
    with pytest.raises(DseError, match="must have a 1 in just one"):
        DataSource(path, label="scratch,dent").load()


@pytest.mark.parametrize("scaling", ["standard", "minmax"])
@pytest.mark.parametrize(
    ("rows", "value"),
    [([17, 88, 151], 6e5), (slice(0, None, 4), -9999), (slice(0, 120), -999), ([3, 9, 27], 0)],
)
def test_glitches_do_not_set_the_scaling(tmp_path, scaling, rows, value):
    clean = 4000 + 20 * NOISE
    spoilt = clean.copy()
    spoilt[rows, 1] = value
    data = DataSource(name := write(tmp_path / "d.csv", spoilt, BITS)).load()
    usual = np.delete(clean[:, 1], rows)
    spread = usual.std() if scaling == "standard" else np.ptp(usual)
    assert fit_preprocessing(data, scaling).scale[1] == pytest.approx(1 / spread)
    first, second = np.arange(200)[rows][:2] + 2
    assert f"range of 'f2', in rows {first}, {second}" in cautions(name)


def test_glitches_do_not_cripple_the_float_baseline(tmp_path):
    features = 4000 + 20 * NOISE + 150 * BITS[:, None]
    features[::40] = 6e5
    splits = DataSource(write(tmp_path / "d.csv", features, BITS)).splits()
    assert measure_baselines(splits, 1, False)[1].metrics["test_nominal_accuracy"] > 0.9


def test_rare_peaks_that_mark_a_class_are_no_glitches():
    series, labels = RNG.normal(size=(60, 100)), np.arange(60) % 2
    series[1::2, 40] = RNG.uniform(80, 120, 30)
    series[0, 7] = 65535
    data = Dataset(series, labels, ("rest", "tap"), image_shape=(100, 1, 1), series=True)
    assert 1 / fit_preprocessing(data, "minmax").scale[0] == pytest.approx(np.ptp(series[1:]), abs=1)


@pytest.mark.parametrize("name", ["iris", "breast_cancer", "mnist-5k", "wine", "digits"])
def test_well_known_data_draws_no_warning(tmp_path, name):
    names = [name] * (name not in ("wine", "digits"))
    if loader := getattr(datasets, f"load_{name}", None):
        loader(as_frame=True).frame.to_csv(tmp_path / "d.csv", index=False)
        names.append(str(tmp_path / "d.csv"))
    with warnings.catch_warnings(action="error", category=DseWarning):
        assert not any(summarize(DataSource(each).splits()).warnings for each in names)
