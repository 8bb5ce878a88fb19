"""What each supported Keras layer and operation does to a `Chain`; `.keras` and `.h5` files share it."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.importing.chain import Chain
from dse.network.importing.keras_description import (
    BRANCHES,
    MAX_CALLS,
    KerasLayer,
    class_of,
    input_shape,
    layers_of,
)
from dse.network.importing.network import FloatNetwork, dilated
from dse.network.importing.refusals import naming, unsupported
from dse.network.layers import same_padding

# These act in training only.
PASSIVE = {
    *("ActivityRegularization", "Dropout", "GaussianDropout", "GaussianNoise", "Identity", "InputLayer"),
    *("RandomContrast", "RandomFlip", "RandomRotation", "RandomTranslation", "RandomZoom"),
    *("SpatialDropout1D", "SpatialDropout2D"),
}
SQUASHES = {"softmax": "softmax", "softmax_v2": "softmax", "log_softmax": "log-softmax", "sigmoid": "sigmoid"}
ARITHMETIC = {
    "Add": "Add",
    "Divide": "Div",
    "Maximum": "Max",
    "Multiply": "Mul",
    "Subtract": "Sub",
    "TrueDivide": "Div",
}
ABOVE = {"Greater": True, "GreaterEqual": True, "Less": False, "LessEqual": False}
# Keras 2 has one class for all operations, which names TensorFlow's function.
FUNCTIONS = {
    **{f"math.{kind.lower()}": kind for kind in (*ARITHMETIC, "Greater", "Less", "Negative", "Sigmoid")},
    **{"__operators__.add": "Add", "math.truediv": "Divide", "nn.relu": "Relu"},
}


def network_of(
    model: Any, weights_of: Callable[[KerasLayer], dict[str, np.ndarray]], path: Path
) -> FloatNetwork:
    """`model` is the description."""
    with naming(str(path)):
        layers = list(islice(layers_of(model), MAX_CALLS + 1))
        if len(layers) > MAX_CALLS:
            raise DseError(f"it has more than {MAX_CALLS:,} layers")
        subjects = [f"the {layer.kind} layer '{layer.config['name']}' of {path}" for layer in layers]
        chain = Chain(input_shape(model))
    for layer, subject in zip(layers, subjects, strict=True):
        with naming(subject):
            if layer.signals != 1:
                raise DseError(BRANCHES)
            if layer.kind not in {*LAYERS, *PASSIVE}:
                raise unsupported(layer.kind)
            if layer.kind not in PASSIVE:
                LAYERS[layer.kind](chain, replace(layer, weights=weights_of(layer)))
    with naming(str(path)):
        return chain.finish()


def _require(layer: KerasLayer, **supported: Any) -> None:
    for name, value in supported.items():
        stated = layer.config.get(name)
        if stated is not None and not np.all(np.asarray(stated) == value):
            raise DseError(f"{name} = {stated} is not supported")


def _activate(chain: Chain, layer: KerasLayer) -> None:
    """An activation is a name, a function or a layer."""
    stated = layer.config.get("activation") or "linear"
    name = stated if isinstance(stated, str) else class_of(stated)
    if name in ("LeakyReLU", "ReLU", "Softmax"):
        LAYERS[name](chain, KerasLayer(name, {} if isinstance(stated, str) else stated["config"]))
    elif name == "relu":
        chain.relu()
    elif name in SQUASHES:
        chain.squash(SQUASHES[name])
    elif name != "linear":
        raise DseError(f"the activation {name} is not supported; the chip has ReLU")


def _lambda(chain: Chain, layer: KerasLayer) -> None:
    function = layer.config["function"]
    if (
        not isinstance(function, dict)
        or function["class_name"] != "function"
        or layer.config.get("arguments")
    ):
        raise DseError("Lambda is not supported with code of its own, which is never run; use Keras's layers")
    _activate(chain, KerasLayer("Activation", {"activation": function}))


def _tensorflow_function(chain: Chain, layer: KerasLayer) -> None:
    if (name := layer.config["function"]) not in FUNCTIONS:
        raise unsupported(f"tf.{name}")
    LAYERS[FUNCTIONS[name]](chain, replace(layer, kind=FUNCTIONS[name]))


def _kernels(layer: KerasLayer, *names: str) -> list[Any]:
    """These weights, and the bias."""
    if others := layer.weights.keys() - {*names, "bias"}:
        raise DseError(f"it has the weight '{min(others)}'; quantized and low-rank layers are not supported")
    return [*map(layer.weight, names), layer.weight("bias", "use_bias")]


def _dense(chain: Chain, layer: KerasLayer) -> None:
    chain.dense(*_kernels(layer, "kernel"))
    _activate(chain, layer)


def _channels_first(layer: KerasLayer) -> bool:
    return layer.config.get("data_format") == "channels_first"


def _conv(chain: Chain, layer: KerasLayer) -> None:
    pointwise, groups = None, layer.config.get("groups", 1)
    if layer.kind.startswith("Separable"):
        kernel, pointwise, bias = _kernels(layer, "depthwise_kernel", "pointwise_kernel")
    else:
        kernel, bias = _kernels(
            layer, "depthwise_kernel" if "depthwise_kernel" in layer.weights else "kernel"
        )
    if not layer.kind.startswith("Conv"):  # (*window, channel, multiplier): each channel is a group
        kernel, groups = kernel.reshape(*kernel.shape[:-2], 1, -1), kernel.shape[-2]
    axes = kernel.ndim - 2
    dilation = tuple(np.broadcast_to(layer.config.get("dilation_rate", 1), axes).tolist())
    paddings = {
        "valid": (0, 0) * axes,
        "same": None,
        "causal": (dilated(kernel.shape[:-2], dilation)[0] - 1, 0),
    }
    with chain.channels(_channels_first(layer)):
        stride, padding = layer.sizes("strides"), paddings[layer.config["padding"]]
        chain.conv(kernel, bias if pointwise is None else None, stride, padding, dilation, groups)
        if pointwise is not None:
            chain.conv(pointwise, bias, (1,) * axes, (0, 0) * axes)
    _activate(chain, layer)


def _pool(chain: Chain, layer: KerasLayer) -> None:
    size, stride = layer.sizes("pool_size"), layer.sizes("strides")
    with chain.channels(_channels_first(layer)):
        if layer.config["padding"] == "same" and any(
            same_padding((*chain.order.shape[:-1], 1), (*size, 1), (*stride, 1))
        ):
            raise DseError("pooling with padding is not supported")
        chain.pool(size, stride)


def _global_pool(chain: Chain, layer: KerasLayer) -> None:
    axes = np.arange(1, chain.order.ndim) + _channels_first(layer)
    chain.mean(axes, layer.config.get("keepdims", False))


def _reduce(chain: Chain, layer: KerasLayer) -> None:
    chain.mean(layer.sizes("axis"), layer.config["keepdims"], summed=layer.kind == "Sum")


def _zero_padding(chain: Chain, layer: KerasLayer) -> None:
    with chain.channels(_channels_first(layer)):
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
    """Also its relatives, with the settings that make them one."""
    _require(layer, max_value=np.inf, negative_slope=0, threshold=0, alpha=0, theta=0)
    if layer.kind == "LeakyReLU" and not layer.config.keys() & {"alpha", "negative_slope"}:
        raise unsupported(layer.kind)
    chain.relu()


def _softmax(chain: Chain, layer: KerasLayer) -> None:
    if layer.config.get("axis", -1) not in (1, -1):
        raise DseError("it does not run over the outputs of one pattern")
    chain.squash("softmax" if layer.kind == "Softmax" else "log-softmax")


def _with_constant(chain: Chain, layer: KerasLayer) -> None:
    if len(layer.arguments) != 2:
        raise DseError(BRANCHES)
    constant_first = layer.arguments[0] is not None
    if layer.kind in ABOVE:
        chain.compare(layer.arguments[not constant_first], ABOVE[layer.kind] != constant_first)
    else:
        chain.arithmetic(ARITHMETIC[layer.kind], layer.arguments[not constant_first], constant_first)


def _get_item(chain: Chain, layer: KerasLayer) -> None:
    match layer.arguments[1]:
        case [
            {"config": {"start": None, "stop": None, "step": None}} | {"class_name": "__ellipsis__"},
            int(index),
        ]:
            chain.pick(index)
        case _:
            raise unsupported("Indexing", ", other than x[:, i]")


def _flatten(chain: Chain, layer: KerasLayer) -> None:
    chain.order = (np.moveaxis(chain.order, 0, -1) if _channels_first(layer) else chain.order).ravel()


def _reshape(chain: Chain, layer: KerasLayer) -> None:
    """The operations count the batch axis, as the layer does not."""
    rows, axis = chain.order[None], layer.config.get("axis")
    if layer.kind == "Reshape":
        stated = layer.sizes("newshape")[1:] if "newshape" in layer.config else layer.sizes("target_shape")
        rows = rows.reshape(1, *stated)
    elif axis is None or 0 in np.mod(axis, rows.ndim + (layer.kind == "ExpandDims")).flat:
        raise DseError("it moves the batch axis")
    else:
        rows = (np.squeeze if layer.kind == "Squeeze" else np.expand_dims)(rows, layer.sizes("axis"))
    chain.order = np.atleast_1d(rows[0])


LAYERS: dict[str, Callable[[Chain, KerasLayer], None]] = {
    **dict.fromkeys((*ABOVE, *ARITHMETIC), _with_constant),
    "Activation": _activate,
    "Argmax": lambda chain, layer: chain.arg_max(layer.config["axis"]),
    **dict.fromkeys(("AveragePooling1D", "AveragePooling2D"), _pool),
    "BatchNormalization": _batch_normalization,
    "Cast": lambda chain, layer: chain.cast("float" in str(layer.config["dtype"])),
    "Clip": lambda chain, layer: chain.clip(layer.config["x_min"], layer.config["x_max"]),
    **{f"{kind}Conv{axes}D": _conv for kind in ("", "Depthwise", "Separable") for axes in (1, 2)},
    "Dense": _dense,
    "Flatten": _flatten,
    **dict.fromkeys(("GlobalAveragePooling1D", "GlobalAveragePooling2D"), _global_pool),
    "GetItem": _get_item,
    "Lambda": _lambda,
    **dict.fromkeys(("Mean", "Sum"), _reduce),
    "Negative": lambda chain, layer: chain.affine(-1.0),
    "Normalization": _normalization,
    "Permute": lambda chain, layer: chain.transpose((0, *layer.sizes("dims"))),
    **dict.fromkeys(("LeakyReLU", "LeakyRelu", "ReLU", "Relu", "ThresholdedReLU"), _relu),
    "Rescaling": lambda chain, layer: chain.affine(layer.config["scale"], layer.config["offset"]),
    **dict.fromkeys(("ExpandDims", "Reshape", "Squeeze"), _reshape),
    "Sigmoid": lambda chain, layer: chain.squash("sigmoid"),
    **dict.fromkeys(("LogSoftmax", "Softmax"), _softmax),
    "TFOpLambda": _tensorflow_function,
    "Transpose": lambda chain, layer: chain.transpose(layer.sizes("axes")),
    **dict.fromkeys(("ZeroPadding1D", "ZeroPadding2D"), _zero_padding),
}
