"""From a design to its cell model."""

from dataclasses import replace

import pytest

from dse.api import inputs
from dse.cell import save_cell
from dse.errors import DseError, DseWarning
from dse.network import CellRef
from tests.support import random_cell, random_design, sized_cell


def test_a_released_model_stays_available_by_its_hash(tmp_path, monkeypatch):
    earlier = random_cell()
    design = replace(random_design(), cell=CellRef("compact", earlier.sha256))
    with pytest.warns(DseWarning, match="not the one"):
        assert inputs.resolve_cell(design).name == "compact"
    save_cell(earlier, tmp_path / "compact" / "released" / f"{earlier.sha256[:12]}.json")
    monkeypatch.setattr(inputs, "bundled", lambda folder: tmp_path)
    assert inputs.resolve_cell(design).sha256 == earlier.sha256


def test_conditions_narrow_the_cell():
    cell = inputs.resolve_cell(random_design(), sized_cell(), temperature_c=(0, 50), supply_v=1.2)
    assert (cell.temperature_range_c, cell.supply_range_v) == ((0, 50), (1.2, 1.2))
    with pytest.raises(DseError, match="200"):
        inputs.resolve_cell(random_design(), sized_cell(), temperature_c=200)
