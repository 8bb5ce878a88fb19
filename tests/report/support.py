"""A store made by hand, in which every name that a user chooses is markup."""

from dataclasses import replace

import numpy as np

from dse.cell import save_cell
from dse.data import DataSource
from dse.files import write_atomic
from dse.network import CellRef, Dense, save_design
from dse.scoring.metrics import Constraint, Objective
from dse.search.store.record import TrialRecord, record_text
from dse.search.store.sweep import Sweep, sweep_folder, sweep_text
from tests.support import make_design, sized_cell

NAME = "<i>run</i> {{ 7*7 }} & co"
CELL = "</script><u>cell</u><!--"
CLASSES = ("$a_$ <b>", "名前")
TRIALS = 24
SIZES = ("large", "small")


def comparator(cell, **options):
    """Class i wins where input i is the larger."""
    layers = [Dense([[16, 0], [0, 16]], [0, 0]), Dense([[16, -4], [-4, 16]], [0, 0])]
    return make_design(layers, (2,), cell=cell, **options)


def handmade_store(store, scored=TRIALS):
    """Trial n has the area 100 + 10·n, and an accuracy that only `width` decides. Trial 7 is contradicted."""
    folder, cell = sweep_folder(store, NAME), sized_cell()
    rows = np.random.default_rng(0).uniform(0.2, 2, (100, 2))
    table = folder / "designs" / "own.csv"
    write_atomic(table, "p,q,label\n" + "".join(f"{p},{q},{CLASSES[int(q > p)]}\n" for p, q in rows))
    source = DataSource(str(table))
    sweep = Sweep(
        name=NAME,
        id="0",
        folder=folder,
        experiment={"name": NAME, "format_version": 2},
        sigmas=(1.0, 3.0),
        objectives=(Objective("verified_with_mismatch_3sigma"), Objective("area_um2")),
        constraints=(Constraint("area_um2", most=300),),
        data=source.pinned(source.load()),
        cell_hashes={CELL: cell.sha256},
        created=0.0,
    )
    write_atomic(folder / "sweep.json", sweep_text(sweep))
    save_cell(cell, sweep.cell_path(cell.sha256))
    reference = CellRef.of(cell, sweep.cell_path(cell.sha256))
    design = replace(comparator(cell, classes=CLASSES), cell=reference, data=sweep.data)
    design = replace(
        design,
        layers=tuple(replace(each, cell_size=size) for each, size in zip(design.layers, SIZES, strict=True)),
    )
    for number in range(scored):
        width = 1 + number % 8
        figures = {
            "nominal_accuracy": 0.99,
            "verified_accuracy_3sigma": 0.97,
            "verified_with_mismatch_1sigma": 0.95,
            "verified_with_mismatch_3sigma": 0.5 + 0.05 * width,
            "class_0_verified_with_mismatch_3sigma": 0.625,
            "class_1_verified_with_mismatch_3sigma": 1.0,
            "area_um2": 100.0 + 10 * number,
            "energy_nj": 0.123,
            "latency_us": 4.56,
        }
        circuit = {"convolutions": 0, "depth": 1, "cell_size_1": SIZES[0], "cell_size_2": SIZES[1]}
        trial = TrialRecord(
            number,
            "scored",
            {"cell": CELL, "width": width, "<s>noise</s>": number % 3, "fixed": True, **circuit},
            figures | ({"test_nominal_accuracy": 0.875} if number == 15 else {}),
            architecture=f"2-{width}-2",
            design_sha256=design.sha256,
            signoff={7: "contradicted", 15: "confirmed"}.get(number),
        )
        save_design(design, sweep.design_path(trial))
        write_atomic(sweep.record_path(number), record_text(trial))
    failed = TrialRecord(TRIALS, "failed", {"cell": CELL}, reason="<q>diverged</q>")
    write_atomic(sweep.record_path(TRIALS), record_text(failed))
    return store
