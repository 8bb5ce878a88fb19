"""Splits and folds by group, in time order, and with the copies of a row together."""

import numpy as np
import pytest

from dse.data import DataSource, fit_preprocessing, summarize
from dse.data.splits import folds
from dse.errors import DseError
from tests.data.support import by_subject, recording, remembered, write

pytestmark = pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")


def rows_of(part, features):
    places = {row.tobytes(): at for at, row in enumerate(features)}
    return np.array([places[row.tobytes()] for row in part.features])


def parts_of(splits):
    return splits.train, splits.validation, splits.test


@pytest.mark.parametrize("order", ["random", "ordered"])
def test_a_group_stays_in_one_split_and_one_fold(tmp_path, order):
    features, labels, subjects = by_subject(40)
    name = write(tmp_path / "d.csv", features, labels, subject=subjects)
    splits = DataSource(name, group="Subject", split=order).splits()
    train, validation, test = (set(subjects[rows_of(part, features)]) for part in parts_of(splits))
    assert (len(train), len(validation), len(test), len(train | validation | test)) == (24, 8, 8, 40)
    assert (test == set(subjects[-80:])) == (order == "ordered")
    held_out = []
    for fit, held in folds(splits.train, splits.validation, 4):
        held_out += set(subjects[rows_of(held, features)])
        assert not set(subjects[rows_of(fit, features)]) & set(subjects[rows_of(held, features)])
    assert sorted(held_out) == sorted(train | validation)
    assert "whole groups of 'Subject'" in summarize(splits).split


def test_noise_no_longer_scores(tmp_path):
    features, labels, subjects = by_subject(200, 4)
    name = write(tmp_path / "d.csv", features, labels, subject=subjects)
    assert remembered(DataSource(name).splits()) > 0.9
    assert remembered(DataSource(name, group="subject").splits()) < 0.7
    name = write(tmp_path / "d.csv", *recording(1000))
    assert remembered(DataSource(name).splits()) > 0.85
    assert remembered(DataSource(name, split="ordered").splits()) < 0.65


def test_a_group_of_numbers_is_no_input_and_survives_dropped_rows(tmp_path):
    features, labels, _ = by_subject()
    features[::7, 2] = np.nan
    name = write(tmp_path / "d.csv", features, labels, unit=np.arange(200) // 10)
    for missing in ("drop", "median"):
        splits = DataSource(name, group="unit", missing=missing).splits()
        assert "unit" not in splits.train.feature_names
        units = (splits.whole.rows - 2) // 10
        assert len(set(zip(units, splits.part_of, strict=True))) == 20
    fill = splits.train.treatment.columns[2].fill
    assert fill == np.nanmedian(features[splits.part_of == 0, 2])


def test_time_order_holds_out_the_end_and_folds_are_stretches(tmp_path):
    features, labels = recording()
    splits = DataSource(write(tmp_path / "d.csv", features, labels), split="ordered").splits()
    rows = [sorted(rows_of(part, features)) for part in parts_of(splits)]
    assert rows == [list(range(240)), list(range(240, 320)), list(range(320, 400))]
    held = [sorted(rows_of(part, features)) for _, part in folds(splits.train, splits.validation, 4)]
    assert held == np.arange(320).reshape(4, 80).tolist()
    assert "the last rows, in time order" in summarize(splits).split


def test_one_recording_for_each_class_is_cut_within_each(tmp_path):
    features, _ = recording(200)
    splits = DataSource(write(tmp_path / "d.csv", features, np.arange(200) // 100), split="ordered").splits()
    assert sorted(rows_of(splits.test, features)) == [*range(80, 100), *range(180, 200)]
    assert all(set(held.labels) == {0, 1} for _, held in folds(splits.train, splits.validation, 4))


@pytest.mark.parametrize("missing", [None, "mean"])
def test_copies_of_a_row_stay_together(tmp_path, missing):
    random = np.random.RandomState(0)
    features, rows = random.normal(size=(30, 6)).round(2), random.permutation(180) % 30
    splits = DataSource(write(tmp_path / "d.csv", features[rows], rows % 2), missing=missing).splits()
    assert [len(set(rows_of(part, features))) for part in parts_of(splits)] == [18, 6, 6]
    for fit, held in folds(splits.train, splits.validation, 3):
        assert not set(rows_of(fit, features)) & set(rows_of(held, features))
    summary = summarize(splits)
    assert "150 of 180 rows repeat another" in summary.split and not summary.warnings


@pytest.mark.parametrize(
    ("subjects", "options", "cause"),
    [
        (2, {"group": "subject"}, r"2 group\(s\) by 'subject': too few"),
        (20, {"group": "subjet"}, "no column 'subjet'. Did you mean 'subject'"),
        (20, {"group": "label"}, "is the label, so it cannot be the group"),
        (20, {"split": "blocks"}, "random or ordered"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, subjects, options, cause):
    features, labels, names = by_subject(subjects)
    with pytest.raises(DseError, match=cause):
        DataSource(write(tmp_path / "d.csv", features, labels, subject=names), **options).splits()


def test_rows_without_a_group_and_classes_that_come_too_late_are_refused(tmp_path):
    features, labels, names = by_subject()
    names[5] = ""
    with pytest.raises(DseError, match=r"Row 7, column 'subject'.* has no group"):
        DataSource(write(tmp_path / "d.csv", features, labels, subject=names), group="subject").splits()
    labels[-10:] = 2
    with pytest.raises(DseError, match=r"Class '2'.* first appears too late"):
        DataSource(write(tmp_path / "d.csv", features, labels), split="ordered").splits()
    np.savez(tmp_path / "d.npz", x=features, y=labels)
    with pytest.raises(DseError, match="no column or array 'subject'"):
        DataSource(str(tmp_path / "d.npz"), group="subject").splits()


def test_earlier_rules_keep_their_splits_and_scaling(tmp_path):
    """The figures are those that the second release gives."""
    features = np.c_[np.arange(40) % 20 * 1.5, np.arange(40) % 20 * 7 % 11 + 0.5]
    features[[3, 5, 6], 0] = 9999
    name = write(tmp_path / "d.csv", features, np.arange(40) % 2)
    old, new = (DataSource(name, rules=rules).splits() for rules in (2, 3))
    assert old.test.features[:, 0].tolist() == [4.5, 3, 24, 27, 25.5, 22.5, 9999, 24]
    assert fit_preprocessing(old.train, "minmax").scale[0] < 1 / 9000
    assert not set(map(tuple, new.test.features)) & set(map(tuple, new.train.features))
    assert fit_preprocessing(new.train, "minmax").scale[0] > 1 / 30


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"group": "subject"}, [3, 4, 5, 18, 19, 20]),
        ({"split": "ordered"}, [20, 21, 22, 23]),
        ({}, [6, 7, 20, 21]),
    ],
)
def test_the_third_rules_never_change_their_splits(tmp_path, options, rows):
    """Stored designs name their test split by these rules. Another result needs a new version."""
    numbers = np.arange(24)
    name = write(
        tmp_path / "d.csv", np.c_[numbers // 2, numbers // 2 % 5], numbers // 2 % 2, subject=numbers // 3
    )
    source = DataSource(name, rules=3, drop=["subject"] * ("group" not in options), keep=["f1"], **options)
    assert np.flatnonzero(source.splits().part_of == 2).tolist() == rows
