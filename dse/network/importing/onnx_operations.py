"""What each supported ONNX operation does to a `Chain`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from dse.errors import DseError
from dse.network.importing.chain import Chain
from dse.network.layers import same_padding

FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
UNBOUNDED = float(np.finfo(np.float32).max)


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


def _arithmetic(chain: Chain, node: Node) -> None:
    value = _per_signal(chain, node.inputs[1 - node.at])
    with np.errstate(divide="ignore"):
        choices = {"Add": (1, value), "Mul": (value, 0), "Div": (1 / value, 0)}
    chain.affine(*choices.get(node.kind, (-1, value) if node.at else (1, -value)))


def _conv(chain: Chain, node: Node) -> None:
    _require(node, group=1, dilations=1)
    _to_channels_last(chain)
    kernel = np.moveaxis(node.inputs[1], (1, 0), (-2, -1))
    stride = _stride(chain, node)
    chain.conv(kernel, node.inputs[2], stride, _padding(chain, node, kernel.shape[:-2], stride))
    chain.order = np.moveaxis(chain.order, -1, 0)


def _pool(chain: Chain, node: Node) -> None:
    _require(node, ceil_mode=0, dilations=1)
    _to_channels_last(chain)
    size, stride = tuple(node.attributes.get("kernel_shape", chain.order.shape[:-1])), _stride(chain, node)
    if any(_padding(chain, node, size, stride)):
        raise DseError("pooling with padding is not supported")
    chain.pool(size, stride)
    chain.order = np.moveaxis(chain.order, -1, 0)


def _mean(chain: Chain, node: Node) -> None:
    rank = 1 + chain.order.ndim
    axes = sorted(np.mod(node.setting("axes", 1, []), rank))
    channels_first = axes == list(range(2, rank))
    if rank not in (3, 4) or not (channels_first or axes == list(range(1, rank - 1))):
        raise DseError("a mean is supported only over the positions of an image or a sequence")
    if channels_first:
        _to_channels_last(chain)
    chain.pool(chain.order.shape[:-1], (1,) * (rank - 2))
    if not node.attributes.get("keepdims", 1):
        chain.order = chain.order.ravel()
    elif channels_first:
        chain.order = np.moveaxis(chain.order, -1, 0)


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
    low, high = (
        np.asarray(node.setting(*end)).item() for end in (("min", 1, -UNBOUNDED), ("max", 2, UNBOUNDED))
    )
    if low == 0 and high >= UNBOUNDED:
        chain.relu()
    else:
        chain.clip(max(low, -UNBOUNDED), min(high, UNBOUNDED))


def _softmax(chain: Chain, node: Node) -> None:
    if node.attributes.get("axis", 1) not in (1, -1):
        raise DseError("it does not run over the outputs of one pattern")
    chain.squash("softmax" if node.kind == "Softmax" else "log-softmax")


def _cast(chain: Chain, node: Node) -> None:
    if node.attributes["to"] not in FLOATS:
        raise DseError("only a cast to float or double is supported")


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


def _normalizer(chain: Chain, node: Node) -> None:
    if chain.squashed_by not in ("softmax", "sigmoid") or chain.order.size == 1:
        raise DseError("it is supported only on the probabilities of several classes")


def _require(node: Node, **supported: Any) -> None:
    for name, value in supported.items():
        stated = node.attributes.get(name, value)
        if not np.all(np.asarray(stated) == value):
            raise DseError(
                f"{name} = {stated.decode() if isinstance(stated, bytes) else stated} is not supported"
            )


def _per_signal(chain: Chain, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values.astype(np.float64), (1, *chain.order.shape))[0]


def _to_channels_last(chain: Chain) -> None:
    if chain.order.ndim not in (2, 3):
        raise DseError(f"it needs an image or a sequence, but follows signals of shape {chain.order.shape}")
    chain.order = np.moveaxis(chain.order, 0, -1)


def _stride(chain: Chain, node: Node) -> tuple[int, ...]:
    return tuple(node.attributes.get("strides", (1,) * (chain.order.ndim - 1)))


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
    **dict.fromkeys(("Add", "Div", "Mul", "Sub"), _arithmetic),
    "AveragePool": _pool,
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "Clip": _clip,
    "Conv": _conv,
    "Dropout": _dropout,
    "Gemm": _gemm,
    "GlobalAveragePool": _pool,
    "LinearClassifier": _linear_classifier,
    "LogSoftmax": _softmax,
    "MatMul": lambda chain, node: chain.dense(node.inputs[1]),
    "Normalizer": _normalizer,
    "Pad": _pad,
    "ReduceMean": _mean,
    "Relu": lambda chain, node: chain.relu(),
    "Scaler": _scaler,
    "Sigmoid": lambda chain, node: chain.squash("sigmoid"),
    "Softmax": _softmax,
}
