"""`Experiment`: what a sweep is asked to do (docs/experiments.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from dse.cell.quantities import Span
from dse.data import DataSource
from dse.scoring import metrics
from dse.scoring.metrics import Constraint, Objective
from dse.search.experiment.space import TABLES, Space, table_of
from dse.search.experiment.versions import DEFAULTS, FORMAT_VERSION, Defaults

MAX_TRIALS = 100_000
Sampler = Literal["gp", "tpe", "nsga2", "random", "grid"]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Search(Table):
    sampler: Sampler = "tpe"
    objectives: Annotated[list[str], Field(min_length=1, max_length=4)] | None = None
    early_stopping: bool = True
    timeout_s: float = Field(1800.0, gt=0, le=1e6)
    finalists: int = Field(3, ge=0, le=100)
    balanced: bool = False
    default_space: bool = True


class Scoring(Table):
    sigmas: list[Annotated[float, Field(gt=0)]] = Field([1.0, 2.0, 3.0], min_length=1, max_length=16)
    folds: int = Field(1, ge=1, le=100)
    seeds: int = Field(1, ge=1, le=100)
    boxes: int | None = Field(None, ge=1, le=10**7)
    yield_target: float | None = Field(None, gt=0, le=1)
    yield_drop: float | None = Field(None, ge=0, lt=1)
    yield_chips: int = Field(500, ge=10, le=10**6)

    @model_validator(mode="after")
    def _check(self) -> "Scoring":
        if self.yield_target is not None and self.yield_drop is not None:
            raise ValueError("give yield_target or yield_drop, not both")
        if len(set(map(metrics.verified_metric, self.sigmas))) < len(self.sigmas):
            raise ValueError("sigmas names a level twice")
        return self

    @property
    def has_yield(self) -> bool:
        return self.yield_target is not None or self.yield_drop is not None

    @property
    def repeats(self) -> bool:
        return self.folds > 1 or self.seeds > 1

    @property
    def scores(self) -> list[str]:
        """The metrics that depend on the luck of a training run, and so have a mean over repeats."""
        unasked = () if self.has_yield else (metrics.YIELD, metrics.MISMATCH_YIELD)
        merits = (each for each in metrics.catalogue(self.sigmas) if each.direction == "max")
        return [each.name for each in merits if each.name not in unasked]


class Signoff(Table):
    samples: int = Field(30, ge=1, le=10**5)
    patterns: int = Field(20, ge=1)
    mismatch: bool = False
    timing_steps: int = Field(2, ge=0, le=1000)


@dataclass(frozen=True)
class Experiment:
    """`space` includes the cell. A cell or data file is named by its absolute path.

    What is `left_open` holds a stand-in until the data is loaded; `plan.prepare` then fills it in.
    """

    name: str
    data: DataSource
    space: Space
    cell_origins: dict[str, str]  # by the value that `space` has for the cell
    trials: int
    seed: int
    description: str
    search: Search
    scoring: Scoring
    constraints: tuple[Constraint, ...]
    signoff: Signoff | None
    version: int = FORMAT_VERSION  # of the format, which decides the defaults
    conditions: Mapping[str, Span] = field(default_factory=dict)  # those that narrow the cells'
    given: Space = field(default_factory=dict)  # the settings that the file states
    left_open: frozenset[str] = frozenset()
    # By key, the store's copy of each model that it may go on with: a built-in one, or an earlier release's.
    begun_cells: Mapping[str, Path] = field(default_factory=dict, compare=False)

    def with_search(self, **changes: Any) -> "Experiment":
        search, settled = Search(**self.search.model_dump() | changes), {f"search.{key}" for key in changes}
        return replace(self, search=search, left_open=self.left_open - settled)

    @property
    def defaults(self) -> Defaults:
        return DEFAULTS[self.version]

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """With folds or seeds, a sweep goes by the mean of each score."""
        averaged = self.scoring.scores if self.scoring.repeats else []
        names = self.search.objectives or []
        return tuple(Objective(metrics.MEAN_PREFIX + name if name in averaged else name) for name in names)

    @property
    def limits(self) -> tuple[Constraint, ...]:
        """The constraints. One on a score also holds for its mean, which ranks."""
        averaged = self.scoring.scores if self.scoring.repeats and self.defaults.limit_means else []
        return metrics.with_means(self.constraints, averaged)

    def tables(self) -> dict[str, Any]:
        """The file's content with every default filled in, and without the names of its data files.

        What version 1 lacked is there only if it is set, so that a stored sweep still equals its file.
        """
        tables: dict[str, Any] = {
            "format_version": self.version,
            "description": self.description,
            "trials": self.trials,
            "seed": self.seed,
            "cell": self.space["cell"].plain(),
            "data": self.data.settings(),
            "conditions": {key: list(span) for key, span in self.conditions.items()},
        }
        for title in TABLES:
            tables[title] = {key: each.plain() for key, each in self.space.items() if table_of(key) == title}
        # The space itself is here, so it does not matter how it came about.
        unset = {"default_space", *["balanced"] * (not self.search.balanced)}
        return {key: value for key, value in tables.items() if value not in (None, {})} | {
            "search": self.search.model_dump(exclude=unset),
            "scoring": self.scoring.model_dump(),
            "constraints": {each.metric: {"min": each.least, "max": each.most} for each in self.constraints},
            "signoff": self.signoff and self.signoff.model_dump(),
        }
