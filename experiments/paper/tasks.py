"""The paper's four tasks, the figures that it reports for them, and networks trained for them."""

from dataclasses import dataclass, replace
from functools import cache

from dse.cell import CellModel, load_cell
from dse.data import DataSource, Splits
from dse.network import CellRef, Design, Patterns, to_patterns
from dse.training import Architecture, Convolution, TrainingSettings, train
from dse.training.settings import Method

SIGMAS = (1.0, 2.0, 3.0)
PAPER_CELL = "compact-paper"
ONE_SYMBOL = "compact-paper, one symbol"


@dataclass(frozen=True)
class Effort:
    """The study's sizes. `reproduce.py --help` explains each."""

    seeds: int
    mnist_seeds: int
    scored: int
    boxes: int
    chips: int
    patterns: int
    mnist_chips: int
    mnist_patterns: int
    mismatch_chips: int


@dataclass(frozen=True)
class Published:
    """From another circuit, whose sizes and coefficients are unpublished, and from other machines."""

    patterns: int
    accuracies: tuple[float, float, float, float]  # nominal, then verified at 1σ, 2σ and 3σ
    monte_carlo_seconds: float  # for 1,000 chips and one pattern
    verification_seconds: float  # for one pattern
    enclosed: float


@dataclass(frozen=True)
class Task:
    name: str  # also that of its reference design
    title: str
    data: str
    architecture: Architecture
    published: Published

    @property
    def small(self) -> bool:
        """Whether a chip has thousands of transistors, and not hundreds of thousands."""
        return not self.data.startswith("mnist")


TASKS = (
    Task(
        "breast_cancer",
        "Breast Cancer",
        "breast_cancer",
        Architecture(hidden=(8, 16), single_output=True),
        Published(100, (0.98, 0.96, 0.95, 0.27), 5479.72, 9.50, 0.9908),
    ),
    Task(
        "iris",
        "Iris",
        "iris",
        Architecture(hidden=(8,)),
        Published(75, (0.92, 0.88, 0.83, 0.48), 865.64, 1.15, 0.9801),
    ),
    Task(
        "mnist_dense",
        "MNIST",
        "mnist-5k",
        Architecture(hidden=(10,)),
        Published(100, (0.87, 0.78, 0.71, 0.59), 29592.60, 1.77, 0.9777),
    ),
    Task(
        "mnist_cnn",
        "MNIST CNN",
        "mnist-5k",
        Architecture(hidden=(64,), convolutions=(Convolution(filters=1, kernel=7),)),
        Published(100, (0.93, 0.81, 0.64, 0.28), 84409.00, 3.37, 0.9951),
    ),
)


@cache
def cell(name: str) -> CellModel:
    """A shipped model, or ONE_SYMBOL: the paper's treatment of the residual, as one number for all cells.

    That drops each cell's own remainder, so the model no longer holds the samples that it was fitted to.
    As in the paper, it is taken to hold at any fan-out.
    """
    if name != ONE_SYMBOL:
        return load_cell(name)
    return load_cell(PAPER_CELL).with_stages(
        lambda stage: replace(stage, remainder=0 * stage.remainder, fan_out=None)
    )


@cache
def splits(data: str) -> Splits:
    return DataSource(data).splits()


def held_out_patterns(task: Task, design: Design) -> Patterns:
    return to_patterns(design, splits(task.data).test)


@cache
def trained(task: Task, method: Method, cell_name: str, seed: int) -> Design:
    """The paper's architecture with the default training settings: nothing is tuned for this study."""
    source, model = DataSource(task.data), cell(cell_name)
    settings = TrainingSettings(architecture=task.architecture, method=method)
    origin = {"cell_ref": CellRef.of(model, cell_name), "source": source.pinned(source.load())}
    return train(settings, splits(task.data).train, model, seed, name=task.name, **origin).design


def paper_design(task: Task, seed: int = 0) -> Design:
    """As in the paper: trained with ideal weights, and quantized afterwards."""
    return trained(task, "post-training", PAPER_CELL, seed)
