"""The JSON that describes a Keras model, as the chain of its layers. Nothing that it names is imported."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.layers import Shape

MODELS = ("Sequential", "Functional", "Model")  # the last is the functional model of early Keras 2
MAX_CALLS = 10_000
# A function of these packages is what its name says; a user's own `relu` may be anything.
FRAMEWORKS = ("jax", "keras", "tensorflow", "tf_keras", "torch")
BRANCHES = "the model branches or joins here, and the chip is one chain of layers"


@dataclass(frozen=True)
class KerasLayer:
    """A layer, or an operation such as `x / 4`, where the model calls it.

    `arguments` are those of the call, with None for the signal. `path` leads to the layer from the outermost
    model: for each model on the way, its layers' descriptions and an index into them.
    """

    kind: str
    config: Mapping[str, Any]
    arguments: tuple[Any, ...] = (None,)
    path: tuple[tuple[list[Any], int], ...] = ()
    signals: int = 1  # that it is called on
    weights: Mapping[str, np.ndarray] = field(default_factory=dict)  # by their own names, such as `kernel`

    def weight(self, name: str, switch: str | None = None, absent: Any = None) -> Any:
        """`absent` if the description's `switch`, such as `use_bias`, says that there is no such weight."""
        if switch is not None and not self.config.get(switch, True):
            return absent
        if name not in self.weights:
            raise DseError(f"the file lacks its weight '{name}'")
        return self.weights[name]

    def sizes(self, name: str) -> tuple[int, ...]:
        return tuple(np.atleast_1d(self.config[name]).tolist())


def layers_of(model: Any, path: tuple[tuple[list[Any], int], ...] = ()) -> Iterator[KerasLayer]:
    """In the order in which they act, through nested models. A layer that is called twice comes twice."""
    if model["class_name"] not in MODELS:
        raise DseError(f"it is a {model['class_name']}, and neither a Sequential nor a functional model")
    entries = _entries(model)
    is_list = model["class_name"] == "Sequential"
    for at, call in [(at, None) for at in range(len(entries))] if is_list else _calls(model):
        entry, own_path = entries[at], (*path, (entries, at))
        signals = 1 if call is None else len(list(_tensors(call)))
        if entry["class_name"] in MODELS and signals == 1:
            yield from layers_of(entry, own_path)
        elif entry["class_name"] != "InputLayer":
            config = {key: _value(value) for key, value in entry["config"].items()}
            yield KerasLayer(class_of(entry), config, _arguments(call), own_path, signals)


def input_shape(model: Any) -> Shape:
    """Without the batch axis."""
    first = _entries(model)[0]
    if first["class_name"] in MODELS:
        return input_shape(first)
    shape = _value(first["config"].get("batch_shape") or first["config"].get("batch_input_shape"))
    if shape is None and isinstance(model["config"], dict):
        shape = model["config"].get("build_input_shape") or model.get("build_config", {}).get("input_shape")
    if shape is None:
        raise DseError("it does not state the shape of its input; begin the model with keras.Input")
    return tuple(shape[1:])


def class_of(entry: Mapping[str, Any]) -> str:
    """The name of a described class or function. One that is not a framework's is marked as the user's."""
    is_function = entry["class_name"] == "function"
    name = str(entry["config"] if is_function else entry["class_name"])
    # An HDF5 file names no module for a layer.
    package = str(entry.get("module", "" if is_function else "keras")).partition(".")[0]
    return name if package in FRAMEWORKS else f"{name} (your own)"


def named_in(value: Any) -> Iterator[str]:
    """Every class and function that loading a description would look up, used by the model or not."""
    if isinstance(value, dict) and "class_name" in value:
        is_lambda = value["class_name"] == "Lambda"
        has_code = is_lambda and not isinstance(value["config"]["function"], dict)
        yield "Lambda (your own)" if has_code else class_of(value)
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key != "compile_config"]
    for item in value if isinstance(value, list) else ():
        yield from named_in(item)


def _entries(model: Any) -> list[Any]:
    return model["config"] if isinstance(model["config"], list) else model["config"]["layers"]


def _calls(model: Any) -> list[tuple[int, Any]]:
    """Each call's layer and description, found from the output back."""
    entries, ends = _entries(model), list(_tensors(model["config"]["output_layers"]))
    places = {entry.get("name", entry["config"]["name"]): at for at, entry in enumerate(entries)}
    if len(ends) != 1 or sum(entry["class_name"] == "InputLayer" for entry in entries) != 1:
        raise DseError("it has several inputs or outputs, and the chip is one chain of layers")
    calls: list[tuple[int, Any]] = []
    while ends and (entry := entries[places[ends[0][0]]])["class_name"] != "InputLayer":
        nodes, is_model = entry["inbound_nodes"], entry["class_name"] in MODELS
        # Keras's releases differ in how they number the calls of a nested model.
        if len(calls) > MAX_CALLS or (is_model and len(nodes) > 1):
            raise DseError("it runs in a circle, or uses a nested model twice")
        calls.append((places[ends[0][0]], nodes[0 if is_model else ends[0][1]]))
        ends = list(_tensors(calls[-1][1]))
    return calls[::-1]


def _is_tensor(value: Any) -> bool:
    """A layer's output is named as [layer, call, tensor]."""
    return isinstance(value, list) and [type(item) for item in value[:3]] == [str, int, int]


def _tensors(value: Any) -> Iterator[list[Any]]:
    if _is_tensor(value):
        yield from [value] * (value[0] != "_CONSTANT_VALUE")
        yield from _tensors(value[3:])
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _tensors(item)


def _arguments(call: Any) -> tuple[Any, ...]:
    if isinstance(call, dict):
        stated = call["args"]
    elif call and isinstance(call[0], str):  # an operation of Keras 2, with its second operand by name
        stated = [call[2] if call[0] == "_CONSTANT_VALUE" else call[:3]]
        stated += [value for key, value in call[3].items() if key != "name"]
    else:
        return (None,)
    return tuple(None if any(_tensors(value)) else _value(value) for value in stated)


def _value(value: Any) -> Any:
    """Arrays and tuples are described as objects."""
    if isinstance(value, dict) and value.get("class_name") in ("__numpy__", "__tensor__"):
        return value["config"]["value"]
    if isinstance(value, dict) and value.get("class_name") == "__tuple__":
        return _value(value["items"] if "items" in value else value["config"]["value"])
    return [_value(item) for item in value] if isinstance(value, list) else value
