"""The chips to simulate: drawn from the process, at the kit's corners, or at a counterexample's corner."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.errors import DseError, suggest
from dse.spice.control import Die
from dse.spice.kit import CORNERS, Kit

_STREAM = 7  # apart from those of characterization, so that no chip here was fitted to


@dataclass(frozen=True, eq=False)
class Chips:
    names: tuple[str, ...]
    dies: tuple[Die, ...]
    drawn: bool  # from the process, so that their spread and their yield mean something

    @property
    def mismatch(self) -> bool:
        return self.dies[0].mismatch_seed is not None

    def z(self, kit: Kit, cell: CellModel) -> Floats:
        """(chip, dominant parameter), in σ."""
        values = np.array([die.process for die in self.dies])[:, _columns(kit, cell)]
        z = (values - [p.nominal for p in cell.parameters]) / [p.sigma for p in cell.parameters]
        return np.round(z, 9)  # a chip that was placed on a face of the box stays on it


def drawn_chips(kit: Kit, count: int, seed: int, mismatch: bool) -> Chips:
    """More chips of one seed begin with the same ones."""
    if count < 1:
        raise DseError(f"The number of samples must be at least 1, not {count}.")
    values = kit.values(np.random.default_rng([seed, _STREAM]).standard_normal((count, len(kit.parameters))))
    dies = [Die(row, (seed, _STREAM, chip, 1) if mismatch else None) for chip, row in enumerate(values)]
    return Chips(tuple(str(chip + 1) for chip in range(count)), tuple(dies), drawn=True)


def corner_chips(kit: Kit, names: Sequence[str]) -> Chips:
    for name in names:
        if name not in CORNERS:
            raise DseError(
                f"The kit has no corner '{name}', only {', '.join(CORNERS)}. {suggest(name, CORNERS)}"
            )
    return Chips(tuple(names), tuple(Die(kit.corners[name]) for name in names), drawn=False)


def placed_chip(kit: Kit, cell: CellModel, z: Floats) -> Chips:
    """The chip whose dominant parameters are z (dominant parameter,), and all others nominal."""
    values = kit.nominal.copy()
    values[_columns(kit, cell)] = [p.nominal + p.sigma * at for p, at in zip(cell.parameters, z, strict=True)]
    return Chips(("counterexample",), (Die(values),), drawn=False)


def _columns(kit: Kit, cell: CellModel) -> list[int]:
    for parameter in cell.parameters:
        if parameter.name not in kit.parameters:
            raise DseError(f"The cell model's parameter '{parameter.name}' is not one of this process kit's.")
    return [kit.parameters.index(parameter.name) for parameter in cell.parameters]
