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
from dse.network.importing.chain import Chain
from dse.network.importing.limits import check_bytes
from dse.network.importing.network import FloatNetwork, check_size
from dse.network.importing.onnx_head import read_head
from dse.network.importing.onnx_operations import ARITHMETIC, OPERATIONS, Node, attributes_of
from dse.network.importing.onnx_quantized import Dequantizer
from dse.network.importing.onnx_tail import CLASSIFIERS, ORDER_KEEPING, Tail
from dse.network.importing.own_onnx import unwrap
from dse.network.importing.refusals import naming, unsupported

REARRANGING = {"Flatten", "Identity", "Reshape", "Squeeze", "Transpose", "Unsqueeze"}
FOLDABLE = REARRANGING | {
    *("Add", "Cast", "Concat", "Constant", "ConstantOfShape", "Div", "Equal", "Gather", "Less", "Max", "Mul"),
    *("Neg", "Not", "Reciprocal", "ReduceProd", "Shape", "Slice", "Sqrt", "Sub", "Where"),
}
DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


def read_onnx(path: Path) -> FloatNetwork:
    model = load_model(path)
    graph = model.graph
    opset = max((entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")), default=0)
    with naming(str(path)):
        wrapping = unwrap(model)
        constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in constants]
        if not inputs or not graph.output:
            raise DseError(f"it has {len(inputs)} inputs and {len(graph.output)} outputs")
    nodes = _float_nodes(graph, constants, opset, path)
    with naming(str(path)):
        head = read_head(inputs, nodes, constants)
        chain, signal, batch = Chain(head.shape), head.signal, head.batch
        chain.affine(head.scale, head.shift)
        tail = Tail(nodes[head.end :], constants, chain, {signal})
    shapes = {signal: (batch, *head.shape)}
    for node in tail.nodes:
        with naming(_subject(node, path)):
            unknown = [name for name in node.input if name and name not in constants]
            if node.op_type == "Shape" and node.input[0] in shapes:
                stand_in = np.broadcast_to(0, shapes[node.input[0]])
                constants[node.output[0]] = _run(node, {node.input[0]: stand_in}, opset)
            elif not unknown and node.op_type in FOLDABLE:
                constants[node.output[0]] = _run(node, constants, opset)
            elif tail.take(node, signal):
                signal = tail.signal or signal
            elif node.op_type not in {*FOLDABLE, *OPERATIONS}:
                raise unsupported(node.op_type)
            elif unknown != [signal]:
                raise DseError("the graph branches or joins here, and the chip is one chain of layers")
            else:
                order = chain.order.ravel()
                _apply(chain, node, signal, constants, batch, opset)
                signal = node.output[node.op_type in CLASSIFIERS]
                in_order = node.op_type in REARRANGING and np.array_equal(order, chain.order.ravel())
                tail.follow(signal, keeps_rank=in_order or node.op_type in ORDER_KEEPING)
                shapes[signal] = (batch, *chain.order.shape)
    with naming(str(path)):
        label_output = tail.label_among([output.name for output in graph.output])
        network = head.before(replace(chain.finish(), classes=tail.classes, label_output=label_output))
        return network if wrapping is None else wrapping.around(network)


def _float_nodes(
    graph: onnx.GraphProto, constants: dict[str, Any], opset: int, path: Path
) -> list[onnx.NodeProto]:
    """The nodes as they were before quantization, without those that only work out `constants`."""
    nodes, dequantizer = [], Dequantizer(constants)
    for stored in graph.node:
        with naming(_subject(stored, path)):
            for node in dequantizer.float_nodes(stored):
                if node.domain not in DOMAINS:
                    raise unsupported(node.op_type)
                if node.op_type in FOLDABLE and all(name in constants for name in node.input if name):
                    constants[node.output[0]] = _run(node, constants, opset)
                else:
                    nodes.append(node)
    return nodes


def _subject(node: onnx.NodeProto, path: Path) -> str:
    return f"the {node.op_type} node '{node.name or ''.join(node.output[:1])}' of {path}"


def load_model(path: Path) -> onnx.ModelProto:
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
    if node.op_type == "ConstantOfShape":
        check_size(math.prod(values[node.input[0]].tolist()), "it makes", "values")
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
    if at and node.op_type not in ARITHMETIC:
        raise DseError("the signal must be its first input")
    if node.op_type in REARRANGING:
        order = np.broadcast_to(chain.order, (batch, *chain.order.shape))
        order = _run(node, {**constants, signal: order}, opset)
        if order.ndim < 1 or len(order) != batch or (order != order[0]).any():
            raise DseError("it moves the batch axis")
        chain.order = np.atleast_1d(order[0])
    elif node.op_type in ("Gather", "Slice"):
        places = np.broadcast_to(
            np.arange(chain.order.size).reshape(chain.order.shape), (2, *chain.order.shape)
        )
        picked = _run(node, {**constants, signal: places}, opset)
        if picked.size != 2 or picked.min() != picked.max():
            raise unsupported(node.op_type, " on signals")
        chain.pick(int(picked.min()))
    elif node.op_type in OPERATIONS:
        inputs = [constants.get(name) for name in node.input] + [None] * 3
        OPERATIONS[node.op_type](chain, Node(node.op_type, inputs, at, attributes_of(node)))
    else:
        raise unsupported(node.op_type, " on signals")
