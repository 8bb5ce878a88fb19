"""The end of a classifier's graph, which turns its scores into a label. The chip has none of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx

from dse.errors import DseError
from dse.network.importing.chain import Chain
from dse.network.importing.onnx_operations import attributes_of

# These keep the order of a pattern's scores.
ORDER_KEEPING = {"Cast", "Dropout", "Identity", "LogSoftmax", "Normalizer", "Sigmoid", "Softmax"}
_CARRYING = {"Cast", "Flatten", "Identity", "Reshape", "Squeeze", "Unsqueeze"}
_LABEL_LISTS = ("classlabels_strings", "classlabels_int64s", "classlabels_ints")


@dataclass
class Tail:
    labels: set[str] = field(default_factory=set)  # tensors that hold the label, or scores picked by class
    sources: set[str] = field(default_factory=set)  # the tensors of scores that those come from
    complements: set[str] = field(default_factory=set)  # 1 − p, of a single sigmoid p
    pairs: set[str] = field(default_factory=set)  # (1 − p, p)
    classes: tuple[str, ...] | None = None

    def take(self, node: onnx.NodeProto, chain: Chain, signal: str, constants: dict[str, Any]) -> bool:
        """Note what a node of the tail says. False for any other node."""
        kind, inputs, attributes = node.op_type, list(node.input), attributes_of(node)
        if kind == "LinearClassifier":  # a layer too
            self._note_classes(attributes)
            self.labels.add(node.output[0])
            self.sources.add(node.output[1])
            return False
        is_binary = chain.squashed_by == "sigmoid" and chain.order.size == 1
        if self.labels.intersection(inputs):
            if kind in ("ArrayFeatureExtractor", "Gather") and inputs[0] in constants:
                self.classes = _texts(constants[inputs[0]])
            elif kind not in _CARRYING:
                raise DseError("it computes on the label, and the chip ends at its outputs")
            self.labels.add(node.output[0])
        elif kind in ("ArgMax", "ZipMap") and inputs[0] not in constants:
            if kind == "ArgMax" and (attributes.get("axis", 0) not in (1, -1) or chain.order.ndim != 1):
                raise DseError("it does not run over the outputs of one pattern")
            self._note_classes(attributes)
            self.labels.add(node.output[0])
            self.sources.add(inputs[0])
        elif kind == "ArrayFeatureExtractor" and inputs[0] in self.sources:
            self.labels.add(node.output[0])  # one class's score, beside a label that comes from all
        elif is_binary and kind == "Sub" and inputs[1] == signal and np.all(constants.get(inputs[0]) == 1):
            self.complements.add(node.output[0])
        elif kind == "Concat" and inputs[0] in self.complements and inputs[1:] == [signal]:
            if attributes["axis"] not in (1, -1):
                raise DseError("it does not run over the outputs of one pattern")
            self.pairs.add(node.output[0])
        elif kind in ("Cast", "Identity") and inputs[0] in self.pairs:
            self.pairs.add(node.output[0])
        else:
            return False
        return True

    def _note_classes(self, attributes: dict[str, Any]) -> None:
        self.classes = next(
            (_texts(attributes[key]) for key in _LABEL_LISTS if key in attributes), self.classes
        )


def _texts(labels: Any) -> tuple[str, ...]:
    values = np.asarray(labels, dtype=object).ravel().tolist()
    return tuple(
        value.decode()
        if isinstance(value, bytes)
        else f"{value:.15g}"
        if isinstance(value, float)
        else str(value)
        for value in values
    )
