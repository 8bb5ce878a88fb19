"""The start of a scikit-learn pipeline's graph, which picks, fills, encodes, scales and joins columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike

from dse.data.treatment import Column
from dse.errors import DseError
from dse.network.design import SourceOrder
from dse.network.importing.network import FloatNetwork, check_size, texts
from dse.network.importing.onnx_operations import FLOATS, attributes_of
from dse.network.layers import Shape

# What a chain of layers has no place for. The head ends with the last of these.
ON_COLUMNS = ("ArrayFeatureExtractor", "Concat", "FeatureVectorizer", "Gather", "Imputer", "OneHotEncoder")


@dataclass(frozen=True)
class Feature:
    """column · scale + shift; with a `category`, the column counts as 1 where it is that, else as 0."""

    column: int
    category: str | None = None
    fill: float | None = None
    scale: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class Head:
    """The chain starts at the node `end`, with the tensor `signal`: the design's inputs · scale + shift."""

    signal: str
    batch: int
    shape: Shape
    end: int = 0
    features: tuple[Feature, ...] = ()  # none, if the signal is the graph's input
    names: tuple[str, ...] = ()  # of all the source's columns; "" where it does not state them

    @property
    def scale(self) -> ArrayLike:
        return [each.scale for each in self.features] or 1.0

    @property
    def shift(self) -> ArrayLike:
        return [each.shift for each in self.features] or 0.0

    def before(self, network: FloatNetwork) -> FloatNetwork:
        """The network with the source's columns as its inputs."""
        if not self.features:
            return network
        features = [self.features[at] for at in network.source.places]
        groups = [list(group) for _, group in groupby(features, lambda each: each.column)]
        columns = []
        for first, *others in groups:
            categories = tuple(each.category for each in (first, *others) if each.category is not None)
            is_shared = sum(group[0].column == first.column for group in groups) > 1
            if is_shared or (others and len(set(categories)) <= len(others)):
                raise DseError(f"it uses its column {self.names[first.column] or first.column + 1} twice")
            columns.append(Column(self.names[first.column], categories or None, first.fill))
        source = SourceOrder((len(self.names),), tuple(each.column for each in features))
        return replace(network, source_order=source, columns=tuple(columns))


def read_head(
    inputs: Sequence[onnx.ValueInfoProto], nodes: Sequence[onnx.NodeProto], constants: dict[str, Any]
) -> Head:
    shapes = [[max(size.dim_value, 0) for size in each.type.tensor_type.shape.dim] or [0] for each in inputs]
    head = Head(inputs[0].name, shapes[0][0] or 1, tuple(shapes[0][1:]))
    tensors: dict[str, list[Feature]] = {}
    names: list[str] = []
    for entry, (_, *shape) in zip(inputs, shapes, strict=True):
        if len(shape) == 1:
            check_size(len(names) + shape[0], "it has", "inputs")
            tensors[entry.name] = [Feature(len(names) + at) for at in range(shape[0])]
            names += [entry.name] if shape == [1] and len(inputs) > 1 else [""] * shape[0]
    encoded = {node.input[0] for node in nodes if node.op_type == "OneHotEncoder"}
    for at, node in enumerate(nodes):
        if not (features := _features(node, tensors, constants, encoded)):
            break
        tensors[node.output[0]] = features
        if node.op_type in ON_COLUMNS or (head.features and node.op_type == "CastLike"):
            head = Head(node.output[0], head.batch, (len(features),), at + 1, tuple(features), tuple(names))
    if len(inputs) > 1 and not head.features:
        raise DseError(f"it has {len(inputs)} inputs, which are not columns that it joins before any layer")
    return head


def _features(
    node: onnx.NodeProto, tensors: dict[str, list[Feature]], constants: dict[str, Any], encoded: set[str]
) -> list[Feature] | None:
    """What the node makes of columns; None if it does anything else."""
    kind, stated = node.op_type, attributes_of(node)
    widths = [len(tensors.get(name, ())) for name in node.input]
    if kind == "CastLike" and widths[0]:
        return tensors[node.input[0]]
    is_concat = kind == "Concat" and stated["axis"] in (1, -1)
    if all(widths) and (is_concat or (kind == "FeatureVectorizer" and stated["inputdimensions"] == widths)):
        check_size(sum(widths), "it joins", "columns")
        return [each for name in node.input for each in tensors[name]]
    if not node.input or node.input[0] not in tensors or not constants.keys() >= set(node.input[1:]):
        return None
    features, value = tensors[node.input[0]], constants[node.input[1]] if node.input[1:] else ()
    if kind == "Identity" or (kind == "Cast" and stated["to"] in FLOATS):
        return features
    if kind == "Cast" and stated["to"] == onnx.TensorProto.INT64 and node.output[0] in encoded:
        return features
    if kind == "Reshape" and np.ravel(value).tolist()[1:] == [len(features)]:
        return features
    if kind == "ArrayFeatureExtractor" or (kind == "Gather" and stated.get("axis") in (1, -1)):
        return [features[at] for at in np.ravel(value).tolist()]
    if kind == "Imputer":
        if not math.isnan(stated.get("replaced_value_float", 0.0)):
            raise DseError("its imputer fills in for another value than NaN")
        fills = np.broadcast_to(stated["imputed_value_floats"], len(features)).tolist()
        return [
            replace(each, fill=(fill - each.shift) / each.scale) if each.fill is None else each
            for each, fill in zip(features, fills, strict=True)
        ]
    if kind == "OneHotEncoder":
        if any(each != Feature(each.column) for each in features):
            raise DseError("its one-hot encoder follows an imputer or a scaling of the same column")
        categories = texts(stated.get("cats_strings") or stated["cats_int64s"])
        return [replace(each, category=category) for each in features for category in categories]
    if kind == "Scaler":
        return _scaled(
            _scaled(features, 1.0, np.negative(stated.get("offset", 0.0))), stated.get("scale", 1.0), 0.0
        )
    if kind in ("Add", "Div", "Mul", "Sub") and np.size(value) in (1, len(features)):
        row = np.ravel(value).astype(np.float64)
        with np.errstate(divide="ignore"):
            scale = {"Div": 1 / row, "Mul": row}.get(kind, 1.0)
        return _scaled(features, scale, {"Add": row, "Sub": -row}.get(kind, 0.0))
    return None


def _scaled(features: list[Feature], scale: ArrayLike, shift: ArrayLike) -> list[Feature]:
    scales, shifts = (np.broadcast_to(values, len(features)).tolist() for values in (scale, shift))
    return [
        replace(each, scale=each.scale * factor, shift=each.shift * factor + term)
        for each, factor, term in zip(features, scales, shifts, strict=True)
    ]
