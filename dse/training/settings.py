"""What a training run is asked for. Nothing here needs TensorFlow."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from dse.arrays import check_number
from dse.cell.circuit.build import Storage, storage_of
from dse.cell.model import WEIGHT_BITS
from dse.data.preprocessing import Scaling
from dse.errors import DseError, suggest
from dse.network.design import check_input_bits
from dse.network.quantize import Quantization

Method = Literal["mismatch-aware", "variation-aware", "quantization-aware", "post-training"]
Padding = Literal["valid", "same"]
MAX_WIDTH = 4096
MAX_POOL = 5  # the mean of a larger window needs a weight below the least code


@dataclass(frozen=True)
class Convolution:
    """A convolution with ReLU, then average pooling (1: none). Both are square, or along a series' steps."""

    filters: int = 1
    kernel: int = 3
    stride: int = 1
    padding: Padding = "valid"
    pool: int = 1

    def __post_init__(self) -> None:
        for name, most in (("filters", MAX_WIDTH), ("kernel", 64), ("stride", 64), ("pool", MAX_POOL)):
            _check_count(getattr(self, name), name, 1, most)
        _check_choice(self.padding, "padding", get_args(Padding))


@dataclass(frozen=True)
class Architecture:
    """Convolutions, dense hidden layers of these widths, then an output per class (or one for two)."""

    hidden: tuple[int, ...] = (8,)
    convolutions: tuple[Convolution, ...] = ()
    single_output: bool = False
    final_relu: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(self.hidden))
        object.__setattr__(self, "convolutions", tuple(self.convolutions))
        for width in self.hidden:
            _check_count(width, "a hidden layer's width", 1, MAX_WIDTH)

    @property
    def trained_layers(self) -> int:
        """Convolutions, hidden layers and the output layer. Pooling belongs to its convolution."""
        return len(self.convolutions) + len(self.hidden) + 1


@dataclass(frozen=True)
class TrainingSettings:
    """docs/experiments.md explains each setting, and says in which methods it acts.

    `cell_sizes` and `layer_bits` hold an entry for each trained layer, or one for all. Empty, they mean the
    cell's default size and `quantization.weight_bits`.
    """

    architecture: Architecture = field(default_factory=Architecture)
    quantization: Quantization = field(default_factory=Quantization)
    unit_current_na: float = 100.0  # the most: it is lowered where signals would leave the cell's range
    headroom: float = 0.2  # the share of the cell's range that training patterns leave free
    scaling: Scaling | Literal["auto"] = "auto"
    method: Method = "variation-aware"
    steps: int | Literal["auto"] = 1000
    batch_size: int = 64
    learning_rate: float = 0.02
    weight_decay: float = 0.0
    temperature: float = 1.0  # in unit currents
    pruning: float = 0.0  # the share of each layer's weights that is zero and gets no cell
    shift: float = 0.0  # in pixels
    sigma: float = 3.0
    chips: int = 4
    margin: float = 1.0  # in unit currents
    mismatch: bool = False
    mismatch_sigma: float = 2.0
    cell_sizes: tuple[str | None, ...] = ()
    layer_bits: tuple[int, ...] = ()
    storage: Storage | None = None  # None is "external": every cell is whole, and has no register
    price: float = 0.0  # the loss that is worth paying for a chip that is e times smaller
    balanced: bool = False
    loss_limit: float = 0.0  # the most that one pattern adds to the loss; 0 is no limit
    input_bits: int | None = None  # None is analog
    input_clip: float = 1.0  # the share of the scaling's range at which an input reaches its full scale
    power_price: float = 0.0  # as `price`, for the supply current
    unsettled: float = 0.05  # in unit currents: what a whole chip's leads may lack when its class is read

    def __post_init__(self) -> None:
        _check_choice(self.method, "method", get_args(Method))
        _check_choice(self.scaling, "scaling", ("auto", *get_args(Scaling)))
        object.__setattr__(self, "storage", storage_of(self.storage))
        check_input_bits(self.input_bits)
        if self.steps != "auto":
            _check_count(self.steps, "steps", 1, 10**7)
        for name, least, most in (("batch_size", 1, 4096), ("chips", 3, 64)):
            _check_count(getattr(self, name), name, least, most)
        for name in ("unit_current_na", "learning_rate", "temperature", "unsettled", "input_clip"):
            check_number(getattr(self, name), name, above=0.0)
        for name in ("weight_decay", "sigma", "margin", "mismatch_sigma", "loss_limit"):
            _check_within(getattr(self, name), name, math.inf)
        for name, highest in (("headroom", 0.9), ("pruning", 0.99), ("shift", 8.0)):
            _check_within(getattr(self, name), name, highest)
        _check_within(self.input_clip, "input_clip", 1.0)
        if self.input_clip < 1 and self.scaling == "none":
            raise DseError("input_clip is a share of a scaling's range, and the scaling 'none' has none")
        for name in ("price", "power_price", "unsettled"):
            _check_within(getattr(self, name), name, 10.0)
        for name in ("cell_sizes", "layer_bits"):
            entries, layers = getattr(self, name), self.architecture.trained_layers
            if not isinstance(entries, tuple | list) or len(entries) not in (0, 1, layers):
                raise DseError(f"{name} needs one entry, or one for each of {layers} layers; not {entries!r}")
            object.__setattr__(self, name, tuple(entries))
        for bits in self.layer_bits:
            _check_count(bits, "a layer's weight_bits", 2, WEIGHT_BITS)
        for name in ("price", "power_price", "loss_limit"):
            if getattr(self, name) and self.method != "mismatch-aware":
                raise DseError(f"{name} acts in mismatch-aware training only, not in {self.method} training")

    @property
    def keeps_to_fan_out(self) -> bool:
        """The older methods, without a storage, train any width: its proof may then be refused."""
        return self.method == "mismatch-aware" or self.storage is not None


def _check_count(value: Any, name: str, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise DseError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def _check_within(value: Any, name: str, most: float) -> None:
    check_number(value, name)
    if not 0 <= value <= most:
        raise DseError(f"{name} must be from 0 {f'to {most:g}' if most < math.inf else 'up'}, not {value}")


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise DseError(
            f"{name} is one of {', '.join(choices)}; not {value!r}. {suggest(str(value), choices)}"
        )
