"""The worked example of docs/cells.md, as a user takes it through `dse cell characterize`."""

import json
import shutil
from pathlib import Path

import pytest

from dse.api.cell_characterize import characterize_cell
from dse.cell import load_cell
from dse.cell.circuit.placing import load_circuit
from dse.errors import DseError, DseWarning
from tests.support import run_dse

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "my_cell"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "my_cell")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_characterize_and_then_change_the_netlist(folder):
    model = folder / "model.json"
    options = "--chips", 60, "--no-mismatch", "--no-timing", "--json"
    result = run_dse("cell", "characterize", folder, "-o", model, *options)
    summary = json.loads(result.stdout)
    assert summary["parameters"][0]["name"] == "sg13g2_lv_nmos_dphibl"
    assert len(summary["sensitivity"]) == 34
    assert summary["quality"]["held_out"]["inside"] > 0.97
    assert summary["stages"]["hidden"]["cell_transistors"] == 31 + 9
    assert summary["stages"]["hidden"]["cell_area_um2"] == pytest.approx(31 * 0.6 + 5 * 0.0195 + 0.13 + 4)
    elsewhere = shutil.copy(model, folder.parent / "copy.json")

    edit(folder / "neuron.spice", "** The plainest", "** A comment changes nothing. The plainest")
    assert not load_cell(folder).signed_inputs
    edit(folder / "neuron.spice", "w=4u", "w=5u")
    with pytest.raises(DseError, match="older than its netlist"):
        load_cell(folder)
    for path in (model, elsewhere):
        with pytest.warns(DseWarning, match="older than its netlist"):
            load_cell(path)


def test_a_cell_that_does_not_conduct_is_named(folder):
    edit(folder / "neuron.spice", "sum VSS sg13", "open VSS sg13")
    with pytest.raises(DseError, match="all about zero"):
        characterize_cell(folder, chips=60)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("range_na", "range", r"unknown key 'hidden.range'.*'range_na'"),
        ('"synapse"', '"synaps"', "'synaps'.*Did you mean 'synapse'"),
        ("VP = 0.25\n", "", "port 'vp' is neither"),
        ('output = "IOUT"\n', "", "no port 'out'"),
        ('inverted = { W5B = "W5" }', "", "port 'w5b' is neither"),
        ("[0, 1000]", "[0, 1e-6]", "amperes"),
        ("[0, 1000]", "[1000, 0]", "range_na must start at 0"),
        ("format_version = 3", "format_version = 4", "Upgrade"),
        ("[ports]", "[tolerances]\nsource_drop_mv = -0.1\n[ports]", "source_drop_mv cannot be negative"),
        ("[ports]", "[tolerances]\nsource_drop_mv = 100\n[ports]", "source_drop_mv can be 10 at most"),
        ("[ports]", "[tolerances]\nreference_error = 1\n[ports]", "reference_error can be 0.2.*a fraction"),
        ("[ports]", "[tolerances]\nreference_error = nan\n[ports]", "reference_error"),
        ("[ports]", "[tolerances]\nreference_error = 0.01\n[ports]", r"needs a \[bias\] stage"),
        ("[ports]", "[tolerances]\nsource_drop = 1\n[ports]", "Did you mean 'source_drop_mv'"),
        ("[ports]", "[conditions]\nsupply = [1, 2]\n[ports]", "Did you mean 'supply_v'"),
        ("[ports]", "[conditions]\nsupply_v = [1.0, 1.1]\n[ports]", "must hold the 1.2 V"),
        ("[ports]", "[conditions]\ntemperature_c = [85, 0]\n[ports]", "must rise"),
        ("[ports]", "[sizes.'a b']\n[ports]", "size 'a b' needs a name"),
        ("neuron.spice", "absent.spice", "Cannot read .*absent.spice"),
    ],
)
def test_bad_settings_are_named(folder, old, new, cause):
    edit(folder / "cell.toml", old, new)
    with pytest.raises(DseError, match=cause):
        load_circuit(folder)


def test_files_saved_on_windows_read_the_same(folder):
    clean = load_circuit(folder)
    for name, encoding in (("cell.toml", "utf-8-sig"), ("neuron.spice", "utf-16")):
        (folder / name).write_text((folder / name).read_text(), encoding, newline="\r\n")
    assert load_circuit(folder).subcircuits == clean.subcircuits
