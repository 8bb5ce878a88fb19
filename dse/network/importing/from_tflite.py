"""A TFLite model, of floats or 8-bit integers, that is one chain of operators."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.importing.chain import Chain
from dse.network.importing.network import FloatNetwork
from dse.network.importing.quantized import dequantized, signal_range
from dse.network.importing.refusals import naming, unsupported
from dse.network.layers import same_padding

TYPES = ("FLOAT16", "FLOAT32", "FLOAT64", "INT8", "INT16", "INT32", "INT64", "UINT8")
ARITHMETIC = {"ADD": "Add", "DIV": "Div", "MAXIMUM": "Max", "MUL": "Mul", "SUB": "Sub"}
ABOVE = {"GREATER": True, "GREATER_EQUAL": True, "LESS": False, "LESS_EQUAL": False}
RESHAPING = ("EXPAND_DIMS", "RESHAPE", "SQUEEZE")  # the file states the shape that they give
ON_SHAPES = ("CONCATENATION", "PACK", "REDUCE_PROD", "STRIDED_SLICE")
SAME = 0


@dataclass(frozen=True)
class Operator:
    """`inputs` holds the constants, dequantized; the signal is input `at`, and None like an absent one."""

    kind: str
    inputs: list[Any]
    at: int
    options: Any
    shape: tuple[int, ...]  # of its output, with the batch axis
    type: str  # likewise


def read_tflite(path: Path, schema: ModuleType) -> FloatNetwork:
    """`schema` is TensorFlow's reader of the format."""
    content = path.read_bytes()
    try:
        if content[4:8] != b"TFL3":
            raise ValueError("it lacks the mark TFL3")
        model = schema.ModelT.InitFromPackedBuf(content, 0)
        graph = model.subgraphs[0]
    except (ValueError, TypeError, IndexError, struct.error) as error:
        raise DseError(f"{path} is damaged, or is no TFLite model ({error}).") from error
    kinds, types, fused = (
        {code: name for name, code in vars(names).items() if name.isupper()}
        for names in (schema.BuiltinOperator, schema.TensorType, schema.ActivationFunctionType)
    )
    with naming(str(path)):
        if len(graph.inputs) != 1 or len(graph.outputs) != 1:
            raise DseError(
                f"it has {len(graph.inputs)} inputs and {len(graph.outputs)} outputs, not one of each"
            )
        signal = graph.inputs[0]
        batch, *shape = graph.tensors[signal].shape.tolist()
        chain, shapes = Chain(tuple(shape)), set[int]()
        stored = {at: model.buffers[each.buffer].data for at, each in enumerate(graph.tensors)}
        constants = {
            at: (graph.tensors[at], data) for at, data in stored.items() if data is not None and len(data)
        }
    for number, node in enumerate(graph.operators or (), 1):
        with naming(f"operator {number} of {path}"):
            code = model.operatorCodes[node.opcodeIndex]
            kind = kinds[max(code.builtinCode, code.deprecatedBuiltinCode)]
            inputs, output = node.inputs.tolist(), node.outputs[0]
            unknown = [at for at in inputs if at >= 0 and at not in constants]
            if kind == "SHAPE" or (kind in ON_SHAPES and shapes.issuperset(unknown)):
                shapes.add(output)
            elif kind == "DEQUANTIZE" and not unknown:
                constants[output] = constants[inputs[0]]
            elif kind not in OPERATORS:
                raise unsupported(code.customCode.decode() if code.customCode else kind)
            elif [at for at in unknown if at not in shapes or kind != "RESHAPE"] != [signal]:
                raise DseError("the graph branches or joins here, and the chip is one chain of layers")
            else:
                values = [_values(*constants[at], types) if at in constants else None for at in inputs]
                tensor = graph.tensors[output]
                given = tuple(tensor.shape.tolist())
                if kind in RESHAPING and (given[:1] != (batch,) or math.prod(given[1:]) != chain.order.size):
                    raise DseError("it moves the batch axis")
                OPERATORS[kind](
                    chain,
                    Operator(
                        kind,
                        [*values, None],
                        inputs.index(signal),
                        node.builtinOptions,
                        given,
                        types[tensor.type],
                    ),
                )
                _activate(chain, fused[getattr(node.builtinOptions, "fusedActivationFunction", 0)])
                if _is_quantized(tensor):
                    zero = tensor.quantization.zeroPoint.astype(types[tensor.type].lower())
                    chain.quantize(*signal_range(tensor.quantization.scale, zero))
                signal = output
    with naming(str(path)):
        if signal != graph.outputs[0]:
            raise DseError("its output is not that of its last layer")
        network = chain.finish()
    return replace(network, is_quantized=any(map(_is_quantized, graph.tensors)))


