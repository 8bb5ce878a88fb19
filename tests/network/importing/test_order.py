"""Patterns with their channels first reach the right inputs, in every command."""

import csv
import io
import json
import warnings
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

from dse.api.fine_tune import _splits
from dse.api.import_ import import_network
from dse.api.inputs import resolve_dataset, resolve_patterns
from dse.cell import save_cell
from dse.data import DataSource
from dse.errors import DseError, DseWarning
from dse.network import load_design, save_design
from dse.network.patterns import fitted_to
from dse.signoff.vectors import input_scaling_csv
from tests.network.importing.test_onnx import CELL, FLATTEN, RELU, conv, gemm, normal, save
from tests.support import run_dse

pytestmark = pytest.mark.filterwarnings("error:The rows of")
NETWORKS = {
    "series": ((3, 8), [conv(3, 4, (3,)), RELU, FLATTEN, gemm(24, 3)]),
    "square": ((4, 4), [conv(4, 4, (3,)), RELU, FLATTEN, gemm(8, 3)]),
    "image": ((3, 5, 6), [conv(3, 2, (2, 2)), RELU, FLATTEN, gemm(40, 3)]),
    "dense": ((3, 8), [FLATTEN, gemm(24, 3)]),
}


def source(folder, name):
    """The network's file, patterns in its shape, and its own classes for them."""
    shape, steps = NETWORKS[name]
    path, inputs = save(folder / "m.onnx", ("n", *shape), steps), normal(120, *shape, scale=4)
    return path, inputs, onnxruntime.InferenceSession(path).run(None, {"s0": inputs})[0].argmax(axis=1)


def arrays(path, inputs, labels):
    np.savez(path, x=inputs, y=labels)
    return path


def table(path, inputs, labels, header=True):
    rows = np.c_[inputs.reshape(len(inputs), -1), labels]
    names = [f"v{at}" for at in range(inputs[0].size)]
    np.savetxt(path, rows, "%.9g", ",", header=",".join([*names, "label"]) * header, comments="")
    return DataSource(str(path), header=header)


@pytest.mark.parametrize("name", NETWORKS)
def test_an_array_in_the_sources_shape(tmp_path, name):
    model, inputs, labels = source(tmp_path, name)
    data = arrays(tmp_path / "data.npz", inputs, labels)
    imported = import_network(model, data=data, cell=CELL, fill_range=True)
    assert (imported.accuracies.before, imported.agreement.same) == (1, 120)
    wanted = (inputs if name == "dense" else np.moveaxis(inputs, 1, -1)).reshape(120, -1)
    for design in (imported.design, import_network(model, cell=CELL, fill_range=True).design):
        save_design(design, tmp_path / "d.json")
        design = load_design(tmp_path / "d.json")
        assert (resolve_patterns(design, CELL, data).inputs_na == design.input_currents_na(wanted)).all()
    # Fine-tuning, and the commands that take the tuned design's own test split.
    with warnings.catch_warnings(action="ignore"):
        pinned, splits = _splits(design, data)
    tuned = replace(design, data=pinned)
    for part in (splits.train, *(fitted_to(tuned, resolve_dataset(tuned, each)) for each in (None, data))):
        assert {*map(tuple, part.features.tolist())} <= {*map(tuple, wanted.tolist())}


def test_the_commands_and_the_package(tmp_path):
    model, inputs, labels = source(tmp_path, "series")
    options = "--data", arrays(tmp_path / "data.npz", inputs, labels), "--cell", "cell.json"
    save_cell(CELL, tmp_path / "cell.json")
    said = run_dse("import", model, *options, "--fill-range", "-o", "d.json", cwd=tmp_path)
    assert "shape 3 × 8" in said.stdout and "ONNX Runtime gives on 120 of 120" in said.stdout, said.stderr
    verified = json.loads(run_dse("verify", "d.json", *options, "--json", cwd=tmp_path).stdout)
    assert verified["nominal_accuracy"] > 0.9
    rows = csv.DictReader(io.StringIO(input_scaling_csv(load_design(tmp_path / "d.json"))))
    assert [row["feature"] for row in rows][:4] == ["feature 0", "feature 8", "feature 16", "feature 1"]


def test_an_array_with_its_channels_last_fits_a_convolution_but_no_dense_layer(tmp_path):
    model, inputs, labels = source(tmp_path, "series")
    data = arrays(tmp_path / "data.npz", inputs.transpose(0, 2, 1), labels)
    assert import_network(model, data=data, cell=CELL).accuracies.before == 1
    with pytest.raises(DseError, match=r"shape \(8, 3\), but the design takes \(3, 8\)"):
        import_network(source(tmp_path, "dense")[0], data=data, cell=CELL)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)], ids=["source's", "design's"])
def test_rows_are_taken_in_the_order_in_which_the_network_is_right(tmp_path, axes, header):
    model, inputs, labels = source(tmp_path, "series")
    data = table(tmp_path / "data.csv", inputs.transpose(axes), labels, header)
    imported = import_network(model, data=data, cell=CELL)
    save_design(imported.design, tmp_path / "d.json")
    later = fitted_to(design := load_design(tmp_path / "d.json"), resolve_dataset(design, data))
    assert imported.accuracies.before == 1
    np.testing.assert_allclose(later.features, inputs.transpose(0, 2, 1).reshape(120, -1), rtol=1e-6)


def test_rows_of_an_unknown_order_get_a_warning_whose_remedy_works(tmp_path):
    model, inputs, labels = source(tmp_path, "series")
    design, data = import_network(model, cell=CELL).design, table(tmp_path / "data.csv", inputs, labels)
    with pytest.warns(DseWarning, match="--image-shape 3,8,1"):
        fitted_to(design, resolve_dataset(design, data))
    found = fitted_to(design, resolve_dataset(design, replace(data, image_shape=(3, 8, 1))))
    np.testing.assert_allclose(found.features, inputs.transpose(0, 2, 1).reshape(120, -1), rtol=1e-6)
