"""A Keras model in HDF5, from Keras 2 or 3. Only its description and arrays are read, without Keras."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dse.errors import DseError
from dse.network.importing.keras_description import KerasLayer
from dse.network.importing.keras_layers import network_of
from dse.network.importing.limits import check_bytes
from dse.network.importing.network import FloatNetwork

H5_ERRORS = (OSError, ValueError, TypeError, RuntimeError)


def read_h5(path: Path) -> FloatNetwork:
    try:
        with h5py.File(path, "r") as file:
            if "model_config" not in file.attrs:
                raise DseError(
                    f"{path} holds no Keras model; perhaps only its weights. Save it with model.save(), "
                    "not with save_weights()."
                )
            arrays, is_theano = Arrays(file), _text(file.attrs.get("backend", "")) == "theano"

            def weights(layer: KerasLayer) -> dict[str, np.ndarray]:
                if is_theano and "Conv" in layer.kind:
                    raise DseError("it was saved with Theano, whose convolutions flip their kernels")
                return _weights(layer, arrays)

            return network_of(json.loads(file.attrs["model_config"]), weights, path)
    except H5_ERRORS as error:
        raise DseError(f"{path} is damaged, or is no HDF5 file of Keras ({error}).") from error


def h5_description(path: Path) -> Any:
    """Of a file that has been read."""
    with h5py.File(path, "r") as file:
        return json.loads(file.attrs["model_config"])


class Arrays:
    """The weights in an HDF5 file, which together may not pass the limit."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self._bytes = file, 0
        # HDF5 can link to any other file on the machine.
        if (outside := file.visititems_links(self._outside)) is not None:
            raise ValueError(f"'{outside}' is not stored in the file itself")

    def _outside(self, name: str, link: Any) -> str | None:
        if not isinstance(link, h5py.HardLink):
            return name
        array = self.file[name]
        return name if isinstance(array, h5py.Dataset) and (array.external or array.is_virtual) else None

    def read(self, name: str) -> np.ndarray:
        self._bytes += self.file[name].nbytes
        check_bytes(self._bytes, "its weights take")
        return np.asarray(self.file[name][()])


def _weights(layer: KerasLayer, arrays: Arrays) -> dict[str, np.ndarray]:
    """They are listed with the outermost model's layer, which may be a model itself."""
    entries, at = layer.path[0]
    owner, inner = f"model_weights/{entries[at]['config']['name']}", layer.config["name"]
    if owner not in arrays.file:  # an operation
        return {}
    paths = [_text(name).split("/") for name in arrays.file[owner].attrs["weight_names"]]
    own = [parts for parts in paths if len(layer.path) == 1 or inner in parts[-2:-1]]
    weights = {parts[-1].partition(":")[0]: arrays.read("/".join([owner, *parts])) for parts in own}
    if len(weights) < len(own):
        raise DseError(f"two layers of a nested model have the name '{inner}'")
    return weights


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
