"""HDF5 files as Keras 2 wrote them. Those of Keras 3 are compared with Keras in tests/training."""

import json
from itertools import pairwise

import h5py
import numpy as np
import pytest

from dse.api.import_ import read_network
from dse.errors import DseError

KERNEL, BIAS = np.float32([[1, -2], [0.5, 3]]), np.float32([0.25, -1])
NORM = {"gamma": [2.0, 1.0], "beta": [0.0, 1.0], "moving_mean": [1.0, 0.0], "moving_variance": [3.0, 0.0]}


def save(path, functional=False):
    shape = {"batch_input_shape": [None, 2]}
    layers = [
        {"class_name": "InputLayer", "config": {"name": "in", **shape}, "inbound_nodes": []},
        {"class_name": "BatchNormalization", "config": {"name": "bn", "axis": [1], "epsilon": 1.0, **shape}},
        {"class_name": "Dense", "config": {"name": "fc", "units": 2, "activation": "softmax"}},
    ]
    for before, layer in pairwise(layers):
        layer["inbound_nodes"] = [[[before["config"]["name"], 0, 0, {}]]]
    model = {"class_name": "Model", "config": {"layers": layers, "output_layers": [["fc", 0, 0]]}}
    description = model if functional else {"class_name": "Sequential", "config": layers[1:]}
    with h5py.File(path, "w") as file:
        file.attrs["model_config"] = np.bytes_(json.dumps(description))
        for name, weights in (("bn", NORM), ("fc", {"kernel": KERNEL, "bias": BIAS})):
            group = file.create_group(f"model_weights/{name}")
            group.attrs["weight_names"] = np.array([f"{name}_1/{key}:0" for key in weights], "S")
            for key, values in weights.items():
                group[f"{name}_1/{key}:0"] = values
    return path


@pytest.mark.parametrize(("name", "functional"), [("m.h5", False), ("m.hdf5", True), ("m.keras", False)])
def test_keras_2_by_hand(tmp_path, name, functional):
    network = read_network(save(tmp_path / name, functional))
    assert network.squash == "softmax"
    assert network.outputs(np.array([[3.0, 1.0]])).tolist() == [[3.25, 1.0]]  # normalized to (2, 2)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("link", "not stored in the file itself"), ("external", "not stored in the file itself"),
     ("huge", "limit of 256 MB"), ("weights only", "save_weights")],
)  # fmt: skip
def test_only_arrays_in_the_file_are_read(tmp_path, fault, cause):
    path, kernel = save(tmp_path / "m.h5"), "model_weights/fc/fc_1/kernel:0"
    with h5py.File(path, "a") as file:
        del file[kernel]
        if fault == "link":
            file[kernel] = h5py.ExternalLink(save(tmp_path / "other.h5"), kernel)
        elif fault == "external":
            file.create_dataset(kernel, data=KERNEL, external=[(str(tmp_path / "raw"), 0, 16)])
        elif fault == "huge":
            file.create_dataset(kernel, (10**5, 10**5), "f4", chunks=True)
        else:
            del file.attrs["model_config"]
    with pytest.raises(DseError, match=cause):
        read_network(path)
