"""TensorFlow as the runtime of a network that is imported, and as the reader of TFLite's format."""

import warnings
from pathlib import Path
from types import ModuleType

import numpy as np

from dse.errors import DseError
from dse.network.importing.agreement import in_batches
from dse.network.importing.formats import format_of
from dse.network.importing.from_h5 import h5_description
from dse.network.importing.from_keras import keras_description
from dse.network.importing.keras_description import MODELS, named_in
from dse.network.importing.keras_layers import LAYERS, PASSIVE, SQUASHES
from dse.training.runtime import tf, without_notices

_VALUES = [f"__{kind}__" for kind in ("ellipsis", "keras_tensor", "numpy", "slice", "tensor", "tuple")]


def tflite_schema() -> ModuleType:
    from tensorflow.lite.python import schema_py_generated

    return schema_py_generated


def run_keras(path: Path, inputs: np.ndarray) -> list[np.ndarray]:
    """Keras builds and calls all that a file names, so it gets none that names anything unknown."""
    # Keras cannot load what it has saved of tf.nn.relu and its like, unless it is told what they are.
    known = {
        name: tf.keras.activations.get(name.removesuffix("_v2")) for name in ("linear", "relu", *SQUASHES)
    }
    settings = (tf.keras.constraints, tf.keras.initializers, tf.keras.regularizers, tf.keras.dtype_policies)
    harmless = {*known, *LAYERS, *MODELS, *PASSIVE, *_VALUES}
    harmless |= {name for module in settings for name in dir(module) if name[0].isupper()}
    description = h5_description(path) if format_of(path) == "h5" else keras_description(path)
    if others := set(named_in(description)) - harmless:
        raise DseError(f"it names {min(others)}, and no file's code is run")
    with without_notices(), warnings.catch_warnings(action="ignore"):
        model = tf.keras.models.load_model(path, custom_objects=known, compile=False, safe_mode=True)
        batch = model.inputs[0].shape[0] or min(len(inputs), 100)
        return in_batches(lambda rows: [model(inputs[rows], training=False).numpy()], len(inputs), batch)


def run_tflite(path: Path, inputs: np.ndarray) -> list[np.ndarray]:
    """Inputs and outputs are real values, also where the model takes and gives their codes."""
    plain = tf.lite.experimental.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    with warnings.catch_warnings(action="ignore"):
        interpreter = tf.lite.Interpreter(
            model_content=path.read_bytes(), experimental_op_resolver_type=plain
        )
    interpreter.allocate_tensors()
    (first,), (last,) = interpreter.get_input_details(), interpreter.get_output_details()
    scale, zero = first["quantization"]
    if scale:
        limits = np.iinfo(first["dtype"])
        inputs = np.clip(np.rint(inputs / scale) + zero, limits.min, limits.max)

    def run(rows: np.ndarray) -> list[np.ndarray]:
        interpreter.set_tensor(first["index"], inputs[rows].astype(first["dtype"]))
        interpreter.invoke()
        outputs, (scale, zero) = interpreter.get_tensor(last["index"]), last["quantization"]
        return [(outputs.astype(np.float64) - zero) * scale if scale else outputs]

    return in_batches(run, len(inputs), first["shape"][0])
