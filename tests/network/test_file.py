import json
import re
from dataclasses import replace
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from dse.data import DataSource, Preprocessing
from dse.data.treatment import Column, Treatment
from dse.errors import DseError
from dse.network import AveragePool, CellRef, Conv, Dense, load_design, save_design
from dse.network.file import design_text, parse_design
from tests.support import make_design, random_design


def test_round_trip_keeps_everything(tmp_path):
    conv = Conv(np.arange(8).reshape(2, 2, 1, 2), [1, -127], 0.125, (1, 2), (0, 1, 1, 0))
    design = make_design(
        [conv, AveragePool(), Dense(np.full((4, 1), -31), [3])],
        (4, 4, 1),
        classes=("nein", 'ja "ü"'),
        data=DataSource("iris", seed=3),
        final_relu=True,
        threshold=0.5,
        provenance={"seed": 1},
    )
    save_design(design, tmp_path / "d.json")
    loaded = load_design(tmp_path / "d.json")
    assert design_text(loaded) == design_text(design)
    assert loaded.layers[0].padding == (0, 1, 1, 0)
    assert loaded.architecture == "4x4x1-conv2k2-pool2-1"
    assert replace(loaded, name="other").sha256 == design.sha256 != replace(design, threshold=0.4).sha256


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(format_version=99), "newer"),
        (lambda d: d.update(format="dse-cell"), "it is a cell file"),
        (lambda d: d.pop("layers"), "'layers' is missing"),
        (lambda d: d["layers"][0]["codes"][0].__setitem__(0, 32), "from -31 to 31"),
        (lambda d: d["layers"][0]["codes"][0].__setitem__(0, 1.5), "whole numbers"),
        (lambda d: d["layers"][0]["codes"][0].pop(), "unequal length"),
        (lambda d: d["layers"][1]["codes"].pop(), "7 inputs follows 8"),
        (lambda d: d["layers"][0].update(type="lstm"), "lstm"),
        (lambda d: d.update(unit_current_na=float("nan")), "unit_current_na"),
        (lambda d: d.update(classes=["a", "a", "b"]), "distinct class"),
        (lambda d: d["layers"][0].update(remarks="x"), "layer 1 has the unknown key 'remarks'"),
        (lambda d: d["layers"][1].update(bias_stp=1), "layer 2 .* 'bias_stp'"),
        (lambda d: d["layers"][1].pop("codes"), "layer 2 lacks the key 'codes'"),
        (lambda d: d.update(classes="abc"), "classes must be a list"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    document = json.loads(design_text(random_design()))
    damage(document)
    (tmp_path / "d.json").write_text(json.dumps(document))
    with pytest.raises(DseError, match=cause):
        load_design(tmp_path / "d.json")


def test_no_damage_shows_pythons_internals():
    treatment = Treatment((Column("a", fill=1.0), Column("b", ("x", "y", "z"))), "median")
    preprocessing = Preprocessing(np.zeros(4), np.ones(4), (0, 1), treatment)
    source = DataSource("rows.csv", image_shape=(2, 2, 1), drop=("c",))
    design = random_design(widths=(4, 2), preprocessing=preprocessing, data=source)
    text = design_text(design)
    assert parse_design(text).preprocessing.treatment == treatment and parse_design(text).data == source

    def places(value, path=()):
        keys = value if isinstance(value, dict) else range(len(value[:2])) if isinstance(value, list) else ()
        for key in keys:
            yield (*path, key)
            yield from places(value[key], (*path, key))

    refused = 0
    for *path, key in places(json.loads(text)):
        for wrong in (None, "text", -1.5, [], [[None]], {"remarks": 1}, 10**400):
            document = json.loads(text)
            reduce(getitem, path, document)[key] = wrong
            try:
                parse_design(json.dumps(document))
            except DseError as error:
                refused += 1
                assert not re.search(
                    r"__\w+__|object (is|has|of)|argument|unpack|NoneType|hashable", str(error)
                )
    assert refused > 300


def test_truncated_file_is_refused(tmp_path):
    (tmp_path / "d.json").write_text(design_text(random_design())[:200])
    with pytest.raises(DseError, match="damaged"):
        load_design(tmp_path / "d.json")


def test_cell_and_data_that_moved_with_the_design_are_found(tmp_path):
    design = random_design(data=DataSource("/gone/rows.csv"))
    save_design(replace(design, cell=CellRef("own", "0", "/gone/own.json")), tmp_path / "d.json")
    for name in ("rows.csv", "own.json"):
        (tmp_path / name).touch()
    loaded = load_design(tmp_path / "d.json")
    assert (loaded.data.name, loaded.cell.path) == (str(tmp_path / "rows.csv"), str(tmp_path / "own.json"))
