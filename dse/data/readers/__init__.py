"""Readers of users' files: delimited text, ARFF, xlsx, LIBSVM, .ts, npz and IDX, plain or compressed."""

from dse.data.readers.formats import read_dataset, read_table, source_files
from dse.data.readers.table import Table

__all__ = ["Table", "read_dataset", "read_table", "source_files"]
