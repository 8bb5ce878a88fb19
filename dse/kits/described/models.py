"""The models of a described kit. They are evaluated here, so a simulator gets numbers and no file of it."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError, suggest
from dse.files import digest_of
from dse.kits.described.description import Description
from dse.kits.described.expand import (
    Draws,
    Primitive,
    Scope,
    card_of,
    declared,
    line_of,
    passive_value,
    primitives,
    the_transistor,
)
from dse.kits.described.library import Library, read_library
from dse.spice.bench import MISMATCH_TERMS, NOMINAL_TEMPERATURE_C, Die
from dse.spice.kit import THRESHOLD, Kit
from dse.spice.netlist import Passive, Transistor

_SHIFT = "delvto"  # of the threshold, on a MOSFET's line
_Chip = tuple[str | None, str | None, bytes]  # a die's corners and process


@dataclass(frozen=True, eq=False, kw_only=True)
class Models(Kit):
    """`libraries` has one for each corner, and `passive_changes` the parameters of each passive corner.

    `terms` holds, by device, which of the library's draws move it, and what each moves.
    """

    description: Description
    libraries: dict[str, Library]
    passive_changes: dict[str, dict[str, str]]
    terms: dict[str, dict[int, str]]

    def card(self, transistor: Transistor, die: Die) -> tuple[str, Mapping[str, float | str]]:
        with _blamed(self.description.model_of(transistor)):
            return _card(self, _size(transistor), _chip(die))

    def geometry(self, transistor: Transistor, die: Die | None = None) -> dict[str, float]:
        line = _line(self, _size(transistor), _chip(die or Die(self.nominal)))
        return line | {"m": line["m"] * transistor.count}

    def mismatch_terms(self, device: Transistor | Passive) -> tuple[str, ...]:
        stated = isinstance(device, Transistor) and self.description.transistors[device.kind].threshold_mv_um
        return (*self.terms[self.description.model_of(device)].values(), *[THRESHOLD] * bool(stated))

    def mismatched(self, transistor: Transistor, die: Die, draw: Floats) -> dict[str, float]:
        size, chip, changed = _size(transistor), _chip(die), dict[str, float]()
        line = _line(self, size, chip)
        for sigmas, slopes in zip(draw.tolist(), _slopes(self, size, chip), strict=False):
            for name, slope in slopes.items():
                changed[name] = (
                    changed.get(name, line.get(name, 0.0)) + slope * sigmas / transistor.count**0.5
                )
        return changed

    def drift(self, passive: Passive, die: Die, temperature_c: float, draw: Floats | None) -> float:
        given = np.zeros(max(terms := list(self.terms[passive.model]), default=0) + 1)
        if draw is not None:
            given[terms] = draw[: len(terms)] / passive.count**0.5
        with _blamed(passive.model):
            found = self.expanded(passive, _chip(die), Draws(given.tolist()))
            return passive_value(found, passive.kind, temperature_c) / passive.each

    def expanded(
        self, device: Transistor | Passive, chip: _Chip, draws: Draws, outside: Draws | None = None
    ) -> list[Primitive]:
        """One of its parallel copies. `outside` are the draws outside its subcircuit."""
        model, values = self.description.model_of(device), self.description.line_of(device)
        library = self.libraries[chip[0] or "tt"]
        return list(
            primitives(library, model, values, _top(self, chip, outside or Draws()), draws.functions())
        )


def read_models(
    description: Description,
    path: Path,
    probes: Mapping[str, Transistor | Passive],
    used: Collection[str],
    simulator: str,
) -> Models:
    """With the process parameters that move the devices `used`. `probes` has an example of every device."""
    corners = {"tt": "", **description.corners}
    libraries = {name: read_library(path, section, probes) for name, section in corners.items()}
    typical = libraries["tt"]
    if not math.isclose(typical.metres, description.metres):
        raise DseError(f"its unit is '{description.unit}', but the library's scale is {typical.metres:g}.")
    for name in (*description.process, *description.mismatch):
        if name not in typical.parameters:
            hint = suggest(name, typical.parameters)
            raise DseError(f"'{name}' moves nothing: it is no .param that its devices read. {hint}".strip())
    changes: dict[str, dict[str, str]] = {
        name: dict(read_library(path, section, probes).parameters.items() - typical.parameters.items())
        for name, section in description.passive_corners.items()
    }

    def values(names: Sequence[str], parameters: Mapping[str, str]) -> Floats:
        with _blamed("[process]"):
            return np.array(list(map(Scope(parameters).value, names)))

    said = description.model_dump(include={"corners", "transistors", "process", "mismatch", "fingers"})
    digest = digest_of([said, changes, {name: vars(each) for name, each in libraries.items()}])

    def with_parameters(names: Sequence[str], terms: dict[str, dict[int, str]]) -> Models:
        nominal = values(names, typical.parameters)
        return Models(
            title=description.title,
            simulator=simulator,
            parameters=tuple(names),
            nominal=nominal,
            sigma=np.array([description.process[name] for name in names]),
            corners={name: values(names, each.parameters) for name, each in libraries.items()},
            passive_corners={n: values(names, typical.parameters | c) - nominal for n, c in changes.items()},
            specified_c=description.temperature_c,
            specified_v=description.most_supply_v,
            sha256=digest,
            description=description,
            libraries=libraries,
            passive_changes=changes,
            terms=terms,
        )

    whole, moved, terms = with_parameters(list(description.process), {}), {}, {}
    for model, probe in probes.items():
        with _blamed(model):
            _check_ports(whole, model, probe)
            moved[model], terms[model] = _moving_parameters(whole, probe), _moving_draws(whole, probe)
    for name in whole.parameters:
        if not any(name in names for names in moved.values()):
            raise DseError(f"the process parameter '{name}' moves none of its devices.")
    return with_parameters([name for name in whole.parameters if any(name in moved[m] for m in used)], terms)


def _check_ports(kit: Models, model: str, probe: Transistor | Passive) -> None:
    needed = {"w", "l", kit.description.fingers} if isinstance(probe, Transistor) else {"w", "l"}
    if lacking := needed - declared(kit.libraries["tt"], model).keys():
        raise ValueError(f"it has no parameter {min(lacking)}")
    if isinstance(probe, Transistor):
        if not probe.kind.endswith(polarity := kit.card(probe, Die(kit.nominal))[0]):
            raise ValueError(f"it is a {polarity}, but is listed as {probe.kind}")
    elif not 0.5 < (ratio := _numbers(kit, probe, kit.nominal)["value"] / probe.each) < 2:
        raise ValueError(f"the library gives it {ratio:.2g} times the value that is listed")


def _numbers(
    kit: Models,
    probe: Transistor | Passive,
    process: Floats,
    draws: Draws | None = None,
    outside: Draws | None = None,
) -> dict[str, float]:
    """All that a simulator gets of a device. The names of a card's parameters begin with a dot."""
    found = kit.expanded(probe, _chip(Die(process)), draws or Draws(), outside)
    if isinstance(probe, Passive):
        return {"value": passive_value(found, probe.kind, NOMINAL_TEMPERATURE_C)}
    line = line_of(transistor := the_transistor(found), kit.description.metres)
    card = card_of(transistor, line)[1]
    return line | {f".{name}": value for name, value in card.items() if not isinstance(value, str)}


