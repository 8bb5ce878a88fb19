"""The cells that hang on a whole chip's references, as training sees them: biases and digital inputs."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dse.arrays import Floats
from dse.cell.model import BIAS_BITS, CellModel, Mismatch, Stage
from dse.network import Design, wire
from dse.network.reference_errors import front_shares, mirror_errors, reach
from dse.network.wiring import WEIGHT_A_FRONT

# Of one sign, over all of a trained layer's weights, most of which are zero. It says how many fronts it gets.
USUAL_WEIGHT = 0.02


def on_references(cell: CellModel, blank: Design) -> CellModel:
    """A model `as_built`, for a whole chip like `blank`. Its digital stage takes the current of a whole word.

    It has three more shared symbols: the error of all references, and those of the two kinds of gate lines.
    """
    if cell.periphery is None:
        return cell
    first = wire(blank)[0]
    common = float(f"{mirror_errors(cell, first, True)[0]:.2g}")
    if blank.input_bits is None:
        return _on_references(cell, None, (), common, 1)
    cells = len(wire(replace(blank, storage=None, omit_zero_cells=False))[0].register) / blank.input_bits
    fronts = math.ceil(USUAL_WEIGHT * cells / WEIGHT_A_FRONT)
    return _on_references(cell, first.size, first.line_na, common, fronts)


@lru_cache(maxsize=16)
def _on_references(
    cell: CellModel, size: str | None, lines_na: tuple[float, ...], common: float, fronts: int
) -> CellModel:
    digital = cell.stage("digital", size) if lines_na else None

    def changed(stage: Stage) -> Stage:
        shares = np.zeros((len(stage.remainder), 3))
        shares[:, 0] = common * (stage is digital or len(shares) == 1 << BIAS_BITS)
        if stage is digital:
            if stage.mismatch is not None:
                sigmas = np.linalg.norm(front_shares(stage, lines_na[-1]), axis=1) / math.sqrt(fronts)
                shares[:, 1:] = np.repeat(np.diag(reach(cell) * sigmas), len(shares) // 2, axis=0)
            stage = _summed(stage, lines_na)
        return replace(stage, shared=np.dstack([stage.shared, stage.coefficients[..., :1] * shares[:, None]]))

    return cell.with_stages(changed)


def _summed(stage: Stage, lines_na: tuple[float, ...]) -> Stage:
    """The cells of all bits of a weight as one, with a knot at each word. Their fronts are left out."""
    words = np.arange(1 << len(lines_na))
    currents_na = (words[:, None] >> np.arange(len(lines_na)) & 1) * np.array(lines_na)  # (word, bit)
    words_na, basis = currents_na.sum(axis=1), stage.basis(currents_na)
    none = np.zeros((len(stage.remainder), len(words), 0))
    new = Stage(
        words_na[:-1], np.ones(len(words) - 1, np.int64), none, none, none.sum(2), (0.0, words_na[-1])
    )

    def at_words(table: Floats) -> Floats:
        return np.asarray(np.einsum("wb,rb...->rw...", basis.sum(axis=1), table))

    mismatch = cost = None
    if stage.mismatch is not None:
        mismatch = Mismatch(none, new.from_nodes(np.linalg.norm(basis @ stage.mismatch.own.T, axis=1).T))
    if stage.cost is not None:
        cells = new.from_nodes(at_words(stage.cost.cell_supply))
        cost = replace(stage.cost, front_supply=np.zeros(len(words)), cell_supply=cells)
    return replace(
        new,
        coefficients=new.from_nodes(at_words(stage.coefficients)),
        shared=new.from_nodes(at_words(stage.shared)),
        remainder=new.bound_from_nodes(at_words(stage.remainder)),
        mismatch=mismatch,
        cost=cost,
    )
