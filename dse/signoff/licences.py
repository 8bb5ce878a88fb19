"""The notices and licences of the others' work in a package, copied from where they are installed."""

from importlib.metadata import distribution
from itertools import takewhile
from pathlib import Path

from dse.spice.install import locate_kit

_SUMMARY = """\
Work of others in this package

psp103.osdi is the PSP transistor model, compiled unchanged from the process kit's Verilog-A source.
  It is under the Educational Community License 2.0 (ECL-2.0): see LICENSE-ECL-2.0.txt.
testbench.sim holds the kit's model cards, translated into the simulator's syntax.
  They are under the Apache License 2.0: see LICENSE-Apache-2.0.txt.
The simulator VACASK, which runs them, is under AGPL-3.0. It is no part of this package.
"""


def licence_files() -> dict[str, str]:
    """`NOTICE.txt`, with the headers of the kit's sources, and the licences' texts, which the kit lacks."""
    models, psp = locate_kit()
    notice = _SUMMARY + _header(psp, "//") + _header(models / "sg13g2_moslv_parm.lib", "*")
    texts = Path(str(distribution("spdx").locate_file("spdx/data")))
    return {"NOTICE.txt": notice} | {
        f"LICENSE-{name}.txt": (texts / f"{name}.txt").read_text("utf-8")
        for name in ("Apache-2.0", "ECL-2.0")
    }


def _header(path: Path, comment: str) -> str:
    lines = path.read_text("utf-8", errors="replace").splitlines()
    return "\n".join(
        ["", f"From {path.name}:", "", *takewhile(lambda line: line.startswith(comment), lines), ""]
    )
