"""`kit.toml`: where a kit's library is, and what is in it (docs/kits.md)."""

from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, create_model

from dse.errors import DseError
from dse.files import check_version, parse_toml
from dse.spice.devices import JUNCTIONS
from dse.spice.kit import Rules
from dse.spice.netlist import Passive, Transistor
from dse.validation import validated

FORMAT_VERSION = 3
KIT_FILE = "kit.toml"
_Name = Annotated[str, StringConstraints(to_lower=True, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
_Positive = Annotated[float, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


_RULES: dict[str, Any] = {
    rule.name: (_Positive, ...) if rule.default is MISSING else (float, Field(rule.default, ge=0))
    for rule in fields(Rules)
}
_Rules = create_model("_Rules", __base__=_Table, **_RULES)


class DescribedTransistor(_Table):
    model: _Name
    least_um: tuple[_Positive, _Positive]  # a finger's width, and the length
    threshold_mv_um: _Positive | None = None  # the σ of its threshold at 1 µm², if the library draws none


class Description(_Table):
    title: Annotated[str, StringConstraints(pattern=r"^[ -~]{1,60}$")]
    library: str
    unit: Literal["um", "m"]  # of the sizes in a netlist
    temperature_c: tuple[float, float]
    most_supply_v: _Positive
    fingers: _Name = "nf"
    corners: dict[_Name, _Name]  # the library's section for each
    passive_corners: dict[Literal["hh", "hl", "lh", "ll"], _Name] = Field(default_factory=dict)
    transistors: dict[_Name, DescribedTransistor] = Field(min_length=1)
    capacitors: dict[_Name, _Positive] = Field(default_factory=dict)  # fF/µm², by model
    resistors: dict[_Name, _Positive] = Field(default_factory=dict)  # Ω a square, by model
    process: dict[_Name, float]  # σ, by parameter of the library
    mismatch: dict[_Name, float] = Field(default_factory=dict)  # parameters that turn it on
    rules: _Rules  # type: ignore[valid-type]

    @property
    def devices(self) -> list[str]:
        return [*(each.model for each in self.transistors.values()), *self.capacitors, *self.resistors]

    @property
    def metres(self) -> float:
        return 1e-6 if self.unit == "um" else 1.0

    def model_of(self, device: Transistor | Passive) -> str:
        return device.model if isinstance(device, Passive) else self.transistors[device.kind].model

    def line_of(self, device: Transistor | Passive) -> dict[str, float]:
        """The parameters of one of its parallel copies, in the kit's unit."""
        values = {"w": device.w_um * 1e-6 / self.metres, "l": device.l_um * 1e-6 / self.metres}
        if isinstance(device, Passive):
            return values
        pairs = zip(JUNCTIONS, device.junctions or (), strict=False)
        junctions = {name: value / self.metres ** (2 if name[0] == "a" else 1) for name, value in pairs}
        return {**values, self.fingers: device.fingers, **junctions}


def parse_description(text: str, origin: str) -> Description:
    try:
        document = parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise DseError(f"{origin} is not valid TOML: {error}.") from error
    check_version(document.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, origin, KIT_FILE)
    try:
        description = validated(Description, document)
        _check(description)
    except DseError as error:
        raise DseError(f"{origin}: {error}") from error
    return description


def _check(description: Description) -> None:
    if "tt" not in description.corners:
        raise DseError("[corners] needs the typical one, as tt.")
    if description.temperature_c[0] >= description.temperature_c[1]:
        raise DseError("temperature_c must rise, as [low, high].")
    for kind in description.transistors:
        if not kind.endswith(("nmos", "pmos")):
            raise DseError(f"the name of [transistors.{kind}] must end in nmos or pmos.")
    for device in description.devices:
        if description.devices.count(device) > 1:
            raise DseError(f"the device '{device}' is listed twice.")
    if not description.process:
        raise DseError("[process] names no parameter. Without variation, every design would be verified.")
    for name, sigma in description.process.items():
        if sigma <= 0:
            raise DseError(f"the σ of process.{name} must be above 0, not {sigma:g}.")
