"""The hunt passes the shipped model, and finds the faults of one that is not sound."""

import json
from dataclasses import replace

import pytest

from dse.cell import load_cell
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.placing import circuit_of
from dse.cell.file import _decode
from dse.cell.model import Mismatch
from dse.errors import DseError
from dse.resources import bundled
from dse.signoff.hunt import check_size, corner_of, hunt, small_design


def test_a_skewed_tail_breaks_the_released_model_and_not_todays():
    released = json.loads((bundled("circuits") / "sized" / "released" / "cc2ef8236e03.json").read_text())
    chances = []
    for cell in _decode(released), load_cell("sized"):
        design = small_design(cell, [2], "small", storage="wired", signed_inputs=False)
        edges = hunt(design, cell, circuit_of(cell).kit(), [30.0], corner_of(cell, "slow", "small"), 4000)
        chances.append(min(edge.chance for edge in edges))
        assert edges[1].wrong  # the edge is close enough to tell
    assert chances[0] < 1e-4 < 0.01 < chances[1]


def test_characterization_does_not_pass_a_sigma_that_is_too_low():
    def narrow(stage):
        tables = stage.mismatch
        return replace(stage, mismatch=Mismatch(0.6 * tables.front, 0.6 * tables.own, 0.4 * tables.shift))

    cell = load_cell("sized")
    rig = Rig(circuit_of(cell), circuit_of(cell).kit(), workers=1, size="large")
    check_size(cell, rig)
    with pytest.raises(DseError, match=r"the size 'large' is not sound: \d+ of 1500"):
        check_size(cell.with_stages(narrow), rig)
