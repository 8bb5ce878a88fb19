"""Categories and gaps: learnt on the training split, stored in the design, and applied to later files."""

import numpy as np
import pandas as pd
import pytest

from dse.api.inputs import resolve_dataset
from dse.data import DataSource, fit_preprocessing, summarize
from dse.errors import DseError, DseWarning
from dse.network import load_design, save_design
from tests.support import random_design

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "mass": RNG.lognormal(size=60).round(3),
        "colour": RNG.choice(["red", "Blue"], 60),
        "grade": RNG.choice([10, 2], 60),
        "label": ["a", "b"] * 30,
    }
)
FRAME.loc[[3, 10, 11], "mass"] = np.nan
FRAME.loc[7, "colour"] = None
TREATED = {"categorical": "one-hot", "categories": ["grade"], "missing": "median"}


def source(tmp_path, frame=FRAME, **options):
    frame.to_csv(tmp_path / "d.csv", index=False)
    return DataSource(str(tmp_path / "d.csv"), **options)


@pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")
def test_without_a_treatment_the_message_names_the_option(tmp_path):
    with pytest.raises(DseError, match=r"Row 5, column 'mass'.*--missing"):
        source(tmp_path).load()
    with pytest.warns(DseWarning, match=r"'colour'.*--categorical"):
        source(tmp_path, missing="mean").load()
    with pytest.raises(DseError, match=r"'colour'.*--label.*--categorical"):
        source(tmp_path, FRAME.rename(columns={"label": "kind"}), missing="mean").load()
    with pytest.raises(DseError, match="median, mean or drop"):
        source(tmp_path, missing="zero")


@pytest.mark.parametrize("missing", ["median", "mean"])
def test_only_the_training_split_has_a_say(tmp_path, missing):
    rows = source(tmp_path, FRAME.assign(mass=range(60)), drop=["colour"], keep=["mass"]).splits().train
    trained = rows.features[:, 0].astype(int)
    others = np.setdiff1d(range(60), trained)
    frame = FRAME.copy()
    frame.loc[others[1:], "mass"] *= 1000
    frame.loc[others[0], "colour"] = "green"
    data = source(tmp_path, frame, **TREATED | {"missing": missing}).load()
    assert data.feature_names == ("mass", "colour=Blue", "colour=red", "grade=2", "grade=10")
    fill = FRAME.mass[trained].agg(missing)
    np.testing.assert_allclose(data.features[:, 0], frame.mass.fillna(fill))
    expected = np.c_[frame.colour == "Blue", frame.colour == "red", frame.grade == 2, frame.grade == 10]
    np.testing.assert_array_equal(data.features[:, 1:], expected)
    np.testing.assert_array_equal(data.treatment.apply(frame), data.features)


def test_dropped_rows_are_counted_in_the_summary(tmp_path):
    frame = FRAME.assign(label=[None, *FRAME.label[1:]], n=range(60))
    with pytest.warns(DseWarning, match="'n'"):
        summary = summarize(source(tmp_path, frame, missing="drop", categorical="drop").splits())
    assert (summary.label, summary.classes, summary.inputs) == ("label", {"a": 28, "b": 28}, 2)
    assert list(summary.left_out) == ["colour", "n"]
    assert [line.split(" rows")[0] for line in summary.lines()[3:]] == ["1 of 60", "3 of 59"]


def test_a_design_treats_a_later_file_as_it_was_trained(tmp_path):
    trained = source(tmp_path, **TREATED)
    train = trained.splits().train
    preprocessing, names = fit_preprocessing(train, "standard"), train.feature_names
    save_design(
        random_design(0, (5, 2), preprocessing=preprocessing, feature_names=names), tmp_path / "d.json"
    )
    design, later = load_design(tmp_path / "d.json"), tmp_path / "later.csv"
    later.write_text("Grade;label;note;COLOUR;mass\n2,0;a;?;BLUE ;NA\n10;b;x;pink;1,5\n")
    with pytest.warns(DseWarning, match="'pink'|is missing"):
        features = resolve_dataset(design, later).features
    assert features.tolist() == [[train.treatment.columns[0].fill, 1, 0, 1, 0], [1.5, 0, 0, 0, 1]]
    later.write_text("grade,color,mass,label\n2,red,1,a\n")
    with pytest.raises(DseError, match=r"lacks the design's column 'colour'.*'color'"):
        resolve_dataset(design, later)
