"""Random problems, and brute force on the plain model as their oracle."""

from dataclasses import replace
from itertools import cycle, product

import numpy as np

from dse.cell.model import CellModel, Mismatch, Parameter, Stage, to_code
from dse.network import AveragePool, Conv, Dense, Patterns, wire
from dse.network.evaluate import (
    CellDraws,
    Chip,
    evaluate,
    ideal_bias_na,
    margins_na,
    node_currents,
    predictions,
)
from tests.support import make_design, random_cell, random_chip, random_design, sized_cell

KINDS = (
    "dense", "deep", "single layer", "single output", "final relu", "convolution", "pruned", "dead layer",
    "zero layer", "tie", "tiny", "huge", "paper form", "rough cell", "knee",
)  # fmt: skip


def problem(kind, seed=0, patterns=6, **cell_options):
    """A design, a cell and patterns, most of which the nominal chip gets right."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    options = {"parameters": 1 + seed % 3, "shared": seed % 3, "bias": seed % 2 == 0, "limit_na": 1e60}
    if kind == "paper form":
        options["knots"] = (0.0,)
    if kind == "rough cell":
        options |= {"spread": 0.2, "residual": 0.03, "knots": (0.0, 5.0, 20.0, 40.0, 90.0)}
    if kind == "knee":
        options |= {"spread": 0.1, "knots": (-25.0, -6.0, 0.0, 2.0, 30.0)}
    cell = random_cell(seed, **options | cell_options)
    design = _design(kind, seed, rng)
    inputs_na = rng.normal(size=(patterns, design.inputs)) * design.unit_current_na
    inputs_na[0, 0], inputs_na[-1, -1] = 0.0, min(30.0, design.unit_current_na)  # on knots
    return design, cell, labelled(design, cell, inputs_na)


def labelled(design, cell, inputs_na):
    return Patterns(inputs_na, np.maximum(predictions(design, evaluate(design, cell, inputs_na)), 0))


def _design(kind, seed, rng):
    if kind == "convolution":
        layers = [
            Conv(rng.integers(-14, 15, (2, 3, 1, 2)), [3, -2], stride=(1, 2), padding=(1, 0, 1, 1)),
            AveragePool((2, 2), (2, 1)),
            Dense(rng.integers(-16, 17, (8, 3)), [0, 1, -1]),
        ]
        return make_design(layers, (4, 5, 1))
    widths = {"deep": (3, 5, 4, 5, 4, 3), "single layer": (4, 3), "single output": (4, 5, 3, 1)}
    options = {
        "single output": {"threshold": 0.2},
        "final relu": {"final_relu": True},
        "pruned": {"omit_zero_cells": True},
        "tiny": {"unit_current_na": 1e-30},
        "huge": {"unit_current_na": 1e30},
    }
    design = random_design(seed, widths.get(kind, (4, 6, 5, 3)), **options.get(kind, {}))
    layers = list(design.layers)
    if kind == "pruned":
        layers = [
            replace(layer, codes=layer.codes * (rng.random(layer.codes.shape) < 0.5)) for layer in layers
        ]
    if kind == "dead layer":
        layers[1] = Dense(-np.abs(layers[1].codes), np.full(5, -127))
    if kind == "zero layer":
        layers[seed % 3] = Dense(0 * layers[seed % 3].codes, 0 * layers[seed % 3].bias_codes)
    if kind == "tie":
        layers[2] = Dense(layers[2].codes[:, [0, 0, 1]], layers[2].bias_codes[[0, 0, 1]])
    return replace(design, layers=tuple(layers))


def gain_cell(gain=0.1, remainder=0.0, valid_sigma=5.0, limit_na=1000.0):
    """For hand-worked cases: weights of exactly code/16 · (1 + gain · z ± remainder), and ideal biases."""
    weight = to_code(np.arange(64)) / 16

    def stage(directions, low):
        slopes = np.outer(weight, [0, *directions])
        coefficients = np.stack([slopes, gain * slopes], axis=-1)
        shared, own = np.zeros((*slopes.shape, 0)), remainder * np.abs(slopes)
        return Stage(np.zeros(len(directions)), directions, coefficients, shared, own, (low, limit_na))

    stages = stage([1, -1], -limit_na), stage([1], -np.inf)
    return CellModel("gain", "paper", (Parameter("p", 1, 0.1),), [[0], [1]], *stages, valid_sigma=valid_sigma)


def sampled_currents(rng, design, cell, inputs_na, sigma, chips, input_radius_na=0.0):
    """Each layer's (chip, pattern, node), for random chips and inputs of the region."""
    runs = []
    for _ in range(chips):
        moved = inputs_na + input_radius_na * np.clip(rng.uniform(-2, 2, inputs_na.shape), -1, 1)
        runs.append(node_currents(design, cell, moved, random_chip(rng, design, cell, sigma))[1:])
    return [np.stack(layer) for layer in zip(*runs, strict=True)]


