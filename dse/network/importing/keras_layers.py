"""Keras's layers, given as their description and weights: what `.keras` and `.h5` files share."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.importing.chain import Chain, naming, unsupported
from dse.network.importing.network import FloatNetwork, check_size
from dse.network.layers import Shape, same_padding

MODELS = ("Sequential", "Functional", "Model")  # the last is the functional model of early Keras 2
# These act in training only.
PASSIVE = {
    *("ActivityRegularization", "Dropout", "GaussianDropout", "GaussianNoise", "Identity", "InputLayer"),
    *("RandomContrast", "RandomFlip", "RandomRotation", "RandomTranslation", "RandomZoom"),
    *("SpatialDropout1D", "SpatialDropout2D"),
}
SQUASHES = {"softmax": "softmax", "softmax_v2": "softmax", "log_softmax": "log-softmax", "sigmoid": "sigmoid"}


@dataclass(frozen=True)
class KerasLayer:
    kind: str
    config: Mapping[str, Any]
    weights: Mapping[str, np.ndarray]  # by their own names, such as `kernel`

    def weight(self, name: str, switch: str | None = None, absent: Any = None) -> Any:
        """`absent` if the description's `switch`, such as `use_bias`, says that there is no such weight."""
        if switch is not None and not self.config.get(switch, True):
            return absent
        if name not in self.weights:
            raise DseError(f"the file lacks its weight '{name}'")
        return self.weights[name]

    def sizes(self, name: str) -> tuple[int, ...]:
        return tuple(np.atleast_1d(self.config[name]).tolist())


def network_of(shape: Shape, layers: Iterable[KerasLayer], path: Path) -> FloatNetwork:
    """`shape` is the input's, without the batch axis."""
    with naming(str(path)):
        chain = Chain(shape)
    for layer in layers:
        with naming(f"the {layer.kind} layer '{layer.config['name']}' of {path}"):
            if layer.kind not in PASSIVE:
                LAYERS[layer.kind](chain, layer)
    with naming(str(path)):
        return chain.finish()


def described_layers(model: Any) -> list[Any]:
    return model["config"] if isinstance(model["config"], list) else model["config"]["layers"]


def check_description(model: Any, path: Path) -> None:
    """Refuse all but one chain of known layers, before anything is built from the description."""
    with naming(str(path)):
        if model["class_name"] not in MODELS:
            raise DseError(f"it is a {model['class_name']}, and neither a Sequential nor a functional model")
        entries = [(layer, layer["class_name"], layer["config"]["name"]) for layer in described_layers(model)]
    for layer, kind, name in entries:
        if kind in MODELS:
            check_description(layer, path)
            continue
        with naming(f"the {kind} layer '{name}' of {path}"):
            if kind not in {*LAYERS, *PASSIVE} or not str(layer.get("module", "keras")).startswith("keras"):
                raise unsupported(kind)
            config = layer["config"]
            if (activation := config.get("activation", "linear")) not in ("linear", "relu", *SQUASHES):
                named = activation["class_name"] if isinstance(activation, dict) else activation
                raise DseError(f"the activation {named} is not supported; the chip has ReLU")
            # Keras would set the memory aside before it reads any weight.
            fan_in = (layer.get("build_config", {}).get("input_shape") or [1])[-1] or 1
            width = config.get("units", config.get("filters", 0))
            check_size(fan_in * width * math.prod(config.get("kernel_size", ())), "it has", "weights")
    if model["class_name"] != "Sequential":
        with naming(str(path)):
            names = [name for _, _, name in entries]
            sources = [list(_sources(layer["inbound_nodes"])) for layer, _, _ in entries]
            outputs = list(_sources(model["config"]["output_layers"]))
            if sources != [[], *([name] for name in names[:-1])] or outputs != names[-1:]:
                raise DseError("it branches or uses a layer twice, and the chip is one chain of layers")


def _sources(value: Any) -> Iterator[str]:
    """The layers whose outputs are named anywhere in a description, as [layer, node, tensor]."""
    if isinstance(value, list) and [type(item) for item in value[:3]] == [str, int, int]:
        yield value[0]
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _sources(item)


def _require(layer: KerasLayer, **supported: Any) -> None:
    for name, value in supported.items():
        stated = layer.config.get(name)
        if stated is not None and not np.all(np.asarray(stated) == value):
            raise DseError(f"{name} = {stated} is not supported")


def _activate(chain: Chain, layer: KerasLayer) -> None:
    name = layer.config.get("activation", "linear")
    if name == "relu":
        chain.relu()
    elif name != "linear":
        chain.squash(SQUASHES[name])


