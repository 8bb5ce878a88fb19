"""Polynomials in the chip's symbols, and the cells' lines."""

from dse.arrays import Floats
from dse.verify.kernels.compiled import kernel
from dse.verify.kernels.layout import OFFSET, SLOPE, SWING, Circuit, Setting, Workspace


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def add_scaled(total: Floats, scale: float, row: Floats) -> None:
    for index in range(len(row)):
        total[index] += scale * row[index]


@kernel
def clear(row: Floats) -> None:
    for index in range(len(row)):
        row[index] = 0.0


@kernel
def segment_of(knots_na: Floats, current_na: float) -> int:
    segment = 0
    while knots_na[segment] < current_na:
        segment += 1
    return segment


@kernel
def variance_at(mismatch: Floats, current_na: float) -> float:
    """Of a cell on this line (offset or slope, symbol)."""
    total = 0.0
    for symbol in range(mismatch.shape[1]):
        deviation = mismatch[OFFSET, symbol] + mismatch[SLOPE, symbol] * current_na
        total += deviation * deviation
    return total


@kernel
def fill_terms(circuit: Circuit, symbols: Floats, terms: Floats) -> None:
    terms[0] = 1.0
    for term in range(1, len(terms)):
        terms[term] = terms[circuit.term_parent[term]] * symbols[circuit.term_symbol[term]]


@kernel
def enter_box(circuit: Circuit, setting: Setting, work: Workspace, low: Floats, high: Floats) -> None:
    """Prepare the substitution θ = centre + half-width · ξ."""
    centre, width = work.centre_terms, work.width_terms
    centre[0] = width[0] = 1.0
    for term in range(1, len(centre)):
        parent, symbol = circuit.term_parent[term], circuit.term_symbol[term]
        centre[term] = centre[parent] * 0.5 * (high[symbol] + low[symbol])
        width[term] = width[parent] * 0.5 * (high[symbol] - low[symbol])
    for term in range(len(centre)):
        clear(work.local_slopes[term])
    shift = circuit.shift
    for entry in range(len(shift)):
        weight = shift[entry, 3] * centre[shift[entry, 2]] * width[shift[entry, 1]]
        work.shift_weight[entry] = weight
        if weight != 0:
            add_scaled(work.local_slopes[shift[entry, 1]], weight, setting.slopes[shift[entry, 0]])
    for line in range(len(work.line_known)):
        work.line_known[line] = False


@kernel
def learn_line(circuit: Circuit, setting: Setting, work: Workspace, line: int) -> None:
    """A line at the box's centre, and how its slope moves from there."""
    swing, place, total = work.line_swing[line], setting.line_place[line], 0.0
    for term in range(len(swing)):
        swing[term] = work.local_slopes[term, place]
        total += abs(swing[term])
    work.line[line, OFFSET] = dot(circuit.terms[line, OFFSET], work.centre_terms)
    work.line[line, SLOPE] = dot(circuit.terms[line, SLOPE], work.centre_terms)
    work.line[line, SWING], work.line_known[line] = total, True
