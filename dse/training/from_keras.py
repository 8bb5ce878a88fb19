"""A `.keras` file, loaded in safe mode once its description has passed: no code in it is ever run."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.importing import Chain, FloatNetwork
from dse.network.importing.chain import naming
from dse.network.importing.limits import open_archive
from dse.network.importing.network import check_size
from dse.network.layers import same_padding

MODELS = ("Sequential", "Functional")
# These act in training only.
PASSIVE = {
    *("ActivityRegularization", "Dropout", "GaussianDropout", "GaussianNoise", "Identity", "InputLayer"),
    *(
        "RandomContrast",
        "RandomFlip",
        "RandomRotation",
        "RandomTranslation",
        "RandomZoom",
        "SpatialDropout2D",
    ),
}
ACTIVATIONS = ("linear", "relu", "softmax", "log_softmax", "sigmoid")


def read_keras(path: Path) -> FloatNetwork:
    with open_archive(path) as archive:
        if "config.json" not in archive.namelist():
            raise DseError(f"{path} is no .keras file: it has no config.json.")
        description = json.loads(archive.read("config.json"))
    _check_description(description, path)
    from dse.training.runtime import tf

    try:
        model = tf.keras.models.load_model(path, compile=False, safe_mode=True)
        shape = tuple(model.inputs[0].shape[1:])
    except Exception as error:  # Keras and HDF5 raise errors of every kind on a damaged file
        raise DseError(
            f"Keras cannot load {path}: {str(error).strip().partition(chr(10))[0][:300]}"
        ) from error
    with naming(str(path)):
        chain = Chain(shape)
    for layer in _layers(model):
        kind = type(layer).__name__
        with naming(f"the {kind} layer '{layer.name}' of {path}"):
            if kind not in PASSIVE:
                LAYERS[kind](chain, layer)
    with naming(str(path)):
        return chain.finish()


def _check_description(model: Any, path: Path) -> None:
    with naming(str(path)):
        if model["class_name"] not in MODELS:
            raise DseError(f"it is a {model['class_name']}, and neither a Sequential nor a functional model")
        entries = [
            (layer, layer["class_name"], layer["config"]["name"]) for layer in model["config"]["layers"]
        ]
    for layer, kind, name in entries:
        if kind in MODELS:
            _check_description(layer, path)
            continue
        with naming(f"the {kind} layer '{name}' of {path}"):
            if kind not in {*LAYERS, *PASSIVE} or not str(layer.get("module", "keras")).startswith("keras"):
                raise DseError(f"{kind} is not supported; docs/import.md lists what is")
            config = layer["config"]
            if (activation := config.get("activation", "linear")) not in ACTIVATIONS:
                named = activation["class_name"] if isinstance(activation, dict) else activation
                raise DseError(f"the activation {named} is not supported; the chip has ReLU")
            # Keras would set the memory aside before it reads any weight.
            fan_in = (layer.get("build_config", {}).get("input_shape") or [1])[-1] or 1
            width = config.get("units", config.get("filters", 0))
            check_size(fan_in * width * math.prod(config.get("kernel_size", ())), "it has", "weights")
    if model["class_name"] == "Functional":
        with naming(str(path)):
            names = [name for _, _, name in entries]
            sources = [list(_sources(layer["inbound_nodes"])) for layer, _, _ in entries]
            outputs = np.array(model["config"]["output_layers"], dtype=object).ravel()[::3].tolist()
            if sources != [[], *([name] for name in names[:-1])] or outputs != names[-1:]:
                raise DseError("it branches or uses a layer twice, and the chip is one chain of layers")


def _sources(value: Any) -> Iterator[str]:
    """The layers whose outputs are named anywhere in a description of inputs."""
    if isinstance(value, dict) and "keras_history" in value:
        yield value["keras_history"][0]
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _sources(item)


def _layers(model: Any) -> Iterator[Any]:
    for layer in model.layers:
        yield from _layers(layer) if type(layer).__name__ in MODELS else [layer]


def _values(variable: Any, absent: float | None = None) -> Any:
    return absent if variable is None else np.asarray(variable).astype(np.float64)


def _require(layer: Any, **supported: Any) -> None:
    for name, value in supported.items():
        if getattr(layer, name, value) != value:
            raise DseError(f"{name} = {getattr(layer, name)} is not supported")


def _activate(chain: Chain, layer: Any) -> None:
    name = layer.get_config()["activation"]
    if name == "relu":
        chain.relu()
    elif name != "linear":
        chain.squash(name.replace("_", "-"))


def _dense(chain: Chain, layer: Any) -> None:
    _require(layer, quantization_mode=None)
    chain.dense(_values(layer.kernel), _values(layer.bias))
    _activate(chain, layer)


def _conv(chain: Chain, layer: Any) -> None:
    _require(layer, groups=1, dilation_rate=(1, 1), data_format="channels_last")
    padding = None if layer.padding == "same" else (0, 0, 0, 0)
    chain.conv(_values(layer.kernel), _values(layer.bias), layer.strides, padding)
    _activate(chain, layer)


def _pool(chain: Chain, layer: Any) -> None:
    _require(layer, data_format="channels_last")
    if layer.padding == "same" and any(same_padding(chain.order.shape, layer.pool_size, layer.strides)):
        raise DseError("pooling with padding is not supported")
    chain.pool(layer.pool_size, layer.strides)


def _global_pool(chain: Chain, layer: Any) -> None:
    _require(layer, data_format="channels_last")
    chain.pool((chain.order.shape[0], chain.order.shape[1]), (1, 1))
    chain.order = chain.order if layer.keepdims else chain.order.ravel()


def _batch_normalization(chain: Chain, layer: Any) -> None:
    shape = [1] * (1 + chain.order.ndim)
    shape[layer.axis] = -1
    parts = (layer.moving_mean, 0), (layer.moving_variance, 1), (layer.gamma, 1), (layer.beta, 0)
    mean, variance, gain, shift = (np.reshape(_values(*part), shape[1:]) for part in parts)
    chain.normalize(mean, variance + layer.epsilon, gain, shift)


def _normalization(chain: Chain, layer: Any) -> None:
    _require(layer, invert=False)
    mean, variance = _values(layer.mean)[0], _values(layer.variance)[0]
    chain.normalize(mean, np.maximum(variance, 1e-14), 1.0, 0.0)  # Keras divides by at least 1e-7


def _relu(chain: Chain, layer: Any) -> None:
    _require(layer, max_value=None, negative_slope=0, threshold=0)
    chain.relu()


def _softmax(chain: Chain, layer: Any) -> None:
    if layer.axis not in (1, -1):
        raise DseError("it does not run over the outputs of one pattern")
    chain.squash("softmax")


def _flatten(chain: Chain, layer: Any) -> None:
    _require(layer, data_format="channels_last")
    chain.order = chain.order.ravel()


def _reshape(chain: Chain, layer: Any) -> None:
    chain.order = chain.order.reshape(layer.target_shape)


LAYERS: dict[str, Callable[[Chain, Any], None]] = {
    "Activation": _activate,
    "AveragePooling2D": _pool,
    "BatchNormalization": _batch_normalization,
    "Conv2D": _conv,
    "Dense": _dense,
    "Flatten": _flatten,
    "GlobalAveragePooling2D": _global_pool,
    "Normalization": _normalization,
    "ReLU": _relu,
    "Rescaling": lambda chain, layer: chain.affine(layer.scale, layer.offset),
    "Reshape": _reshape,
    "Softmax": _softmax,
}
