"""A `.keras` file: an archive of the model's description and its arrays, which are read without Keras."""

import io
import json
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dse.errors import DseError
from dse.network.importing.from_h5 import H5_ERRORS, Arrays
from dse.network.importing.keras_description import KerasLayer
from dse.network.importing.keras_layers import network_of
from dse.network.importing.limits import open_archive
from dse.network.importing.network import FloatNetwork

_BIAS = ("bias", "use_bias")
# The file numbers a layer's weights. Their names, each with the switch that can leave it out:
WEIGHTS: dict[str, list[tuple[str, str]]] = {
    **{kind: [("kernel", ""), _BIAS] for kind in ("Conv", "Dense", "DepthwiseConv")},
    "SeparableConv": [("depthwise_kernel", ""), ("pointwise_kernel", ""), _BIAS],
    "BatchNormalization": [
        ("gamma", "scale"),
        ("beta", "center"),
        ("moving_mean", ""),
        ("moving_variance", ""),
    ],
    "Normalization": [("mean", ""), ("variance", ""), ("count", "")],
}
_LAYER_LISTS = ("layers", "_layer_checkpoint_dependencies")  # the second until Keras 2.14


def read_keras(path: Path) -> FloatNetwork:
    description = keras_description(path)
    with open_archive(path) as archive:
        weights = archive.read("model.weights.h5")
    try:
        with h5py.File(io.BytesIO(weights), "r") as file:
            arrays = Arrays(file)
            return network_of(description, lambda layer: _weights(layer, arrays), path)
    except H5_ERRORS as error:
        raise DseError(f"The weights in {path} are damaged ({error}).") from error


def keras_description(path: Path) -> Any:
    with open_archive(path) as archive:
        for member in ("config.json", "model.weights.h5"):
            if member not in archive.namelist():
                raise DseError(f"{path} is no .keras file: it has no {member}.")
        return json.loads(archive.read("config.json"))


def _weights(layer: KerasLayer, arrays: Arrays) -> dict[str, np.ndarray]:
    known = WEIGHTS.get(re.sub(r"[12]D$", "", layer.kind))
    if known is None:
        return {}
    names = [name for name, switch in known if layer.config.get(switch, True)]
    keys = [_key(entries, at) for entries, at in layer.path]
    # Keras 2 on Windows wrote a path as one name, with backslashes.
    groups = (
        mark.join(part for key in keys for part in (name, key)) for name in _LAYER_LISTS for mark in "/\\"
    )
    group = next((f"{group}/vars" for group in groups if f"{group}/vars" in arrays.file), None)
    count = 0 if group is None else len(arrays.file[group])
    names += [f"number {at + 1}" for at in range(len(names), count)]
    return {names[at]: arrays.read(f"{group}/{at}") for at in range(count)}


def _key(entries: list[Any], at: int) -> str:
    """A layer is stored under the name of its class, with a number from the second one on."""
    kind = entries[at]["class_name"]
    earlier = sum(entry["class_name"] == kind for entry in entries[:at])
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind).lower() + (f"_{earlier}" if earlier else "")
