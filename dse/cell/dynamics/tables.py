"""A cell model's timing and noise data, as checked arrays. `measure` writes the JSON that they come from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dse.arrays import Floats, Ints, check_number, freeze_floats
from dse.cell.circuit.build import Build
from dse.cell.model import CellModel, StageName
from dse.errors import DseError

VERSION = 1


@dataclass(frozen=True, eq=False)
class Settling:
    """How long a cell's output takes to stay within each share of its step, on the typical chip.

    The front has `fan_outs` whole cells, and `nodes_ff` of capacitance at its input.
    """

    currents_na: Floats
    fan_outs: Floats
    nodes_ff: Floats
    shares: Floats  # falling
    times_us: Floats  # (fan-out, node capacitance, current before, current after, share)

    def __post_init__(self) -> None:
        axes = ("fan_outs", "nodes_ff", "currents_na", "currents_na", "shares")
        for name in axes:
            _freeze_axis(self, name, falling=name == "shares")
        freeze_floats(self, "times_us", tuple(len(getattr(self, name)) for name in axes))
        if min(self.times_us.min(), self.shares.min(), self.fan_outs.min(), self.nodes_ff.min()) <= 0:
            raise DseError("times, shares and loads must be above 0")
        if len(self.shares) < 2 or self.currents_na[-1] <= 0:
            raise DseError("a settling table needs two shares, and a positive current")


@dataclass(frozen=True, eq=False)
class Loading:
    """What a cell adds to the load of its front, and to the capacitance of the node that it feeds."""

    branch_shares: Floats  # (bit,): of a whole cell's gate area on the front's lines
    output_ff: Floats  # (with switches or wired, sign, 1 + bit): a constant, and what each set bit adds

    def __post_init__(self) -> None:
        freeze_floats(self, "branch_shares", (None,))
        freeze_floats(self, "output_ff", (2, 2, 1 + len(self.branch_shares)))

    def on_front(self, registers: Ints, build: Build) -> Floats:
        """(cell,), in whole cells."""
        built = registers if build.storage == "wired" else np.full_like(registers, build.branches)
        return 1 - (1 - self._bits(built)) @ self.branch_shares

    def on_node_ff(self, registers: Ints, build: Build) -> Floats:
        """(cell,)"""
        terms = self.output_ff[int(build.storage == "wired"), registers >> len(self.branch_shares)]
        return np.maximum(terms[:, 0] + (terms[:, 1:] * self._bits(registers)).sum(axis=1), 0)

    def _bits(self, registers: Ints) -> Ints:
        return registers[:, None] >> np.arange(len(self.branch_shares)) & 1


@dataclass(frozen=True, eq=False)
class Noise:
    """The RMS noise of a cell's output on the typical chip, from 1 Hz to each bandwidth."""

    magnitudes: Floats  # of the code
    currents_na: Floats
    bandwidths_hz: Floats
    rms_na: Floats  # (sign, magnitude, current, from the front or the cell, bandwidth)
    worst_ratio: float  # of the noisiest corner and conditions to the typical chip

    def __post_init__(self) -> None:
        for name in ("magnitudes", "currents_na", "bandwidths_hz"):
            _freeze_axis(self, name)
        shape = 2, len(self.magnitudes), len(self.currents_na), 2, len(self.bandwidths_hz)
        freeze_floats(self, "rms_na", shape)
        check_number(self.worst_ratio, "worst_ratio", above=0.0)
        if min(self.rms_na.min(), self.magnitudes[0], self.bandwidths_hz[0]) <= 0:
            raise DseError("noise, magnitudes and bandwidths must be above 0")


@dataclass(frozen=True, eq=False)
class Front:
    """One stage of one size. A front with `problems` has no tables, and a bias front no `settling`."""

    problems: tuple[str, ...]  # why it is not known to be stable
    limit: (
        tuple[float, str] | None
    )  # the femtofarads at its input that it is stable with, and its fault beyond
    figures: Mapping[str, Any]  # of its stability, for people to read
    settling: Settling | None
    loading: Loading | None
    noise: Noise | None


_PARSED: WeakKeyDictionary[CellModel, dict[tuple[str | None, str], Front]] = WeakKeyDictionary()


def front_of(cell: CellModel, stage: StageName, size: str | None = None) -> Front | None:
    """None if the model has no timing data for it."""
    return fronts_of(cell).get((size or cell.default_size, stage))


def fronts_of(cell: CellModel) -> dict[tuple[str | None, str], Front]:
    """By size and stage."""
    if cell not in _PARSED:
        try:
            _PARSED[cell] = _parse(cell.dynamics)
        except (DseError, KeyError, TypeError, ValueError) as error:
            raise DseError(
                f"The timing data of the cell model '{cell.name}' cannot be read ({error}). "
                "Characterize the cell again."
            ) from None
    return _PARSED[cell]


def _parse(document: Mapping[str, Any]) -> dict[tuple[str | None, str], Front]:
    if not document:
        return {}
    if document["version"] != VERSION:
        raise DseError(f"it has version {document['version']!r}, and this release reads {VERSION}")
    return {
        (entry["size"], entry["stage"]): Front(
            tuple(map(str, entry["problems"])),
            (float(entry["limit"]["node_ff"]), str(entry["limit"]["beyond"])) if "limit" in entry else None,
            dict(entry["figures"]),
            Settling(**entry["settling"]) if "settling" in entry else None,
            Loading(**entry["loading"]) if "loading" in entry else None,
            Noise(**entry["noise"]) if "noise" in entry else None,
        )
        for entry in document["fronts"]
    }


def _freeze_axis(owner: object, name: str, falling: bool = False) -> None:
    freeze_floats(owner, name, (None,))
    values = getattr(owner, name)
    if not len(values) or (np.diff(values[::-1] if falling else values) <= 0).any():
        raise DseError(f"{name} must {'fall' if falling else 'rise'}")
