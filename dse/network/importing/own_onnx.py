"""The `model.onnx` of a package: the parts that `dse.network.onnx_export` puts around the network."""

import json
from dataclasses import dataclass, replace

import numpy as np
import onnx

from dse.arrays import Floats
from dse.cell.model import MAX_BIAS_CODE
from dse.data.treatment import Treatment, treatment_from
from dse.network.design import check_input_bits
from dse.network.importing.network import FloatNetwork
from dse.network.layers import DEFAULT_BIAS_STEP

_ROUNDING = ["Clip", "Mul", "Add", "Floor", "Div"]  # of digital inputs


@dataclass(frozen=True)
class Wrapping:
    classes: tuple[str, ...]
    feature_names: tuple[str, ...] | None
    treatment: Treatment | None
    unit_current_na: float
    threshold: float
    input_bits: int | None

    def around(self, network: FloatNetwork) -> FloatNetwork:
        return replace(
            network,
            preprocessing=replace(network.preprocessing, treatment=self.treatment),
            layers=tuple(replace(layer, bias_step=_bias_step(layer.bias)) for layer in network.layers),
            classes=self.classes,
            feature_names=self.feature_names,
            unit_current_na=self.unit_current_na,
            threshold=self.threshold,
            input_bits=self.input_bits,
        )


def unwrap(model: onnx.ModelProto) -> Wrapping | None:
    """If `dse` wrote this model, cut its graph down to the network, and give what was around it."""
    graph, stated = model.graph, {entry.key: entry.value for entry in model.metadata_props}
    end = next((at for at, node in enumerate(graph.node) if list(node.output) == ["outputs_na"]), None)
    if "design_sha256" not in stated or end is None or graph.node[end].op_type != "Mul":
        return None
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    outputs, unit = graph.node[end].input
    thresholds = [constants[node.input[2]] for node in graph.node[end:] if node.op_type == "Pad"]
    del graph.node[end:], graph.output[1:]
    graph.output[0].name = outputs

    treatment = treatment_from(json.loads(stated["treatment"])) if "treatment" in stated else None
    if treatment is not None and [node.op_type for node in graph.node[1:3]] == ["IsNaN", "Where"]:
        graph.node[2].CopyFrom(onnx.helper.make_node("Identity", graph.node[1].input, graph.node[2].output))
        del graph.node[1]
    check_input_bits(input_bits := json.loads(stated.get("input_bits", "null")))
    kinds = [node.op_type for node in graph.node]
    for at in range(len(kinds) if input_bits else 0):
        if kinds[at : at + len(_ROUNDING)] == _ROUNDING:
            first, last = graph.node[at], graph.node[at + len(_ROUNDING) - 1]
            first.CopyFrom(onnx.helper.make_node("Identity", first.input[:1], last.output))
            del graph.node[at + 1 : at + len(_ROUNDING)]
            break
    names = json.loads(stated["feature_names"])
    return Wrapping(
        tuple(json.loads(stated["classes"])),
        None if names is None else tuple(names),
        treatment,
        _shortest(constants[unit]),
        _shortest(thresholds[0]) if thresholds else 0.0,
        input_bits,
    )


def _shortest(single: np.ndarray) -> float:
    """The decimal number that was rounded to this float32."""
    return float(str(np.float32(single)))


def _bias_step(bias: Floats) -> float | None:
    """The step that these biases are whole multiples of; of several, the one nearest to the default."""
    largest = np.abs(bias).max()
    if not largest:
        return None
    steps = largest / np.arange(1, MAX_BIAS_CODE + 1)
    codes = bias[:, None] / steps
    exact = steps[np.abs(codes - np.round(codes)).max(axis=0) < 1e-4]
    return float(f"{exact[np.abs(np.log(exact / DEFAULT_BIAS_STEP)).argmin()]:.7g}") if exact.size else None
