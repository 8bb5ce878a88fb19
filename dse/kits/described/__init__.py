"""A kit that a `kit.toml` describes, with no code of its own."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from dse.errors import DseError, InstallationError
from dse.kits.described.description import Description
from dse.kits.described.models import Models, read_models
from dse.kits.mirrors import check_variation
from dse.spice.devices import JUNCTIONS, expect, junctions_of, whole
from dse.spice.kit import Rules, Technology
from dse.spice.netlist import Device, Part, Passive, Transistor
from dse.spice.write import one_line

# What schematic editors add to every line. The first three are left to the kit, and the others must be 0.
_LEFT_TO_THE_KIT, _STRESS = {"nrd", "nrs", "mult"}, {"sa", "sb", "sd"}


@dataclass(eq=False)
class Described(Technology):
    """`folder` gives the folder that the library's path starts from, once the library is needed."""

    description: Description
    origin: str
    folder: Callable[[], Path]
    _loaded: dict[frozenset[str], Models] = field(default_factory=dict, repr=False)
    simulators = ("ngspice",)

    def __post_init__(self) -> None:
        self.title, self.rules = self.description.title, Rules(**vars(self.description.rules))
        self.transistors = {kind: each.model for kind, each in self.description.transistors.items()}
        self.models = self.description.devices

    def device(self, name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Device:
        described, unit = self.description, self.description.metres
        kind = next((kind for kind, own in self.transistors.items() if own == model), None)
        own = {described.fingers, *JUNCTIONS, *_LEFT_TO_THE_KIT, *_STRESS} if kind else {"mult", "mf"}
        expect(values, {"w", "l"}, {"m", *own})
        w_um, l_um = (round(values[key] * unit * 1e6, 6) for key in "wl")
        count, fingers = whole(values, "m"), whole(values, described.fingers)
        least_w, least_l = described.transistors[kind].least_um if kind else (self.rules.grid,) * 2
        for label, size_um, least_um in (("w", round(w_um / fingers, 6), least_w), ("l", l_um, least_l)):
            if not least_um <= size_um <= 10_000:
                raise ValueError(
                    f"{label} of {name} is {size_um:g} µm, but the kit's least is {least_um:g} µm; "
                    f"its sizes are written in {described.unit}"
                )
        if any(values.get(key, 1) not in (1, count) for key in ("mult", "mf")):
            raise ValueError("give the number of parallel devices as m")
        if kind is None:
            return self._passive(name, model, nodes, w_um, l_um, count)
        if len(nodes) != 4:
            raise ValueError("a transistor has four nodes: drain, gate, source, bulk")
        if any(values.get(key) for key in _STRESS):
            raise ValueError("sa, sb and sd must be 0")
        junctions = tuple(values.get(key, 0.0) * unit ** (2 if key[0] == "a" else 1) for key in JUNCTIONS)
        if not junctions[0]:
            gap_m, reach_um = (
                self.rules.contact_to_gate * 1e-6,
                self.rules.contact + self.rules.contact_enclosure,
            )
            edge_m, between_m = reach_um * 1e-6 + gap_m, self.rules.contact * 1e-6 + 2 * gap_m
            junctions = junctions_of(w_um * 1e-6 / fingers, fingers, edge_m, between_m)
        return Transistor(name, kind, nodes, w_um, l_um, fingers, count, junctions)

    def model_and_size(self, device: Transistor | Passive) -> str:
        values = self.description.line_of(device) | {"m": device.count}
        return " ".join(
            [self.description.model_of(device), *(f"{key}={v:.10g}" for key, v in values.items())]
        )

    def is_library(self, file: str) -> bool:
        return file == PurePath(self.description.library).name.lower()

    def library_lines(self, parts: Collection[Part]) -> list[str]:
        file = one_line(PurePath(self.description.library).name).replace('"', "?")
        return [f'.lib "{file}" {self.description.corners["tt"]}', ".options wnflag=1"]

    @property
    def probes(self) -> dict[str, Transistor | Passive]:
        found, um = {}, 1e-6 / self.description.metres
        for each in self.description.transistors.values():
            w_um, l_um = (max(1.5, least) for least in each.least_um)
            size = {"w": 2 * w_um * um, "l": l_um * um, self.description.fingers: 2}
            found[each.model] = self.device("x", each.model, ("d", "g", "s", "b"), size)
        for model in (*self.description.capacitors, *self.description.resistors):
            found[model] = self.device("x", model, ("a", "b"), {"w": 5 * um, "l": 20 * um})
        return {model: device for model, device in found.items() if isinstance(device, Transistor | Passive)}

    def load(self, parts: Collection[Part], simulator: str) -> Models:
        """Without parts, for all of its devices."""
        used = {self.transistors[part.kind] for part in parts if isinstance(part, Transistor)}
        used |= {part.model for part in parts if isinstance(part, Passive) and part.kind == "r"}
        if (key := frozenset(used or self.models)) not in self._loaded:
            self._loaded[key] = self._read(key, simulator)
        return self._loaded[key]

    def _read(self, used: Collection[str], simulator: str) -> Models:
        path = self.folder() / Path(os.path.expandvars(self.description.library)).expanduser()
        try:
            kit = read_models(self.description, path, self.probes, used, simulator)
            check_variation(
                kit, {m: p for m, p in self.probes.items() if m in used and isinstance(p, Transistor)}
            )
        except InstallationError:
            raise
        except (DseError, ValueError) as error:
            raise DseError(f"{self.origin}: {error}") from None
        return kit

    def _passive(
        self, name: str, model: str, nodes: tuple[str, ...], w_um: float, l_um: float, count: int
    ) -> Passive:
        is_resistor = model in self.description.resistors
        if len(nodes) not in (2, 3):
            raise ValueError(f"{model} has two nodes, and maybe a substrate")
        drawn = model, w_um, l_um, count, nodes[2] if len(nodes) == 3 else None
        if is_resistor:
            return Passive(
                name, "r", nodes[:2], self.description.resistors[model] * l_um / w_um / count, *drawn
            )
        return Passive(
            name, "c", nodes[:2], self.description.capacitors[model] * 1e-15 * w_um * l_um * count, *drawn
        )
