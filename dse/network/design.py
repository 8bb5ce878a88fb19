"""`Design`: the integers that are verified, simulated and exported."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, check_number
from dse.cell import CellModel
from dse.cell.circuit.build import Storage, storage_of
from dse.cell.file import built_in_cells, locate_cell
from dse.cell.periphery import MAX_INPUT_BITS
from dse.data import DataSource, Preprocessing
from dse.errors import DseError
from dse.files import PathLike, digest_of
from dse.network.layers import LAYER_TYPES, AveragePool, Dense, Layer, Shape, freeze_sizes

MAX_CELLS = 2_000_000
MAX_LAYERS = 64
_SINCE_VERSION_2 = ("storage", "signed_inputs", "cell_size", "branches", "bias_branches", "treatment")
_SINCE_VERSION_3 = ("source_order", "input_bits", "period_us", "unsettled_na")


@dataclass(frozen=True)
class CellRef:
    """The cell model that a design was made for. `path` is None for a built-in one."""

    name: str
    sha256: str
    path: str | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(text, str) for text in (self.name, self.sha256, self.path or "")):
            raise DseError("the cell's name, hash and path must be text")

    @classmethod
    def of(cls, model: CellModel, origin: PathLike | None = None) -> "CellRef":
        """`origin` is the built-in name or the path that the model was loaded from."""
        if origin is None or (isinstance(origin, str) and origin in built_in_cells()):
            return cls(origin or model.name, model.sha256)
        return cls(model.name, model.sha256, str(locate_cell(origin).resolve()))


@dataclass(frozen=True)
class SourceOrder:
    """An imported network took patterns of this `shape`. Input i is the value `places[i]` of one, flattened.

    `in_rows` says whether a table's rows have this order too, or the design's; None if that is not known.
    """

    shape: Shape
    places: tuple[int, ...]
    in_rows: bool | None = None

    def __post_init__(self) -> None:
        freeze_sizes(self, "shape", None, least=1)
        freeze_sizes(self, "places", None, least=0)
        if max(self.places, default=0) >= math.prod(self.shape):
            raise DseError("a place lies outside the shape")
        if not isinstance(self.in_rows, bool | None):
            raise DseError("in_rows must be true, false or null")

    @classmethod
    def plain(cls, shape: Shape) -> "SourceOrder":
        return cls(shape, tuple(range(math.prod(shape))))

    @property
    def is_plain(self) -> bool:
        return len(self.places) == math.prod(self.shape) and self.places == tuple(range(len(self.places)))


@dataclass(frozen=True, eq=False)
class Design:
    """A network on the chip. Every layer but the first starts with a rectifying front.

    With several outputs, class i is output i. A single output says class 1 above `threshold` (in unit
    currents) and class 0 below it. With `omit_zero_cells`, a weight of zero has no cell: that saves its
    area and its leak, but the weight can no longer be programmed.

    With the `storage` "latch", a layer's cells have its `branches`, and latches hold their bits. With
    "wired", a cell has only what its code uses, and a zero has none. With "external", which is held as None,
    every cell has all branches, and its register is left to the user. Without `signed_inputs`, the first
    layer rectifies too.

    With `input_bits`, each input is a word of so many bits, from 0 to one unit, and each bit has cells of its
    own. A whole chip's class is read `period_us` after its inputs. Its outputs need not have settled by then,
    so every lead must exceed `unsettled_na`.
    """

    layers: tuple[Layer, ...]
    input_shape: Shape
    unit_current_na: float
    preprocessing: Preprocessing
    classes: tuple[str, ...]
    cell: CellRef
    feature_names: tuple[str, ...] | None = None
    data: DataSource | None = None
    final_relu: bool = False
    threshold: float = 0.0
    omit_zero_cells: bool = False
    name: str = "design"
    provenance: Mapping[str, Any] = field(default_factory=dict)
    storage: Storage | None = None
    signed_inputs: bool = True
    source_order: SourceOrder | None = None
    patterns_file: str | None = None  # of a package; it stands in for the test split of `data`
    input_bits: int | None = None  # None is analog
    period_us: float | None = None
    unsettled_na: float = 0.0

    def __post_init__(self) -> None:
        freeze_sizes(self, "input_shape", None, least=1)
        check_number(self.unit_current_na, "unit_current_na", above=0.0)
        check_number(self.threshold, "threshold")
        check_input_bits(self.input_bits)
        if self.period_us is not None:
            check_number(self.period_us, "period_us", above=0.0)
        check_number(self.unsettled_na, "unsettled_na")
        if self.unsettled_na < 0:
            raise DseError("unsettled_na cannot be negative")
        for name in ("final_relu", "omit_zero_cells", "signed_inputs"):
            if not isinstance(getattr(self, name), bool):
                raise DseError(f"{name} must be true or false")
        object.__setattr__(self, "storage", storage_of(self.storage))
        if len(self.input_shape) not in (1, 3):
            raise DseError("input_shape must be (features) or (height, width, channels)")
        if not 1 <= len(self.layers) <= MAX_LAYERS:
            raise DseError(f"a design has 1 to {MAX_LAYERS} layers, not {len(self.layers)}")
        cells = sum(
            math.prod(shape) * _fan_in(layer)
            for layer, shape in zip(self.layers, self.shapes[1:], strict=True)
        )
        if cells > MAX_CELLS:
            raise DseError(f"the network has {cells:,} weight cells, past the limit of {MAX_CELLS:,}")
        if len(self.preprocessing.offset) != self.inputs:
            raise DseError(f"the preprocessing does not fit {self.inputs} inputs")
        if self.source_order is not None and len(self.source_order.places) != self.inputs:
            raise DseError(f"the source_order does not fit {self.inputs} inputs")
        _check_names(self.classes, max(self.outputs, 2), "class")
        if self.feature_names is not None:
            _check_names(self.feature_names, self.inputs, "feature")

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """The shape of the input, then of each layer's output."""
        shapes = [self.input_shape]
        for layer in self.layers:
            shapes.append(layer.output_shape(shapes[-1]))
        return tuple(shapes)

    @property
    def inputs(self) -> int:
        return math.prod(self.input_shape)

    @property
    def lines(self) -> int:
        """What enters the first layer: each analog input, or each bit of each digital one."""
        return self.inputs * (self.input_bits or 1)

    @property
    def line_currents_na(self) -> Floats:
        """(bit,), from the lowest: what a bit that is set stands for. Empty for analog inputs."""
        bits = self.input_bits or 0
        return self.unit_current_na * 2.0 ** np.arange(bits) / max(2**bits - 1, 1)

    @property
    def outputs(self) -> int:
        return math.prod(self.shapes[-1])

    @property
    def weight_count(self) -> int:
        """Trained weights, without biases; a convolution's kernel counts once."""
        return sum(layer.codes.size for layer in self.layers if not isinstance(layer, AveragePool))

    @property
    def threshold_na(self) -> float:
        return self.threshold * self.unit_current_na

    @property
    def architecture(self) -> str:
        """Such as `4-8-3` or `14x14x1-conv1k7-64-10`."""
        return "-".join(["x".join(map(str, self.input_shape)), *map(_label, self.layers)])

    @cached_property
    def sha256(self) -> str:
        """Hash of everything but the name, the provenance and the paths."""
        data = self.data and self.data.identity
        return digest_of({**self.behaviour(), "cell": self.cell.sha256, "data": data})

    def behaviour(self) -> dict[str, Any]:
        """The network and its hardware, as JSON values."""
        type_names = {kind: name for name, kind in LAYER_TYPES.items()}
        return {
            "classes": self.classes,
            "feature_names": self.feature_names,
            "input_shape": self.input_shape,
            "preprocessing": _plain(self.preprocessing),
            "unit_current_na": float(self.unit_current_na),
            "final_relu": self.final_relu,
            "threshold": float(self.threshold),
            "omit_zero_cells": self.omit_zero_cells,
            **_plain(self, only_later=True),
            "layers": [{"type": type_names[type(layer)], **_plain(layer)} for layer in self.layers],
        }

    def input_currents_na(self, features: ArrayLike) -> Floats:
        """(pattern, feature) in the user's units → (pattern, line) in nA. An input's bits are adjacent."""
        with np.errstate(over="ignore", invalid="ignore"):
            units = self.preprocessing.apply(features)
            if self.input_bits is None:
                return units * self.unit_current_na
            bits = input_words(units, self.input_bits)[..., None] // 2.0 ** np.arange(self.input_bits) % 2
            return (bits * self.line_currents_na).reshape(*units.shape[:-1], self.lines)


