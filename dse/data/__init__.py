"""Data sets, their splits and preprocessing, and the readers of users' files."""

from dse.data.dataset import Dataset
from dse.data.preprocessing import Preprocessing, fit_preprocessing
from dse.data.source import DataSource
from dse.data.splits import Splits
from dse.data.summary import DataSummary, summarize
from dse.data.treatment import Treatment

__all__ = [
    "DataSource",
    "DataSummary",
    "Dataset",
    "Preprocessing",
    "Splits",
    "Treatment",
    "fit_preprocessing",
    "summarize",
]
