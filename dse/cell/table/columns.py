"""A simulator's export as columns of numbers: without its repeated headers, counters and unit suffixes."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.cell.fit.complete import AMPERES_BELOW
from dse.cell.model import BIAS_BITS, SUPPLY, TEMPERATURE, WEIGHT_BITS, StageName, to_register
from dse.data.readers import Table
from dse.errors import DseError
from dse.spice.expressions import SCALES

REQUIRED = ("code", "i_in_na", "i_out_na")
FAN_OUT = "fan_out"
# The names of a column that has a meaning of its own, in lower case and without what is no letter.
_ROLES = {
    "code": ("code",),
    "i_in_na": ("iinna",),
    "i_out_na": ("ioutna",),
    "stage": ("stage",),
    "varied": ("varied",),
    "sample": ("sample", "mciteration", "iteration", "mcrun", "run", "trial", "monte", "chip", "draw"),
    FAN_OUT: ("fanout",),
    TEMPERATURE: ("temperaturec", "temperature", "tempc", "temp", "temper"),
    SUPPLY: ("supplyv", "supply", "vddv", "vdd"),
}
_LIMITS = {TEMPERATURE: (-273.15, 220.0, "°C"), SUPPLY: (0.0, 100.0, "V"), FAN_OUT: (0.0, 1e6, "cells")}
_SUFFIXED = r"(?i)^([-+−]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?) ?((?:meg|[tgkmuµnpf])?(?:a|v|°?c)?)$"


@dataclass(frozen=True, eq=False)
class Export:
    """`roles` gives the columns that have a meaning of their own, such as `sample`, by that meaning."""

    table: Table  # without suffixes
    suffixes: Mapping[str, NDArray[np.str_]]  # (row,), for each column that has any
    roles: Mapping[str, str]

    @property
    def origin(self) -> str:
        return self.table.origin

    @property
    def others(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.roles.values()]

    def labels(self, column: str) -> Ints:
        """(row,): a number from 0 for each distinct cell."""
        codes = self.table.cells[column].dictionary_encode().indices.to_numpy()
        return groups_of(codes, self.suffixes.get(column, codes))

    def words(self, role: str, allowed: Collection[str]) -> NDArray[np.str_]:
        found = np.array(pc.utf8_lower(self.table.cells[self.roles[role]]).to_pylist())
        if unknown := sorted(set(np.unique(found).tolist()) - set(allowed)):
            raise DseError(f"{self.origin} has the {role} '{unknown[0]}'; write {' or '.join(allowed)}.")
        return found

    def numbers(self, column: str) -> Floats:
        values = self.table.numbers(column)
        if column not in self.suffixes:
            return values
        suffixes, index = np.unique(self.suffixes[column], return_inverse=True)
        prefixes = [re.sub(r"(?i)(a|v|°?c)$", "", suffix) for suffix in suffixes.tolist()]
        if "M" in prefixes and {"m", "k", "K", "G"} & set(prefixes):
            raise DseError(
                f"The column '{column}' of {self.origin} has the suffix M, which is milli in SPICE and mega "
                "in Spectre. Write meg, or export plain numbers."
            )
        return values * np.array([SCALES.get(p.lower().replace("µ", "u"), 1.0) for p in prefixes])[index]

    def currents_na(self, role: str) -> Floats:
        """A simulator that writes `-194.2n` means amperes, whatever the column's name says."""
        column = self.roles[role]
        values = self.numbers(column)
        if column not in self.suffixes:
            return values
        if np.abs(values).max() < AMPERES_BELOW:
            return np.round(values * 1e9, 9)
        if any(re.match(r"(?i)[uµnp]|.*a$", suffix) for suffix in np.unique(self.suffixes[column]).tolist()):
            raise DseError(
                f"{self.table.place(int(np.argmax(np.abs(values))), column)} seems to be in nA, but other "
                "rows are in amperes, with a suffix. Use one unit in a column."
            )
        return values

    def condition(self, role: str) -> Floats | None:
        """(row,): the temperature, the supply or the fan-out, if the table has it."""
        if role not in self.roles:
            return None
        values, (low, high, unit) = self.numbers(self.roles[role]), _LIMITS[role]
        wrong = (values <= low) | (values > high) | ((values % 1 != 0) & (role == FAN_OUT))
        if wrong.any():
            place = self.table.place(int(np.argmax(wrong)), self.roles[role])
            raise DseError(f"{place} is {values[wrong][0]:g}, which cannot be in {unit}.")
        return values

    def stages(self) -> dict[StageName, tuple[NDArray[np.bool_], Ints]]:
        """Each stage's rows, and their registers."""
        code, names = self.numbers(self.roles["code"]), get_args(StageName)
        stage_of = self.words("stage", names) if "stage" in self.roles else np.full(len(code), "hidden")
        found = {}
        for stage in names:
            rows, bits = stage_of == stage, BIAS_BITS if stage == "bias" else WEIGHT_BITS
            most = (1 << (bits - 1)) - 1
            if (wrong := rows & ((code % 1 != 0) | (np.abs(code) > most))).any():
                raise DseError(
                    f"{self.origin} has the code {code[wrong][0]:g}; codes are whole, from -{most} to {most}."
                )
            if rows.any():
                found[stage] = rows, to_register(code[rows], bits)
        return found


