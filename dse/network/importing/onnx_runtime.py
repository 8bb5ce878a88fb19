"""ONNX Runtime as the runtime of a network that is imported."""

from pathlib import Path

import numpy as np
import onnx

from dse.network.importing.agreement import in_batches
from dse.network.importing.from_onnx import load_model


def run_onnx(path: Path, inputs: np.ndarray) -> list[np.ndarray]:
    """A graph with several inputs takes its columns in turn."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    # Its fused 8-bit kernels can saturate on some processors, which is not what the file says.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    content = _without_maps(load_model(path)).SerializeToString()
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    entries = session.get_inputs()
    parts = np.split(inputs, np.cumsum([each.shape[1] for each in entries[:-1]], dtype=int), axis=1)
    fed = {each.name: _typed(part, each.type) for each, part in zip(entries, parts, strict=True)}
    batch = entries[0].shape[0]
    return in_batches(
        lambda rows: session.run(None, {name: part[rows] for name, part in fed.items()}),
        len(inputs),
        batch if isinstance(batch, int) and batch > 0 else len(inputs),
    )


def _without_maps(model: onnx.ModelProto) -> onnx.ModelProto:
    """Scores as an array. The runtime also refuses the map that skl2onnx writes for double precision."""
    for node in model.graph.node:
        if node.op_type == "ZipMap":
            node.CopyFrom(onnx.helper.make_node("Identity", node.input, node.output))
    for output in model.graph.output:
        output.ClearField("type")
    del model.graph.value_info[:]
    return model


def _typed(values: np.ndarray, stated: str) -> np.ndarray:
    kind = stated.removeprefix("tensor(").removesuffix(")")
    if kind == "string":
        return values.astype(object)
    return values.astype(np.float64).astype("float32" if kind == "float" else kind)
