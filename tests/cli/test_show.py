import json
from dataclasses import replace

import pytest

from dse.api.show import describe_design
from dse.cell import load_cell
from dse.chip.description_text import cost_rows, sentences
from dse.data import DataSource
from dse.errors import DseWarning
from dse.network import Dense, save_design
from tests.support import make_design, run_dse, sized_cell

LAYERS = [Dense([[4, -4], [0, 0], [-4, 0]], [0, -4]), Dense([[-8], [24]], [0])]


def test_a_wired_design_as_a_user(tmp_path):
    design = make_design(LAYERS, (3,), cell=load_cell("matched"), storage="wired", signed_inputs=False)
    save_design(replace(design, name="[red]mine"), tmp_path / "d.json")
    (tmp_path / "d.csv").write_text("a,b,c,label\n1,0,0.5,0\n2,1,0.1,1\n")
    result = run_dse("show", tmp_path / "d.json", "--data", tmp_path / "d.csv", "--json")
    assert result.returncode == 0, result.stderr
    shown = json.loads(result.stdout)
    first, second = shown["layers"]
    assert (first["stage"], first["weight_bits"], second["weight_bits"]) == ("hidden", 2, 3)
    assert (first["fan_out"], first["fan_in"], shown["patterns"]) == (2, 2, 2)
    assert [part["count"] for part in first["parts"].values()] == [2, 3, 1, 1]
    # A branch of code 4 has 3.6 µm² of gate in five devices, and the sign mirror of +4 has 40 in two more.
    assert first["parts"]["cells"]["area_um2"] == pytest.approx(3 * 3.6 + 40)
    assert first["parts"]["cells"]["devices"] == 3 * 5 + 2
    assert shown["device_counts"]["ideal capacitor"] == shown["fronts"] == 6
    assert sum(shown["device_counts"].values()) == shown["devices"]
    assert sum(shown["chip_area_parts_um2"].values()) == pytest.approx(shown["chip_area_um2"])
    for key in ("area_um2", "chip_area_um2", "power_uw"):
        assert 0 < first[key] + second[key] == pytest.approx(shown[key])
    assert {"latency_us", "energy_nj"} <= set(shown)

    text = run_dse("show", tmp_path / "d.json").stdout
    assert "Design [red]mine: 3-2-1 on matched" in text and f"{shown['chip_area_um2']:,.0f}" in text
    assert "Give patterns with --data" in text
    assert "Nothing can be verified. Layer 1 has wired weights" in text


def test_sizes_and_a_model_without_cost_data():
    cell = sized_cell().with_stages(lambda stage: replace(stage, cost=None))
    shown = describe_design(make_design([replace(LAYERS[0], cell_size="small"), LAYERS[1]], (3,)), cell=cell)
    assert [layer["size"] for layer in shown["layers"]] == ["small", "medium"]
    assert (shown["weight_cells"], shown["area_um2"], shown["device_counts"]) == (8, None, None)
    assert cost_rows(shown)[0] == ["layer", "part", "count"]
    assert "has no netlist" in sentences(shown)[-1]


def test_a_design_whose_data_is_gone_still_has_an_area(tmp_path):
    design = make_design(LAYERS, (3,), data=DataSource(str(tmp_path / "gone.csv")))
    with pytest.warns(DseWarning, match=r"gone\.csv"):
        shown = describe_design(design, cell="matched")
    assert shown["chip_area_um2"] > shown["area_um2"] and shown["power_uw"] is None
