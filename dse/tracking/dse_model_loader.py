"""What MLflow imports to load a logged chip. Each model has a copy of this file, and one of dse's source."""

import atexit
import importlib.util
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

SOURCE = "dse.zip"


def _load_pyfunc(path: str) -> Any:
    if importlib.util.find_spec("dse") is None:  # no index has it, so an environment for serving will not
        folder = tempfile.mkdtemp(prefix="dse-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        shutil.unpack_archive(Path(path) / SOURCE, folder)
        sys.path.append(folder)
    return importlib.import_module("dse.tracking.model")._load_pyfunc(path)
