"""Random designs that mix sizes, storage, kinds of inputs and convolutions."""

import numpy as np

from dse.cell.circuit.placing import circuit_of
from dse.network.layers import AveragePool, Conv, Dense
from tests.support import make_design


def sparse_codes(rng, shape, share, step=2):
    """Mostly small, as training leaves them."""
    magnitudes = step * np.minimum(rng.geometric(0.35 * step / 2, shape), 16 // step)
    return magnitudes * rng.choice([-1, 1], shape) * (rng.random(shape) < share)


def mixed_design(seed, cell, scale=1.0):
    """The seed steps through the kinds. `scale` multiplies the layers' widths."""
    rng = np.random.default_rng([seed, 24])
    storage = ("wired", "wired", "latch", "wired", "external")[seed % 5]
    bits = (None, 1, 2, None, 3, 2, None)[seed % 7] if cell.periphery else None
    sizes, step = list(circuit_of(cell).settings.sizes) or [None], 1 if seed % 4 == 3 else 2
    scale /= 1 if storage == "wired" else 2.5

    def wide(low, high):
        return max(2, round(rng.integers(low, high) * scale))

    def options():
        return {"cell_size": sizes[rng.integers(len(sizes))], "branches": 31 if step == 1 else 30}

    def dense(inputs, outputs):
        codes = sparse_codes(rng, (inputs, outputs), rng.uniform(0.3, 0.9), step)
        codes[rng.integers(inputs, size=outputs), np.arange(outputs)] = 4  # so that every node has a cell
        return Dense(codes, rng.integers(-20, 21, outputs), **options())

    if seed % 3 == 2:
        side, filters = 2 * max(1, round(1.6 * scale**0.5)), int(rng.integers(1, 3))
        shape, kernel = (side + 1, side + 1, 1), sparse_codes(rng, (2, 2, 1, filters), 1.0, step)
        layers = [Conv(kernel, rng.integers(-9, 10, filters), **options()), AveragePool()]
        layers.append(dense(filters * (side // 2) ** 2, int(rng.integers(1, 4))))
    else:
        widths = [wide(3, 10), *(wide(2, 7) for _ in range(rng.integers(0, 3))), int(rng.integers(1, 5))]
        shape, layers = widths[:1], list(map(dense, widths, widths[1:]))
    signed = bool(cell.signed_inputs and seed % 2)
    return make_design(
        layers, shape, cell=cell, storage=storage, signed_inputs=signed, input_bits=bits, name=f"mixed{seed}"
    )
