"""Run the testbench of a tape-out package, and compare its outputs with the golden bounds.

`dse export` copies this file into the package. There, with dse installed: python run_testbench.py
"""

import csv
import json
import shutil
import sys
import tempfile
from pathlib import Path

from dse.errors import DseError
from dse.spice.simulators.vacask.run import read_raw, run_deck

PATIENCE_SECONDS = 4 * 3600


def run(package: Path) -> bool:
    """Whether every output of every simulated vector lies within its bounds."""
    testbench = json.loads((package / "manifest.json").read_text("utf-8"))["testbench"]
    with (package / "golden.csv").open(encoding="utf-8-sig", newline="") as stream:
        golden = list(csv.DictReader(stream))[: testbench["vectors"]]
    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(package / testbench["library"], scratch)
        run_deck((package / "testbench.sim").read_text("utf-8"), Path(scratch), PATIENCE_SECONDS)
        for number, row in enumerate(golden):
            if (raw := read_raw(Path(scratch) / f"r{number}.raw")) is None:
                print(f"vector {number + 1}: did not converge")
                passed = False
                continue
            for output, vector in enumerate(testbench["outputs"]):
                found = raw.values[0, raw.columns[vector]] * 1e9
                low, high = (float(row[f"out{output}_{side}_na"]) for side in ("lower", "upper"))
                verdict = "inside" if low <= found <= high else "OUTSIDE"
                print(
                    f"vector {number + 1}, output {output}: {found:.2f} nA, {verdict} {low:.2f} to {high:.2f}"
                )
                passed &= verdict == "inside"
    return passed


if __name__ == "__main__":
    try:
        sys.exit(not run(Path(__file__).resolve().parent))
    except (DseError, OSError) as error:
        sys.exit(f"Error: {error}")
