"""An ONNX graph that is one chain of operations. Its constants and shape arithmetic are worked out."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx.reference import ReferenceEvaluator

from dse.errors import DseError
from dse.network.importing.chain import Chain, naming, unsupported
from dse.network.importing.limits import check_bytes
from dse.network.importing.network import FloatNetwork
from dse.network.importing.onnx_operations import OPERATIONS, Node, attributes_of
from dse.network.importing.onnx_tail import ORDER_KEEPING, Tail
from dse.network.importing.own_onnx import unwrap

REARRANGING = {"Flatten", "Identity", "Reshape", "Squeeze", "Transpose", "Unsqueeze"}
FOLDABLE = REARRANGING | {
    *("Add", "Cast", "Concat", "Constant", "Div", "Equal", "Gather", "Less", "Max", "Mul", "Neg", "Not"),
    *("Reciprocal", "ReduceProd", "Slice", "Sqrt", "Sub", "Where"),
}
DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


def read_onnx(path: Path) -> FloatNetwork:
    model = _load(path)
    graph = model.graph
    opset = max((entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")), default=0)
    with naming(str(path)):
        wrapping = unwrap(model)
        constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in constants]
        if len(inputs) != 1 or not graph.output:
            raise DseError(f"it has {len(inputs)} inputs and {len(graph.output)} outputs, not one of each")
        batch, *shape = [max(size.dim_value, 0) for size in inputs[0].type.tensor_type.shape.dim] or [0]
        chain, signal = Chain(tuple(shape)), inputs[0].name
        shapes = {signal: (batch or 1, *shape)}
    tail, scores = Tail(), {signal}  # the latter all rank a pattern's classes as the signal does
    for node in graph.node:
        with naming(f"the {node.op_type} node '{node.name or ''.join(node.output[:1])}' of {path}"):
            unknown = [name for name in node.input if name and name not in constants]
            if node.domain in DOMAINS and tail.take(node, chain, signal, constants):
                continue
            if node.domain not in DOMAINS or node.op_type not in {*FOLDABLE, *OPERATIONS, "Shape"}:
                raise unsupported(node.op_type)
            if node.op_type == "Shape" and node.input[0] in shapes:
                stand_in = np.broadcast_to(0, shapes[node.input[0]])
                constants[node.output[0]] = _run(node, {node.input[0]: stand_in}, opset)
            elif not unknown and node.op_type in {*FOLDABLE, "Shape"}:
                constants[node.output[0]] = _run(node, constants, opset)
            elif unknown != [signal]:
                raise DseError("the graph branches or joins here, and the chip is one chain of layers")
            else:
                order = chain.order.ravel()
                _apply(chain, node, signal, constants, batch or 1, opset)
                signal = node.output[node.op_type == "LinearClassifier"]
                in_order = node.op_type in REARRANGING and np.array_equal(order, chain.order.ravel())
                scores = {signal, *scores} if in_order or node.op_type in ORDER_KEEPING else {signal}
                shapes[signal] = (batch or 1, *chain.order.shape)
    with naming(str(path)):
        used = {output.name for output in graph.output} - tail.labels | tail.sources
        if not used <= scores | tail.pairs:
            raise DseError(
                "its outputs must all be the scores of its last layer, or the label that they give"
            )
        network = replace(chain.finish(), classes=tail.classes)
        return network if wrapping is None else wrapping.around(network)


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
        inputs = [constants.get(name) for name in node.input] + [None] * 3
        OPERATIONS[node.op_type](chain, Node(node.op_type, inputs, at, attributes_of(node)))
    else:
        raise unsupported(node.op_type, " on signals")
