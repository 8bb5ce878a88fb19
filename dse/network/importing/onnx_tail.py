"""The end of a classifier's graph, which turns its scores into a label. The chip has none of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx

from dse.errors import DseError
from dse.network.importing.chain import Chain
from dse.network.importing.network import texts
from dse.network.importing.onnx_operations import FLOATS, attributes_of

CLASSIFIERS = ("LinearClassifier", "SVMClassifier")  # a layer, and the label that it gives
# These keep the order of a pattern's scores.
ORDER_KEEPING = {"Cast", "Dropout", "Identity", "LogSoftmax", "QuantizeLinear", "Sigmoid", "Softmax"}
_CARRYING = {"Cast", "Flatten", "Identity", "Reshape", "Squeeze", "Unsqueeze"}
_SHARING = {"Abs", "Add", "Div", "Normalizer"}
_LABEL_LISTS = ("classlabels_strings", "classlabels_int64s", "classlabels_ints")
_ABOVE = {"Greater": True, "GreaterOrEqual": True, "Less": False, "LessOrEqual": False}
# Squashes that skl2onnx spells out: each node's kind and constants.
_SPELT_OUT: dict[str, list[tuple[Any, ...]]] = {
    "sigmoid": [("Mul", -1), ("Exp",), ("Add", 1), ("Reciprocal",)],
    "hard sigmoid": [("Clip", -1, 1), ("Add", 1), ("Div", 2)],
}


@dataclass
class Tail:
    """`nodes` are those after the head. The other sets hold names of tensors."""

    nodes: Sequence[onnx.NodeProto]
    constants: dict[str, Any]
    chain: Chain
    scores: set[str]  # which rank a pattern's classes as the chain's outputs do
    labels: set[str] = field(default_factory=set)
    views: set[str] = field(default_factory=set)  # scores by the name of their class, or one class's score
    sources: set[str] = field(default_factory=set)  # the scores that those come from
    pairs: set[str] = field(default_factory=set)  # (1 − p, p) or (−s, s), of a single output
    shares: set[str] = field(default_factory=set)  # probabilities, on their way to a sum of 1
    totals: set[str] = field(default_factory=set)  # one number for a pattern, and not negative
    taken: set[str] = field(default_factory=set)  # outputs of nodes that an earlier one has spoken for
    classes: tuple[str, ...] | None = None
    signal: str | None = None  # the chain's new end, if the last node has moved it

    def follow(self, signal: str, keeps_rank: bool) -> None:
        """The chain has taken a node, whose output is `signal`."""
        self.scores = {signal, *self.scores} if keeps_rank else {signal}
        self.pairs = self.pairs if keeps_rank else set()
        self.shares = {signal} if self.chain.squashed_by in ("softmax", *_SPELT_OUT) else set()

    def take(self, node: onnx.NodeProto, signal: str) -> bool:
        """Note what a node of the tail says. False for any other node."""
        self.signal = None
        if node.op_type in CLASSIFIERS:
            self._note_label(node, node.output[1])
            return False
        return (
            node.output[0] in self.taken
            or self._label(node, signal)
            or self._spelt_out(node, signal)
            or self._pair(node, signal)
            or self._share(node, signal)
        )

    def label_among(self, outputs: list[str]) -> int | None:
        """Which of the graph's outputs is the label. The others must be scores."""
        if not {*outputs, *self.sources} <= self.labels | self.views | self.scores | self.pairs:
            raise DseError(
                "its outputs must all be the scores of its last layer, or the label that they give"
            )
        return next((at for at, name in enumerate(outputs) if name in self.labels), None)

    def _label(self, node: onnx.NodeProto, signal: str) -> bool:
        kind, inputs, constants = node.op_type, list(node.input), self.constants
        if self.labels.intersection(inputs):
            if kind in ("ArrayFeatureExtractor", "Gather") and inputs[0] in constants:
                self.classes = texts(constants[inputs[0]])
            elif kind == "Where" and constants.keys() >= set(inputs[1:]):
                self.classes = texts([constants[name].item() for name in inputs[:0:-1]])
            elif kind not in _CARRYING:
                raise DseError("it computes on the label, and the chip ends at its outputs")
            self.labels.add(node.output[0])
        elif kind in ("ArgMax", "ZipMap"):
            axis = attributes_of(node).get("axis", 0)
            if kind == "ArgMax" and (axis not in (1, -1) or self.chain.order.ndim != 1):
                raise DseError("it does not run over the outputs of one pattern")
            self._note_label(node, inputs[0])
        elif kind == "ArrayFeatureExtractor" and inputs[0] in self.sources:
            self.views.add(node.output[0])  # beside a label that comes from all
        elif kind in _CARRYING and inputs[0] in self.views:
            self.views.add(node.output[0])
        elif kind in _ABOVE and signal in inputs and inputs[inputs[0] == signal] in constants:
            is_first = inputs[0] == signal
            self.chain.compare(constants[inputs[is_first]], above=_ABOVE[kind] == is_first)
            self._note_label(node, signal)
        elif kind == "Round" and inputs == [signal] and signal in self.shares:
            self.chain.compare(0.5)
            self._note_label(node, signal)
        else:
            return False
        return True

    def _spelt_out(self, node: onnx.NodeProto, signal: str) -> bool:
        for name, steps in _SPELT_OUT.items():
            run = [node] if self._is(node, signal, *steps[0]) else []
            for step in steps[1:]:
                run += [each for each in self.nodes if run and self._is(each, run[-1].output[0], *step)][:1]
            if len(run) == len(steps):
                self.chain.squash(name)
                self.taken.update(each.output[0] for each in run)
                self.signal = run[-1].output[0]
                self.follow(self.signal, keeps_rank=True)
                return True
        return False

    def _pair(self, node: onnx.NodeProto, signal: str) -> bool:
        """The first class's score, where a single output is the second's; and the two side by side."""
        if self.chain.order.size != 1:
            return False
        if self.chain.squashed_by is None:
            is_first = self._is(node, signal, "Mul", -1) or self._is(node, signal, "Neg")
        else:
            is_first = node.op_type == "Sub" and node.input[1] == signal and self._equals(node.input[0], 1)
        joins = [
            each.output[0]
            for each in self.nodes
            if is_first and each.op_type == "Concat" and list(each.input) == [node.output[0], signal]
            if attributes_of(each)["axis"] in (1, -1)
        ]
        self.taken.update(joins)
        if node.op_type in ("Cast", "Identity") and node.input[0] in self.pairs:
            joins = [node.output[0]]
        self.pairs.update(joins)
        return bool(joins)

    def _share(self, node: onnx.NodeProto, signal: str) -> bool:
        """Probabilities are divided by their sum, which a detour keeps from being 0."""
        kind, stated, (first, *others) = node.op_type, attributes_of(node), node.input or [""]
        is_share = first in self.shares and self.chain.order.ndim == 1 < self.chain.order.size
        is_copy = first != signal and kind in ("Cast", "Identity") and stated.get("to", FLOATS[0]) in FLOATS
        if is_share and kind == "ReduceSum":
            axes = stated.get("axes", self.constants.get("".join(others), 0))
            if np.ravel(axes).tolist() not in ([1], [-1]) or not stated.get("keepdims", 1):
                raise DseError("it does not run over the outputs of one pattern")
            self.totals.add(node.output[0])
        elif is_share and (is_copy or (kind in _SHARING and self.totals.issuperset(others))):
            self.shares.add(node.output[0])
            self.scores.add(node.output[0])
        elif first in self.totals and kind in ("Add", "Cast", "Mul", "Not"):
            constants = [
                np.asarray(self.constants.get(name, -1)) for name in others if name not in self.totals
            ]
            if any(value.size > 1 or value < 0 for value in constants):
                return False
            self.totals.add(node.output[0])
        else:
            return False
        return True

    def _is(self, node: onnx.NodeProto, signal: str, kind: str, *values: float) -> bool:
        inputs = list(node.input)
        is_kind = node.op_type == kind and inputs[:1] == [signal] and len(inputs) == 1 + len(values)
        return is_kind and all(map(self._equals, inputs[1:], values))

    def _equals(self, name: str, value: float) -> bool:
        return bool(np.all(self.constants.get(name) == value))

    def _note_label(self, node: onnx.NodeProto, source: str) -> None:
        stated = attributes_of(node)
        self.classes = next((texts(stated[key]) for key in _LABEL_LISTS if key in stated), self.classes)
        (self.views if node.op_type == "ZipMap" else self.labels).add(node.output[0])
        self.sources.add(source)
