"""Device mismatch of a cell, from per-transistor draws where it is largest.

Mismatch depends on the process and the conditions. So a few draws are first repeated on every corner of the
model's box, and the whole measurement is then made on the worst ones. There, two runs keep apart what the
cells of a front share and what each has alone: in one only the front's transistors vary, in the other only
the cells'.
"""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell.characterize.bench import Load, converged, nodes_na, registers_of
from dse.cell.characterize.rig import Rig
from dse.cell.fit.mismatch import mismatch_tables
from dse.cell.model import CODES_PER_UNIT, CellModel, Mismatch, StageName, to_register
from dse.spice.bench import Bench
from dse.spice.netlist import Passive, Transistor

FRONT_DRAWS = 300
CELL_DRAWS = 800  # per sign; the registers of one draw are independent, so they add up
SCREENING_DRAWS, SCREENING_CODES = 8, (-16, -5, 5, 16)
WORST_CORNERS = 2
NEGLIGIBLE = 1e-4  # of the largest current: a σ below this says nothing about a corner


def measure_mismatch(rig: Rig, model: CellModel, seed: int) -> dict[StageName, Mismatch]:
    """The tables of each stage that the circuit has."""
    corners, screened_na, factor = _worst_corners(rig, model, seed)
    tables = {}
    for stage in rig.circuit.stages:
        currents_na, registers = nodes_na(rig.circuit, stage), registers_of(stage)
        sign, progress = len(registers) // 2, rig.step(f"{stage} mismatch")
        pair = np.array([CODES_PER_UNIT, sign + CODES_PER_UNIT])
        runs: list[Floats] = []
        for chosen, draws in ((pair, FRONT_DRAWS), (registers, -(-CELL_DRAWS // sign))):
            # Copies would average mismatch away, so only a front that does not vary gets any.
            load, copies = (None, 1) if chosen is pair else (Load(1), len(chosen))
            bench = _varying(rig.bench(stage, chosen, load), in_front=chosen is pair)
            for z in corners:
                dies = [rig.die(z, (seed, len(chosen), draw)) for draw in range(draws)]
                outputs_na = rig.transfer(bench, currents_na * copies, dies)
                runs.append(outputs_na[converged(outputs_na, f"mismatch in the {stage} stage")])
                if progress:
                    progress(len(runs), 2 * len(corners))
        factors = np.interp(np.abs(currents_na), screened_na, factor)
        fronts, cells = runs[: len(corners)], runs[len(corners) :]
        tables[stage] = mismatch_tables(model.stage(stage), currents_na, fronts, cells, factors)
    return tables


def _worst_corners(rig: Rig, model: CellModel, seed: int) -> tuple[Floats, Floats, Floats]:
    """Their z (corner, parameter), the currents tried, and by what factor any other corner exceeds them."""
    names = [parameter.name for parameter in rig.parameters]
    z = np.zeros((1 + 2 ** len(model.parameters), len(names)))
    columns = [names.index(parameter.name) for parameter in model.parameters]
    z[1:, columns] = box_corners(len(columns)) * model.radius(model.valid_sigma)
    currents_na, bench = (
        nodes_na(rig.circuit, "hidden"),
        rig.bench("hidden", to_register(SCREENING_CODES)),
    )
    dies = [rig.die(row, (seed, 0, draw)) for row in z for draw in range(SCREENING_DRAWS)]
    outputs_na = rig.transfer(bench, currents_na, dies, progress=rig.step("worst mismatch"))
    converged(outputs_na, "mismatch on the corners")
    draws = np.ma.masked_invalid(outputs_na.reshape(len(z), SCREENING_DRAWS, *outputs_na.shape[1:]))
    spread = np.sqrt(draws.var(axis=1).mean(axis=1).filled(0.0) + (NEGLIGIBLE * currents_na.max()) ** 2)
    chosen: list[int] = []
    for _ in range(WORST_CORNERS):
        excess = [(spread.max(axis=0) / spread[[*chosen, at]].max(axis=0)).prod() for at in range(len(z))]
        chosen.append(int(np.argmin(excess)))
    return z[np.unique(chosen)], currents_na, spread.max(axis=0) / spread[chosen].max(axis=0)


def box_corners(axes: int) -> Floats:
    """(corner, axis), each ±1."""
    return np.indices((2,) * axes).reshape(axes, -1).T * 2.0 - 1


def _varying(bench: Bench, in_front: bool) -> Bench:
    devices = [
        replace(device, mismatch=device.mismatch and device.name.startswith("xfront/") == in_front)
        if isinstance(device, Transistor | Passive)
        else device
        for device in bench.devices
    ]
    return replace(bench, devices=devices)
