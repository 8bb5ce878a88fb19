"""Design-space exploration for analog neural-network chips, with set-verified accuracy (docs/api.md).

The names here load on first use, so that `import dse` and `dse --help` stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dse import released

__version__ = "0.2.0"

released.forward()

if TYPE_CHECKING:
    from dse.api.cell_characterize import characterize_cell
    from dse.api.cell_fit import fit_cell
    from dse.api.cell_show import describe_cell, plot_cell
    from dse.api.export import export as export_design
    from dse.api.fine_tune import fine_tune
    from dse.api.import_ import Imported, import_network
    from dse.api.kit_check import check_kit
    from dse.api.layout import lay_out_design
    from dse.api.pick import NothingQualifies, Pick
    from dse.api.pick import pick as pick_design
    from dse.api.report import report as write_report
    from dse.api.show import describe_design
    from dse.api.simulate import simulate as simulate_design
    from dse.api.sweep import sweep as run_sweep
    from dse.api.sweep import write_experiment
    from dse.api.ui import ui as open_ui
    from dse.api.verify import save_bounds
    from dse.api.verify import verify as verify_design
    from dse.api.yield_ import chip_yield
    from dse.cell import CellModel, load_cell, save_cell
    from dse.data import Dataset, DataSource
    from dse.errors import DseError, DseWarning
    from dse.layout.chip import ChipLayout
    from dse.network import Design, load_design, save_design
    from dse.search.store.sweep import Sweep, load_sweep
    from dse.signoff.result import Simulation
    from dse.verify import Verification, Yield

# A job is not named like its command where a subpackage has that name: `dse.verify`, `dse.report`.
_EXPORTS = {
    "run_sweep": "api.sweep:sweep",
    "write_experiment": "api.sweep",
    "describe_design": "api.show",
    "fine_tune": "api.fine_tune",
    "open_ui": "api.ui:ui",
    "pick_design": "api.pick:pick",
    "write_report": "api.report:report",
    "verify_design": "api.verify:verify",
    "save_bounds": "api.verify",
    "chip_yield": "api.yield_",
    "simulate_design": "api.simulate:simulate",
    "export_design": "api.export:export",
    "lay_out_design": "api.layout",
    "ChipLayout": "layout.chip",
    "import_network": "api.import_",
    "characterize_cell": "api.cell_characterize",
    "check_kit": "api.kit_check",
    "fit_cell": "api.cell_fit",
    "describe_cell": "api.cell_show",
    "plot_cell": "api.cell_show",
    "CellModel": "cell",
    "load_cell": "cell",
    "save_cell": "cell",
    "Design": "network",
    "load_design": "network",
    "save_design": "network",
    "Dataset": "data",
    "DataSource": "data",
    "load_sweep": "search.store.sweep",
    "Sweep": "search.store.sweep",
    "Pick": "api.pick",
    "NothingQualifies": "api.pick",
    "Imported": "api.import_",
    "Verification": "verify",
    "Yield": "verify",
    "Simulation": "signoff.result",
    "DseError": "errors",
    "DseWarning": "errors",
}
__all__ = [
    "CellModel",
    "ChipLayout",
    "DataSource",
    "Dataset",
    "Design",
    "DseError",
    "DseWarning",
    "Imported",
    "NothingQualifies",
    "Pick",
    "Simulation",
    "Sweep",
    "Verification",
    "Yield",
    "characterize_cell",
    "check_kit",
    "chip_yield",
    "describe_cell",
    "describe_design",
    "export_design",
    "fine_tune",
    "fit_cell",
    "import_network",
    "lay_out_design",
    "load_cell",
    "load_design",
    "load_sweep",
    "open_ui",
    "pick_design",
    "plot_cell",
    "run_sweep",
    "save_bounds",
    "save_cell",
    "save_design",
    "simulate_design",
    "verify_design",
    "write_experiment",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _EXPORTS:
        module, _, attribute = _EXPORTS[name].partition(":")
        return getattr(importlib.import_module(f"dse.{module}"), attribute or name)
    raise AttributeError(f"module 'dse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
