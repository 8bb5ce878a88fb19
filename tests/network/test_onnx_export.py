import json

import numpy as np
import onnx
import onnxruntime
import pytest

from dse.data import Preprocessing
from dse.network import AveragePool, Conv, Dense
from dse.network.evaluate import evaluate_ideal, predictions
from dse.network.onnx_export import onnx_model
from tests.support import make_design, random_design

RNG = np.random.default_rng(0)


def codes(*shape):
    return RNG.integers(-12, 13, shape), RNG.integers(-20, 21, shape[-1])


IMAGE_LAYERS = [Conv(*codes(3, 2, 2, 3), 0.1, (2, 1), (1, 0, 2, 1)), AveragePool((3, 2), (1, 2), 3)]
DESIGNS = {
    "dense": random_design(preprocessing=Preprocessing([1, 0, -1, 2], [0.5, 2, 0, 1], (-1, 1.5))),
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
