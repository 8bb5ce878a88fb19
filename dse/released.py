"""Import paths that a release named, and the modules that answer for them now."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED: dict[str, str] = {
    "dse.spice.parse": "dse.kits.parse",
    "dse.spice.run": "dse.spice.simulators.vacask.run",  # in the run_testbench.py of exported packages
    "dse.data.options": "dse.data.rules",
    "dse.network.cost": "dse.chip.cost",
    "dse.network.noise": "dse.chip.noise",
    "dse.network.timing": "dse.chip.timing",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def forward() -> None:
    sys.meta_path.append(_Forwarder())
