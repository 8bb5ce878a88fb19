"""The decision stage: the lead that it needs, the σ of its offset, and what it draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.cell.characterize.bench import GENERATOR, flatten, parallel
from dse.cell.characterize.rig import Rig
from dse.cell.periphery import CLASS_COUNTS, CLOSE_RIVALS
from dse.errors import DseError
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.netlist import GROUND, NANO, Element, Part
from dse.spice.solve import solve

LABEL, RIVAL, FAR = "label", "rival", "far"
HIGH, LOW = 0.8, 0.2  # of the supply: a class pin's levels
LEADS = 2.0 ** -np.arange(1, 9.1, 1 / 3)  # of the largest output, falling
DRAW_SIGMAS, HALVINGS, WIDEST = 3.0, 9, 0.3  # the last is a share of the largest output
MARGIN = 1.1  # on σ, for its skew and for other chips


def decision_parts(rig: Rig) -> list[Part]:
    """Two channels, each fed by a source of its name, and with its class pin at `{name}_class`."""
    circuit, parts = rig.circuit, list[Part]()
    for name in (LABEL, RIVAL):
        parts.append(Element(f"i{name}", "i", (GROUND, name), 0.0))
        parts.append(
            circuit.peripheral("channel", f"x{name}", {"in": name, "out": f"{name}_class"}, rig.size)
        )
    return [*parts, circuit.peripheral("decision", "xdecision", {}, rig.size)]


def _bench(rig: Rig, rivals: int = 1, far: int = 0) -> Bench:
    bench = flatten(rig.circuit, [*rig.circuit.rails(), *decision_parts(rig)], [])
    devices = [parallel(d, rivals) if d.name.startswith(f"x{RIVAL}/") else d for d in bench.devices]
    if far:
        channel = rig.circuit.peripheral("channel", f"x{FAR}", {"in": FAR, "out": f"{FAR}_class"}, rig.size)
        devices += [Element(f"i{FAR}", "i", (GROUND, FAR), 0.0)]
        devices += [parallel(device, far) for device in rig.circuit.devices(channel)]
    return replace(
        bench, devices=devices, nodes=[f"{LABEL}_class", f"{RIVAL}_class", LABEL, rig.circuit.held]
    )


def _solved(rig: Rig, bench: Bench, stimuli: Sequence[Stimulus], dies: Sequence[Die]) -> Floats:
    """(die, stimulus, point, result)"""
    progress = rig.step("decision")
    found = solve(
        bench, rig.kit, stimuli, dies, workers=rig.workers, scheduler=rig.scheduler, progress=progress
    )
    return np.stack(found.currents_a, axis=1)


def _supplies_v(rig: Rig, dies: Sequence[Die]) -> Floats:
    return rig.circuit.supply_v + np.array([die.supply_shift_v for die in dies])


def resolution_na(rig: Rig, dies: Sequence[Die], outputs_na: Floats) -> Floats:
    """(output,): from this lead over one close rival or more, the winner's pin alone is high."""
    leads_na, needed_na = LEADS * outputs_na[-1], list[Floats]()
    for rivals in range(1, CLOSE_RIVALS + 1):
        bench = _bench(rig, rivals)
        stimuli = [
            Stimulus({f"i{RIVAL}": rivals * at * NANO}, f"i{LABEL}", tuple(((at + leads_na) * NANO).tolist()))
            for at in outputs_na.tolist()
        ]
        found = _solved(rig, bench, stimuli, dies)
        right = np.logical_and.accumulate(_named(rig, dies, found), axis=1)
        # A winner may be far past the range, where its node comes up to the supply.
        flooded = Element("vflood", "v", (LABEL, rig.circuit.rail(rig.circuit.settings.supply)), 0.0)
        highest = _solved(rig, replace(bench, devices=[*bench.devices, flooded]), [stimuli[-1].at(0)], dies)
        if not right[:, 0].all() or not _named(rig, dies, highest).all():
            raise DseError(
                "The decision stage does not name the class on every chip, even with a lead of "
                f"{leads_na[0]:g} nA or more, or its simulation did not converge."
            )
        _check_held(
            rig, (found[..., 2] - found[..., 3])[:, outputs_na[:, None] + leads_na <= 1.1 * outputs_na[-1]]
        )
        needed_na.append(leads_na[right.sum(axis=1) - 1])
    return np.asarray(np.max(needed_na, axis=0))


def far_leads_na(rig: Rig, dies: Sequence[Die], outputs_na: Floats, close_na: Floats) -> Floats:
    """(class count,): the lead over further rivals, while the close ones are `close_na` behind.

    Their pins are low if the close rivals' are. It ends at the count for which no lead is enough.
    """
    leads_na, found = LEADS * outputs_na[-1], [0.0]
    for far in np.subtract(CLASS_COUNTS[1:], CLASS_COUNTS[0]).tolist():
        stimuli = []
        for at, label_na in zip(outputs_na.tolist(), (outputs_na + close_na).tolist(), strict=True):
            given = {f"i{LABEL}": label_na * NANO, f"i{RIVAL}": CLOSE_RIVALS * at * NANO}
            steps_na = np.clip(label_na - leads_na, outputs_na[0], at)
            stimuli.append(Stimulus(given, f"i{FAR}", tuple((far * steps_na * NANO).tolist())))
        named = _named(rig, dies, _solved(rig, _bench(rig, CLOSE_RIVALS, far), stimuli, dies))
        # No winner is closer to the floor than to its far rivals.
        named |= (outputs_na + close_na)[:, None] - leads_na < outputs_na[0]
        if not (right := np.logical_and.accumulate(named.all(axis=0)))[0]:
            break
        found.append(float(leads_na[right][-1]))
    return np.array(found)


