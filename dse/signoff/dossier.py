"""All that a package says of a design: its proofs, its yields and its simulations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.cell import CellModel
from dse.layout.chip import ChipLayout
from dse.network import Patterns
from dse.progress import Progress
from dse.scoring.decision import Decision
from dse.scoring.scorer import Scorer
from dse.signoff.dies import Conditions
from dse.signoff.history import Check
from dse.signoff.period import slow_chips
from dse.signoff.power_up import simulate_power_up
from dse.signoff.result import Simulation
from dse.signoff.simulate import kit_of, simulate_design
from dse.signoff.timing import simulate_timing
from dse.verify import VERIFIED
from dse.verify.preparation import SIGMAS

SIMULATED_PATTERNS, TIMED_PATTERNS = 6, 2


@dataclass(frozen=True, eq=False)
class Dossier:
    """The scorer's cell is `whole_cell` over the package's conditions, and its levels rise."""

    scorer: Scorer
    whole_cell: CellModel
    data_name: str
    simulation: Simulation | None  # this export's own
    checks: Sequence[Check]  # all that this machine has run on the design
    decision: Decision | None
    layout: ChipLayout | None = None

    @property
    def wake_us(self) -> float | None:
        """The longest of any chip that was simulated from power-up."""
        return max((check.wake_us for check in self.checks if check.wake_us is not None), default=None)

    @property
    def hashes(self) -> dict[str, str]:
        design, cell, data = self.scorer.design, self.scorer.cell, self.scorer.data
        keys = "circuit", "kit", "samples", "mismatch_samples"
        known = {key: cell.provenance.get(f"{key}_sha256") for key in keys}
        own = {"design": design.sha256, "cell_model": cell.sha256, "patterns": data.sha256}
        return own | {key: str(value) for key, value in known.items() if value}


def levels_of(cell: CellModel) -> list[float]:
    """The usual σ levels, which end where the model does."""
    return sorted({min(float(sigma), cell.valid_sigma) for sigma in SIGMAS})


def simulate_tightest(scorer: Scorer, samples: int, progress: Progress | None) -> Simulation:
    """Drawn chips on the verified patterns of least margin, and a transient of the typical one."""
    design, cell, data = scorer.design, scorer.cell, scorer.patterns
    level = scorer.proof(mismatch=False).levels[-1]
    rows = np.lexsort((level.found_margins_na, level.verdicts != VERIFIED))
    if cell.periphery:  # the transients take the first two, and a class pin must change between them
        other = rows[data.labels[rows] != data.labels[rows[0]]][:1]
        rows = np.array(list(dict.fromkeys([rows[0], *other, *rows])))
    rows = rows[:SIMULATED_PATTERNS]
    patterns = Patterns(data.inputs_na[rows], data.labels[rows])
    simulation = simulate_design(
        design,
        cell,
        patterns,
        samples=samples,
        sigmas=levels_of(cell),
        pattern_numbers=(rows + 1).tolist(),
        progress=progress,
    )
    first, numbers = patterns.first(TIMED_PATTERNS), simulation.pattern_numbers[:TIMED_PATTERNS]
    timing = simulate_timing(design, cell, first, pattern_numbers=numbers, progress=progress)
    return replace(simulation, timing=timing)


def simulate_slowest(scorer: Scorer, tightest: Simulation, progress: Progress | None) -> Simulation:
    """A whole chip at the slow corners, from power-up, on the first patterns of `tightest`."""
    design, cell, patterns = scorer.design, scorer.cell, tightest.patterns.first(TIMED_PATTERNS)
    chips, numbers = slow_chips(kit_of(cell), Conditions.of(cell)), tightest.pattern_numbers[:TIMED_PATTERNS]
    simulation = simulate_design(
        design,
        cell,
        patterns,
        samples=chips,
        sigmas=levels_of(cell),
        pattern_numbers=numbers,
        progress=progress,
    )
    return replace(simulation, power_up=simulate_power_up(design, cell, patterns, chips, progress=progress))
