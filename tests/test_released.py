"""Every name that a release had in an `__all__` or in its docs still imports, from where it did.

`fixtures/released_names.txt` has those of 044a97f and 133abda. A release adds to it; nothing leaves it.
"""

from importlib import import_module
from pathlib import Path

NAMES = (Path(__file__).parent / "fixtures" / "released_names.txt").read_text().split()


def imports(name):
    """As `from module import last` does it: an attribute, or else a submodule."""
    module, _, last = name.rpartition(".")
    try:
        return hasattr(import_module(module), last) or bool(import_module(name))
    except ImportError:
        return False


def test_every_released_name_imports():
    assert len(NAMES) > 100 and not imports("dse.network.cost.never_released")
    assert [name for name in NAMES if not imports(name)] == []
