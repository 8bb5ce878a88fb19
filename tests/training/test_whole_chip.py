"""Digital inputs, the decision stage and the supply current in training, on the cell `lean`."""

from dataclasses import replace

import numpy as np
import pytest

from dse.api.fine_tune import fine_tune
from dse.cell import load_cell
from dse.chip.cost import cost
from dse.data import DataSource
from dse.errors import DseError
from dse.network import to_patterns
from dse.network.design import input_words
from dse.network.evaluate import evaluate
from dse.training import Architecture, TrainingSettings, check, train
from dse.training.methods.forward import rounded_to_words
from dse.verify import verify_patterns

IRIS = DataSource("iris").splits()
SETTINGS = TrainingSettings(
    Architecture(()),
    method="mismatch-aware",
    margin=0.0,
    storage="wired",
    unit_current_na=400.0,
    temperature=0.2,
    learning_rate=0.05,
    steps=600,
    input_bits=4,
    scaling="window",
    input_clip=0.2,
)


@pytest.fixture(scope="module")
def lean():
    return load_cell("lean")


@pytest.fixture(scope="module")
def design(lean):
    return train(SETTINGS, IRIS.train, lean, source=DataSource("iris")).design


def test_training_rounds_inputs_as_the_design_does():
    units = np.linspace(-0.2, 1.2, 30, dtype=np.float32)
    np.testing.assert_allclose(rounded_to_words(units, 7.0), input_words(units, 3) / 7, atol=1e-6)
    np.testing.assert_array_equal(rounded_to_words(units, 0.0), units)


def test_a_digital_chip_is_verified_and_its_winner_is_positive(design, lean):
    patterns = to_patterns(design, IRIS.train)
    assert (design.input_bits, design.unsettled_na) == (4, 20.0) and design.period_us > 0
    assert evaluate(design, lean, patterns.inputs_na).max(axis=1).min() > 0
    assert verify_patterns(design, lean, patterns, (3.0,)).levels[0].verified_accuracy > 0.7


def test_a_price_on_power_lowers_it(design, lean):
    thrifty = train(replace(SETTINGS, power_price=1.0), IRIS.train, lean).design
    before, after = (cost(each, lean, to_patterns(each, IRIS.train)).power_uw for each in (design, thrifty))
    assert after < 0.95 * before


def test_fine_tuning_keeps_or_changes_the_inputs(design):
    assert fine_tune(design, steps=100).design.input_bits == 4
    with pytest.raises(DseError, match="--input-bits analog"):
        fine_tune(design, cell="sized")
    core = fine_tune(design, cell="sized", input_bits="analog", steps=100).design
    assert (core.input_bits, core.period_us, core.unsettled_na) == (None, None, 0.0)


@pytest.mark.parametrize(
    ("cell", "changes", "message"),
    [
        ("sized", {}, "input_bits needs a cell with digital inputs, and 'sized' has none"),
        ("lean", {"scaling": "standard"}, "from -3 to 3"),
        ("lean", {"architecture": Architecture((), (), True, True)}, "final_relu"),
    ],
)
def test_what_cannot_be_built_is_refused(cell, changes, message):
    with pytest.raises(DseError, match=message):
        check(replace(SETTINGS, **changes), DataSource("breast_cancer").splits().train, load_cell(cell))