def _is_quantized(tensor: Any) -> bool:
    return (
        tensor.quantization is not None
        and tensor.quantization.scale is not None
        and len(tensor.quantization.scale) > 0
    )


def _values(tensor: Any, data: np.ndarray, types: dict[int, str]) -> np.ndarray:
    if types[tensor.type] not in TYPES or tensor.sparsity is not None:
        raise DseError(f"{'sparse' if tensor.sparsity else types[tensor.type]} weights are not supported")
    values = np.frombuffer(data, types[tensor.type].lower()).reshape(
        () if tensor.shape is None else tensor.shape
    )
    if not _is_quantized(tensor):
        return values
    stated = tensor.quantization
    return dequantized(values, stated.scale, stated.zeroPoint, stated.quantizedDimension)


def _activate(chain: Chain, name: str) -> None:
    if name == "RELU":
        chain.relu()
    elif name != "NONE":
        raise DseError(f"the activation {name} is not supported; the chip has ReLU")


def _dense(chain: Chain, node: Operator) -> None:
    if math.prod(node.shape[1:]) == len(node.inputs[1]):  # it flattens by itself
        chain.order = chain.order.ravel()
    chain.dense(node.inputs[1].T, node.inputs[2])
    chain.order = chain.order.reshape(node.shape[1:])


def _conv(chain: Chain, node: Operator) -> None:
    kernel, options = np.moveaxis(node.inputs[1], 0, -1), node.options
    if node.kind == "DEPTHWISE_CONV_2D":
        kernel = kernel.swapaxes(2, 3)
    stride, dilation = (options.strideH, options.strideW), (options.dilationHFactor, options.dilationWFactor)
    padding = None if options.padding == SAME else (0, 0, 0, 0)
    chain.conv(kernel, node.inputs[2], stride, padding, dilation, chain.order.shape[-1] // kernel.shape[2])


def _pool(chain: Chain, node: Operator) -> None:
    options = node.options
    size, stride = (options.filterHeight, options.filterWidth), (options.strideH, options.strideW)
    if options.padding == SAME and any(same_padding(chain.order.shape, size, stride)):
        raise DseError("pooling with padding is not supported")
    chain.pool(size, stride)


def _pad(chain: Chain, node: Operator) -> None:
    if node.inputs[1][0].any():
        raise DseError("only padding of an image with zeros is supported")
    chain.pad(node.inputs[1][1:].tolist())


def _reshape(chain: Chain, node: Operator) -> None:
    chain.order = chain.order.reshape(node.shape[1:] or -1)


def _softmax(chain: Chain, node: Operator) -> None:
    chain.affine(node.options.beta)
    chain.squash("softmax")


OPERATORS: dict[str, Callable[[Chain, Operator], None]] = {
    **dict.fromkeys(
        ABOVE, lambda chain, node: chain.compare(node.inputs[1 - node.at], ABOVE[node.kind] != node.at)
    ),
    **dict.fromkeys(
        ARITHMETIC,
        lambda chain, node: chain.arithmetic(ARITHMETIC[node.kind], node.inputs[1 - node.at], node.at == 1),
    ),
    **dict.fromkeys(RESHAPING, _reshape),
    **dict.fromkeys(("CONV_2D", "DEPTHWISE_CONV_2D"), _conv),
    **dict.fromkeys(("DEQUANTIZE", "QUANTIZE"), lambda chain, node: None),
    "ARG_MAX": lambda chain, node: chain.arg_max(node.inputs[1].item()),
    "AVERAGE_POOL_2D": _pool,
    "CAST": lambda chain, node: chain.cast(node.type.startswith("FLOAT")),
    "FULLY_CONNECTED": _dense,
    "LOGISTIC": lambda chain, node: chain.squash("sigmoid"),
    "LOG_SOFTMAX": lambda chain, node: chain.squash("log-softmax"),
    **dict.fromkeys(
        ("MEAN", "SUM"),
        lambda chain, node: chain.mean(node.inputs[1], node.options.keepDims, node.kind == "SUM"),
    ),
    "PAD": _pad,
    "RELU": lambda chain, node: chain.relu(),
    "SOFTMAX": _softmax,
    "TRANSPOSE": lambda chain, node: chain.transpose(node.inputs[1].tolist()),
}
