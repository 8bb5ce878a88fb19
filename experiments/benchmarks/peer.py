"""The verifier against auto_LiRPA's CROWN, on the two-parameter cubic problem at 3σ.

    OMP_NUM_THREADS=1 python experiments/benchmarks/peer.py

It needs `torch` and `auto_LiRPA` beside `dse`. The peer's times leave out building its graph and the first
layer's polynomials, and it runs in float32. The verifier's times include everything but compiling.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from verifier_networks import networks, options, print_header, print_row, timed

from dse.network import wire
from dse.network.evaluate import Chip, evaluate, ideal_bias_na
from dse.verify import FALSIFIED, verify_patterns, warm_up

try:
    import torch
    from auto_LiRPA import BoundedModule, BoundedTensor, PerturbationLpNorm
except ImportError as error:
    sys.exit(f"This benchmark needs torch and auto_LiRPA: {error}")

SIGMA = 3.0
# Its sparse intermediate bounds fail on products of two perturbed tensors.
BOUND_OPTIONS = {
    "sparse_intermediate_bounds": False,
    "sparse_conv_intermediate_bounds": False,
    "sparse_features_alpha": False,
    "sparse_spec_alpha": False,
}


def layer_tables(design, cell):
    """Per layer: gains (input, hinge, monomial, output), and constants (monomial, output) in units."""
    for wiring in wire(design):
        stage = cell.stages[wiring.stage]
        table = np.zeros((wiring.inputs, wiring.outputs, *stage.coefficients.shape[1:]))
        table[wiring.source, wiring.target] = stage.coefficients[wiring.register]
        constant = table[:, :, 0].sum(axis=0)
        if cell.bias is None or wiring.bias_register is None:
            constant[:, 0] += ideal_bias_na(wiring)
        else:
            constant += (
                cell.bias.basis(wiring.bias_reference_na) @ cell.bias.coefficients[wiring.bias_register]
            )
        yield table[:, :, 1:].transpose(0, 2, 3, 1), constant.T / design.unit_current_na


def tensor(array):
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32)


class Network(torch.nn.Module):
    """z (pattern, 2) and the first layer's polynomials (pattern, monomial, node) → class scores."""

    def __init__(self, design, cell):
        super().__init__()
        self.powers = cell.exponents[1:].tolist()
        self.layers = torch.nn.ModuleList()
        for gains, constant in list(layer_tables(design, cell))[1:]:
            layer = torch.nn.Linear(len(gains), constant.size)
            layer.weight.data, layer.bias.data = (
                tensor(gains.reshape(len(gains), -1).T),
                tensor(constant.ravel()),
            )
            self.layers.append(layer)

    def forward(self, z, polynomials):
        factors = [z[:, 0:1], z[:, 1:2]]
        raised = [{1: factor, 2: factor**2, 3: factor**3} for factor in factors]
        terms = [
            raised[0][a] * raised[1][b] if a and b else raised[0][a] if a else raised[1][b]
            for a, b in self.powers
        ]
        terms = torch.cat(terms, dim=1).unsqueeze(2)
        for layer in [*self.layers, None]:
            currents = polynomials[:, 0] + (polynomials[:, 1:] * terms).sum(dim=1)
            if layer is not None:
                count = len(self.powers) + 1
                polynomials = layer(torch.relu(currents)).reshape(-1, count, layer.out_features // count)
        return currents


def crown(design, cell, patterns):
    """A function that gives each pattern's proved margin."""
    gains, constant = next(layer_tables(design, cell))
    hinges = cell.input.basis(patterns.inputs_na)[..., 1:] / design.unit_current_na
    polynomials, network = tensor(np.tensordot(hinges, gains, 2) + constant), Network(design, cell)

    corner = np.array([SIGMA, -SIGMA / 2])
    theirs = network(tensor(np.tile(corner, (len(patterns), 1))), polynomials).detach().numpy()
    ours = evaluate(design, cell, patterns.inputs_na, Chip(corner)) / design.unit_current_na
    assert np.allclose(theirs, ours, atol=1e-4 * np.abs(ours).max()), "the peer was given another network"

    if design.outputs == 1:
        leads = (2.0 * patterns.labels - 1)[:, None, None]
    else:
        unit = np.eye(design.outputs)
        leads = np.stack([unit[label] - np.delete(unit, label, axis=0) for label in patterns.labels])
    offset = -leads[..., 0] * design.threshold if design.outputs == 1 else 0.0
    centre = torch.zeros(len(patterns), 2)
    bounded = BoundedModule(network, (centre, polynomials), bound_opts=BOUND_OPTIONS)
    box = BoundedTensor(centre, PerturbationLpNorm(norm=np.inf, eps=SIGMA))

    def margins():
        with torch.no_grad():
            lower, _ = bounded.compute_bounds(
                (box, polynomials), C=tensor(leads), method="CROWN", bound_upper=False
            )
        return (lower.numpy() + offset).min(axis=1)

    return margins


def main():
    arguments = options(__doc__, "compact-paper", "post-training").parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    warm_up()
    print(f"Cell {arguments.cell} without residual, {arguments.training} training. Times are CPU time.")
    print_header("network", "patterns", "split", "CROWN", "CROWN ÷ split")
    for name, design, cell, patterns in networks(arguments):
        if len(cell.parameters) != 2 or cell.hidden.knots_na.tolist() != [0] or cell.exponents.max() > 3:
            sys.exit("The cell must be of the paper's form, with two dominant parameters.")
        # Both get the same bare polynomials: the peer knows of no residual, and of no fan-out.
        cell = cell.without_residual().with_stages(lambda stage: replace(stage, fan_out=None))
        # The peer gives verdicts, so that is all that the verifier is asked for.
        job = partial(verify_patterns, design, cell, patterns, [SIGMA], margin_tolerance=1.0)
        result, seconds = timed(job, repeats=3)
        level, (margins, took) = result.levels[0], timed(crown(design, cell, patterns), repeats=2)
        assert not (margins[level.verdicts == FALSIFIED] > 0).any(), "the peer proves a falsified pattern"
        ours, theirs = f"{level.verified} in {seconds:.4f} s", f"{(margins > 0).sum()} in {took:.3f} s"
        print_row(name, len(patterns), ours, theirs, f"{took / seconds:.1f}")


if __name__ == "__main__":
    main()
