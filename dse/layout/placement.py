"""Places slabs by connectivity. A band is a rail of taps with a row on each side, all NMOS or all PMOS.

Each group has a place. In turns, it moves towards the groups that it is wired to, and all slabs are dealt
into bands by their groups' y, and along each band by their x. So bands are full, and groups stay whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.layout.devices.block import Zone
from dse.layout.grouping import Groups
from dse.layout.packing import Slab

ROUNDS = 60
BAND_GAP = 3  # from the last row of nodes of one band to the first of the next
RIM = 12  # about the columns that the guard ring and the dummies add


@dataclass(frozen=True)
class Band:
    """The lower row is mirrored. It may be empty."""

    zone: Zone
    lower: list[Slab]
    upper: list[Slab]


class _Slabs:
    def __init__(self, slabs: Sequence[Slab]) -> None:
        self.all = slabs
        figures = [(s.zone == "p", s.columns, s.top, s.height, s.group) for s in slabs]
        self.in_well, self.columns, self.top, self.height, self.group = np.array(figures, dtype=np.int64).T

    def dealt(self, places: Floats, width: float) -> list[tuple[Ints, bool]]:
        """From the bottom up, each band's slabs from left to right, and whether it has two rows."""
        bands = []
        for zone in np.unique(self.in_well):
            total = self.columns[self.in_well == zone].sum()
            rows = int(np.ceil(total / width - 1e-9))
            mine = self._upwards(
                np.flatnonzero(self.in_well == zone), places[self.group, 1], 2 * total / rows
            )
            band = (np.cumsum(self.columns[mine]) - self.columns[mine] / 2) // (2 * total / rows)
            for each in np.split(np.arange(len(mine)), np.flatnonzero(np.diff(band)) + 1):
                slabs = mine[each]
                order = np.lexsort((self.group[slabs], places[self.group[slabs], 0]))
                bands.append((slabs[order], bool(2 * band[each[0]] + 1 < rows)))
        return sorted(bands, key=lambda band: np.median(places[self.group[band[0]], 1]))

    def _upwards(self, slabs: Ints, y: Floats, band_columns: float) -> Ints:
        """By height, and then by y. A band that one height leaves open takes the nearest of the next."""
        found = slabs[:0]
        for height in np.unique(self.height[slabs])[::-1]:
            mine, taken = slabs[self.height[slabs] == height], self.columns[found].sum()
            near = np.zeros(len(mine), bool)
            if len(found):
                nearest = np.lexsort((self.group[mine], np.abs(y[mine] - y[found[-1]])))
                near[nearest] = np.cumsum(self.columns[mine[nearest]]) <= -taken % band_columns
            found = np.r_[found, mine[np.lexsort((self.group[mine], y[mine], ~near))]]
        return found

    def places(self, bands: list[tuple[Ints, bool]], width: float, groups: int) -> Floats:
        """(group, 2): about where each lies in these bands."""
        found, y = np.zeros((len(self.all), 2)), 0.0
        for slabs, double in bands:
            ends, height = np.cumsum(self.columns[slabs]), (1 + double) * self.top[slabs].max() + BAND_GAP
            found[slabs, 0] = (ends - self.columns[slabs] / 2) / ends[-1] * width
            found[slabs, 1], y = y + height / 2, y + height
        sums = [np.bincount(self.group, self.columns * each, groups) for each in (*found.T, 1)]
        return np.transpose(sums[:2]) / np.maximum(sums[2], 1)[:, None]

    def bands(self, places: Floats, width: float) -> list[Band]:
        found = []
        for slabs, double in self.dealt(places, width):
            rows, lengths = (list[Slab](), list[Slab]()), [0, 0]
            for slab in (self.all[index] for index in slabs.tolist()):
                side = double and lengths[1] < lengths[0]
                rows[side].append(slab)
                lengths[side] += slab.columns
            found.append(Band(rows[0][0].zone, rows[1], rows[0]))
        return found


def place(slabs: Sequence[Slab], grouped: Groups, aspect: float = 1.0) -> list[Band]:
    """`aspect` is the wanted width over the height."""
    known, groups, reached = _Slabs(slabs), len(grouped.members), grouped.wired.sum(axis=1)
    wired, weights, reached = grouped.wired[reached > 1], grouped.weights[reached > 1], reached[reached > 1]
    # A net's tree grows with the root of its number of ends.
    pulls, ends = (weights / np.sqrt(reached))[:, None], reached[:, None]
    width = float(np.sqrt(aspect * (known.columns * (known.top + BAND_GAP / 2)).sum()))
    places = np.c_[np.random.default_rng(0).random(groups), np.arange(groups) / groups] * width
    regions = [
        (each, (grouped.regions == each).all(axis=(1, 2))) for each in np.unique(grouped.regions, axis=0)
    ]
    best, least = places, np.inf
    # A group that is large for its pull moves less, and so gives way to those that gain more by the middle.
    pulled, sizes = wired.T @ pulls, np.bincount(known.group, known.columns * known.top, groups)[:, None]
    inertia = pulled + sizes * pulled.sum() / sizes.sum() / 2 + 1e-9
    for turn in range(ROUNDS):
        for _ in range(1 + 4 * (turn < ROUNDS / 3)):  # early on, pulls reach further
            towards = wired.T @ (pulls * (wired @ places / ends)) - pulled * places
            places = places + towards / inertia
        for (low, high), inside in regions:
            ranks = places[inside].argsort(axis=0, kind="stable").argsort(axis=0)
            places[inside] = low + (high - low) * (ranks + 0.5) / len(ranks)
        wanted = places
        places = known.places(known.dealt(places, width), width, groups)
        spread = np.sqrt(np.maximum(wired @ places**2 / ends - (wired @ places / ends) ** 2, 0))
        if (length := float((pulls * ends * spread).sum())) < least:
            best, least = wanted, length
    # Rows come in whole numbers, so a small chip gains much from the right width.
    leeway = np.clip(120 / width, 0.08, 0.3)
    totals = np.bincount(known.in_well, known.columns)
    widths = {
        total / max(round(total / (width * (1 + each))), 1)
        for total in totals[totals > 0]
        for each in np.linspace(-leeway, leeway, 13)
    }
    return min((known.bands(best, each) for each in sorted(widths)), key=_area)


def _area(bands: list[Band]) -> int:
    rows = [row for band in bands for row in (band.lower, band.upper) if row]
    width = max(sum(slab.columns for slab in row) for row in rows)
    return (width + RIM) * (sum(max(slab.top for slab in row) for row in rows) + BAND_GAP * (len(bands) + 1))
