"""`dse import` and its API, on npz files."""

import json
import zipfile

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

from dse.api.import_ import import_network
from dse.cell import save_cell
from dse.data import Dataset, DataSource
from dse.errors import DseError, DseWarning
from dse.network import load_design
from dse.network.evaluate import evaluate_ideal
from tests.support import assert_refused, random_cell, run_dse

CELL = random_cell(spread=0.01, limit_na=1000.0)


@pytest.fixture
def npz(tmp_path):
    def save(*arrays):
        np.savez(tmp_path / "net.npz", *arrays)
        return tmp_path / "net.npz"

    save_cell(CELL, tmp_path / "cell.json")
    return save


def test_values_on_the_grids_are_kept_exactly(npz, tmp_path):
    codes = [np.array(values) for values in ([[31, -1], [0, -31]], [127, -3], [[1, 2], [3, 4]], [0, -127])]
    arguments = (
        "import",
        npz(*(np.float32(values / 16) for values in codes)),
        "--cell",
        "cell.json",
        "-o",
        "d.json",
    )
    assert run_dse(*arguments, "--unit-current", 40, cwd=tmp_path).returncode == 0
    design = load_design(tmp_path / "d.json")
    stored = [values.tolist() for layer in design.layers for values in (layer.codes, layer.bias_codes)]
    assert stored == [values.tolist() for values in codes]
    assert design.input_currents_na([[1, -2]]).tolist() == [[40, -80]]
    assert_refused(run_dse(*arguments, cwd=tmp_path), "already exists")


@pytest.mark.parametrize(
    ("first", "second", "gain"), [(7.75, 0.25, 1), (0.25, 7.75, 1), (3.875, 3.875, 0.25)]
)
def test_large_weights_move_to_where_there_is_room(npz, first, second, gain):
    imported = import_network(npz([[first]], [first], [[second]], [0.0]), cell=CELL, unit_current_na=1.0)
    assert imported.rescaled.gain == gain
    outputs = evaluate_ideal(imported.design, [[1.0], [-3.0]])
    assert outputs.ravel().tolist() == [gain * 2 * first * second, 0]


def test_a_large_bias_gets_a_coarser_step(npz):
    design = import_network(npz([[1.0, 0.5]], [20.0, -1.0]), cell=CELL).design
    assert evaluate_ideal(design, [[0.0]]).tolist() == [[2000, -100]]


def test_filling_the_range_saves_small_weights(npz):
    path = npz([[0.02, -0.01]], [0.0, 0.0])
    with pytest.warns(DseWarning, match="--fill-range"):
        assert not import_network(path, cell=CELL).design.layers[0].codes.any()
    assert import_network(path, cell=CELL, fill_range=True).design.layers[0].codes.tolist() == [[31, -16]]


def test_the_threshold_is_scaled_with_the_output(npz):
    assert import_network(npz([[3.875]], [0.0]), cell=CELL, threshold=3.0).design.threshold == 1.5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_accuracy_before_is_the_sources_own(npz, tmp_path):
    data = DataSource("iris").splits().train
    source = MLPClassifier((8,), learning_rate_init=0.05, max_iter=150, random_state=0)
    source.fit(data.features, data.labels)
    path = npz(*(values for pair in zip(source.coefs_, source.intercepts_, strict=True) for values in pair))
    rows = [
        f"{','.join(map(str, x))},{data.classes[y]}" for x, y in zip(data.features, data.labels, strict=True)
    ]
    (tmp_path / "flowers.csv").write_text("\n".join(["a,b,c,d,label", *rows]))
    options = "--cell", "cell.json", "--data", "flowers.csv", "-o", "d.json", "--json"
    result = run_dse("import", path, *options, cwd=tmp_path)
    summary, design = json.loads(result.stdout), load_design(tmp_path / "d.json")
    assert summary["accuracy_before"] == source.score(data.features, data.labels) > 0.9
    assert summary["accuracy_after"] > 0.8
    assert (design.classes, design.feature_names) == (data.classes, tuple("abcd"))


def test_data_lowers_the_default_unit_current_but_not_a_stated_one(npz):
    path, data = npz([[1.0, -1.0]], [0.0, 0.0]), Dataset([[40.0], [-1.0]], [0, 1], ("0", "1"))
    assert import_network(path, cell=CELL, data=data).design.unit_current_na == 20
    with pytest.warns(DseWarning, match="fit at 25 nA"):
        assert import_network(path, cell=CELL, data=data, unit_current_na=50).design.unit_current_na == 50


def test_a_convolutional_npz(npz):
    path = npz(np.ones((3, 3, 1, 2)), np.zeros(2), np.ones((32, 3)), np.zeros(3))
    with pytest.warns(DseWarning, match="6×6"):
        assert import_network(path, cell=CELL).design.architecture == "6x6x1-conv2k3-3"
    assert import_network(path, cell=CELL, input_shape=(4, 10, 1)).design.input_shape == (4, 10, 1)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ([np.ones((2, 3)), np.ones(3), np.ones((4, 2))], "arr_2 .* follows 3 signals"),
        ([np.ones((2, 3)), np.ones(2)], "bias of shape"),
        ([np.ones((2, 3)), *np.ones((5, 3))], "batch normalization"),
        ([np.array([[1.0, np.inf]])], "not finite"),
        ([np.array([[{}]])], "Python objects"),
        ([np.ones(3)], "no kernel"),
        ([], "get_weights"),
        ([np.zeros((1500, 1500), np.int8)], "past the limit"),
        ([np.ones((1, 1))] * 65, "64 layers"),
    ],
)
def test_bad_arrays_are_refused(npz, arrays, message):
    with pytest.raises(DseError, match=message):
        import_network(npz(*arrays), cell=CELL)


@pytest.mark.parametrize("name", ["net.npz", "net.keras", "net.onnx", "net.h5", "net.tflite"])
@pytest.mark.parametrize("content", [b"", b"some text", b"PK\x03\x04 cut short"])
def test_damaged_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DseError, match=name):
        import_network(tmp_path / name, cell=CELL)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.pt", b"PK", "PyTorch file.*torch.onnx.export"),
        ("net.onnx", b"\x80\x04 a pickle", "pickle.*skl2onnx"),
        ("net.h5", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("net.safetensors", b"", "weights but not the layers"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DseError, match=message):
        import_network(tmp_path / name, cell=CELL)


@pytest.mark.parametrize("name", ["net.npz", "net.keras"])
def test_an_archive_that_expands_past_the_limit_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr("dse.network.importing.limits.MAX_MODEL_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("arr_0.npy", bytes(2**21))
    with pytest.raises(DseError, match="expands to more than the limit of 1 MB"):
        import_network(tmp_path / name, cell=CELL)
