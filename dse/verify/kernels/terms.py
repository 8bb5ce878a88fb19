"""Polynomials in the chip's symbols, and the cells' lines."""

from dse.arrays import Floats
from dse.verify.kernels.arrays import OFFSET, SLOPE, SWING, Circuit, Setting, Workspace
from dse.verify.kernels.compiled import kernel, small
from dse.verify.kernels.lanes import LANES, filled, load, store
from dse.verify.kernels.rows import add_scaled, add_sizes, clear


@small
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
    for term in range(1, len(circuit.term_parent)):
        terms[term] = terms[circuit.term_parent[term]] * symbols[circuit.term_symbol[term]]


@kernel
def enter_box(circuit: Circuit, work: Workspace, low: Floats, high: Floats) -> None:
    """Prepare the substitution θ = centre + half-width · ξ."""
    centre, width = work.centre_terms, work.width_terms
    centre[0] = width[0] = 1.0
    for term in range(1, len(circuit.term_parent)):
        parent, symbol = circuit.term_parent[term], circuit.term_symbol[term]
        centre[term] = centre[parent] * 0.5 * (high[symbol] + low[symbol])
        width[term] = width[parent] * 0.5 * (high[symbol] - low[symbol])
    shift = circuit.shift
    for entry in range(len(shift)):
        whole, part, rest, binomial = shift[entry, 0], shift[entry, 1], shift[entry, 2], shift[entry, 3]
        work.shifted[whole, part] = binomial * centre[rest] * width[part]
    for plane in range(len(work.plane_known)):
        work.plane_known[plane] = False


@kernel
def evaluate_plane(plane: Floats, terms: Floats, lines: Floats) -> None:
    """(offset or slope, term, place) on one chip → (offset or slope, place)."""
    for part in (OFFSET, SLOPE):
        clear(lines[part])
        for term in range(plane.shape[1]):
            add_scaled(lines[part], terms[term], plane[part, term])


@kernel
def learn_plane(circuit: Circuit, setting: Setting, work: Workspace, plane: int) -> None:
    """A plane's lines at the box's centre, and how their slopes move from there."""
    local, shift, swing = work.local_slopes, circuit.shift, work.line_swing[plane]
    evaluate_plane(setting.planes[plane], work.centre_terms, work.line[plane])
    work.plane_known[plane] = True
    if setting.flat[plane]:
        return
    for term in range(len(local)):
        clear(local[term])
    for entry in range(len(shift)):
        whole, part = shift[entry, 0], shift[entry, 1]
        if work.shifted[whole, part] != 0:
            add_scaled(local[part], work.shifted[whole, part], setting.slopes[plane, whole])
    clear(work.line[plane, SWING])
    for term in range(len(local)):
        add_sizes(work.line[plane, SWING], 1.0, local[term])
        for place in range(len(swing)):
            swing[place, term] = local[term, place]


@small
def add_shifted(local: Floats, polynomial: Floats, shifted: Floats) -> None:
    """Add a polynomial in θ, less its value at the centre, to one in ξ. No term shifts into a later one."""
    for at in range(0, len(local), LANES):
        total = load(local, at)
        for term in range(at, len(shifted)):
            total = total + filled(polynomial[term]) * load(shifted[term], at)
        store(local, at, total)
