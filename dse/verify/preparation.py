"""What verdicts and enclosures have in common before the work starts."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dse.cell import CellModel
from dse.errors import DseError, suggest
from dse.network import Design
from dse.verify.box.flattening import Network, flatten
from dse.verify.region import Region, check_count, check_mismatch, checked_radius, regions

METHODS = ("split", "polyzonotope", "zonotope")
SIGMAS = (1.0, 2.0, 3.0)
BUDGET = 1000


def prepare(
    design: Design,
    cell: CellModel,
    sigmas: Sequence[float],
    method: str,
    input_radius_na: ArrayLike,
    mismatch: bool,
    budget: int,
) -> tuple[Network, list[Region]]:
    """With `mismatch`, the regions have a symbol for that of each summing node."""
    if method not in METHODS:
        raise DseError(
            f"The method is one of {', '.join(METHODS)}; not '{method}'. {suggest(str(method), METHODS)}"
        )
    check_count(budget, "The budget")
    check_mismatch(cell, mismatch)
    network, radius_na = flatten(design, cell, mismatch), checked_radius(design, input_radius_na)
    return network, regions(cell, sigmas, radius_na, mismatch * (network.nodes - design.lines))
