"""A design as an MLflow model: the design and its cell as JSON, and no pickle."""

import io
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd

from dse.cell import CellModel, load_cell, save_cell
from dse.data import Dataset
from dse.network import Design, load_design, save_design, to_patterns
from dse.network.evaluate import evaluate, predictions
from dse.tracking import dse_model_loader

# What loading and predicting import.
REQUIREMENTS = ("mlflow", "locket", "numpy", "pandas", "pyarrow", "pydantic", "scipy")


@dataclass(frozen=True)
class NominalChip:
    design: Design
    cell: CellModel

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """(pattern, feature) in the user's units → the class (None for a tie) and each output in nA."""
        columns, treatment = tuple(getattr(model_input, "columns", ())), self.design.preprocessing.treatment
        if treatment is not None and {column.name for column in treatment.columns} <= set(columns):
            model_input, columns = treatment.apply(model_input), treatment.feature_names
        features = np.atleast_2d(np.asarray(model_input, dtype=np.float64))
        names = columns if columns and all(isinstance(name, str) for name in columns) else None
        labels = np.zeros(len(features), np.int64)
        data = Dataset(
            features.reshape(len(features), -1), labels, self.design.classes, names, name="The input"
        )
        outputs_na = evaluate(self.design, self.cell, to_patterns(self.design, data).inputs_na)
        classes = [self.design.classes[i] if i >= 0 else None for i in predictions(self.design, outputs_na)]
        currents = {f"output_{index}_na": column for index, column in enumerate(outputs_na.T)}
        return pd.DataFrame({"label": classes, **currents})


def save_model(design: Design, cell: CellModel, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        chip = Path(folder) / "chip"
        save_design(design, chip / "design.json")
        save_cell(cell, chip / "cell.json")
        (chip / dse_model_loader.SOURCE).write_bytes(_source())
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=Path(dse_model_loader.__file__).stem,
            code_paths=[dse_model_loader.__file__],
            data_path=str(chip),
            pip_requirements=[f"{name}=={version(name)}" for name in REQUIREMENTS],
        )


@cache
def _source() -> bytes:
    package, stream = Path(__file__).parents[1], io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(package.rglob("*")):
            if path.is_file() and not {"__pycache__", "_bundled"} & set(path.relative_to(package).parts):
                archive.write(path, path.relative_to(package.parent))
    return stream.getvalue()


def _load_pyfunc(path: str) -> NominalChip:
    """The loader calls this by its name, and so do the models of earlier releases."""
    return NominalChip(load_design(Path(path) / "design.json"), load_cell(Path(path) / "cell.json"))
