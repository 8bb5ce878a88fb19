"""The bound over one box of chips and inputs: a pass forward, then one back.

A *form* is a vector of coefficients: of the terms in the box's coordinates ξ ∈ [−1, 1], the constant first,
and then of one more symbol in [−1, 1] for each node.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from dse.arrays import Floats
from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import REMAINDER, SLOPE
from dse.verify.reference.fronts import Front, fronts_of


@dataclass(frozen=True, eq=False)
class Enclosed:
    """Each node's current is its form ± its error."""

    forms: Floats  # (node, column)
    errors: Floats  # (node,)
    exact: Floats  # (node, column): what its cells add at their fronts' centres, less that at θ₀ if they vary
    remainders: Floats  # (node,): of its cells whose current is fixed
    lines: Floats  # (line, offset or slope, column): the cells' lines, as forms
    first_varying: int  # the first layer whose fronts' currents are not fixed

    def range_of(self, node: int) -> tuple[float, float]:
        radius = np.abs(self.forms[node, 1:]).sum() + self.errors[node]
        return self.forms[node, 0] - radius, self.forms[node, 0] + radius


def as_forms(network: Network, polynomials: Floats, low: Floats, high: Floats) -> Floats:
    """Substitute θ = θ₀ + half-width · ξ, by the binomial theorem."""
    old, new = network.circuit.exponents[:, None], network.circuit.exponents[None]
    factors = comb(old, new) * ((high + low) / 2) ** np.maximum(old - new, 0) * ((high - low) / 2) ** new
    return np.asarray(
        polynomials[..., : len(old)] @ np.pad(factors.prod(axis=2), [(0, 0), (0, network.nodes)])
    )


def forward(network: Network, low: Floats, high: Floats, inputs_na: Floats, radius_na: Floats) -> Enclosed:
    """Enclose every node, for symbols θ from `low` to `high`, and inputs within their radii."""
    circuit, terms, inputs = network.circuit, len(network.circuit.exponents), len(inputs_na)
    exact, lines = (as_forms(network, table, low, high) for table in (circuit.bias_terms, circuit.terms))
    remainders, errors = circuit.bias_spread[:, REMAINDER].copy(), np.zeros(network.nodes)
    enclosed = Enclosed(np.zeros_like(exact), errors, exact, remainders, lines, int(not radius_na.any()))
    forms = enclosed.forms
    forms[:inputs, 0], errors[:inputs] = inputs_na, radius_na
    for layer in range(len(network.wirings)):
        for node in fronts_of(network, layer):
            front, centre = Front.over(network, layer, node, *enclosed.range_of(node)), forms[node, :1]
            at_centre = front.at(lines, centre)[:, 0]
            if layer < enclosed.first_varying:
                exact[front.targets] += at_centre
                remainders[front.targets] += front.at(circuit.remainder, centre)[:, 0]
                continue
            exact[front.targets, 1:] += at_centre[:, 1:]

            # All cells of the front share one shape, relu(x), whose own error gets the node's symbol.
            ends, shape, gain, lift = front.points[[0, -1]], front.points, 1.0, 0.0
            if layer > 0:
                shape, gain = np.maximum(front.points, 0.0), float(ends[0] >= 0)
                if ends[0] < 0 < ends[1]:
                    gain = ends[1] / (ends[1] - ends[0])
                    lift = -gain * ends[0] / 2
            shape_form = gain * forms[node]
            shape_form[0] += lift
            shape_form[terms + node] += gain * errors[node] + lift

            # On the chip θ₀, each cell is a multiple of the shape, plus an interval.
            values, rise = front.at(lines, front.points)[..., 0], shape[-1] - shape[0]
            weights = (values[:, -1] - values[:, 0]) / rise if rise > 0 else np.zeros(len(values))
            swings = np.abs(lines[front.lines, SLOPE, 1:]).sum(axis=2, keepdims=True)
            doubt = np.abs(front.integral(swings, centre[0])[..., 0]) + front.at(
                circuit.remainder, front.points
            )
            rest = values - np.outer(weights, shape)
            least, most = (rest - doubt).min(axis=1), (rest + doubt).max(axis=1)
            forms[front.targets] += np.outer(weights, shape_form)
            forms[front.targets, 0] += (most + least) / 2
            errors[front.targets] += (most - least) / 2
        nodes = network.layer_nodes(layer)
        forms[nodes] += exact[nodes]
        errors[nodes] += remainders[nodes]
    return enclosed


def least_of(network: Network, form: Floats) -> float:
    """A term with only even powers is in [0, 1], and every other column in [−1, 1]."""
    even = np.r_[network.circuit.term_is_even, np.zeros(network.nodes, bool)]
    return float(form[0] + np.where(even, np.minimum(form, 0.0), -np.abs(form))[1:].sum())


def forward_bound(network: Network, enclosed: Enclosed, weights: Floats) -> float:
    """A lower bound of `weights` (output,) times the outputs."""
    outputs = slice(-len(weights), None)
    return least_of(network, weights @ enclosed.forms[outputs]) - float(
        np.abs(weights) @ enclosed.errors[outputs]
    )


def backward_bound(
    network: Network, enclosed: Enclosed, weights: Floats, slopes: Floats | None = None
) -> float:
    """The same, mostly closer. `slopes` (node,) are those of the fronts' lines; by default, of chords."""
    terms, symbols = len(network.circuit.exponents), slice(1, 1 + network.symbols)
    adjoint, form = np.r_[np.zeros(network.nodes - len(weights)), weights], np.zeros(terms + network.nodes)
    bilinear = np.zeros((network.symbols, network.symbols))
    for layer in reversed(range(enclosed.first_varying, len(network.wirings))):
        for node in fronts_of(network, layer):
            front, centre = (
                Front.over(network, layer, node, *enclosed.range_of(node)),
                enclosed.forms[node, 0],
            )
            points, pulls, width = front.points, adjoint[front.targets], np.ptp(front.points)
            curve = pulls @ front.at(enclosed.lines, points)[..., 0]
            curve -= np.abs(pulls) @ front.at(network.circuit.remainder, points)

            # The cross term: a form at each point. First its part that is linear in both ξ and x goes.
            cross = front.integral(np.tensordot(pulls, enclosed.lines[front.lines, SLOPE], 1), centre)
            cross[:, 0] = 0.0
            if layer > 0 and width > 0:
                tilt, linear = (cross[-1] - cross[0])[symbols] / width, enclosed.forms[node, symbols]
                cross[:, symbols] -= np.outer(points - centre, tilt)
                bilinear += np.outer(tilt, linear)
                form[0] -= np.abs(tilt).sum() * (width / 2 - np.abs(linear).sum())
            form += cross.mean(axis=0)
            curve -= np.abs(cross - cross.mean(axis=0)).sum(axis=1)

            chord = (curve[-1] - curve[0]) / width if width > 0 else 0.0
            adjoint[node] = chord if slopes is None else slopes[node]
            form[0] += (curve - adjoint[node] * points).min()
            if layer == 0:
                form[0] += adjoint[node] * centre
                form[terms + node] = adjoint[node] * width / 2
    form += adjoint @ enclosed.exact
    form[0] -= np.abs(adjoint) @ enclosed.remainders
    form[0] += np.minimum(np.diag(bilinear), 0.0).sum() - np.abs(np.triu(bilinear + bilinear.T, 1)).sum()
    return least_of(network, form)
