"""`cell.toml`: which subcircuits make a cell, what their ports mean, and how they are biased."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from dse.cell.quantities import CONDITIONS, REFERENCE_ERROR, SUPPLY, Span, check_tolerances
from dse.cell.stage import BIAS_BITS, STAGES, WEIGHT_BITS, StageName
from dse.errors import DseError, suggest
from dse.files import check_version, parse_toml
from dse.kits import DEFAULT_KIT
from dse.validation import validated

FORMAT_VERSION = 3
SETTINGS_FILE = "cell.toml"
DEFAULT_FAN_OUT = 16
ENABLE, BIT, BIT_INVERTED = "en", "x", "xn"  # any part may have the first, and a digital cell has the others
# A port of the generator that is no bias is a level, which any part may have. Any further port is a line,
# which joins the reference to its sources, or the channels to the decision.
PERIPHERY_PORTS = {
    "generator": (ENABLE,),
    "reference": ("in",),
    "reference_source": ("out",),
    "current_input": ("in", "out"),
    "digital_input": (BIT, BIT_INVERTED),
    "channel": ("in", "out"),
    "decision": (),
    "latch": ("d", "dn", "q", "qn", "clk1", "clk2"),
}
_FileName = Annotated[str, StringConstraints(to_lower=False)]


class _Table(BaseModel):
    # SPICE ignores letter case, so names are compared in lower case.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_to_lower=True)


class Ports(_Table):
    input: str = "in"
    output: str = "out"
    bits: tuple[str, ...] = ("b0", "b1", "b2", "b3", "b4", "b5", "b6")  # from the lowest up
    sign: str = "s"  # high for a negative code
    inverted: dict[str, str] = Field(default_factory=dict)  # a port, and the bit that it is the inverse of


class StageSettings(_Table):
    front: str
    cell: str
    range_na: tuple[float, float]


class PeripherySettings(_Table):
    """The subcircuits around the core. PERIPHERY_PORTS has their ports."""

    generator: str
    reference: str
    reference_source: str
    current_input: str
    channel: str
    decision: str
    output_na: tuple[float, float]  # a winner lies above the first, and its rivals below the second
    digital_input: str | None = None
    latch: str | None = None


class Settings(_Table):
    biases: dict[str, float]  # a port's name, and its voltage
    hidden: StageSettings
    summing_node: str | None = None  # the bias at which outputs are held; a periphery holds them itself
    input: StageSettings | None = None
    bias: StageSettings | None = None
    digital: StageSettings | None = None
    periphery: PeripherySettings | None = None
    supply: str = "vdd"
    follow_supply: tuple[str, ...] = ()  # biases that keep their distance from the supply
    ports: Ports = Ports()
    netlist: _FileName = Field("cell.spice", exclude=True)
    kit: _FileName = DEFAULT_KIT  # a built-in name, or the path of a kit.toml
    conditions: dict[str, Span] | None = None
    tolerances: dict[str, float] = Field(default_factory=dict)
    source_rail: str | tuple[str, ...] | None = None  # at the mirrors' sources; else `vs`, or the lowest bias
    fan_out: int | None = Field(None, ge=1, le=4096)  # the most cells on a front to characterize
    summing_range_v: tuple[float, float] | None = None  # what a front lets its summing node reach
    summing_offset_v: float = Field(0.0, ge=0.0, le=1.0)  # how much further it goes with mismatch
    knee_na: float | None = Field(None, lt=0.0)  # below it, a hidden front is off
    builds: bool | Literal["wired"] = False  # also wired cells and fewer branches; or wired cells alone
    sizes: dict[str, dict[str, float]] = Field(default_factory=dict)  # the values of `.param`s, by size
    default_size: str | None = None  # else the first

    @property
    def stages(self) -> dict[StageName, StageSettings]:
        return {name: stage for name in STAGES if (stage := getattr(self, name)) is not None}

    @property
    def roles(self) -> list[str]:
        """The keys of PERIPHERY_PORTS that it has a subcircuit for."""
        return [role for role in PERIPHERY_PORTS if getattr(self.periphery, role, None)]

    def bits(self, stage: StageName, register: int) -> dict[str, int]:
        """The level of each port that a register sets."""
        width = BIAS_BITS if stage == "bias" else WEIGHT_BITS
        bits = {port: register >> place & 1 for place, port in enumerate(self.ports.bits[: width - 1])}
        bits[self.ports.sign] = register >> (width - 1)
        return bits | {port: 1 - bits[bit] for port, bit in self.ports.inverted.items() if bit in bits}

    @property
    def own_size(self) -> str | None:
        """The size of a layer that names none."""
        return self.default_size or next(iter(self.sizes), None)

    @property
    def source_rails(self) -> tuple[str, ...]:
        rails = self.source_rail or (
            "vs" if "vs" in self.biases else min(self.biases, key=self.biases.__getitem__)
        )
        return (rails,) if isinstance(rails, str) else rails

    @property
    def held_v(self) -> float:
        """Where outputs are held. With a periphery that differs by chip, and voltages count from there."""
        return 0.0 if self.summing_node is None else self.biases[self.summing_node]

    @property
    def ranges(self) -> dict[str, Span]:
        """The conditions that it states."""
        stated = self.conditions or {}
        return {name: stated[name] for name in CONDITIONS if name in stated}


def parse_settings(text: str, origin: str) -> Settings:
    try:
        document = parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise DseError(f"{origin} is not valid TOML: {error}.") from error
    check_version(document.pop("format_version", 1), FORMAT_VERSION, origin, SETTINGS_FILE)
    try:
        settings = validated(Settings, document)
        check_tolerances(settings.tolerances)
    except DseError as error:
        raise DseError(f"{origin}: {error}") from error
    _check(settings, origin)
    return settings


def _check_periphery(settings: Settings, origin: str) -> None:
    if not settings.biases:
        raise DseError(f"{origin}: [biases] needs at least the supply.")
    if (periphery := settings.periphery) is None:
        if settings.summing_node is None:
            raise DseError(f"{origin}: summing_node is missing. Only a cell with a [periphery] has none.")
        if settings.digital is not None:
            raise DseError(f"{origin}: a [digital] stage needs a [periphery], which makes its references.")
        return
    if extra := [name for name, volts in settings.biases.items() if volts and name != settings.supply]:
        raise DseError(
            f"{origin}: with a [periphery], [biases] has only the supply and ground. "
            f"Let the generator make '{extra[0]}'."
        )
    if settings.summing_node is not None or settings.summing_range_v is None or settings.bias is None:
        raise DseError(
            f"{origin}: a [periphery] needs a [bias] stage, a summing_range_v and no summing_node."
        )
    if (settings.digital or periphery.latch) and periphery.digital_input is None:
        raise DseError(f"{origin}: a [digital] stage or a latch needs periphery.digital_input.")
    if not periphery.output_na[0] <= 0 < periphery.output_na[1]:
        raise DseError(f"{origin}: periphery.output_na must run from 0 or below to a positive current.")


def _check(settings: Settings, origin: str) -> None:
    _check_periphery(settings, origin)
    for name in (settings.supply, settings.summing_node, *settings.source_rails, *settings.follow_supply):
        if name is not None and name not in settings.biases:
            raise DseError(
                f"{origin} names '{name}', which is not in [biases]. {suggest(name, settings.biases)}"
            )
    if settings.biases[settings.supply] <= 0:
        raise DseError(f"{origin}: the supply '{settings.supply}' must be above 0 V.")
    if settings.tolerances.get(REFERENCE_ERROR) and settings.bias is None:
        raise DseError(
            f"{origin}: tolerances.{REFERENCE_ERROR} needs a [bias] stage. Without, biases are ideal."
        )
    for name in settings.sizes:
        if not re.fullmatch(r"[a-z0-9_]{1,32}", name):
            raise DseError(f"{origin}: the size '{name}' needs a name of letters, digits and _.")
    if settings.default_size is not None and settings.default_size not in settings.sizes:
        raise DseError(f"{origin}: the default_size '{settings.default_size}' is not in [sizes].")
    for key, (low, high) in (settings.conditions or {}).items():
        if key not in CONDITIONS:
            raise DseError(f"{origin}: there is no condition '{key}'. {suggest(key, CONDITIONS)}".strip())
        if low >= high:
            raise DseError(f"{origin}: conditions.{key} must rise, as [low, high].")
    for key, span, bias in (
        ("conditions.supply_v", settings.ranges.get(SUPPLY), settings.supply),
        ("summing_range_v", settings.summing_range_v, settings.summing_node),
    ):
        volts, what = (settings.biases[bias], f"'{bias}'") if bias else (0.0, "a summing node at rest")
        if span is not None and not span[0] <= volts <= span[1]:
            raise DseError(f"{origin}: {key} must hold the {volts:g} V of {what}.")
    for key, stage in settings.stages.items():
        low, high = stage.range_na
        start, allowed = {"bias": ("at or above", low >= 0), "input": ("at or below", low <= 0)}.get(
            key, ("at", low == 0)
        )
        if not allowed or high <= max(low, 0):
            raise DseError(f"{origin}: {key}.range_na must start {start} 0 and rise to a positive current.")
        if high < 1e-3:
            raise DseError(
                f"{origin}: {key}.range_na is evidently in amperes. Multiply it by 1e9, to get nA."
            )