def read_export(table: Table, parameters: Collection[str] = ()) -> Export:
    """The columns in `parameters` have no meaning of their own, whatever their names."""
    free = {column: bare_name(column) for column in table.columns if column not in parameters}
    roles = {}
    for role, names in _ROLES.items():
        if found := [column for name in names for column in free if free[column] == name]:
            roles[role] = found[0]
        elif role in REQUIRED:
            raise DseError(
                f"{table.origin} has no column '{role}'; its columns are {', '.join(table.columns)}."
            )
    table = _without_headers(table)
    cells, suffixes = dict(table.cells), {}
    for column, texts in table.cells.items():
        suffixed = pc.match_substring_regex(texts, _SUFFIXED)
        if pc.any(pc.and_(suffixed, pc.match_substring_regex(texts, r"\pL$"))).as_py():
            cells[column] = pc.replace_substring_regex(texts, _SUFFIXED, r"\1")
            ends = pc.if_else(suffixed, pc.replace_substring_regex(texts, _SUFFIXED, r"\2"), "")
            suffixes[column] = np.array(ends.to_pylist())
    return Export(replace(table, cells=cells), suffixes, roles)


def groups_of(*columns: np.ndarray) -> Ints:
    """(row,): a number from 0 for each distinct combination of the columns' values."""
    group = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, index = np.unique(column, return_inverse=True)
        group = np.unique(group * len(values) + index, return_inverse=True)[1]
    return group


def bare_name(column: str) -> str:
    return re.sub(r"[\W_]", "", column.casefold())


def _without_headers(table: Table) -> Table:
    """Joined runs and printed pages repeat the header, some with a rule or a comment above it."""
    names = pa.array([column.casefold() for column in table.columns])
    lower = [pc.utf8_lower(pc.utf8_ltrim(texts, "# ")) for texts in table.cells.values()]
    named = np.all([pc.is_in(texts, names).to_numpy(zero_copy_only=False) for texts in lower], axis=0)
    for row in np.flatnonzero(named).tolist():
        if [texts[row].as_py() for texts in lower] != names.to_pylist():
            raise DseError(f"Row {table.rows[row]} of {table.origin} repeats the header in another order.")
    first, *rest = table.cells.values()
    filler = [pc.match_substring_regex(first, r"^([#*].*|[-=]*)$")]
    filler += [pc.match_substring_regex(texts, r"^[-=]*$") for texts in rest]
    no_data = named | np.all([rows.to_numpy(zero_copy_only=False) for rows in filler], axis=0)
    if no_data.all():
        raise DseError(f"{table.origin} has a header, but no rows below it.")
    return table.take(np.flatnonzero(~no_data)) if no_data.any() else table