def _named(rig: Rig, dies: Sequence[Die], found: Floats) -> NDArray[np.bool_]:
    """(stimulus, point): whether both pins are right on every die."""
    shares = found[..., :2] / _supplies_v(rig, dies)[:, None, None, None]
    return np.asarray(((shares[..., 0] > HIGH) & (shares[..., 1] < LOW)).all(axis=0))


def _check_held(rig: Rig, volts: Floats) -> None:
    low_v, high_v = rig.circuit.settings.summing_range_v or (0.0, 0.0)
    if not low_v <= np.nanmin(volts) <= np.nanmax(volts) <= high_v:
        raise DseError(
            f"The decision stage lets an output reach {np.nanmin(volts):.3f} to {np.nanmax(volts):.3f} V, "
            "outside the summing_range_v of cell.toml. Widen that range, or narrow periphery.output_na."
        )


def offset_sigma_na(rig: Rig, dies: Sequence[Die], outputs_na: Floats) -> Floats:
    """(output,): each term of mismatch is set alone, and bisection finds the lead at which the pin rises."""
    bench = _bench(rig)
    pairs = [
        p for p in rig.kit.mismatch_pairs(bench.devices) if p[0].startswith((f"x{LABEL}/", "xdecision/"))
    ]
    draws = [{}, *({pair: DRAW_SIGMAS} for pair in pairs)]
    cases = [(replace(die, draws=each), at) for die in dies for at in outputs_na.tolist() for each in draws]
    half_v = _supplies_v(rig, [die for die, _ in cases]) / 2
    # Mismatch grows about with the root of the current.
    widest_na = WIDEST * outputs_na[-1] * np.sqrt([max(at / outputs_na[-1], 0.2) for _, at in cases])
    lead_na, step_na = np.zeros(len(cases)), widest_na
    for _ in range(HALVINGS):
        tried = [
            replace(die, sources={f"i{RIVAL}": at * NANO, f"i{LABEL}": (at + lead) * NANO})
            for (die, at), lead in zip(cases, lead_na.tolist(), strict=True)
        ]
        pin_v = _solved(rig, bench, [Stimulus()], tried)[:, 0, 0, 0]
        if not np.isfinite(pin_v).all():
            raise DseError("The simulation of mismatch in the decision stage did not converge.")
        step_na = step_na / 2
        lead_na = lead_na + np.where(pin_v > half_v, -step_na, step_na)
    if (np.abs(lead_na) > widest_na - 2 * step_na).any():
        raise DseError("The decision stage's offset is too large to measure: it needs larger transistors.")
    leads_na = lead_na.reshape(len(dies), len(outputs_na), len(draws))
    return np.asarray(
        MARGIN * np.linalg.norm(leads_na[..., 1:] - leads_na[..., :1], axis=2).max(axis=0) / DRAW_SIGMAS
    )


def supply_na(rig: Rig, outputs_na: Floats) -> tuple[Floats, float, float]:
    """On the typical chip: what a channel that loses draws (1 + output,), the generator, and the rest.

    The first is with its input pulled to ground, as by a very negative sum.
    """
    bench, rail = _bench(rig), rig.circuit.rail(rig.circuit.settings.supply)
    owners = f"x{RIVAL}", GENERATOR, f"x{LABEL}", "xdecision"
    devices = [
        replace(d, nodes=tuple(f"{owner}:" if node == rail else node for node in d.nodes))
        if owner in owners
        else d
        for d in bench.devices
        for owner in [d.name.partition("/")[0]]
    ]
    taps = [Element(f"v{owner}:", "v", (rail, f"{owner}:"), 0.0) for owner in owners]
    bench = replace(bench, devices=[*devices, *taps], probes=[tap.name for tap in taps], nodes=[])
    top_na = outputs_na[-1]
    stimuli = [
        Stimulus({f"i{RIVAL}": at * NANO, f"i{LABEL}": 1.2 * top_na * NANO}) for at in outputs_na.tolist()
    ]
    stimuli.append(Stimulus({f"i{RIVAL}": outputs_na[0] * NANO, f"i{LABEL}": top_na * NANO}))
    idle = replace(bench, devices=[*bench.devices, Element("vidle", "v", (RIVAL, GROUND), 0.0)])
    runs = [_solved(rig, *run, [Die(rig.kit.nominal)]) for run in ((idle, stimuli[:1]), (bench, stimuli))]
    drawn_na = np.concatenate(runs, axis=1)[0, :, 0] / NANO
    if not np.isfinite(drawn_na).all():
        raise DseError("The simulation of the decision stage's supply current did not converge.")
    return drawn_na[:-1, 0], float(drawn_na[-1, 1]), float(drawn_na[-1, 2:].sum() - drawn_na[-2, 0])
