"""A design as an ONNX model, with ideal weights of code/16."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from dse import __version__
from dse.cell.model import CODES_PER_UNIT
from dse.network.design import Design
from dse.network.layers import AveragePool, Dense, Layer, Shape

# Old enough for every current runtime.
OPSET, IR_VERSION = 17, 8


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def add(self, kind: str, *inputs: str | np.ndarray, output: str | None = None, **attributes: Any) -> str:
        """Append a node, whose inputs are names or constants; the name of its output."""
        name = f"{kind.lower()}_{len(self.nodes)}"
        names = [value if isinstance(value, str) else f"{name}_{at}" for at, value in enumerate(inputs)]
        for value, label in zip(inputs, names, strict=True):
            if not isinstance(value, str):
                self.constants.append(numpy_helper.from_array(value, label))
        self.nodes.append(helper.make_node(kind, names, [output or name], name, **attributes))
        return output or name


def onnx_model(design: Design) -> onnx.ModelProto:
    """`features` (pattern, input), in the user's units → `outputs_na` (pattern, output) and `label`
    (pattern,), which indexes the classes in the metadata and is −1 for a tie.

    Where the design fills gaps in, a feature may be NaN. Categories come one-hot, as the metadata names them.
    Digital inputs are rounded to their words.
    """
    graph, preprocessing = _Graph(), design.preprocessing
    # In double precision, as a feature may be large beside its spread.
    signal = graph.add("Cast", "features", to=TensorProto.DOUBLE)
    treatment = preprocessing.treatment
    if treatment is not None and any(column.fill is not None for column in treatment.columns):
        fills = np.array([column.fill or 0.0 for column, _ in treatment.inputs])
        signal = graph.add("Where", graph.add("IsNaN", signal), fills, signal)
    signal = graph.add("Mul", graph.add("Sub", signal, preprocessing.offset), preprocessing.scale)
    if design.input_bits is not None:
        largest = np.array(2.0**design.input_bits - 1)
        signal = graph.add("Mul", graph.add("Clip", signal, np.array(0.0), np.array(1.0)), largest)
        signal = graph.add("Div", graph.add("Floor", graph.add("Add", signal, np.array(0.5))), largest)
    signal = graph.add("Cast", signal, to=TensorProto.FLOAT)
    if preprocessing.clip is not None:
        signal = graph.add("Clip", signal, *map(_single, preprocessing.clip))
    for index, (layer, shape) in enumerate(zip(design.layers, design.shapes, strict=False)):
        rectifies = index or not design.signed_inputs
        signal = _layer(graph, graph.add("Relu", signal) if rectifies else signal, layer, shape)
    if design.final_relu:
        signal = graph.add("Relu", signal)
    graph.add("Mul", signal, _single(design.unit_current_na), output="outputs_na")
    if design.outputs == 1:
        signal = graph.add("Pad", signal, np.array([0, 1, 0, 0]), _single(design.threshold))
    first, last = (graph.add("ArgMax", signal, axis=1, keepdims=0, select_last_index=end) for end in (0, 1))
    graph.add("Where", graph.add("Equal", first, last), first, np.array(-1), output="label")

    inputs = [helper.make_tensor_value_info("features", TensorProto.FLOAT, ["pattern", design.inputs])]
    outputs = [
        helper.make_tensor_value_info("outputs_na", TensorProto.FLOAT, ["pattern", design.outputs]),
        helper.make_tensor_value_info("label", TensorProto.INT64, ["pattern"]),
    ]
    model = helper.make_model(
        helper.make_graph(graph.nodes, design.name or "design", inputs, outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="dse",
        producer_version=__version__,
    )
    names = {"classes": json.dumps(design.classes), "feature_names": json.dumps(design.feature_names)}
    if treatment is not None:
        names["treatment"] = json.dumps(asdict(treatment))
    if design.input_bits is not None:
        names["input_bits"] = str(design.input_bits)
    helper.set_model_props(model, {**names, "design_sha256": design.sha256})
    return model


def _layer(graph: _Graph, signal: str, layer: Layer, shape: Shape) -> str:
    """Between layers signals are flat, in the design's order; ONNX wants an image's channels first."""
    if isinstance(layer, Dense):
        bias = _single(layer.bias_codes * layer.bias_step)
        return graph.add("Gemm", signal, _single(layer.codes / CODES_PER_UNIT), bias)
    image = graph.add("Transpose", graph.add("Reshape", signal, np.array([-1, *shape])), perm=(0, 3, 1, 2))
    if isinstance(layer, AveragePool):
        image = graph.add("AveragePool", image, kernel_shape=layer.size, strides=layer.stride)
        image = graph.add("Mul", image, _single(layer.code * layer.size[0] * layer.size[1] / CODES_PER_UNIT))
    else:
        top, bottom, left, right = layer.padding
        kernel = _single(layer.codes.transpose(3, 2, 0, 1) / CODES_PER_UNIT)
        bias = _single(layer.bias_codes * layer.bias_step)
        image = graph.add("Conv", image, kernel, bias, strides=layer.stride, pads=(top, left, bottom, right))
    return graph.add("Flatten", graph.add("Transpose", image, perm=(0, 2, 3, 1)))


def _single(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=np.float32)