def _kernel(layer: KerasLayer) -> tuple[Any, Any]:
    if others := layer.weights.keys() - {"kernel", "bias"}:
        raise DseError(f"it has the weight '{min(others)}'; quantized and low-rank layers are not supported")
    return layer.weight("kernel"), layer.weight("bias", "use_bias")


def _dense(chain: Chain, layer: KerasLayer) -> None:
    chain.dense(*_kernel(layer))
    _activate(chain, layer)


def _conv(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, groups=1, dilation_rate=1, data_format="channels_last")
    kernel, bias = _kernel(layer)
    paddings = {"valid": (0, 0) * (kernel.ndim - 2), "same": None, "causal": (len(kernel) - 1, 0)}
    chain.conv(kernel, bias, layer.sizes("strides"), paddings[layer.config["padding"]])
    _activate(chain, layer)


def _pool(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, data_format="channels_last")
    size, stride = layer.sizes("pool_size"), layer.sizes("strides")
    if layer.config["padding"] == "same" and any(
        same_padding((*chain.order.shape[:-1], 1), (*size, 1), (*stride, 1))
    ):
        raise DseError("pooling with padding is not supported")
    chain.pool(size, stride)


def _global_pool(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, data_format="channels_last")
    chain.pool(chain.order.shape[:-1], (1,) * (chain.order.ndim - 1))
    chain.order = chain.order if layer.config.get("keepdims") else chain.order.ravel()


def _zero_padding(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, data_format="channels_last")
    chain.pad([*np.reshape(layer.config["padding"], (-1, 2)).tolist(), (0, 0)])


def _along_axes(chain: Chain, layer: KerasLayer, values: Any) -> np.ndarray:
    """Values that vary along the layer's `axis` (which counts the batch axis), shaped like the tensor."""
    rank, stated = 1 + chain.order.ndim, layer.config["axis"]
    axes = [] if stated is None else np.atleast_1d(stated).astype(int) % rank
    shape = [size if axis in axes else 1 for axis, size in enumerate(chain.order.shape, 1)]
    values = np.asarray(values, dtype=np.float64)
    return values.reshape(shape) if values.size == math.prod(shape) else np.broadcast_to(values, shape)


def _batch_normalization(chain: Chain, layer: KerasLayer) -> None:
    parts = ("moving_mean",), ("moving_variance",), ("gamma", "scale", 1.0), ("beta", "center", 0.0)
    mean, variance, gain, shift = (_along_axes(chain, layer, layer.weight(*part)) for part in parts)
    chain.normalize(mean, variance + layer.config["epsilon"], gain, shift)


def _normalization(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, invert=False)
    mean, variance = (
        _along_axes(
            chain, layer, layer.weight(name) if layer.config.get(name) is None else layer.config[name]
        )
        for name in ("mean", "variance")
    )
    chain.normalize(mean, np.maximum(variance, 1e-14), 1.0, 0.0)  # Keras divides by at least 1e-7


def _relu(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, max_value=None, negative_slope=0, threshold=0)
    chain.relu()


def _softmax(chain: Chain, layer: KerasLayer) -> None:
    if layer.config["axis"] not in (1, -1):
        raise DseError("it does not run over the outputs of one pattern")
    chain.squash("softmax")


def _flatten(chain: Chain, layer: KerasLayer) -> None:
    _require(layer, data_format="channels_last")
    chain.order = chain.order.ravel()


def _reshape(chain: Chain, layer: KerasLayer) -> None:
    chain.order = chain.order.reshape(layer.sizes("target_shape"))


def _permute(chain: Chain, layer: KerasLayer) -> None:
    chain.order = chain.order.transpose([axis - 1 for axis in layer.sizes("dims")])


LAYERS: dict[str, Callable[[Chain, KerasLayer], None]] = {
    "Activation": _activate,
    **dict.fromkeys(("AveragePooling1D", "AveragePooling2D"), _pool),
    "BatchNormalization": _batch_normalization,
    **dict.fromkeys(("Conv1D", "Conv2D"), _conv),
    "Dense": _dense,
    "Flatten": _flatten,
    **dict.fromkeys(("GlobalAveragePooling1D", "GlobalAveragePooling2D"), _global_pool),
    "Normalization": _normalization,
    "Permute": _permute,
    "ReLU": _relu,
    "Rescaling": lambda chain, layer: chain.affine(layer.config["scale"], layer.config["offset"]),
    "Reshape": _reshape,
    "Softmax": _softmax,
    **dict.fromkeys(("ZeroPadding1D", "ZeroPadding2D"), _zero_padding),
}
