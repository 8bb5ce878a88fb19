import numpy as np
import pytest

from dse.errors import DseError
from dse.network.importing.from_h5 import read_h5
from dse.training.from_keras import read_keras
from dse.training.runtime import tf

keras, L = tf.keras, tf.keras.layers
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def sequential(shape, *layers):
    return keras.Sequential([keras.Input(shape), *layers])


def functional():
    inputs = keras.Input((4,))
    inner = sequential((5,), L.Dense(6), L.ReLU())
    return keras.Model(inputs, L.Dense(1, "sigmoid")(inner(L.Dense(5, "relu", use_bias=False)(inputs))))


def residual():
    inputs = keras.Input((4,))
    return keras.Model(inputs, L.Add()([inputs, L.Dense(4)(inputs)]))


def shared():
    inputs, layer = keras.Input((4,)), L.Dense(4, "relu")
    return keras.Model(inputs, layer(layer(inputs)))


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
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_the_import_agrees_with_keras(tmp_path, name):
    rng, model = np.random.default_rng(0), MODELS[name]()
    for weight in model.weights:
        values = rng.normal(0, 0.5, weight.shape)
        weight.assign(np.abs(values) + 0.2 if "variance" in weight.name else values)
    inputs = rng.normal(size=(40, *model.input_shape[1:])).astype(np.float32)
    expected = model(inputs).numpy()
    assert expected.std(axis=0).max() > 1e-3
    for name, read in (("m.keras", read_keras), ("m.h5", read_h5)):
        model.save(tmp_path / name)
        network = read(tmp_path / name)
        outputs = keras.activations.get(network.squash)(network.outputs(inputs.reshape(40, -1)))
        np.testing.assert_allclose(outputs, expected, atol=2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sequential((6, 6, 1), L.MaxPooling2D(name="shrink")), "layer 'shrink'.*AveragePooling2D"),
        (lambda: sequential((4,), L.Lambda(lambda x: x * 2)), "Lambda is not supported"),
        (lambda: sequential((4,), L.Dense(2, "tanh")), "activation tanh"),
        (lambda: sequential((4,), L.Dense(2), L.ReLU(6)), "max_value"),
        (lambda: sequential((6, 4), L.Dense(2)), "flatten"),
        (residual, "Add is not supported"),
        (shared, "twice"),
    ],
)
def test_unsupported_layers_are_refused_by_name(tmp_path, build, message):
    model = build()
    for name, read in (("m.keras", read_keras), ("m.h5", read_h5)):
        model.save(tmp_path / name)
        with pytest.raises(DseError, match=message):
            read(tmp_path / name)
