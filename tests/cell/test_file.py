import json
from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell, save_cell
from dse.cell.file import cell_text
from dse.cell.model import to_code, to_register
from dse.errors import DseError
from tests.support import random_cell


def test_registers_are_sign_and_magnitude():
    assert to_register([0, 31, -1, -31]).tolist() == [0, 31, 33, 63]
    assert to_code([32, 33, 127, 255], 8).tolist() == [32, 33, 127, -127]


def test_round_trip_keeps_every_number(tmp_path):
    cell = random_cell(mismatch=0.02)
    save_cell(cell, tmp_path / "model.json")
    loaded = load_cell(tmp_path)
    np.testing.assert_array_equal(loaded.bias.mismatch.front, cell.bias.mismatch.front)
    assert loaded.hidden.range_na == (-np.inf, 2000.0)
    assert loaded.sha256 == replace(cell, provenance={"by": "x"}).sha256 != random_cell().sha256


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(format_version=99), "newer"),
        (lambda d: d["stages"].pop("hidden"), "'hidden' is missing"),
        (lambda d: d["stages"]["input"]["remainder"][3].__setitem__(0, 0.0), "checksum"),
        (lambda d: d["stages"]["input"]["remainder"][3].__setitem__(1, -1.0), "negative"),
        (lambda d: d["stages"]["input"]["coefficients"][0][0].__setitem__(0, float("nan")), "not finite"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    document = json.loads(cell_text(random_cell(bias=False)))
    damage(document)
    (tmp_path / "cell.json").write_text(json.dumps(document))
    with pytest.raises(DseError, match=cause):
        load_cell(tmp_path / "cell.json")


def test_unknown_cell_is_refused():
    with pytest.raises(DseError, match="No cell 'compcat'"):
        load_cell("compcat")
