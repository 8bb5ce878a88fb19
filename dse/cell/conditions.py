"""Narrow a model's temperatures and supplies, so that nothing downstream needs to know of that."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints, check_number
from dse.cell.model import CellModel, Parameter, Stage
from dse.cell.quantities import CONDITIONS, SUPPLY, TEMPERATURE, Span, ranges_text, span_text
from dse.errors import DseError

RangeLike = float | Sequence[float]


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


def conditions_text(cell: CellModel) -> str:
    """Such as "-40 to 85 °C and 1.14 to 1.26 V"."""
    return ranges_text(cell.ranges)


def coverage_text(cell: CellModel) -> str:
    """Its conditions, and then its tolerances."""
    return ranges_text({**cell.ranges, **cell.tolerance_ranges})


def narrowed(
    cell: CellModel, temperature_c: RangeLike | None = None, supply_v: RangeLike | None = None
) -> CellModel:
    """The same model, with the same hash, over part of its conditions.

    Args:
        cell: The model.
        temperature_c: One temperature, or (low, high). None keeps all that the model covers.
        supply_v: The same for the supply.
    """
    for name, wanted in {TEMPERATURE: temperature_c, SUPPLY: supply_v}.items():
        if wanted is None:
            continue
        word, unit, covered = CONDITIONS[name].word, CONDITIONS[name].unit, cell.ranges[name]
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

    def substituted(stage: Stage) -> Stage:
        effects = dict(stage.effects)
        for key, effect in effects.items():
            if effect.change is not None:  # the first monomials become first ones
                first = effect.change.shape[2]
                effects[key] = replace(effect, change=effect.change @ matrix[:first, :first])
        return replace(stage, coefficients=stage.coefficients @ matrix, effects=effects)

    return cell.with_stages(
        substituted,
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
