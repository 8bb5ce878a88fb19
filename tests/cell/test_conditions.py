import numpy as np
import pytest

from dse.cell import load_cell, save_cell
from dse.cell.conditions import conditions_text, narrowed, parse_range
from dse.errors import DseError
from tests.support import random_cell, sized_cell


@pytest.mark.parametrize("size", [None, "small"])
def test_a_narrowed_model_gives_the_same_currents_at_the_same_conditions(size):
    whole = sized_cell()
    part = narrowed(whole, (0, 50), 1.23)
    assert (part.temperature_range_c, part.supply_range_v) == ((0, 50), (1.23, 1.23))
    for z in part.draw(np.random.default_rng(0), 5):
        at = part.conditions(z)
        same = [*z[:2], (at["temperature_c"] - 22.5) / 62.5, (at["supply_v"] - 1.2) / 0.06]
        np.testing.assert_allclose(
            part.table("hidden", z, size=size), whole.table("hidden", same, size=size), atol=1e-9
        )


def test_a_narrowed_model_keeps_its_hash_through_a_file(tmp_path):
    whole = sized_cell()
    save_cell(narrowed(whole, -40), tmp_path / "cold.json")
    cold = load_cell(tmp_path / "cold.json")
    assert (cold.sha256, conditions_text(cold)) == (whole.sha256, "-40 °C and 1.14 to 1.26 V")
    assert cold.radius(2).tolist() == [2, 2, 1]
    assert cold.without_residual().sha256 != whole.sha256


@pytest.mark.parametrize(
    ("old", "new"), [('"hidden": 64', '"hidden": 640'), ('"valid_sigma": 4.0', '"valid_sigma": 5.0')]
)
def test_no_edit_widens_what_a_model_covers(tmp_path, old, new):
    path = tmp_path / "cell.json"
    save_cell(narrowed(sized_cell(), 27), path)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(DseError, match="checksum"):
        load_cell(path)


@pytest.mark.parametrize(
    ("make", "conditions", "cause"),
    [
        (sized_cell, {"temperature_c": (0, 86)}, "covers -40 to 85 °C, not 0 to 86 °C"),
        (sized_cell, {"supply_v": (1.2, 1.15)}, "from low to high"),
        (sized_cell, {"supply_v": float("nan")}, "finite"),
        (random_cell, {"temperature_c": 27}, "does not say"),
        (lambda: load_cell("matched-paper"), {"temperature_c": 28}, "covers 27 °C"),
    ],
)
def test_conditions_beyond_the_samples_are_refused(make, conditions, cause):
    with pytest.raises(DseError, match=cause):
        narrowed(make(), **conditions)


def test_ranges_as_users_type_them():
    assert [parse_range(text, "--temperature") for text in ("-40:85", "−5")] == [(-40, 85), (-5, -5)]
    for text in ("hot", "1:2:3", "", "0:inf"):
        with pytest.raises(DseError, match="--temperature"):
            parse_range(text, "--temperature")
