"""The notices and licences of the others' work in a package, copied from where they are installed."""

import re
from importlib.metadata import files
from itertools import takewhile
from pathlib import Path

from dse.spice.install import locate_kit

_SUMMARY = """\
Work of others in this package

psp103.osdi is the PSP transistor model, compiled unchanged from the process kit's Verilog-A source.
  It is under the Educational Community License 2.0 (ECL-2.0), https://opensource.org/licenses/ECL-2.0
testbench.sim holds the kit's model cards, translated into the simulator's syntax.
  They are under the Apache License 2.0, https://www.apache.org/licenses/LICENSE-2.0
The simulator VACASK, which runs them, is under AGPL-3.0. It is no part of this package.
"""


def licence_files() -> dict[str, str]:
    """`NOTICE.txt`, with the headers of the kit's sources, and the text of the Apache licence."""
    models, psp = locate_kit()
    notice = _SUMMARY + _header(psp, "//") + _header(models / "sg13g2_moslv_parm.lib", "*")
    apache = _apache_text()
    return {"NOTICE.txt": notice} | ({"LICENSE-Apache-2.0.txt": apache} if apache else {})


def _header(path: Path, comment: str) -> str:
    lines = path.read_text("utf-8", errors="replace").splitlines()
    return "\n".join(
        ["", f"From {path.name}:", "", *takewhile(lambda line: line.startswith(comment), lines), ""]
    )


def _apache_text() -> str | None:
    """The kit's models come without it. onnx, which dse needs anyway, has the plain text."""
    for path in files("onnx") or ():
        if path.name == "LICENSE" and re.match(
            r"\s*Apache License\s+Version 2\.0", text := path.read_text("utf-8")
        ):
            return text
    return None