def input_words(units: Floats, bits: int) -> Floats:
    """The nearest word to each input, where the largest stands for one unit. NaN stays NaN."""
    return np.floor(np.clip(units, 0.0, 1.0) * (2**bits - 1) + 0.5)


def check_input_bits(bits: object) -> None:
    if bits is not None and (type(bits) is not int or not 1 <= bits <= MAX_INPUT_BITS):
        raise DseError(f"input_bits is a whole number from 1 to {MAX_INPUT_BITS}, or analog; not {bits!r}")


def _plain(value: Any, only_later: bool = False) -> dict[str, Any]:
    """A dataclass's fields. Stores hold designs' hashes, so a later field counts only where it is set."""
    entries = {}
    for each in fields(value):
        item = getattr(value, each.name)
        if item != each.default if each.name in _SINCE_VERSION_2 + _SINCE_VERSION_3 else not only_later:
            item = asdict(item) if is_dataclass(item) and not isinstance(item, type) else item
            entries[each.name] = item.tolist() if isinstance(item, np.ndarray) else item
    return entries


def _fan_in(layer: Layer) -> int:
    return math.prod(layer.size if isinstance(layer, AveragePool) else layer.codes.shape[:-1])


def _label(layer: Layer) -> str:
    if isinstance(layer, Dense):
        return str(layer.codes.shape[1])
    if isinstance(layer, AveragePool):
        return f"pool{layer.size[0]}"
    stride = f"s{layer.stride[0]}" if layer.stride[0] > 1 else ""
    return f"conv{layer.codes.shape[3]}k{layer.codes.shape[0]}{stride}"


def _check_names(names: tuple[str, ...], count: int, kind: str) -> None:
    if not all(isinstance(name, str) for name in names) or len(names) != count or len(set(names)) != count:
        raise DseError(f"the network needs {count} distinct {kind} names, as text; it has {len(names)} names")
