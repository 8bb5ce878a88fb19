"""Graphs as exporters write them, against onnxruntime."""

from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper
from onnxruntime import quantization
from scipy.special import expit

from dse.api.import_ import import_network
from dse.data import Dataset
from dse.errors import DseError
from dse.network.importing import rescale
from dse.network.importing.from_onnx import read_onnx
from dse.network.importing.onnx_runtime import run_onnx
from tests.support import random_cell

CELL = random_cell(spread=0.01)
RNG = np.random.default_rng(0)
RELU, FLATTEN = ("Relu",), ("Flatten",)


def normal(*shape, scale=1.0):
    return (scale * RNG.normal(size=shape)).astype(np.float32)


def gemm(inputs, outputs, scale=1.0):
    return "Gemm", normal(outputs, inputs, scale=scale), normal(outputs), {"transB": 1}


def conv(channels, filters, size, **attributes):
    return "Conv", normal(filters, channels, *size), normal(filters), attributes


def pool(size, stride):
    return "AveragePool", {"kernel_shape": size, "strides": stride}


def norm(channels):
    return (
        "BatchNormalization",
        normal(channels),
        normal(channels),
        normal(channels),
        normal(channels) ** 2 + 0.1,
    )


def save(path, shape, steps, **options):
    """A step is an operator, then its further inputs (arrays, or names such as "s0"), then attributes."""
    nodes, constants = [], []
    for index, (kind, *rest) in enumerate(steps):
        attributes = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        names = [value if isinstance(value, str) else f"c{index}_{at}" for at, value in enumerate(rest)]
        constants += [numpy_helper.from_array(v, n) for v, n in zip(rest, names, strict=True) if v is not n]
        attributes = {**attributes, "domain": "ai.onnx.ml"} if kind == "Scaler" else attributes
        nodes.append(helper.make_node(kind, [f"s{index}", *names], [f"s{index + 1}"], **attributes))
    return save_graph(path, shape, nodes, constants, **options)


def save_graph(path, shape, nodes, constants, outputs=(), opset=17, **options):
    first = helper.make_tensor_value_info("s0", onnx.TensorProto.FLOAT, shape)
    last = [helper.make_empty_tensor_value_info(name) for name in outputs or nodes[-1].output[:1]]
    graph = helper.make_graph(nodes, "test", [first], last, constants)
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), path, **options)
    return path


def assert_agrees(path, shape):
    inputs = normal(30, *shape)
    expected = onnxruntime.InferenceSession(path).run(None, {"s0": inputs})[0].reshape(30, -1)
    network = read_onnx(path)
    features = inputs.reshape(30, -1)[:, network.source.places]
    tolerance = 1e-5 * np.abs(expected).max()
    np.testing.assert_allclose(network.outputs(features), expected, atol=tolerance)
    for fill_range in (False, True):
        scaled = rescale(network, fill_range)
        np.testing.assert_allclose(scaled.network.outputs(features) / scaled.gain, expected, atol=tolerance)
        assert max(np.abs(layer.kernel).max() for layer in scaled.network.layers) < 31 / 16 + 1e-12
        for exact, rounded in zip(scaled.network.layers, scaled.rounded(), strict=True):
            assert not exact.pools or rounded.code == pytest.approx(16 * exact.kernel.max())


