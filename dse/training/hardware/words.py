"""Digital inputs as training sees them: the cells of all bits of a weight, as one cell over the word."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel, Mismatch, Stage
from dse.network import Design


def over_words(cell: CellModel, blank: Design) -> CellModel:
    """A model `as_built`, whose digital stage takes the current that a whole word of `blank` stands for."""
    if blank.input_bits is None:
        return cell
    return _over_words(cell, blank.layers[0].cell_size, tuple(blank.line_currents_na))


@lru_cache(maxsize=8)
def _over_words(cell: CellModel, size: str | None, lines_na: tuple[float, ...]) -> CellModel:
    digital = cell.stage("digital", size)
    return cell.with_stages(lambda stage: _summed(stage, lines_na) if stage is digital else stage)


def _summed(stage: Stage, lines_na: tuple[float, ...]) -> Stage:
    """It has a knot at each word, where it is exact. Its fronts serve all inputs, so they are left out."""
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
