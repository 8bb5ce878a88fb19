"""A user's cell with sizes, in the real simulator."""

import shutil

import numpy as np
import pytest

from dse import characterize_cell, load_cell, save_cell
from dse.cell.circuit.placing import circuit_of
from dse.errors import DseError
from dse.signoff.sizing import model_with_sizes
from tests.cell.test_own_cell import EXAMPLE


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("dse.signoff.sizing.cache_dir", lambda: tmp_path)
    folder = shutil.copytree(EXAMPLE, tmp_path / "my_cell")
    netlist = folder / "neuron.spice"
    netlist.write_text(".param unit_l=4u\n" + netlist.read_text().replace("l=4u", "l={unit_l}"))
    declare(folder, "short", "unit_l = 2e-6")
    return folder


def declare(folder, name, values):
    with (folder / "cell.toml").open("a") as settings:
        settings.write(f"\n[sizes.{name}]\n{values}\n")


def test_a_new_size_is_simulated_once_and_a_bad_one_spoils_no_other(folder):
    first = characterize_cell(folder, chips=60, dominant=2, mismatch=False, timing=False, workers=1)
    save_cell(first, folder / "model.json")
    declare(folder, "long", "unit_l = 8e-6")
    declare(folder, "odd", "unit_l = 2.002e-6")
    said = []
    model, failed = model_with_sizes(folder, None, said.append, workers=1)
    assert list(model.sizes) == ["short", "long"] and "grid" in failed["odd"] and "'odd'" in failed["odd"]
    assert len(said) == 1 and "'long'" in said[0] and "minutes" in said[0]
    areas = [model.stage("hidden", size).cost.cell_area_um2 for size in model.sizes]
    assert areas[1] - areas[0] == pytest.approx(31 * 0.15 * 6)
    np.testing.assert_array_equal(model.hidden.coefficients, first.hidden.coefficients)
    assert not (
        model.hidden.shared.any(axis=(0, 1)) & model.stage("hidden", "long").shared.any(axis=(0, 1))
    ).any()
    assert model.quality["sizes"]["long"]["held_out"]["inside"] > 0.97

    again, _ = model_with_sizes(folder, ["long"], said.append)
    assert (again.sha256, len(said)) == (model.sha256, 1)
    assert circuit_of(again).front("hidden", "x", "n", "long").subcircuit == "front__long"
    assert list(load_cell(folder).sizes) == ["short"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [("unit_w = 1e-6", "'bad'.*unit_w"), ("unit_l = 50e-6", "'bad'"), ("unit_l = 2.002e-6", "'bad'.*grid")],
)
def test_a_bad_size_is_refused_before_any_simulation(folder, values, cause):
    declare(folder, "bad", values)
    with pytest.raises(DseError, match=cause):
        characterize_cell(folder)


def test_a_size_that_is_not_declared_is_named(folder):
    with pytest.raises(DseError, match=r"no size 'shrt'.*'short'"):
        model_with_sizes(folder, ["shrt"])
