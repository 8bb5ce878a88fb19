"""Keras's files, and TFLite's conversions of them, against Keras and TFLite themselves."""

import json
import zipfile

import h5py
import numpy as np
import pytest

from dse.api.import_ import import_network, read_network
from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.network import wire
from dse.network.importing import from_keras
from dse.training.runtime import tf
from dse.training.sources import run_tflite
from tests.support import random_cell

CELL = random_cell(spread=0.01)
keras, L = tf.keras, tf.keras.layers
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:Layer.s. .* scaled down", "ignore:No pattern"
)
ops = keras.ops


def sequential(shape, *layers):
    return keras.Sequential([keras.Input(shape), *layers])


def functional():
    inputs = keras.Input((4,))
    inner = sequential((5,), L.Dense(6), L.ReLU())
    return keras.Model(inputs, L.Dense(1, "sigmoid")(inner(L.Dense(5, "relu", use_bias=False)(inputs))))


def residual():
    inputs = keras.Input((4,))
    return keras.Model(inputs, L.Add()([inputs, L.Dense(4)(inputs)]))


def chained(shape, *steps):
    signal = inputs = keras.Input(shape)
    for step in steps:
        signal = step(signal)
    return keras.Model(inputs, signal)


def reused():
    relu, dense = L.ReLU(), L.Dense(4)
    return chained((4,), dense, relu, L.Dense(4), relu, dense, relu, L.Dense(3))


def randomized(model):
    """The model with random weights, and patterns whose labels are its own classes."""
    rng = np.random.default_rng(0)
    for weight in model.weights:
        values = rng.normal(0, 0.5, weight.shape)
        weight.assign(np.abs(values) + 0.2 if "variance" in weight.name else values)
    return model, rng.normal(size=(40, *model.input_shape[1:])).astype(np.float32)


def dataset(inputs, outputs):
    labels = outputs.argmax(axis=1) if outputs.shape[1] > 1 else (outputs[:, 0] > 0.5).astype(int)
    shape = (*inputs.shape[1:], 1)[:3] if inputs.ndim > 2 else None
    classes = tuple(map(str, range(max(2, outputs.shape[1]))))
    return Dataset(inputs.reshape(len(inputs), -1), labels, classes, image_shape=shape)


MODELS = {
    "dense": lambda: sequential(
        (4,), L.Normalization(mean=[1, 2, 3, 4], variance=[1, 4, 9, 0.5]), L.Dense(8), L.BatchNormalization(),
        L.Activation("relu"), L.Dropout(0.5), L.BatchNormalization(scale=False), L.Dense(3, "softmax"),
    ),
    "convolutional": lambda: sequential(
        (160,), L.Rescaling(0.5, 1.0), L.Reshape((10, 8, 2)), L.Conv2D(3, (3, 2), (2, 1), "same"),
        L.BatchNormalization(), L.ReLU(), L.AveragePooling2D(2), L.Conv2D(2, 2, activation="relu"),
        L.Flatten(), L.Dense(3), L.Softmax(),
    ),
    "global pooling": lambda: sequential(
        (6, 6, 1), L.Conv2D(4, 3, activation="relu"), L.GlobalAveragePooling2D(), L.Dense(3, "relu")
    ),
    "sequence": lambda: sequential(
        (12, 2), L.Conv1D(3, 3, padding="causal", activation="relu"), L.BatchNormalization(),
        L.AveragePooling1D(2), L.ZeroPadding1D((1, 0)), L.Conv1D(2, 2, 2, "same", activation="relu"),
        L.GlobalAveragePooling1D(), L.Dense(2),
    ),
    "functional": functional,
    "depthwise": lambda: sequential(
        (12, 3), L.DepthwiseConv1D(3, depth_multiplier=2, activation="relu"),
        L.SeparableConv1D(4, 2, dilation_rate=2, padding="same", activation="relu"),
        L.Conv1D(4, 2, dilation_rate=3, groups=2, padding="causal", activation="relu"),
        L.Flatten(), L.Dense(3),
    ),
    "separable image": lambda: sequential(
        (7, 6, 2), L.SeparableConv2D(3, 2, 2, depth_multiplier=2, activation="relu"),
        L.DepthwiseConv2D(2, dilation_rate=(2, 1), use_bias=False), L.ReLU(), L.Flatten(), L.Dense(3),
    ),
    "relu as a layer": lambda: sequential(
        (4,), L.Dense(5, activation=L.ReLU()), L.Dense(5), L.LeakyReLU(0.0), L.Dense(3)
    ),
    "relu as functions": lambda: sequential(
        (4,), L.Dense(5, activation=tf.nn.relu), L.Dense(5, activation=ops.relu), L.Dense(5),
        L.Activation(keras.activations.relu), L.Dense(3, activation=tf.nn.softmax),
    ),
    "relu as operations": lambda: chained(
        (4,), L.Dense(5), ops.relu, L.Dense(5), lambda x: ops.maximum(x, 0), L.Dense(5),
        keras.activations.relu, L.Dense(3),
    ),
    "reused layers": reused,
    "arrays in a rescaling": lambda: sequential(
        (4,), L.Rescaling(np.array([1, 0.5, 2, 0.25]), np.array([0, 1, -1, 0.5])), L.Dense(3)
    ),
    "arithmetic": lambda: chained(
        (4,), lambda x: (1 - x / 4) * np.float32([1, 2, 3, 4]) + 2, L.Dense(5, "relu"), lambda x: -x,
        L.Dense(3),
    ),
    "operations on shapes": lambda: chained(
        (3, 8), lambda x: ops.transpose(x, (0, 2, 1)), L.Conv1D(4, 3, activation="relu"),
        lambda x: ops.sum(x, axis=1), L.Dense(3),
    ),
}  # fmt: skip
# Keras cannot write these as HDF5 files that it can read.
ONLY_KERAS = (
    "relu as a layer",
    "relu as functions",
    "relu as operations",
    "arithmetic",
    "operations on shapes",
)


