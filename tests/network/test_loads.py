"""What a design fixes of its cells' loads changes their outputs, and leaves their remainders. By hand."""

from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell, save_cell
from dse.cell.stage import FAN_OUT, OFFSET, SWITCHES, Effect
from dse.network import Dense
from dse.verify import enclose
from tests.support import make_design
from tests.verify.problems import mismatch_cell


def loaded_cell():
    """Switches take 2 % ± 0.5 %, and leak 1 nA for each branch that is off. Eight whole cells on a front take
    4 % ± 1 %, and a wired one counts as a quarter. The next front's offset gives ± 3 %."""

    def loaded(stage):
        ideal, size = stage.coefficients[..., :1], np.abs(stage.coefficients[..., 0])
        leak = np.zeros_like(ideal)
        leak[:, 0, 0] = [5 - (register % 32).bit_count() for register in range(64)]
        effects = {
            SWITCHES: Effect(0.025 * size + leak[..., 0], 0.005 * size, leak - 0.02 * ideal),
            FAN_OUT: Effect(0.05 * size, 0.01 * size, -0.04 * ideal),
            OFFSET: Effect(0.03 * size),
        }
        remainder = sum(effect.reach for effect in effects.values()) + 1e-9 * size
        return replace(stage, remainder=remainder, effects=effects, fan_out=8, wired_load=np.full(64, 0.25))

    return replace(mismatch_cell(1e-12).with_stages(loaded), covers_builds=True)


@pytest.mark.parametrize(
    ("storage", "cells", "branches", "mismatch", "middle_na", "radius_na"),
    [
        ("wired", 8, 31, False, 100 - 0.125 * 4, 0.125 * (5 + 1)),
        ("wired", 8, 31, True, 100 - 0.125 * 4, 0.125 * (5 + 1) + 3),
        ("wired", 2, 31, False, 100 - 4 / 32, (5 + 1) / 32),
        (None, 8, 31, False, 100 + 4 - 2 - 0.5 * 4, 0.5 + 0.5 * (5 + 1)),
        ("latch", 2, 24, False, 100 + 1 - 2 - 0.125 * 4, 0.5 + 0.125 * (5 + 1)),
    ],
)
def test_a_weight_of_one_at_100_na(storage, cells, branches, mismatch, middle_na, radius_na, tmp_path):
    save_cell(loaded_cell(), tmp_path / "cell.json")
    design = make_design([Dense([[16] * cells], [0] * cells, branches=branches)], (1,), storage=storage)
    bounds = enclose(design, load_cell(tmp_path / "cell.json"), [[100.0]], [3], mismatch=mismatch)
    assert bounds.lower_na[0, 0, 0] == pytest.approx(middle_na - radius_na, abs=1e-4)
    assert bounds.upper_na[0, 0, 0] == pytest.approx(middle_na + radius_na, abs=1e-4)
    assert bounds.reached_upper_na[0, 0, 0] == pytest.approx(middle_na + radius_na, abs=1e-4)


def test_each_front_has_its_own_load():
    codes = [[16] * 8, [16] + [0] * 7]
    design = make_design([Dense(codes, [0] * 8)], (2,), storage="wired")
    bounds = enclose(design, loaded_cell(), [[100.0, 0.0], [0.0, 100.0]], [3])
    assert bounds.lower_na[0, :, 0] == pytest.approx([100 - 10 / 8, 100 - 10 / 64], abs=1e-4)


def test_a_model_of_wired_cells_verifies_no_other():
    cell = load_cell("sky130")
    for storage in ("wired", "latch", None):
        design = make_design([Dense([[16]], [0])], (1,), storage=storage, signed_inputs=False)
        assert enclose(design, cell, [[100.0]], [3]).in_range.all() == (storage == "wired")
