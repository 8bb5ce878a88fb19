"""Whether a cell's settings fit the ports of its netlist. A port left open would float without a word."""

from collections.abc import Mapping

from dse.cell.circuit.settings import BIT, BIT_INVERTED, ENABLE, PERIPHERY_PORTS, Settings
from dse.cell.stage import BIAS_BITS, WEIGHT_BITS
from dse.errors import DseError, suggest
from dse.spice.netlist import Subcircuit
from dse.spice.nets import undriven

_JOINED = (("reference", "reference_source"), ("channel", "decision"))


def check_ports(settings: Settings, subcircuits: Mapping[str, Subcircuit], origin: str) -> None:
    named = [part for stage in settings.stages.values() for part in (stage.front, stage.cell)]
    for wanted in (*named, *_by_role(settings).values()):
        if wanted not in subcircuits:
            raise DseError(
                f"{origin} names the subcircuit '{wanted}', which the netlist lacks. "
                f"{suggest(wanted, subcircuits)}".strip()
            )
    ports, given = settings.ports, _given(settings, subcircuits)
    for name, stage in settings.stages.items():
        count = (BIAS_BITS if name == "bias" else WEIGHT_BITS) - 1
        if len(set(ports.bits)) < count:
            raise DseError(f"{origin}: ports.bits needs {count} distinct names for the {name} stage.")
        front, cell = (set(subcircuits[part].ports) for part in (stage.front, stage.cell))
        switched = {BIT, BIT_INVERTED} if name == "digital" else set()
        if switched and not switched & cell:
            raise DseError(f"{origin}: '{stage.cell}' needs a port {BIT} or {BIT_INVERTED} for its input.")
        present = cell | {bit for port, bit in ports.inverted.items() if port in cell}
        for part, have, needed in (
            (stage.front, front, [ports.input]),
            (stage.cell, present, [ports.output, *ports.bits[:count], ports.sign]),
        ):
            if missing := [port for port in needed if port not in have]:
                raise DseError(f"{origin}: '{part}' has no port '{missing[0]}'. Name its own in [ports].")
        front_lines = front - given - {ports.input}
        cell_lines = cell - given - switched - {ports.output, *settings.bits(name, 0)}
        if loose := sorted(front_lines ^ cell_lines):
            raise DseError(
                f"{origin}: the port '{loose[0]}' is neither in [biases] nor in [ports], and it is not "
                f"a line that both '{stage.front}' and '{stage.cell}' have."
            )
    _check_periphery(settings, subcircuits, origin)


def undriven_nets(settings: Settings, subcircuits: Mapping[str, Subcircuit]) -> list[str]:
    """A sentence for each net that nothing drives."""
    ports, roles, parts = settings.ports, _by_role(settings), subcircuits.values()
    signals = [ports.input, ports.output, ports.sign, *ports.bits, *ports.inverted]
    given = _given(settings, subcircuits) - settings.biases.keys()
    groups: list[tuple[tuple[str, ...], list[str]]] = [
        ((stage.front, stage.cell), [*signals, *given, *[BIT, BIT_INVERTED] * (name == "digital")])
        for name, stage in settings.stages.items()
    ]
    for role in roles:
        joined = next((pair for pair in _JOINED if role in pair), (role,))
        held = [port for each in joined for port in PERIPHERY_PORTS[each]]
        groups.append(
            (tuple(roles[each] for each in joined), [*held, *(given if role != "generator" else ())])
        )
    return [text for joined, held in groups for text in undriven(parts, joined, settings.biases, held)]


def _by_role(settings: Settings) -> dict[str, str]:
    return {role: getattr(settings.periphery, role) for role in settings.roles}


def _given(settings: Settings, subcircuits: Mapping[str, Subcircuit]) -> set[str]:
    """The ports that any part may have."""
    generator = subcircuits[settings.periphery.generator].ports if settings.periphery else ()
    return {*settings.biases, *generator}


def _check_periphery(settings: Settings, subcircuits: Mapping[str, Subcircuit], origin: str) -> None:
    roles, lines = _by_role(settings), dict[str, set[str]]()
    for role, name in roles.items():
        have, needed = set(subcircuits[name].ports), PERIPHERY_PORTS[role]
        if missing := [port for port in needed if port not in have]:
            raise DseError(f"{origin}: '{name}', the periphery's {role}, needs a port '{missing[0]}'.")
        lines[role] = have - _given(settings, subcircuits) - {ENABLE, *needed}
    for role, own in lines.items():
        other = next(
            (lines[each] for pair in _JOINED if role in pair for each in pair if each != role), set()
        )
        if loose := sorted(own - other):
            raise DseError(
                f"{origin}: the port '{loose[0]}' of '{roles[role]}' is no bias, no level of the generator, "
                "and no line that the part beside it has too."
            )