@pytest.mark.parametrize("name", MODELS)
def test_the_import_agrees_with_keras(tmp_path, name):
    model, inputs = randomized(MODELS[name]())
    expected = model(inputs).numpy()
    assert expected.std(axis=0).max() > 1e-3
    for path in (tmp_path / "m.keras", tmp_path / "m.h5")[: 1 if name in ONLY_KERAS else 2]:
        model.save(path)
        network = read_network(path)
        outputs = network.outputs(inputs.reshape(40, -1)[:, network.source.places])
        np.testing.assert_allclose(
            keras.activations.get(network.squash)(outputs), expected, atol=1e-5, rtol=1e-5
        )
        imported = import_network(path, data=dataset(inputs, expected), cell=CELL, fill_range=True)
        assert imported.agreement.same == 40
        assert imported.accuracies.before == expected.any(axis=1).mean()  # a tie of zeros is no class


@pytest.mark.parametrize(
    ("step", "scale", "shift"),
    [
        (
            L.Rescaling(np.array([1, 0.5, 2, 0.25]), np.array([0, 1, -1, 0.5])),
            [1, 0.5, 2, 0.25],
            [0, 1, -1, 0.5],
        ),
        (lambda x: x / 4, [0.25] * 4, [0] * 4),
    ],
)
def test_a_scaling_becomes_that_of_the_inputs(tmp_path, step, scale, shift):
    chained((4,), step, L.Dense(3)).save(tmp_path / "m.keras")
    scaling = read_network(tmp_path / "m.keras").preprocessing
    assert scaling.scale.tolist() == scale and scaling.apply(np.zeros((1, 4)))[0].tolist() == shift


def test_the_zeros_of_a_depthwise_kernel_get_no_cells(tmp_path):
    model = sequential((8, 3), L.DepthwiseConv1D(3, activation="relu"), L.Flatten(), L.Dense(2))
    model.set_weights([np.ones(weight.shape) for weight in model.weights])
    model.save(tmp_path / "m.keras")
    assert len(wire(import_network(tmp_path / "m.keras", cell=CELL).design)[0].register) == 6 * 3 * 3


@pytest.mark.parametrize(
    "steps",
    [
        (L.Dense(1, "sigmoid"), lambda x: x > 0.45),
        (L.Dense(1), lambda x: ops.cast(x <= 0.2, "int32")),
        (L.Dense(2, "softmax"), lambda x: x[:, 1] > 0.3),
    ],
)
def test_a_comparison_at_the_end_is_the_threshold(tmp_path, steps):
    model, inputs = randomized(chained((4,), *steps))
    model.save(tmp_path / "m.keras")
    data = dataset(inputs, model(inputs).numpy().reshape(40, 1))
    imported = import_network(tmp_path / "m.keras", data=data, cell=CELL)
    assert 0 < data.labels.mean() < 1 and imported.design.threshold
    assert (imported.accuracies.before, imported.agreement.same) == (1, 40)


