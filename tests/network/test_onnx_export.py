import json

import numpy as np
import onnx
import onnxruntime
import pytest

from dse.api.import_ import import_network
from dse.data import Preprocessing
from dse.data.treatment import Column, Treatment
from dse.network import AveragePool, Conv, Dense
from dse.network.evaluate import evaluate_ideal, predictions
from dse.network.onnx_export import onnx_model
from tests.support import make_design, random_cell, random_design

RNG = np.random.default_rng(0)


def codes(*shape):
    return RNG.integers(-12, 13, shape), RNG.integers(-20, 21, shape[-1])


IMAGE_LAYERS = [Conv(*codes(3, 2, 2, 3), 0.1, (2, 1), (1, 0, 2, 1)), AveragePool((3, 2), (1, 2), 3)]
TREATMENT = Treatment((Column("a", fill=2.5), Column("b", ("x", "y", "z"))), "median")
DESIGNS = {
    "rectified inputs": random_design(2, signed_inputs=False, unit_current_na=33.3, classes=("c", "a", "b")),
    "treated": random_design(
        preprocessing=Preprocessing(np.ones(4), np.ones(4), None, TREATMENT),
        feature_names=TREATMENT.feature_names,
    ),
    "dense": random_design(preprocessing=Preprocessing([1, 0, -1, 2], [0.5, 2, 0, 1], (-1, 1.5))),
    "digital": random_design(4, input_bits=3, signed_inputs=False),
    "threshold": random_design(3, (5, 6, 1), threshold=0.25),
    "ties": random_design(1, (4, 3), final_relu=True),
    "convolutional": make_design([*IMAGE_LAYERS, Dense(*codes(24, 4))], (8, 7, 2)),
    "image output": make_design(IMAGE_LAYERS, (8, 7, 2)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_onnxruntime_agrees_with_the_design(name):
    design = DESIGNS[name]
    model = onnx_model(design)
    onnx.checker.check_model(model, full_check=True)
    features = np.random.default_rng(1).normal(size=(200, design.inputs)).astype(np.float32)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    outputs_na, labels = session.run(["outputs_na", "label"], {"features": features})
    expected = evaluate_ideal(design, design.input_currents_na(features))
    np.testing.assert_allclose(outputs_na, expected, atol=1e-3)
    np.testing.assert_array_equal(labels, predictions(design, expected))
    assert name != "ties" or -1 in labels
    assert name != "threshold" or set(labels) == {0, 1}
    assert json.loads(session.get_modelmeta().custom_metadata_map["classes"]) == list(design.classes)


def test_a_gap_is_filled_in_the_graph():
    session = onnxruntime.InferenceSession(onnx_model(DESIGNS["treated"]).SerializeToString())
    features = np.float32([[np.nan, 0, 1, 0], [2.5, 0, 1, 0], [0, 0, 1, 0]])
    gap, filled, zero = session.run(["outputs_na"], {"features": features})[0].tolist()
    assert gap == filled != zero


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "image output"])
def test_the_exported_model_imports_as_the_same_network(tmp_path, name):
    design = DESIGNS[name]
    onnx.save(onnx_model(design), tmp_path / "model.onnx")
    imported = import_network(
        tmp_path / "model.onnx", cell="lean" if design.input_bits else random_cell(limit_na=1e5)
    )
    again, features = imported.design, np.random.default_rng(1).normal(size=(50, design.inputs))
    kept = (
        "classes",
        "feature_names",
        "unit_current_na",
        "threshold",
        "signed_inputs",
        "final_relu",
        "input_bits",
    )
    assert [getattr(again, key) for key in kept] == [getattr(design, key) for key in kept]
    assert again.preprocessing.treatment == design.preprocessing.treatment
    expected = evaluate_ideal(design, design.input_currents_na(features))
    unrounded = imported.rescaled.network.outputs(features) * again.unit_current_na
    np.testing.assert_allclose(unrounded, expected, atol=1e-3)
    if name != "convolutional":  # whose pooling code, 3, is far from a mean's
        np.testing.assert_allclose(
            evaluate_ideal(again, again.input_currents_na(features)), expected, atol=1e-9
        )
