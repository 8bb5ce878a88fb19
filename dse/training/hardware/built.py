"""The cell model as training sees it, before the loads of a design are known."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dse.arrays import Ints
from dse.cell.model import CellModel, Stage
from dse.cell.stage import OFFSET, SWITCHES

SKEW = 1.0  # shifts that join σ. At 3 σ, one cell alone would need 8/3 of them, and a sum of eight cells one


@lru_cache(maxsize=8)
def as_built(cell: CellModel, wired: bool, mismatch: bool) -> CellModel:
    """For one kind of storage. It is no basis for a proof: the sizes share their residual symbols here.

    Training counts mismatch by its mean and its σ. So the mean's shift joins the tables, half as a change and
    half as a remainder, as the proof gives no credit for it. The skew widens σ.
    """
    symbols = max(len(_used(stage)) for _, _, stage in cell.all_stages())

    def built(stage: Stage) -> Stage:
        amounts = {SWITCHES: (not wired, not wired), OFFSET: (0.0, mismatch)}
        used = _used(stage)
        new = replace(stage.loaded(np.arange(len(stage.remainder)), amounts), cost=stage.cost)
        new = replace(new, shared=np.pad(new.shared[..., used], [(0, 0), (0, 0), (0, symbols - len(used))]))
        if not mismatch or new.mismatch is None:
            return new
        shift_na, deviations = np.abs(new.at_nodes(new.shift)), new.at_nodes(new.deviations)
        sigma_na = np.maximum(np.linalg.norm(deviations, axis=2), 1e-30)
        wider = new.from_nodes(deviations * (1 + SKEW * shift_na / sigma_na)[..., None])
        coefficients = new.coefficients.copy()
        coefficients[..., 0] += new.shift / 2
        return replace(
            new,
            coefficients=coefficients,
            remainder=new.remainder + new.bound_from_nodes(shift_na / 2),
            mismatch=replace(new.mismatch, own=wider[..., 0], front=wider[..., 1:], shift=None),
        )

    return cell.with_stages(built, narrowed_from=cell.sha256)


def _used(stage: Stage) -> Ints:
    tables = [
        stage.shared,
        *(effect.shared for effect in stage.effects.values() if effect.shared is not None),
    ]
    return np.flatnonzero(np.any(tables, axis=(0, 1, 2)))
