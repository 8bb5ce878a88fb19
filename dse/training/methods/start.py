"""The weights that a run starts from."""

import numpy as np

from dse.arrays import Floats
from dse.network import AveragePool, Dense, Design
from dse.network.evaluate import ideal_node_currents
from dse.training.compiled.problem import Problem

PATTERNS = 1024


def centred(problem: Problem, vector: Floats) -> Floats:
    """Random weights, with biases that put the knee of each first dense neuron amid the patterns.

    With a few inputs of one sign, half of the neurons would be off for every pattern, and stay so.
    """
    layer, _, kernel, bias = problem.packing.parts[0]
    if isinstance(layer, Dense):
        with np.errstate(over="ignore", invalid="ignore"):  # training reports that
            vector[bias] -= problem.inputs.mean(axis=0).ravel() @ vector[kernel]
    return vector


def start_vector(problem: Problem, start: Design, features: Floats) -> Floats:
    """The weights of `start`, with each hidden layer scaled down until its signals fit their fronts.

    A ReLU commutes with a positive factor, so the network's classes stay as they are. Left to the penalty
    on large currents, the first steps would undo much of what the network has learnt.
    """
    sample = features[:: -(-len(features) // PATTERNS)]
    nodes_na = ideal_node_currents(start, start.input_currents_na(sample))[1:]
    vector, gain = problem.packing.vector(start), 1.0
    for part, currents_na, limit in zip(problem.packing.parts, nodes_na, problem.knobs.limits, strict=False):
        if isinstance(part.layer, AveragePool):
            continue
        is_last = part is problem.packing.parts[-1]
        peak = gain * currents_na.max() / start.unit_current_na
        factor = limit / peak if peak > limit and (start.final_relu or not is_last) else 1.0
        gain *= factor
        old, new = (start.threshold, problem.packing.blank.threshold) if is_last else (0.0, 0.0)
        vector[part.kernel] *= factor
        vector[part.bias] = gain * (vector[part.bias] - old) + new
    return vector
