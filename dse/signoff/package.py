"""The files of a tape-out package (docs/signoff.md)."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from dse import __version__
from dse.arrays import Floats
from dse.cell import CellModel
from dse.cell.characterize.decision import HIGH, LOW
from dse.cell.circuit.placing import circuit_of
from dse.cell.file import cell_text
from dse.chip.pins import pins_of
from dse.errors import DseError, warn
from dse.files import format_document
from dse.network import Design
from dse.network.file import design_text
from dse.network.onnx_export import onnx_model
from dse.network.patterns_file import patterns_content
from dse.signoff.dies import Conditions
from dse.signoff.dossier import Dossier
from dse.signoff.folder import FORMAT_VERSION, MANIFEST
from dse.signoff.handover import chip_netlists, chip_of, whole_chip_text
from dse.signoff.pins import pins_csv
from dse.signoff.registers import register_csv, register_hex, register_rows, serial_bits, serial_text
from dse.signoff.sheet import sheet_text
from dse.signoff.simulate import warn_of_another_kit
from dse.signoff.testbench import chip_testbench, middle, spice_testbench, vacask_testbench
from dse.signoff.vectors import golden_csv, input_scaling_csv
from dse.spice.psp import compiled_model
from dse.spice.simulators.vacask import run_testbench
from dse.spice.simulators.vacask.export import LIBRARY

CELL_FILE, PATTERNS_FILE = "cell_model.json", "patterns.npz"
TESTBENCH_VECTORS = 3
NO_NETLIST = "The package has no netlist or testbench: the cell model was fitted to samples alone."
NO_TESTBENCH = "The package has no testbench for VACASK."


def package_files(dossier: Dossier, vectors: int) -> dict[str, bytes]:
    """Every file by name, with the manifest last."""
    scorer = dossier.scorer
    design, cell, golden = scorer.design, scorer.cell, scorer.patterns.first(vectors)
    rows = register_rows(design, cell.bias is None, cell.default_size)
    # The design finds its cell and its patterns beside it, wherever the package goes, and names no folder.
    own = replace(design.cell, name=cell.name, sha256=cell.sha256, path=CELL_FILE)
    packed = replace(
        design, cell=own, data=design.data and design.data.copied_to(), patterns_file=PATTERNS_FILE
    )
    origin = {key: value for key, value in dossier.whole_cell.provenance.items() if key != "folder"}
    texts: dict[str, str | bytes] = {
        "design.json": design_text(packed),
        CELL_FILE: cell_text(replace(dossier.whole_cell, provenance=origin)),
        PATTERNS_FILE: patterns_content(design, scorer.data),
        "registers.csv": register_csv(rows),
        "registers.hex": register_hex(rows),
        "input_scaling.csv": input_scaling_csv(
            design, pins_of(design, circuit_of(cell)) if cell.periphery else ()
        ),
        "golden.csv": golden_csv(scorer, golden),
        "model.onnx": onnx_model(design).SerializeToString(),
    }
    netlists, testbench, missing = _netlists(design, cell, golden.inputs_na[:TESTBENCH_VECTORS])
    if cell.periphery:
        texts["pins.csv"] = pins_csv(scorer, dossier.wake_us)
        if bits := serial_bits(design, circuit_of(cell)):
            texts["serial_load.txt"] = serial_text(bits)
    files = {
        name: text.encode() if isinstance(text, str) else text for name, text in (texts | netlists).items()
    }
    files |= dossier.layout.files() if dossier.layout else {}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    files["signoff.md"] = sheet_text(dossier, hashes, missing).encode()
    manifest = {
        "dse": __version__,
        "inputs": dossier.hashes,
        "files": hashes | {"signoff.md": hashlib.sha256(files["signoff.md"]).hexdigest()},
        "conditions": cell.ranges,
        "tolerances": cell.tolerances,
        "golden_sigma": max(scorer.sigmas),
        "testbench": testbench,
    }
    return files | {MANIFEST: format_document("package", FORMAT_VERSION, manifest).encode()}


def _netlists(
    design: Design, cell: CellModel, inputs_na: Floats
) -> tuple[dict[str, str | bytes], dict[str, Any] | None, str | None]:
    """The files that need the cell's circuit, the testbench's description, and why some are missing."""
    if cell.source is None:
        warn(NO_NETLIST)
        return {}, None, NO_NETLIST
    circuit, conditions = circuit_of(cell), Conditions.of(cell)
    chip = chip_of(design, circuit, middle(conditions)[1])
    files: dict[str, str | bytes] = {**chip_netlists(design, chip)}
    if periphery := cell.periphery_of(design.layers[-1].cell_size):
        files["chip.spice"] = whole_chip_text(design, circuit)
        files["testbench.spice"] = chip_testbench(design, circuit, inputs_na, conditions)
    else:
        files["testbench.spice"] = spice_testbench(design, circuit, chip, inputs_na, conditions)
    try:
        kit = circuit.kit("vacask")
        library = compiled_model(kit.local_psp_source()).read_bytes()
        deck = vacask_testbench(design, circuit, kit, inputs_na, conditions)
    except DseError as error:
        warn(f"{NO_TESTBENCH} {error}")  # the cause may name a folder of this machine, so the sheet has none
        return files, None, NO_TESTBENCH
    warn_of_another_kit(kit, cell)
    licences = kit.licence_files() or {}
    script = Path(run_testbench.__file__).read_bytes()
    files |= {"testbench.sim": deck.text, LIBRARY: library, "run_testbench.py": script, **licences}
    outputs, pins = deck.outputs[: design.outputs], deck.outputs[design.outputs :]
    stated = {"vectors": len(inputs_na), "outputs": outputs, "library": LIBRARY, "kit": kit.sha256}
    if periphery:
        levels_v = [share * middle(conditions)[1] for share in (LOW, HIGH)]
        stated |= {
            "class_pins": pins,
            "levels_v": levels_v,
            "held_na": [periphery.floor_na, periphery.top_na],
        }
    return files, stated, None
