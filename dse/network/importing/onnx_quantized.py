"""The nodes of an 8-bit ONNX graph as float nodes, with dequantized weights.

ONNX Runtime quantizes in three ways: with QuantizeLinear and DequantizeLinear around float nodes, with
integer nodes such as QLinearConv, and dynamically. Of all that, only a signal's QuantizeLinear is kept.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from dse.errors import DseError
from dse.network.importing.onnx_operations import attributes_of
from dse.network.importing.quantized import along, code_range, dequantized

# The float node, and how many operands come first, each as (codes, scale, zero point).
INTEGER_NODES = {
    **{f"QLinear{kind}": (kind, 2) for kind in ("Add", "Conv", "MatMul", "Mul")},
    **{f"QLinear{kind}": (kind, 1) for kind in ("AveragePool", "GlobalAveragePool", "Sigmoid", "Softmax")},
    "QGemm": ("Gemm", 2),
}
BYTES = (onnx.TensorProto.INT8, onnx.TensorProto.UINT8)


@dataclass
class Dequantizer:
    constants: dict[str, Any]  # which gets the dequantized weights
    has_quantized: bool = False  # a signal, so far

    def float_nodes(self, node: onnx.NodeProto) -> list[onnx.NodeProto]:
        kind, names, values = node.op_type, [*node.input, *[""] * 9], self.constants
        if node.domain not in ("", "ai.onnx", "com.microsoft"):
            return [node]
        if kind in ("QuantizeLinear", "DequantizeLinear") and names[0] in values:
            values[node.output[0]] = self._weights(node, values[names[1]], values.get(names[2]))
            return []
        if kind == "QuantizeLinear":
            self.has_quantized = True
            return [_like(node, kind, names[:3], node.output[0])]
        if kind == "DequantizeLinear" and not self.has_quantized:  # the graph's inputs are codes
            zero = self._constant(node, "zero", values.get(names[2], 0))
            shifted = _like(node, "Sub", [names[0], zero], f"{node.output[0]}/shifted")
            return [shifted, _like(node, "Mul", [shifted.output[0], names[1]], node.output[0])]
        if kind == "DequantizeLinear" or (
            kind == "Cast"
            and self.has_quantized
            and attributes_of(node)["to"] in BYTES
            and names[0] not in values
        ):
            return [_like(node, "Identity", names[:1], node.output[0])]
        if kind == "DynamicQuantizeLinear":
            # Its range is the signal's own, so it cuts nothing off: a scale of 1 around a zero point of 0.
            values[node.output[1]], values[node.output[2]] = np.float32(1), np.int8(0)
            return [_like(node, "QuantizeLinear", [names[0], *node.output[1:]], node.output[0])]
        if kind in ("ConvInteger", "MatMulInteger") and names[1] in values:
            if np.any(values.get(names[2], 0)) or names[2] not in ("", *values):
                raise DseError("it is supported only after a DynamicQuantizeLinear")
            kernel = dequantized(values[names[1]], 1.0, values.get(names[3]), -(kind == "MatMulInteger"))
            operands = [names[0], self._constant(node, "kernel", kernel)]
            return [_like(node, kind.removesuffix("Integer"), operands, node.output[0])]
        return self._integer_node(node, names) if kind in INTEGER_NODES else [node]

    def _weights(self, node: onnx.NodeProto, scale: np.ndarray, zero: np.ndarray | None) -> np.ndarray:
        stored, axis = self.constants[node.input[0]], attributes_of(node).get("axis", 1)
        if node.op_type == "DequantizeLinear":
            return dequantized(stored, scale, zero, axis)
        codes = np.rint(stored / along(scale, axis, stored.ndim).astype(stored.dtype))
        return np.clip(codes + along(0 if zero is None else zero, axis, stored.ndim), *code_range(zero))

    def _integer_node(self, node: onnx.NodeProto, names: list[str]) -> list[onnx.NodeProto]:
        (kind, count), values = INTEGER_NODES[node.op_type], self.constants
        if not self.has_quantized:
            raise DseError("it takes integer inputs; export the model with float inputs")
        axis = 0 if kind == "Conv" or attributes_of(node).get("transB") else -1
        operands = [
            self._constant(node, codes, dequantized(values[codes], values[scale], values.get(zero), axis))
            if codes in values
            else codes
            for codes, scale, zero in (names[at : at + 3] for at in range(0, 3 * count, 3))
        ]
        rest = names[3 * count :]
        bias, scale, zero = rest[:3] if kind == "Gemm" else (rest[2], *rest[:2])
        if bias:
            step = np.float64(values[names[1]]) * values[names[4]] * attributes_of(node).get("alpha", 1.0)
            operands.append(self._constant(node, "bias", dequantized(values[bias], step, None, -1)))
        if not scale:
            return [_like(node, kind, operands, node.output[0])]
        exact = _like(node, kind, operands, f"{node.output[0]}/exact")
        return [exact, _like(node, "QuantizeLinear", [exact.output[0], scale, zero], node.output[0])]

    def _constant(self, node: onnx.NodeProto, role: str, value: Any) -> str:
        self.constants[name := f"{node.output[0]}/{role}"] = np.asarray(value)
        return name


def _like(node: onnx.NodeProto, kind: str, inputs: list[str], output: str) -> onnx.NodeProto:
    made = onnx.helper.make_node(kind, inputs, [output], node.name)
    made.attribute.extend(node.attribute if kind != "Identity" else ())
    return made
