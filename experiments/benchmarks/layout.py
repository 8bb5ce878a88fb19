"""The figures of docs/layout.md.

calibrate     fits the kit's `Calibration` on drawn layouts
area NAME...  drawn area over the estimate, for these designs and for random ones that the fit did not see
check NAME... the same designs through DRC and LVS
scale         time and memory of an MNIST network, and of one with ten times its cells
pex KPEX      single parts' capacitances beside those of klayout-pex, whose program KPEX is
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, nnls

sys.path.insert(0, str(Path(__file__).parents[2]))

from dse import CellModel, Design, load_cell, load_design
from dse.api.inputs import resolve_cell
from dse.api.layout import drawn
from dse.cell.circuit.area import bank_terms, passive_um2
from dse.cell.circuit.placing import circuit_of
from dse.cell.hardware import peripheral_hardware
from dse.chip.cost import cost
from dse.chip.names import node
from dse.layout.checks.klayout import locate_klayout
from dse.layout.chip import lay_out
from dse.layout.circuit import TOP, Port
from dse.layout.drawing import draw
from dse.layout.extraction.parasitics import Parasitics
from dse.layout.files.gds import gds_bytes, pins_of
from dse.layout.files.views import cdl_text
from dse.layout.source import circuit_to_draw
from dse.network import wire
from dse.spice.netlist import Transistor
from tests.layout.designs import mixed_design, mnist_like

FITTED_SEEDS, UNSEEN_SEEDS = range(100, 124), range(10)


def calibrate(_: argparse.Namespace) -> None:
    lean, sized = load_cell("lean"), load_cell("sized")
    chips = [(mixed_design(seed, lean, (1, 2, 4)[seed // 2 % 3]), lean) for seed in FITTED_SEEDS]
    chips += [(mixed_design(seed, sized, 1.5), sized) for seed in FITTED_SEEDS[:4]]
    large = (170, 50, 2700, 1, "medium"), (150, 40, 2000, 1, "small"), (170, 50, 2700, 2, "small")
    chips += [(mnist_like(lean, *each), lean) for each in (*large, (100, 25, 700, None, "medium"))]
    terms, areas_um2, nodes = [], [], {False: [], True: []}
    for design, cell in chips:
        chip = lay_out(design, cell, None)
        circuit = chip.layout.circuit
        parts = (
            [each for each in circuit.devices(part) if isinstance(each, Transistor)]
            for part in circuit.instances
        )
        terms.append(np.sum([bank_terms(part, circuit.technology.rules) for part in parts], axis=0))
        areas_um2.append(chip.area_um2)
        for layer, wiring in enumerate(wire(design) if cell is lean else (), 1):
            wire_ff = np.mean(
                [chip.parasitics.total_ff.get(node(layer, at), 0) for at in range(wiring.outputs)]
            )
            nodes[bool(wiring.line_na)].append((1, len(wiring.source) / wiring.outputs, wire_ff))
    wired = np.array([design.storage == "wired" for design, _ in chips])
    drawn_um2 = rows_um2 = np.array(areas_um2)[wired]
    for _ in range(4):  # the rim goes with the root of the other terms' sum
        known = np.c_[np.array(terms)[wired], rows_um2**0.5]
        factors = nnls(known / drawn_um2[:, None], np.ones(len(known)))[0]
        rows_um2 = known[:, :-1] @ factors[:-1]
    print(f"banks_um2 {factors[:-1].round(2)}, rim_um {factors[-1]:.1f}")
    others = [(design, each) for (design, cell), each in zip(chips, areas_um2, strict=True) if cell is lean]
    print(f"programmable {programmable([each for each in others if each[0].storage != 'wired'], lean):.2f}")
    for digital, rows in nodes.items():
        known, wire_ff = np.hsplit(np.array(rows), [2])
        print(f"{'digital_' * digital}node_ff {nnls(known, wire_ff[:, 0])[0].round(2)}")
    # Signed inputs with one cell each: their fronts' capacitors need more room than all transistors.
    design = mnist_like(sized, 30, 2, 60, None, "large")
    chip = lay_out(replace(design, signed_inputs=True), sized, None)
    circuit = chip.layout.circuit
    plates = (each for part in circuit.instances for each in circuit.devices(part) if each.kind == "c")
    print(f"capacitors {chip.area_um2 / sum(passive_um2(each, circuit.technology) for each in plates):.2f}")


def programmable(drawn: list[tuple[Design, float]], cell: CellModel) -> float:
    """The factor with which these designs' estimates meet their drawn areas, at the kit's other ones."""
    technology = circuit_of(cell).technology
    own = technology.calibration

    def error(factor: float) -> float:
        technology.calibration = replace(own, programmable=factor)
        peripheral_hardware.cache_clear()
        return sum(np.log(area_um2 / cost(design, cell).chip_area_um2) for design, area_um2 in drawn)

    return brentq(error, 0.5, 2.0, xtol=0.004)


def area(options: argparse.Namespace) -> None:
    lean, checks = load_cell("lean"), options.job == "check"
    designs = [
        *map(load_design, options.names),
        *(mixed_design(seed, lean, options.scale) for seed in UNSEEN_SEEDS[: options.random]),
    ]
    print("| design | shape | storage | bits | drawn, µm² | over the estimate | drop, mV | wires, fF | s |")
    for design in designs:
        cell, started = resolve_cell(design), time.process_time()
        chip = drawn(design, cell)
        seconds, drops = time.process_time() - started, [drop.drop_mv for drop in chip.drops or ()]
        row = [design.name, design.architecture, design.storage or "external", design.input_bits or "analog"]
        row += [f"{chip.area_um2:,.0f}", f"{chip.area_um2 / cost(design, cell).chip_area_um2:.2f}"]
        row += [
            f"{max(drops):.3f}" if drops else "",
            f"{max(load.wire_ff for load in chip.loads):.0f}",
            f"{seconds:.1f}",
        ]
        print("|", " | ".join(map(str, row)), "|", *chip.problems, flush=True)
        if checks:
            started = time.perf_counter()
            print(
                "   ",
                *chip.checked().checks.sentences(),
                f"({time.perf_counter() - started:.0f} s)",
                flush=True,
            )


def _drawn_alone(hidden: int) -> tuple[int, float, float, float]:
    """In a process of its own. The time and the memory are those after a first, small layout."""
    lean = load_cell("lean")
    lay_out(mixed_design(1, lean), lean, None).files()
    design = mnist_like(lean, hidden=hidden, cells=54 * hidden)
    before_kb, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    chip = lay_out(design, lean, None)
    chip.files()
    seconds, peak_kb = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{cost(design, lean).weight_cells:,} cells: {chip.area_um2:,.0f} µm², {seconds:.1f} s, "
        f"a peak of {peak_kb / 1024:.0f} MB, from {before_kb / 1024:.0f}"
    )
    return cost(design, lean).weight_cells, seconds, peak_kb, peak_kb - before_kb


def scale(_: argparse.Namespace) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = np.array(list(pool.map(_drawn_alone, (50, 500))))
    print(
        "{:.1f} times the cells: {:.1f} times the time, {:.1f} the peak, {:.1f} its growth".format(
            *large / small
        )
    )


def pex(options: argparse.Namespace) -> None:
    """Each part is drawn alone, with its ports as pins. The figure is a net's capacitance to all others."""
    lean = load_cell("lean")
    whole = circuit_to_draw(mnist_like(lean, 6, 3, 12), lean)
    by_kind = {each.subcircuit.partition("__")[0]: each for each in whole.instances}
    for kind in ("weight_cell", "digital_cell", "relu_front"):
        part = by_kind[kind]
        ports = whole.subcircuits[part.subcircuit].ports
        part = replace(
            part,
            nodes=tuple(
                net if net in whole.rails else port for port, net in zip(ports, part.nodes, strict=True)
            ),
        )
        inverter = by_kind["digital_input"]  # so that there are rows of both kinds
        inverter = replace(
            inverter,
            nodes=tuple(net if net in whole.rails else f"spare{at}" for at, net in enumerate(inverter.nodes)),
        )
        used = {whole.nets(part)[net] for each in whole.devices(part) for net in each.nodes}
        signals = [Port(net, net, "analog") for net in part.nodes if net in used and net not in whole.rails]
        rails = [port for port in whole.ports if port.net in whole.rails]
        homes = {part.name: "", inverter.name: ""}
        alone = replace(whole, instances=(part, inverter), ports=(*signals, *rails), homes=homes, lines={})
        layout = draw(
            replace(
                alone,
                subcircuits={each.subcircuit: whole.subcircuits[each.subcircuit] for each in alone.instances},
            )
        )
        own_ff, theirs_ff = Parasitics(layout).total_ff, Counter()
        with tempfile.TemporaryDirectory() as name:
            Path(name, "chip.gds").write_bytes(gds_bytes(layout, TOP, pins_of(layout)))
            Path(name, "chip.cdl").write_text(cdl_text(layout))
            command = [options.kpex, "--pdk", "ihp-sg13g2", "--gds", "chip.gds", "--cell", TOP, "--2.5D"]
            environment = os.environ | {"KPEX_KLAYOUT_EXE": locate_klayout()[0]}
            subprocess.run(
                [*command, "--schematic", "chip.cdl"],
                cwd=name,
                env=environment,
                check=True,
                capture_output=True,
            )
            with next(Path(name).rglob("*_pex_netlist.csv")).open() as rows:
                for row in csv.DictReader(rows, delimiter=";"):
                    for end in ("Net1", "Net2"):
                        theirs_ff[row[end]] += float(row["Capacitance [fF]"] or 0)
        figures = ((port.name, own_ff[port.net], theirs_ff[port.name]) for port in signals)
        print(
            f"{part.subcircuit}:",
            ", ".join(
                f"{net} {own:.2f} against {theirs:.2f} fF ({own / theirs:.2f})"
                for net, own, theirs in figures
            ),
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    jobs = parser.add_subparsers(dest="job", required=True)
    for name in ("calibrate", "scale"):
        jobs.add_parser(name)
    jobs.add_parser("pex").add_argument("kpex")
    for name, scale_of in (("area", 3.0), ("check", 1.0)):
        job = jobs.add_parser(name)
        job.add_argument("names", nargs="*")
        job.add_argument("--random", type=int, default=len(UNSEEN_SEEDS), help="how many random designs")
        job.add_argument("--scale", type=float, default=scale_of, help="of their layers' widths")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    {"calibrate": calibrate, "area": area, "check": area, "scale": scale, "pex": pex}[options.job](options)


if __name__ == "__main__":
    main()