def grid_margins(design, cell, patterns, sigma, points):
    """(chip, pattern) on a grid over the dominant parameters, without residuals."""
    grid = product(np.linspace(-sigma, sigma, points), repeat=len(cell.parameters))
    outputs = [evaluate(design, cell, patterns.inputs_na, Chip(np.array(z))) for z in grid]
    return margins_na(design, np.stack(outputs), patterns.labels)


def mismatched_chip(rng, design, cell, z):
    """A chip with Gaussian mismatch in every cell and front."""

    def draws(cells, fronts):
        return CellDraws(None, rng.normal(size=cells), rng.normal(size=(fronts, 1)))

    wirings = wire(design)
    weights = tuple(draws(len(wiring.register), wiring.inputs) for wiring in wirings)
    return Chip(
        z, None, weights, tuple(draws(wiring.outputs, max(wiring.bias_fronts, 1)) for wiring in wirings)
    )


def sized_problem(seed=0, patterns=6, widths=(4, 20, 5, 3), signed_inputs=True, **cell_options):
    """With conditions, another size in each layer, and two bias fronts in the first."""
    cell, design = sized_cell(seed, **cell_options), random_design(seed, widths, signed_inputs=signed_inputs)
    layers = [replace(layer, cell_size=size) for layer, size in zip(design.layers, cycle(cell.sizes))]
    design = replace(design, layers=tuple(layers))
    inputs_na = np.random.default_rng(seed).normal(size=(patterns, design.inputs)) * design.unit_current_na
    return design, cell, labelled(design, cell, inputs_na)


def mismatch_runs(rng, design, cell, inputs_na, chip, chips):
    """The inputs and each layer's (chip, node), for one pattern and many draws of mismatch on one `chip`.

    Without `rng`, the draws are zero.
    """
    normal = rng.normal if rng else lambda size: np.zeros(size)

    def delivered(name, wiring, register, front, fronts_na, draws):
        stage = cell.stage(name, wiring.size)
        gains = cell.table(name, chip.z, chip.shared, wiring.size)[register]
        gains += stage.remainder[register] * draws.remainder[:, None]
        tables = np.dstack([gains, stage.shift[register], stage.deviations[register]])
        parts = stage.basis(fronts_na.T)[front] @ tables  # (cell, chip or 1, part)
        shared = normal(size=(fronts_na.shape[1], chips, tables.shape[2] - 3))[front]
        drawn = np.dstack([normal(size=(len(front), chips)), shared])
        along = drawn @ stage.skew_axes[register].swapaxes(1, 2)
        along = np.where(
            (fronts_na.T[front] < 0) & (stage.directions < 0).any(), along[..., 1], along[..., 0]
        )
        return parts[..., 0] + parts[..., 1] * along**2 + (parts[..., 2:] * drawn).sum(2)

    currents = [inputs_na[None]]
    for wiring, weights, biases in zip(wire(design), chip.weights, chip.biases, strict=True):
        cells = delivered(wiring.stage, wiring, wiring.register, wiring.source, currents[-1], weights)
        total = cells.T @ np.eye(wiring.outputs)[wiring.target]
        if wiring.bias_register is None or cell.bias is None:
            currents.append(total + ideal_bias_na(wiring))
        else:
            references = np.full((1, wiring.bias_fronts), wiring.bias_reference_na)
            currents.append(
                total
                + delivered("bias", wiring, wiring.bias_register, wiring.bias_front, references, biases).T
            )
    return [np.broadcast_to(layer, (chips, layer.shape[1])) for layer in currents]


def mismatch_cell(own=0.0, front=0.0, shift=0.0, **options):
    """`gain_cell`, with mismatch that is a share of each cell's current."""

    def varied(stage):
        slopes = stage.coefficients[..., 0]
        return replace(stage, mismatch=Mismatch(front * slopes[..., None], own * slopes, shift * slopes))

    return gain_cell(**{"gain": 0.0, "limit_na": 1e4, **options}).with_stages(varied)


def against(threshold_na, label, *layers):
    """One input of 100 nA, and one output."""
    layers = [Dense(codes, biases or [0] * len(codes[0])) for codes, biases in layers]
    design = make_design(layers, (1,), unit_current_na=100.0, threshold=threshold_na / 100)
    return design, Patterns(np.array([[100.0]]), np.array([label]))


UNIT = [[16]], None