IMAGE = (1, 9, 8)
GRAPHS = {
    "dense": ((5,), [gemm(5, 7, 4), RELU, ("Dropout",), gemm(7, 3, 9)]),
    "matmul": (
        (5,),
        [("Sub", normal(5)), ("Div", normal(5)), ("MatMul", normal(5, 2)), ("Add", normal(2)), RELU],
    ),
    "scaled gemm": ((3,), [("Gemm", normal(3, 2), normal(1, 2), {"alpha": 0.5, "beta": 3.0})]),
    "normalized": ((5,), [norm(5), gemm(5, 6), norm(6), RELU, norm(6), gemm(6, 2), norm(2)]),
    "no relu between": ((5,), [gemm(5, 2), gemm(2, 4), ("Clip", np.float32(0)), gemm(4, 1)]),
    "padded": (
        IMAGE,
        [conv(1, 3, (3, 2), pads=(1, 0, 2, 1), strides=(2, 1)), norm(3), RELU, FLATTEN, gemm(120, 2)],
    ),
    "same": (
        IMAGE,
        [conv(1, 2, (2, 2), auto_pad="SAME_LOWER"), RELU, conv(2, 1, (2, 3), auto_pad="SAME_UPPER")],
    ),
    "pooled": (
        IMAGE,
        [conv(1, 2, (2, 2)), RELU, norm(2), pool((3, 3), (2, 2)), conv(2, 3, (2, 2)), FLATTEN, gemm(12, 2)],
    ),
    "pooled before relu": (
        IMAGE,
        [conv(1, 2, (3, 3), pads=(1,) * 4, strides=(2, 1)), pool((2, 3), (2, 2)), RELU, FLATTEN, gemm(12, 2)],
    ),
    "pooled input": (IMAGE, [pool((2, 2), (2, 2)), FLATTEN, gemm(16, 2)]),
    "padded into dense": (
        IMAGE,
        [conv(1, 2, (3, 3), pads=(1, 2, 0, 1), strides=(3, 2)), FLATTEN, gemm(30, 2)],
    ),
    "global mean last": (IMAGE, [conv(1, 4, (3, 3)), RELU, ("GlobalAveragePool",), FLATTEN]),
    "reduced": (
        IMAGE,
        [conv(1, 4, (3, 3)), RELU, ("ReduceMean", {"axes": (2, 3), "keepdims": 0}), gemm(4, 2)],
    ),
    "pad of nothing": (
        IMAGE,
        [
            conv(1, 2, (2, 3)),
            RELU,
            ("Pad", np.zeros(8, np.int64)),
            pool((2, 2), (2, 2)),
            FLATTEN,
            gemm(24, 2),
        ],
    ),
    "pad of zeros": (
        IMAGE,
        [
            norm(1),
            ("Pad", np.array([0, 0, 1, 2, 0, 0, 0, 1])),
            conv(1, 2, (3, 3), pads=(1, 0, 0, 0)),
            RELU,
            FLATTEN,
            gemm(162, 2),
        ],
    ),
    "shifted, then padded": (
        IMAGE,
        [
            conv(1, 2, (2, 3)),
            RELU,
            norm(2),
            pool((2, 2), (2, 2)),
            conv(2, 2, (3, 3), pads=(1,) * 4),
            RELU,
            FLATTEN,
            gemm(24, 2),
        ],
    ),
    "sequence": (
        (1, 12),
        [
            conv(1, 3, (3,), dilations=(1,), pads=(2, 0)),
            RELU,
            pool((2,), (2,)),
            conv(3, 2, (2,), auto_pad="SAME_LOWER"),
            RELU,
            FLATTEN,
            gemm(12, 2),
        ],
    ),
    "mean of a sequence": (
        (1, 9),
        [conv(1, 3, (3,), strides=(2,)), RELU, ("GlobalAveragePool",), FLATTEN, gemm(3, 2)],
    ),
    "clipped inputs": (
        (4,),
        [("Mul", np.float32([2, 0, 1, -1])), ("Clip", np.float32(-1), np.float32(0.5)), norm(4), gemm(4, 2)],
    ),
    "rectified inputs": ((4,), [norm(4), RELU, ("Add", normal(4)), gemm(4, 2)]),
    "scaler": ((3,), [("Scaler", {"offset": [1.0, 2.0, 0.0], "scale": [0.5, 2.0, 3.0]}), gemm(3, 2)]),
    "colours": ((3, 5, 4), [norm(3), conv(3, 2, (2, 2)), RELU, FLATTEN, gemm(24, 3)]),
    "groups and dilation": (
        (4, 7, 6),
        [
            conv(2, 6, (2, 3), group=2, dilations=(3, 2)),
            RELU,
            conv(1, 6, (2, 1), group=6),
            FLATTEN,
            gemm(36, 2),
        ],
    ),
    # As PyTorch's default exporter writes nn.AdaptiveAvgPool1d(1) and nn.AdaptiveAvgPool1d(2).
    "adaptive pooling": (
        (2, 9),
        [
            *(conv(2, 4, (3,)), RELU, ("Unsqueeze", np.array([-2])), ("ReduceMean", {"axes": (-1, -2)})),
            *(("Squeeze", np.array([-2])), ("Reshape", np.array([-1, 4])), gemm(4, 3)),
        ],
    ),
    "adaptive pooling to two steps": (
        (2, 8),
        [
            *(conv(2, 4, (3,)), RELU, ("Unsqueeze", np.array([-2])), pool((1, 3), (1, 3))),
            *(("Squeeze", np.array([-2])), ("Reshape", np.array([-1, 8])), gemm(8, 3)),
        ],
    ),
    "sum of flattened positions": (
        IMAGE,
        [
            *(conv(1, 3, (3, 3)), ("Max", np.float32(0)), ("Reshape", np.array([0, 3, -1]))),
            *(("ReduceSum", np.array([2]), {"keepdims": 0}), gemm(3, 2)),
        ],
    ),
    "channels last": (
        (5, 4, 3),
        [
            *(("Transpose", {"perm": (0, 3, 1, 2)}), conv(3, 2, (2, 2)), RELU),
            *(("Transpose", {"perm": (0, 2, 3, 1)}), ("Reshape", np.array([-1, 24])), gemm(24, 3)),
        ],
    ),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_import_agrees_with_onnxruntime(tmp_path, name):
    shape, steps = GRAPHS[name]
    assert_agrees(save(tmp_path / "m.onnx", ("n", *shape), steps), shape)


def test_a_computed_shape_and_weights_in_a_second_file(tmp_path):
    nodes = [
        helper.make_node("Shape", ["s0"], ["shape"], end=1),
        helper.make_node("Constant", [], ["rest"], value_ints=[-1]),
        helper.make_node("Concat", ["shape", "rest"], ["flat"], axis=0),
        helper.make_node("Reshape", ["s0", "flat"], ["s1"]),
        helper.make_node("MatMul", ["s1", "w"], ["s2"]),
    ]
    weights = [numpy_helper.from_array(normal(120, 30), "w")]
    path = save_graph(
        tmp_path / "m.onnx", ("n", 12, 10), nodes, weights, save_as_external_data=True, location="w"
    )
    assert_agrees(path, (12, 10))
    (tmp_path / "w").unlink()
    with pytest.raises(DseError, match="damaged"):
        read_onnx(path)


def test_a_batch_of_minus_one_and_pads_as_an_attribute(tmp_path):
    steps = [conv(1, 2, (2, 3)), RELU, ("Pad", {"pads": [0] * 8}), FLATTEN, ("MatMul", normal(96, 2))]
    assert_agrees(save(tmp_path / "m.onnx", (-1, *IMAGE), steps, opset=9), IMAGE)


def node(kind, inputs, outputs, **attributes):
    is_ml = kind in ("ArrayFeatureExtractor", "LinearClassifier", "Normalizer", "ZipMap")
    return helper.make_node(kind, inputs.split(), outputs.split(), domain="ai.onnx.ml" * is_ml, **attributes)


LABELS = [7, 3, 5]
LABEL_TAIL = [
    node("ArgMax", "p", "index", axis=1),
    node("ArrayFeatureExtractor", "classes index", "found"),
    node("Reshape", "found flat", "label"),
]
CLASSIFIERS = {
    "several classes": (3, [node("MatMul", "s0 w", "z"), node("Softmax", "z", "p"), *LABEL_TAIL]),
    "two classes": (
        2,
        [node("MatMul", "s0 w1", "z"), node("Sigmoid", "z", "yes"), node("Sub", "one yes", "no"),
         node("Concat", "no yes", "p", axis=1), *LABEL_TAIL],
    ),
    "linear": (
        3,
        [node("LinearClassifier", "s0", "label z", coefficients=normal(12).tolist(),
              intercepts=normal(3).tolist(), post_transform="LOGISTIC", classlabels_ints=LABELS),
         node("Normalizer", "z", "p", norm="L1")],
    ),
}  # fmt: skip


def classifier(path, count, nodes, outputs):
    values = {"w": normal(4, 3), "w1": normal(4, 1), "one": np.float32(1), "flat": np.array([-1])}
    values["classes"] = np.array(LABELS[:count])
    constants = [numpy_helper.from_array(value, name) for name, value in values.items()]
    return save_graph(path, ("n", 4), nodes, constants, outputs)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_of_scikit_learn_gives_the_same_labels(tmp_path, name):
    count, nodes = CLASSIFIERS[name]
    nodes = [*nodes, node("ZipMap", "p", "map", classlabels_int64s=LABELS[:count])]
    path, inputs = classifier(tmp_path / "m.onnx", count, nodes, ("label", "map")), normal(60, 4)
    labels, maps = onnxruntime.InferenceSession(path).run(None, {"s0": inputs})
    network = read_onnx(path)
    scores = network.outputs(inputs)
    scores = np.c_[np.zeros(60), scores] if count == 2 else scores
    assert [network.classes[index] for index in scores.argmax(axis=1)] == list(map(str, labels))
    shares = expit(scores) if name == "linear" else np.exp(scores)
    expected = [[row[label] for label in LABELS[:count]] for row in maps]
    np.testing.assert_allclose(shares / shares.sum(axis=1, keepdims=True), expected, atol=1e-6)


def test_a_label_from_other_scores_than_the_outputs_is_refused(tmp_path):
    nodes = [node("MatMul", "s0 w", "p"), *LABEL_TAIL, node("Sub", "one p", "negated")]
    with pytest.raises(DseError, match="scores of its last layer"):
        read_onnx(classifier(tmp_path / "m.onnx", 3, nodes, ("label", "negated")))


def test_adaptive_pooling_gives_the_design_of_the_older_exporter(tmp_path):
    shape, steps = GRAPHS["adaptive pooling"]
    older = [*steps[:2], ("GlobalAveragePool",), FLATTEN, steps[-1]]
    new, old = (
        import_network(save(tmp_path / "m.onnx", (1, *shape), each), cell=CELL) for each in (steps, older)
    )
    assert new.design.sha256 == old.design.sha256


@pytest.mark.parametrize(
    "end",
    [
        [gemm(4, 1), ("Sigmoid",), ("Greater", np.float32(0.7)), ("Cast", {"to": onnx.TensorProto.INT64})],
        [gemm(4, 1), ("LessOrEqual", np.float32(0.2))],
        [gemm(4, 2), ("Softmax",), ("Gather", np.array(0), {"axis": 1}), ("Greater", np.float32(0.3))],
    ],
)
def test_a_comparison_at_the_end_is_the_threshold(tmp_path, end):
    path, inputs = save(tmp_path / "m.onnx", ("n", 4), end), normal(200, 4, scale=3)
    labels = onnxruntime.InferenceSession(path).run(None, {"s0": inputs})[0].ravel().astype(int)
    imported = import_network(path, data=Dataset(inputs, labels, ("0", "1")), cell=CELL, fill_range=True)
    assert 0 < labels.mean() < 1 and imported.design.threshold
    assert (imported.accuracies.before, imported.agreement.same) == (
        1,
        200,
    ) and imported.accuracies.after > 0.95


@pytest.mark.parametrize("form", ["QDQ", "QOperator", "dynamic"])
@pytest.mark.parametrize("name", ["dense", "matmul", "sequence"])
def test_eight_bits_as_onnxruntime_quantizes(tmp_path, name, form):
    shape, steps = GRAPHS[name]
    inputs, exact, path = (
        normal(60, *shape),
        save(tmp_path / "m.onnx", ("n", *shape), steps),
        tmp_path / "q.onnx",
    )
    if form == "dynamic":
        quantization.quantize_dynamic(exact, path, weight_type=quantization.QuantType.QUInt8)
    else:
        batches = iter([{"s0": inputs}])
        reader = SimpleNamespace(get_next=lambda: next(batches, None))
        quantization.quantize_static(
            *(exact, path, reader, quantization.QuantFormat[form]),
            per_channel=True,
            reduce_range=True,  # or the sums saturate on some processors
            activation_type=quantization.QuantType.QUInt8,
        )
    assert any(tensor.data_type in (2, 3) for tensor in onnx.load(path).graph.initializer)  # bytes
    (expected,), network = run_onnx(path, inputs), read_onnx(path)
    error = network.outputs(inputs.reshape(60, -1)) - expected
    assert network.is_quantized and np.abs(error).max() < 0.04 * np.abs(expected).max()


def test_a_fixed_batch_and_a_final_softmax(tmp_path):
    steps = [("Reshape", np.array([4, 6])), gemm(6, 3), ("Softmax",)]
    assert read_onnx(save(tmp_path / "m.onnx", (4, 2, 3), steps)).squash == "softmax"


@pytest.mark.parametrize(
    ("shape", "steps", "message"),
    [
        ((3,), [gemm(3, 3), ("Tanh",)], "Tanh is not supported"),
        (IMAGE, [("MaxPool", {"kernel_shape": (2, 2)})], "MaxPool is not supported.*average pooling"),
        (IMAGE, [("Pad", np.array([0, 0, 1, 1] * 2), {"mode": "edge"}), conv(1, 1, (2, 2))], "mode = edge"),
        (IMAGE, [("Pad", np.array([0, 0, 1, 1] * 2), np.float32(1)), conv(1, 1, (2, 2))], "with zeros"),
        (IMAGE, [("Pad", np.array([0, 0, 1, 1] * 2)), pool((2, 2), (2, 2))], "right before a convolution"),
        (IMAGE, [("Pad", np.array([0, 1, 0, 0] * 2)), conv(3, 1, (2, 2))], "only around an image"),
        ((3,), [gemm(3, 3), ("ArgMax", {"axis": 0})], "one pattern"),
        ((3,), [gemm(3, 3), ("ArgMax", {"axis": 1}), ("Add", np.array(1))], "computes on the label"),
        ((3,), [gemm(3, 3), RELU, ("Add", "s0")], "branches"),
        ((3,), [gemm(3, 3), ("Sigmoid",), gemm(3, 2)], "only at the very end"),
        ((3,), [gemm(3, 3), ("Clip", np.float32(0), np.float32(6))], "clip from 0"),
        ((3,), [gemm(3, 3), ("Softmax", {"axis": 0})], "one pattern"),
        ((3,), [("MatMul", np.full((3, 2), np.nan, np.float32))], "not finite"),
        ((3,), [gemm(4, 2)], "follows 3 signals"),
        (IMAGE, [("AveragePool", {"kernel_shape": (2, 2), "strides": (2, 2), "ceil_mode": 1})], "padding"),
        ((3,), [gemm(3, 2), ("Greater", np.float32(0))], "single output"),
        (IMAGE, [RELU, norm(1), conv(1, 1, (3, 3), pads=(1,) * 4)], "shifted"),
        ((1, 900, 900), [conv(1, 1, (3, 3))], "past the limit"),
        ((1, "height", 8), [conv(1, 1, (2, 2))], "fixed sizes"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(tmp_path, shape, steps, message):
    with pytest.raises(DseError, match=message):
        read_onnx(save(tmp_path / "m.onnx", ("n", *shape), steps))