def _moving_parameters(kit: Models, probe: Transistor | Passive) -> list[str]:
    rest, steps = _numbers(kit, probe, kit.nominal), kit.values(np.eye(len(kit.parameters)))
    return [
        name for name, step in zip(kit.parameters, steps, strict=True) if _numbers(kit, probe, step) != rest
    ]


def _moving_draws(kit: Models, probe: Transistor | Passive) -> dict[int, str]:
    rest, terms = _numbers(kit, probe, kit.nominal, counted := Draws()), dict[int, str]()
    if _numbers(kit, probe, kit.nominal, outside=Draws(np.linspace(1, 2, 1000).tolist())) != rest:
        raise ValueError(
            "a random .param outside its subcircuit moves it. List that in [process], or, if it is mismatch, "
            "leave [mismatch] out and give threshold_mv_um"
        )
    for index in range(counted.taken * (probe.kind != "c")):  # a capacitor's changes no operating point
        near, far = (_numbers(kit, probe, kit.nominal, Draws([0.0] * index + [sigmas])) for sigmas in (1, -4))
        for name in (name for name in rest if near[name] != rest[name]):
            linear = math.isclose(far[name] - rest[name], -4 * (near[name] - rest[name]), rel_tol=0.01)
            if isinstance(probe, Transistor) and (name[0] == "." or not linear):
                raise ValueError(
                    f"its mismatch moves {name.strip('.')} {'in its card' if linear else 'nonlinearly'}, "
                    "which is not supported. Leave [mismatch] out, and give threshold_mv_um"
                )
            terms[index] = THRESHOLD if name == _SHIFT else terms.get(index, name)
    stated = isinstance(probe, Transistor) and kit.description.transistors[probe.kind].threshold_mv_um
    if len(terms) + bool(stated) > MISMATCH_TERMS:
        raise ValueError(f"it has more than {MISMATCH_TERMS} terms of mismatch")
    return terms


@contextmanager
def _blamed(what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError) as error:
        raise DseError(f"The kit's {what} cannot be used: {error}.") from None


def _chip(die: Die) -> _Chip:
    return die.corner, die.passive_corner, np.asarray(die.process, float).tobytes()


def _size(transistor: Transistor) -> Transistor:
    return replace(transistor, name="", nodes=(), count=1)


def _top(kit: Models, chip: _Chip, draws: Draws) -> Scope:
    corner, passive, process = chip
    parameters = kit.libraries[corner or "tt"].parameters | kit.passive_changes.get(passive or "", {})
    values = dict(zip(kit.parameters, np.frombuffer(process).tolist(), strict=True))
    return Scope({**parameters, **kit.description.mismatch, **values}, draws.functions())


@lru_cache(maxsize=256)
def _card(kit: Models, size: Transistor, chip: _Chip) -> tuple[str, dict[str, float | str]]:
    transistor = the_transistor(kit.expanded(size, chip, Draws()))
    return card_of(transistor, line_of(transistor, kit.description.metres))


@lru_cache(maxsize=4096)
def _line(kit: Models, size: Transistor, chip: _Chip, given: tuple[float, ...] = ()) -> dict[str, float]:
    with _blamed(kit.description.transistors[size.kind].model):
        return line_of(the_transistor(kit.expanded(size, chip, Draws(given))), kit.description.metres)


@lru_cache(maxsize=4096)
def _slopes(kit: Models, size: Transistor, chip: _Chip) -> list[dict[str, float]]:
    """For each term of mismatch, what one σ adds to the parameters on its line."""
    described, rest = kit.description.transistors[size.kind], _line(kit, size, chip)
    lines = [_line(kit, size, chip, (0.0,) * index + (1.0,)) for index in kit.terms[described.model]]
    slopes = [{name: line[name] - rest[name] for name in rest if line[name] != rest[name]} for line in lines]
    if described.threshold_mv_um:
        slopes.append({_SHIFT: described.threshold_mv_um * 1e-3 / size.area_um2**0.5})
    return slopes
