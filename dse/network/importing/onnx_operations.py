"""What each supported ONNX operation does to a `Chain`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from dse.errors import DseError
from dse.network.importing.chain import UNBOUNDED, Chain
from dse.network.importing.network import dilated
from dse.network.importing.quantized import signal_range
from dse.network.layers import same_padding

ARITHMETIC = ("Add", "Div", "Max", "Mul", "Sub")
FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)


@dataclass(frozen=True)
class Node:
    """`inputs` holds the constant inputs; the signal is input `at`, and None like an absent one."""

    kind: str
    inputs: list[Any]
    at: int
    attributes: dict[str, Any]

    def setting(self, name: str, at: int, default: Any = None) -> Any:
        """What is an attribute in early opsets, and the input `at` in later ones."""
        return self.attributes.get(name, default if self.inputs[at] is None else self.inputs[at])


def attributes_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {entry.name: onnx.helper.get_attribute_value(entry) for entry in node.attribute}


def _gemm(chain: Chain, node: Node) -> None:
    _require(node, transA=0)
    kernel = node.inputs[1].T if node.attributes.get("transB") else node.inputs[1]
    chain.dense(kernel.astype(np.float64) * node.attributes.get("alpha", 1.0))
    if node.inputs[2] is not None:
        chain.affine(shift=_per_signal(chain, node.inputs[2]) * node.attributes.get("beta", 1.0))


def _conv(chain: Chain, node: Node) -> None:
    with chain.channels(first=True):
        kernel = np.moveaxis(node.inputs[1], (1, 0), (-2, -1))
        stride, dilation = (_by_axis(chain, node, name) for name in ("strides", "dilations"))
        padding = _padding(chain, node, dilated(kernel.shape[:-2], dilation), stride)
        chain.conv(kernel, node.inputs[2], stride, padding, dilation, node.attributes.get("group", 1))


def _pool(chain: Chain, node: Node) -> None:
    _require(node, dilations=1)
    with chain.channels(first=not node.attributes.get("channels_last")):
        size = tuple(node.attributes.get("kernel_shape", chain.order.shape[:-1]))
        stride = _by_axis(chain, node, "strides")
        overhang = np.mod(np.subtract(chain.order.shape[:-1], size), stride) * node.attributes.get(
            "ceil_mode", 0
        )
        if any(_padding(chain, node, size, stride)) or overhang.any():
            raise DseError("pooling with padding is not supported")
        chain.pool(size, stride)


def _reduce(chain: Chain, node: Node) -> None:
    chain.mean(node.setting("axes", 1, []), node.attributes.get("keepdims", 1), node.kind == "ReduceSum")


def _pad(chain: Chain, node: Node) -> None:
    rank = 1 + chain.order.ndim
    widths = np.zeros((rank, 2), np.int64)
    widths[node.setting("axes", 3, slice(None))] = np.reshape(node.setting("pads", 1), (2, -1)).T
    if widths.any():
        _require(node, mode=b"constant")
        if np.any(node.setting("value", 2, 0)) or widths[0].any():
            raise DseError("only padding of an image with zeros is supported")
        chain.pad(widths[1:].tolist())


def _batch_normalization(chain: Chain, node: Node) -> None:
    _require(node, training_mode=0)
    shape = (-1, *[1] * (chain.order.ndim - 1))
    gain, shift, mean, variance = (values.astype(np.float64).reshape(shape) for values in node.inputs[1:5])
    chain.normalize(mean, variance + node.attributes.get("epsilon", 1e-5), gain, shift)


def _clip(chain: Chain, node: Node) -> None:
    ends = ("min", 1, -UNBOUNDED), ("max", 2, UNBOUNDED)
    chain.clip(*(np.asarray(node.setting(*end)).item() for end in ends))


def _leaky_relu(chain: Chain, node: Node) -> None:
    if node.attributes.get("alpha", 0.01):
        raise DseError("a slope below 0 is not supported; the chip has ReLU")
    chain.relu()


def _quantize(chain: Chain, node: Node) -> None:
    chain.quantize(*signal_range(*node.inputs[1:3]))


def _softmax(chain: Chain, node: Node) -> None:
    if node.attributes.get("axis", 1) not in (1, -1):
        raise DseError("it does not run over the outputs of one pattern")
    chain.squash("softmax" if node.kind == "Softmax" else "log-softmax")


def _dropout(chain: Chain, node: Node) -> None:
    if node.inputs[2]:
        raise DseError("it is in training mode; export the model for inference")


def _scaler(chain: Chain, node: Node) -> None:
    chain.affine(shift=-np.array(node.attributes.get("offset", 0.0)))
    chain.affine(np.array(node.attributes.get("scale", 1.0)))


def _linear_classifier(chain: Chain, node: Node) -> None:
    kernel = np.reshape(node.attributes["coefficients"], (-1, chain.order.size)).T
    chain.dense(kernel, node.attributes.get("intercepts"))
    transform = node.attributes.get("post_transform", b"NONE").decode()
    if transform not in ("NONE", "LOGISTIC", "SOFTMAX"):
        raise DseError(f"post_transform = {transform} is not supported")
    if transform != "NONE":
        chain.squash("sigmoid" if transform == "LOGISTIC" else "softmax")


def _support_vectors(chain: Chain, node: Node) -> None:
    stated = node.attributes
    if stated.get("kernel_type", b"LINEAR") != b"LINEAR" or len(stated.get("vectors_per_class", ())) != 2:
        raise DseError("only a linear kernel with two classes is one dense layer; train a LinearSVC")
    vectors = np.reshape(stated["support_vectors"], (-1, chain.order.size))
    # Its score is that of the first class.
    chain.dense(-(stated["coefficients"] @ vectors)[:, None], np.negative(stated["rho"]))


def _require(node: Node, **supported: Any) -> None:
    for name, value in supported.items():
        stated = node.attributes.get(name, value)
        if not np.all(np.asarray(stated) == value):
            raise DseError(
                f"{name} = {stated.decode() if isinstance(stated, bytes) else stated} is not supported"
            )


def _per_signal(chain: Chain, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values.astype(np.float64), (1, *chain.order.shape))[0]


def _by_axis(chain: Chain, node: Node, name: str) -> tuple[int, ...]:
    return tuple(node.attributes.get(name, (1,) * (chain.order.ndim - 1)))


def _padding(chain: Chain, node: Node, size: tuple[int, ...], stride: tuple[int, ...]) -> tuple[int, ...]:
    """Before and after, for each axis in turn."""
    mode = node.attributes.get("auto_pad", b"NOTSET")
    if mode in (b"SAME_UPPER", b"SAME_LOWER"):
        same = same_padding((*chain.order.shape[:-1], 1), (*size, 1), (*stride, 1))
        ends = np.reshape(same, (2, 2))[: len(size), :: 1 if mode == b"SAME_UPPER" else -1]
    else:
        ends = np.reshape(node.attributes.get("pads", (0, 0) * len(size)), (2, -1)).T
    return tuple(ends.ravel().tolist())


OPERATIONS: dict[str, Callable[[Chain, Node], None]] = {
    **dict.fromkeys(
        ARITHMETIC, lambda chain, node: chain.arithmetic(node.kind, node.inputs[1 - node.at], node.at == 1)
    ),
    "AveragePool": _pool,
    "BatchNormalization": _batch_normalization,
    "Cast": lambda chain, node: chain.cast(node.attributes["to"] in FLOATS),
    "Clip": _clip,
    "Conv": _conv,
    "Dropout": _dropout,
    "Gemm": _gemm,
    "GlobalAveragePool": _pool,
    "LeakyRelu": _leaky_relu,
    "LinearClassifier": _linear_classifier,
    "LogSoftmax": _softmax,
    "MatMul": lambda chain, node: chain.dense(node.inputs[1]),
    "Neg": lambda chain, node: chain.affine(-1.0),
    "Pad": _pad,
    "QuantizeLinear": _quantize,
    **dict.fromkeys(("ReduceMean", "ReduceSum"), _reduce),
    "Relu": lambda chain, node: chain.relu(),
    "SVMClassifier": _support_vectors,
    "Scaler": _scaler,
    "Sigmoid": lambda chain, node: chain.squash("sigmoid"),
    "Softmax": _softmax,
}
