"""The search space: the values that each setting may take, and the training settings of one point."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cache, cached_property
from typing import Any

from dse.cell.circuit.build import storage_of
from dse.errors import DseError
from dse.search.store.record import Params, Value
from dse.training import Architecture, Convolution, Quantization, TrainingSettings

MAX_DEPTH = 16
_CONVOLUTION = asdict(Convolution())
# The defaults of format version 1. Stored sweeps rest on them, so they follow no other module.
_CURRENTS = {"unit_current_na": 100.0, "headroom": 0.2}
_TRAINING = {
    **{"scaling": "auto", "method": "variation-aware", "steps": 1000, "batch_size": 64},
    **{"learning_rate": 0.02, "weight_decay": 0.0, "temperature": 1.0, "pruning": 0.0, "shift": 0.0},
    **{"sigma": 3.0, "chips": 4, "margin": 1.0, "mismatch": False, "mismatch_sigma": 2.0},
    **{"price": 0.0, "balanced": False, "loss_limit": 0.0, "power_price": 0.0},
}
# Each table of an experiment file, with its settings. A default also gives the setting's type.
TABLES: dict[str, dict[str, Any]] = {
    "network": {
        **{"convolutions": 0, "filters": 1, "kernel": 3, "stride": 1, "padding": "valid", "pool": 1},
        **{"depth": 1, "width": 8, "single_output": False, "final_relu": False},
    },
    "quantization": {
        **{"weight_bits": 6, "weight_clip": 2.0, "bias_bits": 8, "bias_step": 0.0625, **_CURRENTS},
        **{"input_bits": 0, "input_clip": 1.0},
    },
    "circuit": {"cell_size": "", "storage": "external", "unsettled": 0.05},
    "training": _TRAINING,
}
# Settings that version 1 lacked. A space has them only if they are asked for.
LATER = (
    "cell_size",
    "storage",
    "price",
    "balanced",
    "loss_limit",
    "input_bits",
    "input_clip",
    "power_price",
    "unsettled",
)
# The word that a setting takes beside its numbers.
WORDS = {"steps": "auto", "input_bits": "analog"}
# Clearer names that a file may use. Records keep the released ones.
ALIASES = {"softmax_temperature": "temperature", "training_margin": "margin"}
# Settings that each layer has for itself, as `width_2`, and the settings whose sum counts those layers.
LAYER_COUNTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_CONVOLUTION, ("convolutions",)),
    "width": ("depth",),
    **dict.fromkeys(("weight_bits", "cell_size"), ("convolutions", "depth", "output")),
}
_AWARE = ("variation-aware", "mismatch-aware")
# The methods that a setting acts in, if not in all.
METHODS = {
    **dict.fromkeys(("sigma", "margin"), _AWARE),
    **dict.fromkeys(("chips", "mismatch", "mismatch_sigma"), _AWARE[:1]),
    **dict.fromkeys(("price", "power_price", "loss_limit"), _AWARE[1:]),
}


def in_order(values: Iterable[Value]) -> tuple[Any, ...]:
    """Words come after numbers."""
    return tuple(sorted(values, key=lambda value: (isinstance(value, str), value)))


class Endless(Exception):
    """The points of a space cannot be listed."""


@dataclass(frozen=True)
class Choice:
    """A fixed setting is a choice of one."""

    values: tuple[Value, ...]

    @cached_property
    def extremes(self) -> tuple[Any, ...]:
        return in_order(self.values)

    @cached_property
    def count(self) -> float:
        return len(self.values)

    def plain(self) -> Any:
        return self.values[0] if len(self.values) == 1 else list(self.values)


@dataclass(frozen=True)
class Range:
    """Both ends are included. It holds whole numbers if its ends are ints."""

    min: float
    max: float
    log: bool = False
    step: float | None = None

    @cached_property
    def extremes(self) -> tuple[Any, ...]:
        return self.min, self.max

    @cached_property
    def count(self) -> float:
        """How many values it holds: infinitely many without a step."""
        step = self.step or (1 if isinstance(self.min, int) else 0)
        return math.floor((self.max - self.min) / step + 1e-9) + 1 if step else math.inf

    @property
    def values(self) -> tuple[Value, ...]:
        return tuple(round(self.min + index * (self.step or 1), 12) for index in range(int(self.count)))

    def nearest(self, value: float) -> float:
        """Four digits are readable, and can be typed into another experiment to get the same design."""
        value = min(max(value, self.min), self.max)
        if self.count < math.inf:
            step = self.step or 1
            return round(self.min + step * round((value - self.min) / step), 12)
        return min(max(float(f"{value:.4g}"), self.min), self.max)

    def plain(self) -> Any:
        return {key: value for key, value in asdict(self).items() if value is not None and value is not False}


Dimension = Choice | Range
# In an order in which a setting follows those that decide whether it applies.
Space = Mapping[str, Dimension]


def is_searched(dimension: Dimension) -> bool:
    return dimension.count > 1


@cache
def layer_of(key: str) -> tuple[str, int] | None:
    """`width_2` → ("width", 2); None for a setting of the whole network."""
    match = re.fullmatch(r"([a-z_]+)_([1-9]\d?)", key)
    return (match[1], int(match[2])) if match and match[1] in LAYER_COUNTS else None


def base_of(key: str) -> str:
    """`width_2` → "width"."""
    return (layer_of(key) or [key])[0]


def table_of(key: str) -> str:
    return next((title for title, keys in TABLES.items() if base_of(key) in keys), "")


def layers(base: str, params: Mapping[str, Any]) -> int:
    """How many layers have the setting `base`."""
    return sum(1 if count == "output" else params[count] for count in LAYER_COUNTS[base])


def build_space(cells: Sequence[str], given: Mapping[str, Dimension]) -> dict[str, Dimension]:
    """The space with the settings `given`, and the defaults of version 1 for the others.

    Each layer draws its own value. Only `weight_bits` is drawn once, for the layers without a numbered key.
    """
    space: dict[str, Dimension] = {"cell": Choice(tuple(cells))}
    for key, default in (entry for table in TABLES.values() for entry in table.items()):
        common = given.get(key, None if key in LATER else Choice((default,)))
        if key not in LAYER_COUNTS:
            space |= {} if common is None else {key: common}
            continue
        most = layers(key, {name: each.extremes[-1] for name, each in space.items()})
        numbered = [f"{key}_{layer + 1}" for layer in range(most)]
        if key == "weight_bits":
            space |= {} if common is None or given.keys() >= set(numbered) else {key: common}
            common = None
        space |= {own: dimension for own in numbered if (dimension := given.get(own, common)) is not None}
    return space


def check_effects(space: Space, given: Mapping[str, Dimension]) -> None:
    """Refuse a setting of a layer that no point of the space has, and a price that cannot act."""
    stored = "storage" in space and space["storage"].extremes[-1] != "external"
    if "price" in given and not (stored and "mismatch-aware" in space["method"].values):
        raise DseError("training.price has no effect without circuit.storage and the method mismatch-aware.")
    for key in given:
        base, layer = layer_of(key) or (key, 1)
        if base in LAYER_COUNTS and key not in ("width", "weight_bits") and f"{base}_{layer}" not in space:
            counts = LAYER_COUNTS[base]
            count = counts[0] if len(counts) == 1 else "the number of layers"
            raise DseError(f"{table_of(key)}.{key} has no effect, as {count} is below {layer}.")


def applies(key: str, earlier: Mapping[str, Any]) -> bool:
    """Whether a setting can change the design. Those that cannot are left out, so duplicates show."""
    if layer := layer_of(key):
        return layer[1] <= layers(layer[0], earlier)
    if key == "mismatch_sigma":
        return bool(earlier.get("mismatch"))
    if key == "price" and earlier.get("storage", "external") == "external":
        return False
    return key not in METHODS or earlier["method"] in METHODS[key]


def point(space: Space, choose: Callable[[str, Dimension], Value]) -> Params:
    """The point at which `choose` gives the value of each searched setting that applies."""
    params: Params = {}
    for key, dimension in space.items():
        if applies(key, params):
            params[key] = choose(key, dimension) if is_searched(dimension) else dimension.extremes[0]
    return params


def grid(space: Space) -> Iterator[Params]:
    """Every point of a space, once. Raises `Endless` on reaching a setting with too many values to list."""
    values = {key: dimension.values for key, dimension in space.items() if dimension.count <= 10**6}

    def extend(params: Params, keys: Sequence[str]) -> Iterator[Params]:
        if not keys:
            yield params
        elif not applies(keys[0], params):
            yield from extend(params, keys[1:])
        elif keys[0] not in values:
            raise Endless
        else:
            for value in values[keys[0]]:
                yield from extend({**params, keys[0]: value}, keys[1:])

    return extend({}, list(space))


def extreme_points(space: Space) -> Iterator[tuple[str, Params]]:
    """For each end and choice of each setting, the least demanding point that has it."""
    least = {key: dimension.extremes[0] for key, dimension in space.items()}
    for key, dimension in space.items():
        needed = dict(least)
        if layer := layer_of(key):
            # Dense layers first: more convolutions may not fit the images.
            for count in (name for name in LAYER_COUNTS[layer[0]][::-1] if name != "output"):
                for value in sorted(space[count].values):
                    needed[count] = value if layers(layer[0], needed) < layer[1] else needed[count]
        elif key in METHODS:
            needed["method"] = METHODS[key][0]
            needed |= {"storage": space["storage"].extremes[-1]} if "storage" in space else {}
        for value in dimension.extremes:
            params = {**needed, key: value}
            yield key, {name: each for name, each in params.items() if applies(name, params)}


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
    quantization = Quantization(**{f.name: params[f.name] for f in fields(Quantization) if f.name in params})

    def of_layers(key: str, default: Any) -> tuple[Any, ...]:
        own = [f"{key}_{layer + 1}" for layer in range(architecture.trained_layers)]
        return tuple(params.get(name, default) for name in own) if params.keys() & own else ()

    return TrainingSettings(
        architecture,
        quantization,
        cell_sizes=of_layers("cell_size", None),
        layer_bits=of_layers("weight_bits", quantization.weight_bits),
        storage=storage_of(params.get("storage")),
        input_bits=None if params.get("input_bits") == WORDS["input_bits"] else params.get("input_bits"),
        **{key: params[key] for key in (*_CURRENTS, *_TRAINING, "input_clip", "unsettled") if key in params},
    )
