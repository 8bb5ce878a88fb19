"""Random cell models, designs and chips for property tests, and a way to run `dse` as a user does."""

import math
import os
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from dse.cell.model import (
    SUPPLY,
    TEMPERATURE,
    CellModel,
    Mismatch,
    Parameter,
    Size,
    Stage,
    StageCost,
    monomial_exponents,
    to_code,
)
from dse.data import Preprocessing
from dse.network import CellRef, Dense, Design, wire
from dse.network.evaluate import CellDraws, Chip

SIZED_DESIGNS = Path(__file__).parent / "fixtures" / "v3" / "models"


def run_dse(*arguments, cwd=None, env=None, timeout=600):
    command = [sys.executable, "-m", "dse", *map(str, arguments)]
    environment = {**os.environ, "COLUMNS": "200", **(env or {})}
    return subprocess.run(command, cwd=cwd, env=environment, timeout=timeout, capture_output=True, text=True)


def assert_refused(result, *words):
    """One message that holds `words`, a non-zero exit and no traceback."""
    assert result.returncode != 0, result.stdout
    assert "Traceback" not in result.stderr, result.stderr
    for word in words:
        assert word in result.stderr, result.stderr


def cut_in_half(path):
    """Gives what the file held. It is replaced, as a process may have it mapped."""
    whole = path.read_bytes()
    path.unlink()
    path.write_bytes(whole[: len(whole) // 2])
    return whole


def random_cell(
    seed=0, *, parameters=2, knots=(0.0, 30.0, 120.0), spread=0.04, shared=2, residual=0.004,
    mismatch=0.0, bias=True, limit_na=2000.0,
):  # fmt: skip
    """A made-up cell near code/16. `spread`, `residual` and `mismatch` are relative to the weight.

    Only the hidden stage gets the negative `knots`.
    """
    rng = np.random.default_rng(seed)
    exponents = monomial_exponents(parameters, 3)
    by_degree = spread * 0.15 ** (exponents.sum(axis=1) - 1.0)
    by_degree[0] = spread
    trend = rng.normal(size=len(exponents))

    def stage(bits, signed):
        weight = to_code(np.arange(1 << bits), bits) / 16
        own = [knot for knot in knots if knot >= 0 or (bits == 6 and not signed)]
        directions = np.repeat([1, -1] if signed else [1], len(own))
        knots_na = np.tile(own, 1 + signed)
        ideal = np.outer(weight, np.r_[0.0, np.where(knots_na == 0, directions, 0.0)])
        shape = np.outer(weight, np.r_[1.0, directions * np.where(knots_na == 0, 1.0, -0.3)])
        scatter = 0.3 * rng.normal(size=(*shape.shape, len(exponents)))
        lopsided = np.where(weight < 0, 0.6, 1.0)[:, None, None]
        coefficients = shape[..., None] * by_degree * (trend * lopsided + scatter)
        coefficients[..., 0] += ideal
        size = np.abs(ideal) + np.eye(1, shape.shape[1]) * 2.0
        sided = np.r_[0.0, directions] if signed else 1.0
        shift = min(mismatch, 0.3) ** 2 / 2 * np.sign(weight)[:, None] * size * sided
        return Stage(
            knots_na,
            directions,
            coefficients,
            residual * shape[..., None] * rng.normal(size=(*shape.shape, shared)),
            residual * size,
            (-limit_na if signed else -math.inf if bits == 6 else 0.0, limit_na),
            Mismatch(mismatch * ideal[..., None], mismatch * size, shift if mismatch > 1e-6 else None)
            if mismatch
            else None,
            StageCost(3, 22, 1.0, 5.0, np.zeros(shape.shape[1]), np.abs(ideal)),
        )

    return CellModel(
        name="random",
        form="piecewise",
        parameters=tuple(Parameter(f"p{index}", 1.0, 0.1) for index in range(parameters)),
        exponents=exponents,
        input=stage(6, True),
        hidden=stage(6, False),
        bias=stage(8, False) if bias else None,
        valid_sigma=4.0,
        supply_v=1.2,
        covers_builds=True,
    )


def sized_cell(seed=0, *, parameters=2, mismatch=0.02, shared=1, fan_out=64, **options):
    """A made-up cell with conditions and three sizes, of which each has its own knots and shared symbols."""
    options.setdefault("spread", 0.01)
    sizes = {}
    for index, name in enumerate(("small", "medium", "large")):
        knots = (0.0, 30.0 + 10 * index, 120.0, 300.0)[: 3 + index % 2]
        own = {"parameters": parameters + 2, "knots": knots, "mismatch": mismatch * 2 ** (1 - index)}
        cell = random_cell([seed, index], shared=shared, **own, **options)
        padding = [(0, 0), (0, 0), (index * shared, (2 - index) * shared)]
        stages = {
            key: replace(stage, shared=np.pad(stage.shared, padding), fan_out=fan_out)
            for key, stage in cell.stages.items()
        }
        sizes[name] = Size({"scale": 2.0**index}, **stages)
    ranges = Parameter.spanning(TEMPERATURE, -40, 85), Parameter.spanning(SUPPLY, 1.14, 1.26)
    return replace(
        cell,
        parameters=(*cell.parameters[:parameters], *ranges),
        sizes=sizes,
        default_size="medium",
        **sizes["medium"].stages,
    )


def make_design(layers, input_shape, *, cell=None, unit_current_na=50.0, **options):
    shape = tuple(input_shape)
    for layer in layers:
        shape = layer.output_shape(shape)
    options.setdefault("classes", tuple(str(index) for index in range(max(2, math.prod(shape)))))
    options.setdefault("preprocessing", Preprocessing.identity(math.prod(input_shape)))
    reference = CellRef.of(cell) if cell else CellRef("random", "0" * 64)
    return Design(tuple(layers), tuple(input_shape), unit_current_na, cell=reference, **options)


def random_design(seed=0, widths=(4, 8, 3), **options):
    rng = np.random.default_rng(seed)
    layers = [
        Dense(np.clip(np.round(rng.normal(0, 22 / n**0.5, (n, m))), -31, 31), rng.integers(-16, 17, m))
        for n, m in pairwise(widths)
    ]
    return make_design(layers, widths[:1], **options)


def random_chip(rng, design, cell, sigma=3.0):
    """A chip inside the box, with every residual drawn; about half of all symbols sit on a face."""

    def symbols(count):
        return np.clip(rng.uniform(-2, 2, count), -1, 1)

    wirings = wire(design)
    return Chip(
        cell.radius(sigma) * symbols(len(cell.parameters)),
        symbols(cell.shared_symbols),
        tuple(CellDraws(symbols(len(wiring.register))) for wiring in wirings),
        tuple(CellDraws(symbols(wiring.outputs)) for wiring in wirings),
    )


def lean_design(*codes, bias=0, **settings):
    """Dense layers with these codes (input, output), wired unless `settings` say otherwise."""
    kernels = [np.array(each) for each in codes]
    layers = tuple(Dense(kernel, np.full(kernel.shape[1], bias)) for kernel in kernels)
    inputs, classes = len(kernels[0]), tuple(map(str, range(max(kernels[-1].shape[1], 2))))
    settings = {"unit_current_na": 400.0, "storage": "wired", "signed_inputs": False} | settings
    preprocessing, cell = Preprocessing.identity(inputs), CellRef("lean", "")
    return Design(layers, (inputs,), preprocessing=preprocessing, classes=classes, cell=cell, **settings)
