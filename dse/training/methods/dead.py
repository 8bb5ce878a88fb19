"""Take the neurons and filters that do nothing out of a trained design."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.network import AveragePool, Dense, Design
from dse.network.evaluate import ideal_node_currents

PATTERNS_AT_ONCE = 1024


def without_dead_channels(design: Design, features: Floats) -> Design:
    """Without the hidden neurons and filters that no weight reads, or that none of these patterns
    (pattern, feature) turns on. With ideal weights, their outputs stay as they are.

    A layer keeps at least one.
    """
    trained = [index for index, layer in enumerate(design.layers) if not isinstance(layer, AveragePool)]
    if len(trained) < 2:
        return design
    layers, active = list(design.layers), _active(design, features)
    # From the outputs back, as a channel may have been read only by one that goes.
    for feeding, reading in zip(trained[-2::-1], trained[:0:-1], strict=True):
        source, reader = layers[feeding], layers[reading]
        assert not isinstance(source, AveragePool) and not isinstance(reader, AveragePool)
        codes = reader.codes.reshape(-1, len(source.bias_codes), reader.codes.shape[-1])
        kept = active[feeding] & codes.any(axis=(0, 2))
        kept[0] |= not kept.any()
        shape = () if isinstance(reader, Dense) else reader.codes.shape[:2]
        layers[reading] = replace(reader, codes=codes[:, kept].reshape(*shape, -1, codes.shape[-1]))
        layers[feeding] = replace(source, codes=source.codes[..., kept], bias_codes=source.bias_codes[kept])
    return replace(design, layers=tuple(layers))


def _active(design: Design, features: Floats) -> list[NDArray[np.bool_]]:
    """For each layer, (channel,): whether some pattern sends a current into one of its nodes."""
    active = [np.zeros(shape[-1], bool) for shape in design.shapes[1:]]
    for first in range(0, len(features), PATTERNS_AT_ONCE):
        inputs_na = design.input_currents_na(features[first : first + PATTERNS_AT_ONCE])
        for seen, nodes in zip(active, ideal_node_currents(design, inputs_na)[1:], strict=False):
            seen |= (nodes.reshape(-1, len(seen)) > 0).any(axis=0)
        if all(seen.all() for seen in active[:-1]):
            break
    return active
