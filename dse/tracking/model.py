"""A design as an MLflow model: the design and its cell as JSON, and no pickle."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd

from dse import __version__
from dse.cell import CellModel, load_cell, save_cell
from dse.data import Dataset
from dse.network import Design, load_design, save_design, to_patterns
from dse.network.evaluate import evaluate, predictions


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
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=__name__,
            data_path=str(chip),
            pip_requirements=[f"analog-dse=={__version__}"],
        )


def _load_pyfunc(path: str) -> NominalChip:
    """MLflow calls this, by its name."""
    return NominalChip(load_design(Path(path) / "design.json"), load_cell(Path(path) / "cell.json"))
