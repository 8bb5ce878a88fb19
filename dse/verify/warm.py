"""Compile the kernels, or load them from the cache, ahead of the work that is timed."""

from functools import cache

import numpy as np

from dse.cell import CellModel, Mismatch, Parameter, Stage
from dse.data import Preprocessing
from dse.network import CellRef, Dense, Design
from dse.progress import waiting
from dse.verify.box.flattening import flatten
from dse.verify.box.gaussians import gaussians
from dse.verify.box.relaxation import Relaxation, margin_objectives, prepare_inputs
from dse.verify.mismatch.bound import TailBound
from dse.verify.monte_carlo import sample_chips
from dse.verify.region import Region


def warm_up() -> None:
    """Call this before starting worker processes, or on a fresh install each of them compiles."""
    compile_bounds()
    compile_tails()
    compile_sampling()


@cache
@waiting("Compiling the verifier, once for this installation")
def compile_bounds() -> None:
    network, inputs_na = flatten(*_one_cell()), np.zeros((1, 1))
    relaxation = Relaxation(network, Region.at(network.cell, 1.0))
    relaxation.node_bounds(prepare_inputs(network, inputs_na), np.arange(1), relaxation.whole_box(inputs_na))


@cache
@waiting("Compiling the proof with mismatch, once for this installation")
def compile_tails() -> None:
    network = flatten(*_one_cell(), mismatch=True)
    tail = TailBound(network, Region.at(network.cell, 1.0), gaussians(network))
    tail.risk(np.zeros((1, 2, 2)), margin_objectives(network, np.ones(1, np.int64)), np.ones((1, 1)))


@cache
@waiting("Compiling the Monte Carlo, once for this installation")
def compile_sampling() -> None:
    sample_chips(*_one_cell(), np.zeros((1, 1)), chips=1)


def _one_cell() -> tuple[Design, CellModel]:
    """The smallest problem: the kernels' types do not depend on sizes."""
    zero, one = np.zeros((64, 2)), np.ones((1, 1), np.int64)
    stage = Stage(
        np.zeros(1),
        one[0],
        zero[..., None],
        np.zeros((64, 2, 0)),
        zero,
        (0.0, 1.0),
        Mismatch(zero[..., None], zero),
    )
    cell = CellModel("empty", "paper", (Parameter("p", 0.0, 1.0),), 0 * one, stage, stage)
    layers = (Dense(one, one[0]),)
    return Design(layers, (1,), 1.0, Preprocessing.identity(1), ("0", "1"), CellRef("empty", "")), cell
