"""Keep a layer within the number of cells on one front that its cell model covers."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import CellModel
from dse.errors import DseError
from dse.network import AveragePool, Conv, Dense, Design
from dse.network.layers import Shape
from dse.training.compiled.weight_vector import Entries, Packing, Window, stages_of

Crowd = tuple[Ints, int]  # where the weights on one front lie in the vector, and how many may stay


def zeros_have_cells(design: Design) -> bool:
    return not design.omit_zero_cells and design.storage != "wired"


def check_fan_out(blank: Design, cell: CellModel) -> None:
    """Refuse a design that no training can bring within the model's fan-out."""
    layers = zip(blank.layers, blank.shapes, stages_of(blank), strict=False)
    for number, (layer, shape, stage) in enumerate(layers, 1):
        limit = cell.stage(*stage).fan_out
        if limit is None or isinstance(layer, AveragePool) or not zeros_have_cells(blank):
            continue
        most = max(map(len, _on_fronts(layer, shape))) * layer.codes.shape[-1]
        if most > limit:
            raise DseError(
                f"Layer {number} puts {most} cells on one front, but the cell model '{cell.name}' covers a "
                f"fan-out of {limit}. Use fewer neurons or filters; or use pruning or wired weights, with "
                "which training leaves out the smallest weights."
            )


def crowds(packing: Packing, cell: CellModel) -> list[Crowd]:
    """The fronts that would have too many cells if every weight had one."""
    blank, found = packing.blank, []
    for (layer, _, kernel, _), shape, stage in zip(
        packing.parts, blank.shapes, stages_of(blank), strict=False
    ):
        limit = cell.stage(*stage).fan_out
        if limit is not None and not isinstance(layer, AveragePool):
            rows = kernel.reshape(-1, kernel.shape[-1])
            fronts = (taps for taps in _on_fronts(layer, shape) if len(taps) * rows.shape[1] > limit)
            found += [(rows[taps].ravel(), limit) for taps in fronts]
    return found


def thinned(entries: Entries, vector: Floats, crowded: list[Crowd], done: float) -> Entries:
    """Without the share `done` of each crowded front's excess: its smallest weights."""
    present = entries.present.copy()
    for places, limit in crowded:
        order = np.lexsort((np.abs(vector[places]), present[places]))
        present[places[order[: round(done * (len(places) - limit))]]] = 0
    return entries._replace(present=present, trainable=entries.trainable * present)


def _on_fronts(layer: Dense | Conv, shape: Shape) -> list[Ints]:
    """The rows of the kernel (fan-in, width) that one front feeds: each such set once, the largest first."""
    if isinstance(layer, Dense):
        return list(np.arange(len(layer.codes))[:, None])
    window = Window(shape, layer.codes.shape[:2], layer.stride, layer.padding)
    fan_in, positions = window.sources().shape
    sets = np.unique(window.readers() // positions, axis=0)
    return sorted((taps[taps < fan_in] for taps in sets), key=len, reverse=True)
