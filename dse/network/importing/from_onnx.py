"""An ONNX graph that is one chain of operations. Its constants and shape arithmetic are worked out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx.reference import ReferenceEvaluator

from dse.errors import DseError
from dse.network.importing.chain import Chain, naming
from dse.network.importing.limits import check_bytes
from dse.network.importing.network import FloatNetwork
from dse.network.layers import same_padding

REARRANGING = {"Flatten", "Identity", "Reshape", "Squeeze", "Transpose", "Unsqueeze"}
FOLDABLE = REARRANGING | {
    *("Add", "Cast", "Concat", "Constant", "Div", "Equal", "Gather", "Less", "Max", "Mul", "Neg", "Not"),
    *("Reciprocal", "ReduceProd", "Slice", "Sqrt", "Sub", "Where"),
}
FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)


@dataclass(frozen=True)
class Node:
    """`inputs` holds the constant inputs; the signal is input `at`, and None like an absent one."""

    kind: str
    inputs: list[Any]
    at: int
    attributes: dict[str, Any]


def read_onnx(path: Path) -> FloatNetwork:
    model = _load(path)
    graph = model.graph
    opset = max((entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")), default=0)
    with naming(str(path)):
        constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in constants]
        if len(inputs) != 1 or not graph.output:
            raise DseError(f"it has {len(inputs)} inputs and {len(graph.output)} outputs, not one of each")
        batch, *shape = [size.dim_value for size in inputs[0].type.tensor_type.shape.dim] or [0]
        chain, signal = Chain(tuple(shape)), inputs[0].name
        shapes = {signal: (batch or 1, *shape)}
    for node in graph.node:
        with naming(f"the {node.op_type} node '{node.name or ''.join(node.output[:1])}' of {path}"):
            unknown = [name for name in node.input if name and name not in constants]
            if node.domain not in ("", "ai.onnx") or node.op_type not in {*FOLDABLE, *OPERATIONS, "Shape"}:
                raise DseError(f"{node.op_type} is not supported; docs/import.md lists what is")
            if node.op_type == "Shape" and node.input[0] in shapes:
                stand_in = np.broadcast_to(0, shapes[node.input[0]])
                constants[node.output[0]] = _run(node, {node.input[0]: stand_in}, opset)
            elif not unknown and node.op_type in {*FOLDABLE, "Shape"}:
                constants[node.output[0]] = _run(node, constants, opset)
            elif unknown != [signal]:
                raise DseError("the graph branches or joins here, and the chip is one chain of layers")
            else:
                _apply(chain, node, signal, constants, batch or 1, opset)
                signal = node.output[0]
                shapes[signal] = (batch or 1, *chain.order.shape)
    with naming(str(path)):
        if [output.name for output in graph.output] != [signal]:
            raise DseError("it must have one output, that of its last operation")
        return chain.finish()


def _load(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
        tensors = model.graph.initializer
        sizes = (
            onnx.helper.tensor_dtype_to_np_dtype(t.data_type).itemsize * math.prod(t.dims) for t in tensors
        )
        check_bytes(sum(sizes), f"The weights of {path} take")
        onnx.load_external_data_for_model(model, str(path.parent))
    except (DecodeError, ValueError, KeyError, onnx.checker.ValidationError) as error:
        raise DseError(f"{path} is damaged, or is no ONNX model ({error}).") from error
    return model


def _run(node: onnx.NodeProto, values: dict[str, Any], opset: int) -> np.ndarray:
    names = [name for name in dict.fromkeys(node.input) if name]
    inputs, outputs = (
        [onnx.helper.make_empty_tensor_value_info(n) for n in of] for of in (names, node.output)
    )
    graph = onnx.helper.make_graph([node], "node", inputs, outputs)
    try:
        (result,) = ReferenceEvaluator(graph, {"": opset}).run(None, {name: values[name] for name in names})
        return np.asarray(result)
    except RuntimeError as error:
        raise DseError(str(error)) from error


def _apply(
    chain: Chain, node: onnx.NodeProto, signal: str, constants: dict[str, Any], batch: int, opset: int
) -> None:
    at = list(node.input).index(signal)
    if at and node.op_type not in ("Add", "Mul", "Sub"):
        raise DseError("the signal must be its first input")
    if node.op_type in REARRANGING:
        order = np.broadcast_to(chain.order, (batch, *chain.order.shape))
        order = _run(node, {**constants, signal: order}, opset)
        if order.ndim < 1 or len(order) != batch or (order != order[0]).any():
            raise DseError("it moves the batch axis")
        chain.order = np.atleast_1d(order[0])
    elif node.op_type in OPERATIONS:
        attributes = {entry.name: onnx.helper.get_attribute_value(entry) for entry in node.attribute}
        inputs = [constants.get(name) for name in node.input] + [None, None]
        OPERATIONS[node.op_type](chain, Node(node.op_type, inputs, at, attributes))
    else:
        raise DseError(f"{node.op_type} is not supported on signals; docs/import.md lists what is")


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
    _require(node, group=1, dilations=[1, 1])
    _to_channels_last(chain)
    kernel = node.inputs[1].transpose(2, 3, 1, 0)
    stride = tuple(node.attributes.get("strides", (1, 1)))
    chain.conv(kernel, node.inputs[2], stride, _padding(chain, node, kernel.shape[:2], stride))
    chain.order = chain.order.transpose(2, 0, 1)


def _pool(chain: Chain, node: Node) -> None:
    _require(node, ceil_mode=0, dilations=[1, 1])
    _to_channels_last(chain)
    size = tuple(node.attributes.get("kernel_shape", chain.order.shape[:2]))
    stride = tuple(node.attributes.get("strides", (1, 1)))
    if any(_padding(chain, node, size, stride)):
        raise DseError("pooling with padding is not supported")
    chain.pool(size, stride)
    chain.order = chain.order.transpose(2, 0, 1)


def _mean(chain: Chain, node: Node) -> None:
    axes = sorted(np.mod(node.attributes.get("axes", [] if node.inputs[1] is None else node.inputs[1]), 4))
    if chain.order.ndim != 3 or axes not in ([1, 2], [2, 3]):
        raise DseError("a mean is supported only over the rows and columns of an image")
    if axes == [2, 3]:
        _to_channels_last(chain)
    chain.pool((chain.order.shape[0], chain.order.shape[1]), (1, 1))
    if not node.attributes.get("keepdims", 1):
        chain.order = chain.order.ravel()
    elif axes == [2, 3]:
        chain.order = chain.order.transpose(2, 0, 1)


def _batch_normalization(chain: Chain, node: Node) -> None:
    _require(node, training_mode=0)
    shape = (-1, *[1] * (chain.order.ndim - 1))
    gain, shift, mean, variance = (values.astype(np.float64).reshape(shape) for values in node.inputs[1:5])
    chain.normalize(mean, variance + node.attributes.get("epsilon", 1e-5), gain, shift)


def _clip(chain: Chain, node: Node) -> None:
    low, high = (node.attributes.get(name, node.inputs[at]) for at, name in ((1, "min"), (2, "max")))
    if low != 0 or (high is not None and high < np.finfo(np.float32).max):
        raise DseError("only a clip from 0 up, which is a ReLU, is supported")
    chain.relu()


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


def _require(node: Node, **supported: Any) -> None:
    for name, value in supported.items():
        if node.attributes.get(name, value) != value:
            raise DseError(f"{name} = {node.attributes[name]} is not supported")


def _per_signal(chain: Chain, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values.astype(np.float64), (1, *chain.order.shape))[0]


def _to_channels_last(chain: Chain) -> None:
    if chain.order.ndim != 3:
        raise DseError(f"it needs a two-dimensional image, but follows signals of shape {chain.order.shape}")
    chain.order = chain.order.transpose(1, 2, 0)


def _padding(chain: Chain, node: Node, size: tuple, stride: tuple) -> tuple[int, int, int, int]:
    mode = node.attributes.get("auto_pad", b"NOTSET")
    if mode in (b"SAME_UPPER", b"SAME_LOWER"):
        top, bottom, left, right = same_padding(chain.order.shape, size, stride)
        return (top, bottom, left, right) if mode == b"SAME_UPPER" else (bottom, top, right, left)
    top, left, bottom, right = node.attributes.get("pads", (0, 0, 0, 0))
    return top, bottom, left, right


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
    "LogSoftmax": _softmax,
    "MatMul": lambda chain, node: chain.dense(node.inputs[1]),
    "ReduceMean": _mean,
    "Relu": lambda chain, node: chain.relu(),
    "Sigmoid": lambda chain, node: chain.squash("sigmoid"),
    "Softmax": _softmax,
}
