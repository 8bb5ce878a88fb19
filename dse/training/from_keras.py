"""A `.keras` file, loaded in safe mode once its description has passed: no code in it is ever run."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.network.importing import FloatNetwork
from dse.network.importing.keras_layers import MODELS, PASSIVE, KerasLayer, check_description, network_of
from dse.network.importing.limits import open_archive


def read_keras(path: Path) -> FloatNetwork:
    with open_archive(path) as archive:
        if "config.json" not in archive.namelist():
            raise DseError(f"{path} is no .keras file: it has no config.json.")
        description = json.loads(archive.read("config.json"))
    check_description(description, path)
    from dse.training.runtime import tf

    try:
        model = tf.keras.models.load_model(path, compile=False, safe_mode=True)
        shape = tuple(model.inputs[0].shape[1:])
    except Exception as error:  # Keras and HDF5 raise errors of every kind on a damaged file
        raise DseError(
            f"Keras cannot load {path}: {str(error).strip().partition(chr(10))[0][:300]}"
        ) from error
    return network_of(shape, _layers(model), path)


def _layers(model: Any) -> Iterator[KerasLayer]:
    for layer in model.layers:
        kind = type(layer).__name__
        if kind in MODELS:
            yield from _layers(layer)
        elif kind not in PASSIVE:
            weights = {each.name: np.asarray(each) for each in layer.weights if "lora" not in each.name}
            if getattr(layer, "lora_enabled", False):
                weights["kernel"] = np.asarray(layer.kernel)  # with its low-rank part
            yield KerasLayer(kind, layer.get_config(), weights)
