"""The search space: the values that each setting may take, and the training settings of one point."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from dse.search.record import Params, Value
from dse.training import Architecture, Convolution, Quantization, TrainingSettings

MAX_DEPTH = 16
_TRAINING = {f.name: f.default for f in fields(TrainingSettings) if isinstance(f.default, Value)}
_CURRENT_KEYS = ("unit_current_na", "headroom")
_CONVOLUTION = asdict(Convolution())
_VARIATION_KEYS = ("sigma", "chips", "margin", "mismatch", "mismatch_sigma")

# Each table of an experiment file, with its settings and their defaults.
TABLES: dict[str, dict[str, Any]] = {
    "network": {
        "convolutions": 0,
        **_CONVOLUTION,
        "depth": 1,
        "width": 8,
        "single_output": False,
        "final_relu": False,
    },
    "quantization": asdict(Quantization()) | {key: _TRAINING[key] for key in _CURRENT_KEYS},
    "training": {key: value for key, value in _TRAINING.items() if key not in _CURRENT_KEYS},
}
# Settings that each layer has for itself, as `width_2`, and the setting that counts those layers.
LAYER_COUNTS = dict.fromkeys(_CONVOLUTION, "convolutions") | {"width": "depth"}


@dataclass(frozen=True)
class Choice:
    """A fixed setting is a choice of one."""

    values: tuple[Value, ...]

    @property
    def extremes(self) -> tuple[Any, ...]:
        return tuple(sorted(self.values))

    def plain(self) -> Any:
        return self.values[0] if len(self.values) == 1 else list(self.values)


@dataclass(frozen=True)
class Range:
    """Both ends are included. It holds whole numbers if its ends are ints."""

    min: float
    max: float
    log: bool = False
    step: float | None = None

    @property
    def extremes(self) -> tuple[Any, ...]:
        return self.min, self.max

    @property
    def count(self) -> float:
        """How many values it holds: infinitely many without a step."""
        step = self.step or (1 if isinstance(self.min, int) else 0)
        return math.floor((self.max - self.min) / step + 1e-9) + 1 if step else math.inf

    @property
    def values(self) -> tuple[Value, ...]:
        return tuple(round(self.min + index * (self.step or 1), 12) for index in range(int(self.count)))

    def plain(self) -> Any:
        return {key: value for key, value in asdict(self).items() if value is not None and value is not False}


Dimension = Choice | Range
# In an order in which a setting follows those that decide whether it applies.
Space = Mapping[str, Dimension]


def is_searched(dimension: Dimension) -> bool:
    return isinstance(dimension, Range) or len(dimension.values) > 1


def layer_of(key: str) -> tuple[str, int] | None:
    """`width_2` → ("width", 2); None for a setting of the whole network."""
    match = re.fullmatch(r"([a-z]+)_([1-9]\d?)", key)
    return (match[1], int(match[2])) if match and match[1] in LAYER_COUNTS else None


def applies(key: str, earlier: Mapping[str, Any]) -> bool:
    """Whether a setting can change the design. Those that cannot are left out, so duplicates show."""
    if layer := layer_of(key):
        return layer[1] <= earlier[LAYER_COUNTS[layer[0]]]
    if key == "mismatch_sigma":
        return bool(earlier.get("mismatch"))
    return key not in _VARIATION_KEYS or earlier["method"] == "variation-aware"


def point(space: Space, choose: Callable[[str, Dimension], Value]) -> Params:
    """The point at which `choose` gives the value of each searched setting that applies."""
    params: Params = {}
    for key, dimension in space.items():
        if applies(key, params):
            params[key] = choose(key, dimension) if is_searched(dimension) else dimension.extremes[0]
    return params


def grid(space: Space) -> Iterator[Params]:
    """Every point of a space without continuous ranges, once."""
    values = {key: dimension.values for key, dimension in space.items()}

    def extend(params: Params, keys: Sequence[str]) -> Iterator[Params]:
        if not keys:
            yield params
        elif not applies(keys[0], params):
            yield from extend(params, keys[1:])
        else:
            for value in values[keys[0]]:
                yield from extend({**params, keys[0]: value}, keys[1:])

    return extend({}, list(space))


def extreme_points(space: Space) -> Iterator[tuple[str, Params]]:
    """For each end and choice of each setting, the least demanding point that has it."""
    least = {key: dimension.extremes[0] for key, dimension in space.items()}
    for key, dimension in space.items():
        needed = {}
        if layer := layer_of(key):
            count = LAYER_COUNTS[layer[0]]
            needed[count] = min(value for value in space[count].values if int(value) >= layer[1])
        elif key in _VARIATION_KEYS:
            needed["method"] = "variation-aware"
        for value in dimension.extremes:
            yield key, {**least, **needed, key: value}


def training_settings(params: Mapping[str, Any]) -> TrainingSettings:
    architecture = Architecture(
        hidden=tuple(params[f"width_{layer + 1}"] for layer in range(params["depth"])),
        convolutions=tuple(
            Convolution(**{key: params[f"{key}_{layer + 1}"] for key in _CONVOLUTION})
            for layer in range(params["convolutions"])
        ),
        single_output=params["single_output"],
        final_relu=params["final_relu"],
    )
    quantization = Quantization(**{f.name: params[f.name] for f in fields(Quantization)})
    return TrainingSettings(
        architecture, quantization, **{key: params[key] for key in _TRAINING if key in params}
    )
