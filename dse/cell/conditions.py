"""Narrow a model's temperatures and supplies, so that nothing downstream needs to know of that."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints, check_number
from dse.cell.model import SUPPLY, TEMPERATURE, CellModel, Parameter, Span
from dse.errors import DseError

RangeLike = float | Sequence[float]
_WORDS = {TEMPERATURE: ("temperature", "°C"), SUPPLY: ("supply", "V")}


def parse_range(text: str, what: str) -> Span:
    """`LOW:HIGH`, or one value. `what` starts the message, as in "--temperature"."""
    try:
        return as_span([float(part.replace("−", "-")) for part in text.split(":")], what)
    except ValueError:
        raise DseError(f"{what} takes one number or LOW:HIGH, not '{text}'.") from None


def as_span(value: RangeLike, what: str) -> Span:
    ends = list(value) if isinstance(value, Sequence | np.ndarray) else [value]
    if not 1 <= len(ends) <= 2:
        raise DseError(f"{what} takes one number, or a low and a high one.")
    for end in ends:
        check_number(end, what)
    if ends[0] > ends[-1]:
        raise DseError(f"{what} must run from low to high, not from {ends[0]:g} to {ends[-1]:g}.")
    return float(ends[0]), float(ends[-1])


def span_text(span: Span, unit: str) -> str:
    """Such as "27 °C" or "-40 to 85 °C"."""
    return " to ".join(f"{end:g}" for end in dict.fromkeys(span)) + f" {unit}"


def conditions_text(cell: CellModel) -> str:
    """Such as "-40 to 85 °C and 1.14 to 1.26 V"."""
    spans = {TEMPERATURE: cell.temperature_range_c, SUPPLY: cell.supply_range_v}
    return " and ".join(
        f"the samples' {_WORDS[name][0]}" if span is None else span_text(span, _WORDS[name][1])
        for name, span in spans.items()
    )


def narrowed(
    cell: CellModel, temperature_c: RangeLike | None = None, supply_v: RangeLike | None = None
) -> CellModel:
    """The same model, with the same hash, over part of its conditions.

    Args:
        cell: The model.
        temperature_c: One temperature, or (low, high). None keeps all that the model covers.
        supply_v: The same for the supply.
    """
    for name, wanted, covered in (
        (TEMPERATURE, temperature_c, cell.temperature_range_c),
        (SUPPLY, supply_v, cell.supply_range_v),
    ):
        if wanted is None:
            continue
        word, unit = _WORDS[name]
        span = as_span(wanted, f"The {word}")
        if covered is None:
            raise DseError(f"The cell model '{cell.name}' does not say at which {word} it holds.")
        if span[0] < covered[0] or span[1] > covered[1]:
            raise DseError(
                f"The cell model '{cell.name}' covers {span_text(covered, unit)}, "
                f"not {span_text(span, unit)}."
            )
        if span != covered:
            cell = _over(cell, name, span)
    return cell


def _over(cell: CellModel, name: str, span: Span) -> CellModel:
    axis = next(at for at, each in enumerate(cell.parameters) if (each.name, each.kind) == (name, "range"))
    old, (low, high) = cell.parameters[axis], span
    centre, width = ((low + high) / 2 - old.nominal) / old.sigma, (high - low) / 2 / old.sigma
    exponents, matrix = _substitution(cell.exponents, axis, centre, width)
    new = (Parameter.spanning(name, low, high),) if width else ()
    fixed = {} if width else {name: low}
    if width and name == SUPPLY and cell.supply_v is not None:
        fixed[SUPPLY] = min(max(cell.supply_v, low), high)
    return cell.with_stages(
        lambda stage: replace(stage, coefficients=stage.coefficients @ matrix),
        parameters=(*cell.parameters[:axis], *new, *cell.parameters[axis + 1 :]),
        exponents=exponents if width else np.delete(exponents, axis, axis=1),
        narrowed_from=cell.sha256,
        **fixed,
    )


def _substitution(exponents: Ints, axis: int, centre: float, width: float) -> tuple[Ints, Floats]:
    """With z[axis] = centre + width · y: the monomials in y, and (old, new) the old ones in them."""
    place: dict[tuple[int, ...], int] = {}
    entries = []
    for index, row in enumerate(exponents.tolist()):
        for power in range(row[axis] + 1 if width else 1):
            factor = math.comb(row[axis], power) * width**power * centre ** (row[axis] - power)
            column = place.setdefault((*row[:axis], power, *row[axis + 1 :]), len(place))
            entries.append((index, column, factor))
    matrix = np.zeros((len(exponents), len(place)))
    for index, column, factor in entries:
        matrix[index, column] = factor
    return np.array(list(place)), matrix
