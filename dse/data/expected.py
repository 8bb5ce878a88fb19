"""`Expected`: the inputs that a file must provide, because a design or a training file already has them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dse.arrays import Floats
from dse.data.dataset import Dataset
from dse.data.treatment import Treatment
from dse.errors import DseError, suggest, warn


@dataclass(frozen=True)
class Expected:
    count: int
    names: tuple[str, ...] | None = None
    label: str | None = None
    treatment: Treatment | None = None
    owner: str = "the design"
    series: bool = False  # its own data was read as series, and so a later array is
    shape: tuple[int, ...] | None = None  # of the patterns that an imported network took

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that the inputs come from, as far as they are known."""
        if self.treatment is not None:
            return tuple(column.name for column in self.treatment.columns)
        return self.names or ()

    def features_of(self, dataset: Dataset) -> Floats:
        """(pattern, count): the data set's columns by name, or in order if it has none of the names."""
        width = dataset.features.shape[1]
        if self.names is not None and dataset.feature_names is not None:
            found = positions(self.names, dataset.feature_names)
            if min(found) >= 0:
                return dataset.features[:, found]
            if max(found) >= 0:
                raise self.lacking(dataset.name, self.names, dataset.feature_names)
            if width == self.count:
                self.warn_of_order(dataset.name)
        if width != self.count:
            raise DseError(
                f"{dataset.name} has {width} feature columns, but {self.owner} has {self.count} inputs."
            )
        return dataset.features

    def lacking(self, origin: str, wanted: Sequence[str], present: Sequence[str]) -> DseError:
        found = positions(wanted, present)
        missing = wanted[found.index(-1)]
        spare = [name for index, name in enumerate(present) if index not in found]
        return DseError(
            f"{origin} lacks {self.owner}'s column '{missing}' (it has {len(present)} feature columns; "
            f"{self.owner} has {len(wanted)} inputs). {suggest(missing, spare)}".strip()
        )

    def warn_of_order(self, origin: str) -> None:
        warn(f"No column of {origin} has a name that {self.owner} knows; they are taken in order.")


def name_key(name: str) -> str:
    return " ".join(name.split()).casefold()


def positions(wanted: Iterable[str], present: Sequence[str]) -> list[int]:
    """Where each name is, whatever its letter case and spacing; or −1."""
    places = {name_key(name): index for index, name in enumerate(present)}
    places |= {name: index for index, name in enumerate(present)}
    return [places.get(name, places.get(name_key(name), -1)) for name in wanted]
