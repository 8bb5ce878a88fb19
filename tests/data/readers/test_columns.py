"""Which column is the label, which are inputs, and tables without a header or in ARFF."""

import warnings

import numpy as np
import pandas as pd
import pytest

from dse.data import DataSource
from dse.errors import DseError, DseWarning

RNG = np.random.default_rng(0)
ROWS = 60
A, KINDS = RNG.normal(size=ROWS).round(2), np.repeat(["elm", "oak"], ROWS // 2)
BITS, RATINGS = (KINDS == "oak").astype(int), RNG.integers(1, 4, ROWS)


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        """The data set, and its warnings as one text."""
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        (tmp_path / "d.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DseWarning)
            data = DataSource(str(tmp_path / "d.csv"), **options).load()
        return data, " ".join(str(each.message) for each in caught)

    return load


@pytest.mark.parametrize(
    ("columns", "label", "inputs"),
    [
        ({"class": BITS, "a": A, "rating": RATINGS}, "class", ("a", "rating")),
        ({"a": A, "Target": BITS, "rating": RATINGS}, "Target", ("a", "rating")),
        ({"target": BITS, "a": A, "target_name": KINDS}, "target_name", ("a",)),
        ({"class": RATINGS, "label": BITS, "a": A}, "label", ("a",)),
        ({"diagnosis": KINDS, "a": A, "rating": RATINGS}, "diagnosis", ("a", "rating")),
        ({"y": BITS, "a": A}, "y", ("a",)),
        ({"outcome": BITS, "a": A, "rating": RATINGS}, "rating", ("outcome", "a")),
    ],
)
def test_a_column_named_like_a_label_is_never_silently_an_input(load, columns, label, inputs):
    data, said = load(columns)
    assert (data.origin.label, data.feature_names) == (label, inputs)
    assert f"'{next(name for name in columns if name != 'a')}'" in said


def test_two_label_names_need_the_users_word(load):
    columns = {"class": RATINGS, "target": BITS, "a": A}
    with pytest.raises(DseError, match=r"class, target.*--label"):
        load(columns)
    data, said = load(columns, label="target", keep=["class"])
    assert (data.feature_names, said) == (("class", "a"), "")


@pytest.mark.parametrize(
    ("name", "values", "is_left_out"),
    [
        ("RowNumber", np.arange(1, ROWS + 1), True),
        ("x7", np.arange(ROWS)[::-1] * 5, True),
        ("shuffled", RNG.permutation(ROWS) + 1000, True),
        ("filtered", RNG.permutation(ROWS + 15)[:ROWS], True),
        ("stamp", RNG.integers(1, 999, ROWS).cumsum(), True),
        ("PatientID", RNG.integers(10**7, 10**8, ROWS), True),
        ("who", [f"P-{index * 37 % 101}" for index in range(ROWS)], True),
        ("when", pd.date_range("2024-01-01", periods=ROWS), True),
        ("day", pd.date_range("2024-01-01", periods=ROWS).strftime("%d.%m.%Y"), True),
        ("customer", RNG.integers(10**7, 10**8, ROWS), False),
        ("seconds", np.arange(ROWS) / 8, False),
        ("in class", np.arange(ROWS) % 30, False),
        ("copy", 5 - 2 * BITS, False),
    ],
)
def test_counters_and_identifiers_whatever_their_names(load, name, values, is_left_out):
    data, said = load({name: values, "a": A, "kind": KINDS})
    assert (name not in data.feature_names, name in dict(data.origin.left_out)) == (is_left_out, is_left_out)
    assert f"'{name}'" in said


def test_measurements_are_not_suspected(load):
    columns = {"x": A, "y": A[::-1], "Id": A * 1e-3, "age": RNG.integers(18, 90, ROWS), "rating": RATINGS}
    columns |= {"sorted": np.sort(RNG.integers(0, 40, ROWS)), "wide": RNG.integers(200, 1700, ROWS)}
    data, said = load({**columns, "kind": RNG.permutation(KINDS)})
    assert (data.feature_names, said) == (tuple(columns), "")


def test_the_first_rules_keep_their_columns_but_warn(load):
    data, said = load({"class": BITS, "n": np.arange(ROWS), "rating": RATINGS}, rules=1)
    assert (data.origin.label, data.feature_names) == ("rating", ("class", "n"))
    assert "'class'" in said and "'n'" in said


def test_dropped_columns(load):
    columns = {"a": A, "Bad one": ["1", "x"] * 30, "kind": KINDS, "note": RATINGS}
    data, _ = load(columns, drop=["bad  ONE", "note"])
    assert (data.origin.label, data.feature_names) == ("kind", ("a",))
    for options, cause in (
        ({"drop": ["nte"]}, "Did you mean 'note'"),
        ({"label": "kind", "drop": ["kind"]}, "is the label"),
        ({"label": "kind"}, "Row 3, column 'Bad one'.*--drop.*--categories"),
    ):
        with pytest.raises(DseError, match=cause):
            load(columns, **options)


@pytest.mark.parametrize(
    ("text", "options", "patterns"),
    [
        ("1.5,2,oak\n3,4,elm\n", {}, 2),
        ("Trees\n\n1,5;2;oak\n3;4;elm\n", {}, 2),
        ("0.5,2,target\n3,4,clutter\n5,6,target\n", {}, 3),
        ("red,big,oak\nred,small,elm\nblue,big,oak\n" * 4, {"categorical": "one-hot"}, 12),
        ("?,?,oak\n" + "1,2,oak\n3,4,elm\n" * 5, {"missing": "drop"}, 10),
    ],
)
def test_without_a_header_no_row_is_lost(load, text, options, patterns):
    data, said = load(text, **options)
    assert (len(data), data.origin.label, "has no header" in said) == (patterns, "column 3", True)
    stated, said = load(text, header=False, **options)
    assert (stated.sha256, said) == (data.sha256, "")


def test_the_users_word_on_the_header(load):
    assert load("400,410,420\n1,2,0\n3,4,1\n", header=True)[0].feature_names == ("400", "410")
    data, _ = load("0,1,2\n1,4,5\n", header=False, label="1", drop=["3"])
    assert (data.features.tolist(), data.classes) == ([[1], [4]], ("0", "1"))


ARFF = """% Trees
@RELATION trees
@attribute 'trunk, in m' REAL
@attribute\tsoil {sand, 'wet clay'} % two kinds
@attribute kind {oak,"elm's"}

@DATA
1.5, 'wet clay', oak
% a remark
2e-1 sand 'elm\\'s'
{0 3, 2 "elm's"}
{}
"""


def test_arff(load):
    data, said = load(ARFF)
    assert (data.features.ravel().tolist(), data.feature_names) == ([1.5, 0.2, 3, 0], ("trunk, in m",))
    assert [data.classes[label] for label in data.labels] == ["oak", "elm's", "elm's", "oak"]
    assert "--categorical" in said
    data, _ = load(ARFF + ARFF.partition("@DATA")[2] * 5, categorical="one-hot")
    assert data.features[:4, 1:].tolist() == [[0, 1], [1, 0], [1, 0], [1, 0]]


def test_an_identifier_that_arff_declares_as_categories_is_left_out(load):
    names = [f"n{index}" for index in range(ROWS)]
    head = f"@relation r\n@attribute who {{{','.join(names)}}}\n"
    head += "@attribute a real\n@attribute k {elm,oak}\n@data\n"
    data, _ = load(head + "".join(map("{},{},{}\n".format, names, A, KINDS)), categorical="one-hot")
    assert data.feature_names == ("a",)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2e-1", "?", "Row 10, column 'trunk, in m'.*--missing"),
        ("2e-1", "0,2", "Line 10 of the ARFF file .* 4 values for 3"),
        ("{}", "{7 1}", "Line 12"),
        ("REAL", "relational", "relational"),
        ("'wet clay', oak", "'wet clay, oak", "quote"),
        ("@DATA", "", "Line 8"),
    ],
)
def test_bad_arff_is_refused_by_line(load, old, new, cause):
    with pytest.raises(DseError, match=cause):
        load(ARFF.replace(old, new))


@pytest.mark.parametrize("text", ["oak,1,2\nelm,3,5,4\n", "kind a b\noak 1 2\nelm   4\n"])
def test_cells_that_slipped_are_not_taken_for_gaps(load, text):
    with pytest.raises(DseError, match=r"Row \d of .* cells, but row"):
        load(text, label="kind" if "kind" in text else "1", missing="mean")