def test_a_misread_network_is_caught_by_keras(tmp_path, monkeypatch):
    model, inputs = randomized(sequential((3,), L.Dense(3)))
    model.save(tmp_path / "m.keras")
    read = from_keras._weights
    monkeypatch.setattr(from_keras, "_weights", lambda *of: {key: x.T for key, x in read(*of).items()})
    with pytest.warns(DseWarning, match="another class than Keras"):
        import_network(tmp_path / "m.keras", data=dataset(inputs, model(inputs).numpy()), cell=CELL)


def relu(x):
    """A user's own function, whatever its name."""
    return 2 * x


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sequential((6, 6, 1), L.MaxPooling2D(name="shrink")), "layer 'shrink'.*AveragePooling2D"),
        (lambda: sequential((4,), L.Lambda(lambda x: x * 2)), "Lambda is not supported"),
        (lambda: sequential((4,), L.Dense(2, "tanh")), "activation tanh"),
        (lambda: sequential((4,), L.Dense(2), L.ReLU(6)), "max_value"),
        (lambda: sequential((4,), L.Dense(2, "leaky_relu")), "activation leaky_relu"),
        (lambda: sequential((4,), L.Dense(2), L.LeakyReLU(0.1)), "negative_slope"),
        (lambda: sequential((6, 4), L.Dense(2)), "flatten"),
        (residual, "Add layer .* branches"),
    ],
)
def test_unsupported_layers_are_refused_by_name(tmp_path, build, message):
    model = build()
    for path in (tmp_path / "m.keras", tmp_path / "m.h5"):
        model.save(path)
        with pytest.raises(DseError, match=message):
            read_network(path)


def test_a_users_function_is_not_taken_for_the_one_of_its_name(tmp_path):
    sequential((4,), L.Dense(2, activation=relu)).save(tmp_path / "m.keras")
    with pytest.raises(DseError, match="your own"):
        read_network(tmp_path / "m.keras")


@pytest.mark.parametrize("name", ["m.keras", "m.h5"])
def test_keras_gets_no_file_with_code_even_in_a_layer_that_is_not_used(tmp_path, name):
    inputs, path = keras.Input((4,)), tmp_path / name
    keras.Model(inputs, [L.Dense(3, name="used")(inputs), L.Lambda(lambda x: x * 2)(inputs)]).save(path)

    def without_second_output(text):
        description = json.loads(text)
        del description["config"]["output_layers"][1]
        return json.dumps(description)

    if name == "m.h5":
        with h5py.File(path, "a") as file:
            file.attrs["model_config"] = without_second_output(file.attrs["model_config"])
    else:
        with zipfile.ZipFile(path) as archive:
            members = {member: archive.read(member) for member in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for member, content in members.items():
                archive.writestr(
                    member, without_second_output(content) if member == "config.json" else content
                )
    with pytest.warns(DseWarning, match="no file's code is run"):
        imported = import_network(path, data=dataset(np.eye(4), np.eye(4, 3)), cell=CELL, fill_range=True)
    assert imported.agreement is None


def converted(path, model, inputs, kind):
    function = tf.function(lambda x: model(x, training=False), autograph=False)
    traced = function.get_concrete_function(tf.TensorSpec((1, *inputs.shape[1:])))
    from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

    converter = tf.lite.TFLiteConverter.from_concrete_functions([convert_variables_to_constants_v2(traced)])
    if kind != "float":
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if kind == "half":
        converter.target_spec.supported_types = [tf.float16]
    if kind in ("int8", "uint8"):
        converter.representative_dataset = lambda: ([row[None]] for row in inputs)
        converter.inference_input_type = converter.inference_output_type = getattr(tf, kind)
    path.write_bytes(converter.convert())
    return path


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("dense", "int8"), ("dense", "half"), ("convolutional", "uint8"), ("sequence", "float")),
        *(
            ("sequence", "int8"),
            ("depthwise", "float"),
            ("separable image", "float"),
            ("separable image", "int8"),
        ),
    ],
)
def test_the_import_agrees_with_tflite(tmp_path, name, kind):
    model, inputs = randomized(MODELS[name]())
    path = converted(tmp_path / "m.tflite", model, inputs, kind)
    (expected,), network = run_tflite(path, inputs), read_network(path)
    outputs = keras.activations.get(network.squash)(network.outputs(inputs.reshape(40, -1)))
    error = np.abs(outputs - expected).max() / np.abs(expected).max()
    assert error < (0.06 if "int" in kind else 1e-5)
    imported = import_network(path, data=dataset(inputs, expected), cell=CELL, fill_range=True)
    assert imported.agreement.same >= (38 if "int" in kind else 40)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DseError, match="damaged"):
        read_network(path)
