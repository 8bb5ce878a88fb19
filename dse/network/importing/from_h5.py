"""A Keras model in HDF5, from Keras 2 or 3. Only its description and arrays are read, without Keras."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dse.errors import DseError
from dse.network.importing.chain import naming
from dse.network.importing.keras_layers import (
    MODELS,
    KerasLayer,
    check_description,
    described_layers,
    network_of,
)
from dse.network.importing.limits import check_bytes
from dse.network.importing.network import FloatNetwork
from dse.network.layers import Shape


def read_h5(path: Path) -> FloatNetwork:
    try:
        with h5py.File(path, "r") as file:
            if "model_config" not in file.attrs:
                raise DseError(
                    f"{path} holds no Keras model; perhaps only its weights. Save it with model.save(), "
                    "not with save_weights()."
                )
            description = json.loads(file.attrs["model_config"])
            check_description(description, path)
            with naming(str(path)):
                shape, arrays = _input_shape(description), _Arrays(file)
                layers = list(_layers(description, arrays))
                if _text(file.attrs.get("backend", "")) == "theano" and any("Conv" in x.kind for x in layers):
                    raise DseError("it was saved with Theano, whose convolutions flip their kernels")
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DseError(f"{path} is damaged, or is no HDF5 file of Keras ({error}).") from error
    return network_of(shape, layers, path)


class _Arrays:
    """The weights in a file, which together may not pass the limit."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._bytes = file, 0

    def of(self, owner: str, inner: str | None) -> dict[str, np.ndarray]:
        """Those of the outermost model's layer `owner`; or, if that is a model, of its layer `inner`."""
        names = map(_text, self._entry("model_weights", owner).attrs["weight_names"])
        paths = [name.split("/") for name in names]
        own = [parts for parts in paths if inner is None or inner in parts[-2:-1]]
        weights = {parts[-1].partition(":")[0]: self._read("model_weights", owner, *parts) for parts in own}
        if len(weights) < len(own):
            raise DseError(f"two layers in '{owner}' have the name '{inner}'")
        return weights

    def _entry(self, *parts: str) -> Any:
        entry = self._file
        for part in "/".join(parts).split("/"):
            # HDF5 can link to any other file on the machine.
            if not isinstance(entry.get(part, getlink=True), h5py.HardLink):
                raise DseError(f"'{'/'.join(parts)}' is not stored in the file itself")
            entry = entry[part]
        return entry

    def _read(self, *parts: str) -> np.ndarray:
        array = self._entry(*parts)
        if not isinstance(array, h5py.Dataset) or array.external or array.is_virtual:
            raise DseError(f"'{'/'.join(parts)}' is not stored in the file itself")
        self._bytes += array.nbytes
        check_bytes(self._bytes, "its weights take")
        return np.asarray(array[()])


def _layers(model: Any, arrays: _Arrays, owner: str | None = None) -> Iterator[KerasLayer]:
    for layer in described_layers(model):
        kind, config = layer["class_name"], layer["config"]
        if kind in MODELS:
            yield from _layers(layer, arrays, owner or config["name"])
        elif kind != "InputLayer":
            yield KerasLayer(kind, config, arrays.of(owner or config["name"], owner and config["name"]))


def _input_shape(model: Any) -> Shape:
    first = described_layers(model)[0]
    if first["class_name"] in MODELS:
        return _input_shape(first)
    shape = first["config"].get("batch_shape") or first["config"].get("batch_input_shape")
    if shape is None and isinstance(model["config"], dict):
        shape = model["config"].get("build_input_shape")
    if shape is None:
        raise DseError("it does not state the shape of its input; begin the model with keras.Input")
    return tuple(shape[1:])


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
