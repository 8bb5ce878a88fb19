"""What a chip's surroundings can vary in, besides its process. A proof covers a range of each.

A condition is a parameter of the cell model's polynomials. A tolerance can differ from cell to cell, so it is
part of each cell's own residual.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from dse.arrays import check_number
from dse.errors import DseError, suggest

TEMPERATURE, SUPPLY = "temperature_c", "supply_v"
SOURCE_DROP, REFERENCE_ERROR = "source_drop_mv", "reference_error"
Span = tuple[float, float]


@dataclass(frozen=True)
class Quantity:
    word: str
    unit: str
    most: float | None = None  # of a tolerance: beyond this it is no small error of a layout


CONDITIONS = {TEMPERATURE: Quantity("temperature", "°C"), SUPPLY: Quantity("supply", "V")}
TOLERANCES = {
    SOURCE_DROP: Quantity("source drop", "mV", most=10.0),
    REFERENCE_ERROR: Quantity("reference error", "", most=0.2),
}
QUANTITIES = CONDITIONS | TOLERANCES


def span_text(span: Span, unit: str) -> str:
    """Such as "27 °C" or "-40 to 85 °C". Without a unit, the ends are shares."""
    ends = dict.fromkeys(end * (1 if unit else 100) + 0.0 for end in span)
    return " to ".join(f"{end:g}" for end in ends) + f" {unit or '%'}"


def ranges_text(ranges: Mapping[str, Span | None]) -> str:
    """Such as "-40 to 85 °C and 1.2 V". An error that is zero is left out."""
    texts = []
    for name, span in ranges.items():
        word, unit = QUANTITIES[name].word, QUANTITIES[name].unit
        named = f"a {word} of " * (name in TOLERANCES)
        if not named or (span and any(span)):
            texts.append(f"the samples' {word}" if span is None else named + span_text(span, unit))
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def check_error(name: str, value: float, what: str) -> None:
    """Refuse an absurd value of the tolerance `name`, of either sign. `what` starts the message."""
    check_number(value, what)
    most, unit = TOLERANCES[name].most or 0.0, TOLERANCES[name].unit
    if abs(value) > most:
        scale = f"It is in {unit}" if unit else "It is a fraction: 0.01 is 1 %"
        raise DseError(f"{what} can be {most:g} at most, not {abs(value):g}. {scale}.")


def check_tolerances(tolerances: Mapping[str, float]) -> None:
    for name, value in tolerances.items():
        if name not in TOLERANCES:
            raise DseError(f"There is no tolerance '{name}'. {suggest(name, TOLERANCES)}".strip())
        check_error(name, value, f"tolerances.{name}")
        if value < 0:
            raise DseError(f"tolerances.{name} cannot be negative, as {value:g} is. It holds for both signs.")
