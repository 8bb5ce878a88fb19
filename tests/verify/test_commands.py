import json
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from dse.api.verify import verify
from dse.api.yield_ import chip_yield
from dse.cell import save_cell
from dse.errors import DseError, DseWarning
from dse.network import CellRef, Dense, save_design
from tests.support import assert_refused, make_design, random_cell, run_dse, sized_cell
from tests.verify.problems import gain_cell
from tests.verify.test_conditions import warm_cell


@pytest.fixture
def folder(tmp_path):
    """Outputs of x · (1 + 0.1 z) against 100 nA, for x = 90, 120 and 150 nA."""
    cell = gain_cell()
    save_cell(cell, tmp_path / "cell.json")
    design = make_design([Dense([[16]], [0])], (1,), unit_current_na=100.0, threshold=1.0)
    design = replace(design, cell=CellRef.of(cell, tmp_path / "cell.json"))
    save_design(design, tmp_path / "design.json")
    (tmp_path / "data.csv").write_text("x,label\n0.9,0\n1.2,1\n1.5,1\n")
    return tmp_path


def dse(folder, command, *options):
    return run_dse(command, "design.json", "--data", "data.csv", *options, cwd=folder)


def test_verify_json_and_bounds(folder):
    result = dse(folder, "verify", "--json", "--bounds", "bounds.npz")
    document = json.loads(result.stdout)
    assert (document["patterns"], document["nominal_accuracy"]) == (3, 1.0) and 0 < document["seconds"] < 1
    counts = [
        [level[key] for key in ("sigma", "verified", "falsified", "unknown")] for level in document["levels"]
    ]
    assert counts == [[1, 3, 0, 0], [2, 1, 2, 0], [3, 1, 2, 0]]
    assert document["levels"][1]["corners"] == [[2], [-2], None]
    assert document["levels"][0]["coverage"] == pytest.approx(0.6827, abs=1e-4)
    with np.load(folder / "bounds.npz") as bounds:
        assert bounds["lower"][..., 0] == pytest.approx(np.outer([0.9, 0.8, 0.7], [90, 120, 150]))
        assert bounds["upper"][..., 0] == pytest.approx(np.outer([1.1, 1.2, 1.3], [90, 120, 150]))
    assert_refused(dse(folder, "verify", "--bounds", "bounds.npz"), "--force")


def test_verify_table(folder):
    result = dse(folder, "verify", "--sigma", "1.5,6", "--per-pattern")
    for words in ("1.5σ", "falsified", "+1.50", "no mismatch data", "fitted cell model"):
        assert words in result.stdout
    assert "nothing is verified at 6σ" in result.stderr


def test_yield_proved_and_statistical(folder):
    proved = json.loads(dse(folder, "yield", "--target", "1", "--json").stdout)
    assert proved["yield_lower"] <= 0.81895 <= proved["yield_upper"] < proved["yield_lower"] + 0.01
    assert proved["kind"] == "proved" and len(proved["curve"]["yield_lower"]) == 4
    assert "mismatch is left out" in dse(folder, "yield", "--target", "0.6").stdout
    save_cell(random_cell(mismatch=0.02), folder / "mismatch.json")
    sampled = dse(folder, "yield", "--target", "1", "--mismatch", "--cell", "mismatch.json").stdout
    assert "Statistical" in sampled and "not a proof" in sampled and "mismatch is included" in sampled
    assert "Proved, with the worst residuals: at least" in sampled


def test_conditions_mismatch_and_a_radius_for_each_input(tmp_path):
    cell = warm_cell()
    save_cell(cell, tmp_path / "cell.json")
    design = make_design([Dense([[16], [16]], [0])], (2,), unit_current_na=100.0, threshold=0.65)
    save_design(replace(design, cell=CellRef.of(cell, tmp_path / "cell.json")), tmp_path / "design.json")
    (tmp_path / "data.csv").write_text("a,b,label\n1,0,1\n")
    options = "--mismatch", "--sigma", "1,3", "--temperature", "0:75", "--input-radius", "10,0"
    document = json.loads(dse(tmp_path, "verify", *options, "--json").stdout)
    narrow, wide = document["levels"]
    assert document["input_radius_na"] == [10, 0] and document["temperature_c"] == [0, 75]
    assert 0 < narrow["margins_na"][0] <= 90 * 0.8 - 65 - 0.9
    assert 0 < narrow["failure_probability"][0] < 0.158 and wide["conditions"][0]["temperature_c"] == 75
    assert "-3.00, 75 °C" in dse(tmp_path, "verify", *options, "--per-pattern").stdout
    found = chip_yield(tmp_path / "design.json", 1.0, tmp_path / "data.csv", mismatch=True, temperature_c=0)
    assert 0.99 < found.summary()["proved_lower"] <= found.upper


def test_what_the_model_does_not_cover_is_named(folder):
    cell, design = sized_cell(fan_out=16), make_design([Dense([[1] * 17], [0] * 17)], (1,))
    for job in (verify, partial(chip_yield, target=0.5)):
        with pytest.warns(DseWarning, match="17 cells on one front.*fan-out of 16"):
            job(design, data=folder / "data.csv", cell=cell)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["verify", "--sigma", "1;2"], "1,2,3"),
        (["verify", "--input-radius", "5;0"], "5,0,0,2"),
        (["yield", "--target", "90%"], "write 0.9"),
        (["yield", "--target", "0.9", "--mismatch"], "no mismatch data"),
    ],
)
def test_bad_options(folder, arguments, words):
    assert_refused(dse(folder, *arguments), words)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("data.csv", lambda text: "x,y,label\n1,2,0\n", "2 feature columns"),
        ("data.csv", lambda text: text + "1,7\n", "label '7'"),
        ("data.csv", lambda text: text + "nan,1\n", "(?i)nan|missing|empty"),
        ("design.json", lambda text: text[:100], "damaged"),
        ("cell.json", lambda text: text.replace("0.0625", "0.0626"), "checksum"),
        ("cell.json", lambda text: text.replace('"format_version": ', '"format_version": 9'), "newer"),
    ],
)
def test_bad_files(folder, name, change, words):
    (folder / name).write_text(change((folder / name).read_text()))
    with pytest.raises(DseError, match=words):
        verify(folder / "design.json", folder / "data.csv")


def test_leaving_the_range_warns(folder):
    (folder / "data.csv").write_text("x,label\n0.5,0\n11,1\n")
    with pytest.warns(DseWarning, match="valid range"):
        assert verify(folder / "design.json", folder / "data.csv").levels[0].unknown == 1
    with pytest.warns(DseWarning, match="valid range"):
        result = chip_yield(folder / "design.json", 1.0, folder / "data.csv")
    assert (result.lower, result.upper) == (0, 1)


def test_verify_imports_neither_tensorflow_nor_mlflow(folder):
    command = [sys.executable, "-X", "importtime", "-m", "dse", "verify", "design.json", "--data", "data.csv"]
    imported = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    assert "dse.verify" in imported and "tensorflow" not in imported and "mlflow" not in imported
