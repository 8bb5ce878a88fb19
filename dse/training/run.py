"""One training run between its chunks of steps: what is pruned, which codes it prefers, and its design."""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.data import Dataset
from dse.network import Design
from dse.network.headroom import fit_unit_current
from dse.training.compiled.problem import TailTables, pose
from dse.training.hardware.chip_tables import Tables
from dse.training.hardware.fan_out import crowds, thinned
from dse.training.hardware.whole_chip import timed
from dse.training.methods.dead import without_dead_channels
from dse.training.methods.schedule import RAMP, SETTLED, chunks, pruning_done
from dse.training.methods.start import centred, start_vector
from dse.training.settings import TrainingSettings


class Run:
    """`entries` and `tables` are replaced, never changed, so the loop can tell when to read them again."""

    def __init__(
        self,
        settings: TrainingSettings,
        steps: int,
        data: Dataset,
        cell: CellModel,
        seed: int,
        start: Design | None,
    ) -> None:
        self._settings, self._steps, self._data, self._cell, self._seed = settings, steps, data, cell, seed
        self.problem = pose(settings, data, cell, start=start)
        packing, random = self.problem.packing, np.random.default_rng(seed)
        self.entries = packing.entries()
        self.tables: Tables | TailTables | None = self.problem.tables
        if start is not None:
            self.vector = start_vector(self.problem, start, data.features)
        elif settings.method == "mismatch-aware":
            self.vector = centred(self.problem, packing.initial(random))
        else:
            self.vector = packing.initial(random)
        self.vector = np.clip(self.vector, -self.entries.limit, self.entries.limit)
        self.chunks = chunks(settings, steps, self.problem.inputs, data.labels, random)
        self.batch_size = min(settings.batch_size, len(data))
        self.curve: list[tuple[int, float]] = []
        self._crowds = crowds(packing, cell) if settings.keeps_to_fan_out else []

    def prune(self, step: int) -> None:
        """Before the chunk that starts at `step`."""
        done = pruning_done(step, self._steps)
        if self._settings.pruning:
            self.entries = self.problem.packing.pruned(
                self.entries, self.vector, self._settings.pruning * done
            )
        if self._crowds:
            self.entries = thinned(self.entries, self.vector, self._crowds, done)

    def reprice(self, step: int, squares: Floats, area_um2: float) -> None:
        """After `step` steps, with the mean `squares` of the batches' gradients."""
        codes, done = self.problem.codes, step / self._steps
        if (
            self._settings.price
            and done <= SETTLED
            and codes is not None
            and isinstance(self.tables, TailTables)
        ):
            # Fisher's information: a batch's gradient is the mean of its patterns'.
            codes.prefer_cheap_codes(
                squares * self.batch_size, min(done / RAMP, 1) * self._settings.price / area_um2
            )
            self.tables = self.tables._replace(lookup=codes.lookup)

    def weights(self) -> Floats:
        """The vector as training uses it now."""
        codes = self.problem.codes
        return self.vector if codes is None else codes.rounded(self.vector) * self.entries.present

    def design(self, weights: Floats, step: int) -> Design:
        design = self.problem.packing.design(weights)
        design = replace(design, provenance={**design.provenance, "seed": self._seed, "steps_taken": step})
        if design.storage is not None:
            design = without_dead_channels(design, self._data.features)
        design = fit_unit_current(design, self._cell, self._data.features, self._settings.headroom)
        return timed(design, self._cell, self._data.features, self._settings.unsettled)
