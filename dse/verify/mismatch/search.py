"""Search for a failing chip whose mismatch draws are no longer than a given Euclidean length."""

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.network.evaluate import margins_na
from dse.verify.box.flattening import Network, within_range
from dse.verify.box.relaxation import lead_weights
from dse.verify.mismatch.gradients import Draws, run_chips, squared_length

STEPS = 2


def worst_draws(
    network: Network,
    inputs_na: Floats,
    symbols: Floats,
    signs: NDArray[np.int8],
    labels: Ints,
    rivals: Ints,
    length: float,
) -> tuple[Floats, Draws]:
    """For each row, the least margin that was found within the model's range (else infinity), and its draws.

    Each step goes the whole length against the gradient of the lead over the rival, as the search for the
    worst-case point of design centering does.
    """
    weights = lead_weights(network, labels, rivals)
    run, least_na = run_chips(network, inputs_na, symbols, signs, weights), np.full(len(labels), np.inf)
    worst: Draws = []
    for _ in range(STEPS):
        size = np.sqrt(np.sum([squared_length(layer) for layer in run.gradient], axis=0))
        scale = np.divide(-length, size, out=np.zeros_like(size), where=size > 1e-140)
        draws = [(scale * a, scale * b, scale * c, scale * d) for a, b, c, d in run.gradient]
        run = run_chips(network, inputs_na, symbols, signs, weights, draws)
        nodes_na, found_na = (
            np.vstack(run.currents_na).T,
            margins_na(network.design, run.currents_na[-1].T, labels, network.cell),
        )
        worse = within_range(network, nodes_na, nodes_na) & (found_na < least_na)
        least_na[worse], worst = found_na[worse], worst or draws
        for old, new in zip(worst, draws, strict=True):
            for old_part, new_part in zip(old, new, strict=True):
                old_part[..., worse] = new_part[..., worse]
    return least_na, worst
