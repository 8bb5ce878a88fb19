"""Every fast forward pass of the cell model gives the currents of `dse.network.evaluate`."""

import numpy as np
import pytest

from dse.network.evaluate import Chip, evaluate, margins_na, node_currents
from dse.training.hardware.chip_tables import pool
from dse.training.methods.forward import chip_currents, rectified
from dse.verify import sample_chips, verify_patterns
from dse.verify.box.counterexample import Witness, witness_chip
from dse.verify.box.flattening import flatten
from dse.verify.box.relaxation import lead_weights
from dse.verify.mismatch.gradients import run_chips
from dse.verify.mismatch.search import worst_draws
from tests.support import sized_cell
from tests.training.tensors import to_tensors
from tests.training.test_forward import CASES, CELL, IMAGES, posed
from tests.verify.problems import KINDS, labelled, problem


def assert_same(found, expected, precision=1e-11):
    np.testing.assert_allclose(found, expected, rtol=0, atol=precision * np.abs(expected).max())


def trained(name):
    """A design that training's own pass has been held to."""
    cell = sized_cell(limit_na=1e6) if CASES[name].cell_sizes else CELL
    posing, design, layers, inputs = posed(CASES[name], cell)
    inputs_na, tables, chip = (
        design.input_currents_na(IMAGES.features),
        to_tensors(posing.tables),
        np.array([70]),
    )
    outputs = chip_currents(layers, inputs, tables, to_tensors(chip))[-1]
    outputs = rectified(outputs, tables.stages[-1], to_tensors(chip)) if design.final_relu else outputs
    z, shared = pool(cell, 3.0)
    expected = evaluate(design, cell, inputs_na, Chip(z[70], shared[70]))
    assert_same(outputs.numpy()[0].T * design.unit_current_na, expected, 1e-5)
    return design, cell, labelled(design, cell, inputs_na[:3])


@pytest.mark.parametrize("name", [*KINDS, "trained windows", "trained pruned", "trained sizes"])
def test_forward_passes(name):
    design, cell, patterns = problem(name, 2, 3, mismatch=0.02) if name in KINDS else trained(name.split()[1])
    inputs_na, labels, rng = patterns.inputs_na, patterns.labels, np.random.default_rng(0)

    # The sampler's: many chips on many patterns.
    samples = sample_chips(design, cell, inputs_na, 3, residuals=False)
    assert_same(samples.outputs_na, [evaluate(design, cell, inputs_na, Chip(z)) for z in samples.z])

    # The splitting search's: one chip inside a kernel.
    result = verify_patterns(design, cell, patterns, [2], budget=1)
    for pattern, found_na in enumerate(result.levels[0].found_margins_na):
        chip = witness_chip(result.network, result.levels[0].witness(result.network, patterns, pattern))
        outputs = evaluate(design, cell, inputs_na[[pattern]], chip)
        expected = margins_na(design, outputs, labels[[pattern]])[0]
        assert found_na == pytest.approx(expected, abs=1e-9 * np.abs(outputs).max())

    # That of the gradients: each chip on its own pattern, with mismatch.
    network, rivals = flatten(design, cell, mismatch=True), np.zeros(3, int)
    chips = (
        inputs_na,
        rng.uniform(-1, 1, (3, network.symbols)),
        rng.integers(-1, 2, (3, network.nodes), np.int8),
    )
    _, draws = worst_draws(network, *chips, labels, rivals, 2.0)
    run = run_chips(network, *chips, lead_weights(network, labels, rivals), draws)
    for pattern, (currents, symbols, signs) in enumerate(zip(*chips, strict=True)):
        chip = witness_chip(network, Witness(symbols, currents, signs, labels[pattern], 2.0, 0))
        expected = np.hstack(node_currents(design, cell, currents[None], chip))[0]
        assert_same(np.vstack(run.currents_na)[:, pattern], expected)
