"""`TrialRecord`: all that is known of one ended trial, and its stored form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, get_args

from dse.arrays import check_number
from dse.errors import DseError, warn
from dse.files import decoding, format_document, read_document

FORMAT_VERSION = 3
LOST = "It lost its worker"
TIMED_OUT = "It timed out"
State = Literal["scored", "stopped", "failed"]
STATES: tuple[State, ...] = get_args(State)
Value = bool | int | float | str
Params = dict[str, Value]


@dataclass(frozen=True)
class TrialRecord:
    """Only a scored trial has a design. `reason` says why another was stopped early or failed.

    `params` holds every setting of the trial, searched or fixed. `metrics` are on validation data, except
    for a finalist's `test_` and `signoff_` figures. `signoff` is None until the design has been simulated.
    `estimates` come from a few patterns, and serve only to stop trials early and to guide the sampler.
    Once a whole chip has its `period_measured`, its design and its costs are those with that period.
    Only sweeps of the first release have trials that are the `duplicate_of` another.
    """

    number: int
    state: State
    params: Params
    metrics: Mapping[str, float] = field(default_factory=dict)
    reason: str | None = None
    architecture: str = ""
    seed: int = 0
    design_sha256: str | None = None
    duplicate_of: int | None = None
    curve: tuple[tuple[int, float], ...] = ()  # (step, training loss)
    started: float = 0.0  # seconds since the epoch
    seconds: float = 0.0
    versions: Mapping[str, str] = field(default_factory=dict)
    signoff: Literal["confirmed", "contradicted", "failed"] | None = None
    signoff_note: str | None = None
    estimates: Mapping[str, float] = field(default_factory=dict)
    period_measured: bool = False

    def __post_init__(self) -> None:
        if self.state not in STATES or type(self.number) is not int or self.number < 0:
            raise DseError(f"trial {self.number!r} in the state {self.state!r} is impossible")
        for name, value in (*self.metrics.items(), *self.estimates.items()):
            check_number(value, name)

    @property
    def cell(self) -> str:
        """The key of this trial's cell in `Sweep.cells`."""
        return str(self.params["cell"])

    @property
    def label(self) -> str:
        """Such as `#12 4-8-3 compact`."""
        return " ".join(part for part in (f"#{self.number}", self.architecture, self.cell) if part)

    @property
    def circuit(self) -> dict[str, str]:
        """Those of its sizes, bits and storage that are set, as a table shows them: `{"bits": "4/3"}`."""
        params, texts = self.params, {}
        layers = range(1, int(params.get("convolutions", 0)) + int(params.get("depth", 0)) + 2)
        for title, key in (("sizes", "cell_size"), ("bits", "weight_bits"), ("storage", "storage")):
            if any(f"{key}_{layer}" in params for layer in layers):
                texts[title] = "/".join(str(params.get(f"{key}_{n}", params.get(key, "-"))) for n in layers)
            elif key in params:
                texts[title] = str(params[key])
        return texts | ({"input bits": str(params["input_bits"])} if "input_bits" in params else {})

    @property
    def unlucky(self) -> bool:
        """Whether it failed for a reason that says nothing about its settings."""
        return self.state == "failed" and (self.reason or "").startswith((LOST, TIMED_OUT))

    def summary(self) -> dict[str, Any]:
        """As `--json` shows it."""
        names = ("architecture", "cell", "signoff", "design_sha256", "metrics", "params")
        return {"trial": self.number, **{name: getattr(self, name) for name in names}}


def record_text(record: TrialRecord) -> str:
    return format_document("trial", FORMAT_VERSION, asdict(record))


def load_records(folder: Path) -> list[TrialRecord]:
    """By number. A trial without a record has not ended, so the sweep runs it again."""
    records, remedy = [], "the same `dse sweep` command runs that trial again"
    for path in folder.glob("[0-9]*.json"):
        if not path.stat().st_size:  # as a power cut or a copy to a full disk leaves it
            warn(f"{path} is empty, and is left out: {remedy}.")
            continue
        try:
            records.append(load_record(path))
        except DseError as error:
            raise DseError(f"{error} If you move that file away, {remedy}.") from error
    return sorted(records, key=lambda trial: trial.number)


def load_record(path: Path) -> TrialRecord:
    document = {"estimates": {}, "period_measured": False, **read_document(path, "trial", FORMAT_VERSION)}
    with decoding(path):
        entries: dict[str, Any] = {entry.name: document[entry.name] for entry in fields(TrialRecord)}
        entries["curve"] = tuple((int(step), float(loss)) for step, loss in entries["curve"])
        entries["params"] = {"cell": entries["params"]["cell"], **entries["params"]}
        return TrialRecord(**entries)
