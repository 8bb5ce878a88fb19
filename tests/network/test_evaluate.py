import numpy as np
import pytest
from scipy.signal import correlate

from dse.cell.model import to_register
from dse.network import AveragePool, Conv, Dense, wire
from dse.network.evaluate import evaluate, evaluate_ideal, margins_na, predictions
from tests.support import make_design, random_cell, random_chip, random_design


def test_hand_worked_network():
    layers = [Dense([[16, -8], [4, 31]], [16, -32]), Dense([[-16], [8]], [1], bias_step=0.5)]
    design = make_design(layers, (2,), unit_current_na=100.0)
    # Hidden sums: 100 − 10 + 100 = 190 and −50 − 77.5 − 200 < 0. Output: −190 + 50.
    assert evaluate_ideal(design, [[100.0, -40.0]]).tolist() == [[-140.0]]
    rectified = make_design(layers, (2,), unit_current_na=100.0, final_relu=True)
    assert evaluate_ideal(rectified, [[100.0, -40.0]]).tolist() == [[0.0]]


def test_convolution_and_pooling_match_scipy():
    rng = np.random.default_rng(0)
    conv = Conv(rng.integers(-31, 32, (3, 2, 2, 3)), [5, -7, 0], stride=(2, 1), padding=(1, 1, 0, 1))
    design = make_design([conv, AveragePool()], (7, 6, 2), unit_current_na=16.0)
    image = rng.normal(0, 30, (7, 6, 2))
    padded = np.pad(image, [(1, 1), (0, 1), (0, 0)])
    maps = np.concatenate([correlate(padded, conv.codes[..., f] / 16, "valid") for f in range(3)], -1)
    pooled = np.maximum(maps[::2] + conv.bias_codes, 0).reshape(2, 2, 3, 2, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(evaluate_ideal(design, image.reshape(1, -1))[0], pooled.ravel(), atol=1e-9)


def test_chip_matches_the_formula_cell_by_cell():
    rng = np.random.default_rng(1)
    cell, design = random_cell(1), random_design(1, (3, 4, 2))
    chip, signal = random_chip(rng, design, cell), rng.normal(0, 100, 3)
    inputs = signal[None]

    def delivered(stage, register, current, eta):
        hinges = [
            1,
            *(max(d * current - t, 0) for d, t in zip(stage.directions, stage.knots_na, strict=True)),
        ]
        terms = [np.prod(chip.z**powers) for powers in cell.exponents]
        gains = stage.coefficients[register] @ terms + stage.shared[register] @ chip.shared
        return (gains + eta * stage.remainder[register]) @ hinges

    for layer, stage, own, own_bias in zip(
        design.layers, (cell.input, cell.hidden), chip.weights, chip.biases, strict=True
    ):
        etas = own.remainder.reshape(layer.codes.T.shape)
        signal = [
            sum(delivered(stage, to_register(c), signal[i], etas[j, i]) for i, c in enumerate(column))
            + delivered(cell.bias, to_register(layer.bias_codes[j], 8), 50.0, own_bias.remainder[j])
            for j, column in enumerate(layer.codes.T)
        ]
    np.testing.assert_allclose(evaluate(design, cell, inputs, chip)[0], signal)


@pytest.mark.parametrize(("omit", "cells"), [(False, 4), (True, 1)])
def test_zero_weights_have_cells_unless_omitted(omit, cells):
    design = make_design([Dense([[0, 3], [0, 0]], [0, 0])], (2,), omit_zero_cells=omit)
    assert len(wire(design)[0].register) == cells


def test_ties_and_nan_are_no_wins():
    outputs = np.array([[1.0, 2.0, 0.0], [2.0, 2.0, 0.0], [np.nan, 1.0, 0.0], [0.0, np.inf, 0.0]])
    assert predictions(random_design(), outputs).tolist() == [1, -1, -1, -1]
    assert margins_na(random_design(), outputs[:2], np.array([2, 0])).tolist() == [-2.0, 0.0]


def test_single_output_is_compared_with_its_threshold():
    design = random_design(widths=(2, 1), threshold=0.5)
    assert predictions(design, np.array([[24.0], [25.0], [26.0]])).tolist() == [0, -1, 1]
