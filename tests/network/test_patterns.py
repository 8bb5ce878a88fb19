import pytest

from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.network import to_patterns
from tests.support import random_design

DESIGN = random_design(widths=(2, 2), feature_names=("Length", "width"), classes=("Oak", "elm"))


def test_columns_and_labels_are_matched_by_name():
    data = Dataset([[1, 9, 2], [3, 9, 4]], [0, 1], ("ELM", "oak"), (" Width", "id", "length"))
    patterns = to_patterns(DESIGN, data)
    assert patterns.inputs_na.tolist() == [[100, 50], [200, 150]]
    assert patterns.labels.tolist() == [1, 0]


def test_numbers_stand_for_outputs_only_where_classes_are_words():
    data = Dataset([[1, 2]], [0], ("1",))
    assert to_patterns(DESIGN, data).labels.tolist() == [1]
    with pytest.raises(DseError, match="label '1'"):
        to_patterns(random_design(widths=(2, 2), classes=("2", "3")), data)


def test_unknown_names_are_taken_in_order_with_a_warning():
    with pytest.warns(DseWarning, match="in order"):
        assert to_patterns(DESIGN, Dataset([[1, 2]], [0], ("elm",), ("a", "b"))).inputs_na[0, 1] == 100


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (Dataset([[1, 2]], [0], ("elm",), ("length", "widht")), "lacks the design's column 'width'.*widht"),
        (Dataset([[1, 2, 3]], [0], ("elm",)), "3 feature columns, but the design has 2"),
        (Dataset([[1, 2]], [0], ("ash",)), "label 'ash'"),
        (Dataset([[1e308, 2]], [0], ("elm",)), "too large"),
    ],
)
def test_data_that_does_not_fit_is_refused(data, cause):
    with pytest.raises(DseError, match=cause):
        to_patterns(DESIGN, data)
