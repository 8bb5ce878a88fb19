"""What loads and tolerances do to a cell: the same chips are simulated with each, and without.

What a design fixes becomes an `Effect`. What it does not, such as a drop on a rail, joins the remainder.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell.characterize.bench import GENERATOR, Load, nodes_na, registers_of
from dse.cell.characterize.codes import Completion, simulated_registers
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.build import FULL, WIRED
from dse.cell.fit.residual import unseen_factors
from dse.cell.fit.tables import above, to_hinge_basis
from dse.cell.model import StageName
from dse.cell.periphery import REACH_BEYOND
from dse.cell.quantities import REFERENCE_ERROR, SOURCE_DROP
from dse.cell.stage import FAN_OUT, OFFSET, SWITCHES, Effect, Stage
from dse.errors import DseError

MARGIN = 1.15  # on the largest effect seen, for other chips and for the currents between nodes
TOLERANCE_MARGIN = 1.07  # theirs follows the temperature, and little else
GENERATOR_CHIPS = 2
BEND = 0.05  # of an effect: how far it can leave the straight line between two nodes


class Effects:
    """Of one stage, on chips z (chip, parameter) whose first monomials are `terms` (chip, monomial)."""

    def __init__(self, rig: Rig, name: StageName, z: Floats, terms: Floats, complete: Completion) -> None:
        self.rig, self.name, self.z, self.terms, self.complete = rig, name, z, terms, complete
        self.currents_na = nodes_na(rig.circuit, name, cut_off=True)
        self._known: dict[tuple[Load, float], Floats] = {}

    def added(
        self, stage: Stage, switches: Stage | None, with_mismatch: Floats | float, sigma: float
    ) -> Stage:
        """`stage` is the fit of the rig's plain cells, and `switches` that of what whole ones add to it.

        `with_mismatch` is a remainder that only a proof with mismatch needs, out to `sigma`.
        """
        rig, settings, plain = self.rig, self.rig.circuit.settings, self.rig.plain
        remainder, effects = stage.remainder, {}
        low_v, high_v = settings.summing_range_v or (0.0, 0.0)
        if far_v := (high_v - low_v) / 2 + settings.summing_offset_v:
            ends = [replace(plain, output_shift_v=plain.output_shift_v + side * far_v) for side in (-1, 1)]
            reach = self._reach(stage, [self._change_na(load) for load in ends])
            # The output moves steadily with its voltage, so part of the way takes at most that part of this.
            remainder = remainder + (1 - settings.summing_offset_v / far_v) * reach
            with_mismatch = with_mismatch + settings.summing_offset_v / far_v * reach
        else:
            ends = [plain]
        if settings.periphery:
            with_mismatch = with_mismatch + (sigma + REACH_BEYOND) * self._generator_sigma(stage)
        if np.any(with_mismatch):
            effects[OFFSET] = Effect(np.asarray(with_mismatch))
        if drop_mv := settings.tolerances.get(SOURCE_DROP):
            drops = [replace(plain, drop_v=side * drop_mv / 1000) for side in (-1, 1)]
            remainder = remainder + self._reach(
                stage, [self._change_na(load) for load in drops], TOLERANCE_MARGIN
            )
        # A whole chip's references err together, which `dse.network.loads` adds for each design.
        if (
            self.name == "bias"
            and not settings.periphery
            and (error := settings.tolerances.get(REFERENCE_ERROR))
        ):
            errors_na = [self._change_na(plain, 1 + side * error) for side in (-1, 1)]
            remainder = remainder + self._reach(stage, errors_na, TOLERANCE_MARGIN)
        if (fan_out := rig.fan_out(self.name)) > 1:
            effects[FAN_OUT] = self._fitted(stage, self._change_na(replace(plain, fan_out=fan_out)))
        if switches is not None:
            effects[SWITCHES] = self._switches(stage, switches, ends)
        remainder = remainder + sum(effect.reach for effect in effects.values())
        wired_load = self._wired_load() if settings.builds else None
        return replace(stage, remainder=remainder, effects=effects, wired_load=wired_load)

    def _outputs_na(self, load: Load, gain: float = 1.0) -> Floats:
        """(chip, register, current), with NaN for a chip that did not converge."""
        if (load, gain) not in self._known:
            few, currents_na = simulated_registers(self.name), gain * self.currents_na
            outputs_na = self.rig.outputs(self.name, few, currents_na, self.z, load, f"{self.name} loads")[0]
            self._known[load, gain] = self.complete(outputs_na)
        return self._known[load, gain]

    def _generator_sigma(self, stage: Stage) -> Floats:
        """(register, basis): of what the mismatch of the bias generator does."""
        rig, few = self.rig, simulated_registers(self.name)
        bench = rig.bench(self.name, few, rig.plain)
        pairs = [pair for pair in rig.kit.mismatch_pairs(bench.devices) if pair[0].startswith(GENERATOR)]
        draws = [{}, *({pair: 1.0} for pair in pairs)]
        dies = [replace(rig.die(z), draws=each) for z in self.z[-GENERATOR_CHIPS:] for each in draws]
        outputs_na = rig.transfer(
            bench, self.currents_na * len(few), dies, rig.step(f"{self.name} generator")
        )
        outputs_na = self.complete(outputs_na).reshape(GENERATOR_CHIPS, len(draws), -1, len(self.currents_na))
        if not np.isfinite(outputs_na).all():
            raise DseError("The simulation of the bias generator's mismatch did not converge.")
        return self._reach(stage, [np.linalg.norm(outputs_na[:, 1:] - outputs_na[:, :1], axis=1)])

    def _change_na(self, load: Load, gain: float = 1.0) -> Floats:
        return self._outputs_na(load, gain) - self._outputs_na(self.rig.plain)

    def _reach(self, stage: Stage, changes_na: Sequence[Floats], margin: float = MARGIN) -> Floats:
        return above(stage, self.currents_na, margin * np.nanmax(np.abs(changes_na), axis=(0, 1)))

    def _fitted(self, stage: Stage, change_na: Floats) -> Effect:
        good = np.isfinite(change_na).all(axis=(1, 2))
        terms, change_na = self.terms[good], change_na[good]
        slopes = np.tensordot(change_na, np.linalg.pinv(terms), (0, 1))  # (register, current, monomial)
        change = to_hinge_basis(stage, self.currents_na, slopes)
        errors = change_na - np.einsum("ib,rbm,cm->cri", stage.basis(self.currents_na), change, terms)
        misfit_na = unseen_factors(terms)[:, None, None] * np.abs(errors) + BEND * np.abs(change_na)
        return Effect(
            self._reach(stage, [change_na]), above(stage, self.currents_na, misfit_na.max(axis=0)), change
        )

    def _switches(self, stage: Stage, switches: Stage, ends: Sequence[Load]) -> Effect:
        """Their fit, and how far cells leave it at the output's two `ends`.

        A switch that is on matters most at the low end, and one that is off at the high end. So the first is
        simulated with the fewest branches, and the second with all.
        """
        whole_na = self._change_na(self.rig.whole)
        registers, rest = (
            registers_of(self.name),
            np.argmin(np.abs(self.currents_na)) * (self.name == "input"),
        )
        sign = registers & len(registers) // 2
        unbuilt_na = whole_na[:, registers ^ (len(registers) // 2 - 1), rest] - whole_na[:, sign, rest]
        low_na = self._outputs_na(replace(ends[0], cells="fewest")) - self._outputs_na(ends[0])
        high_na = self._outputs_na(replace(ends[-1], cells="whole")) - self._outputs_na(ends[-1])
        missed = self._reach(stage, [low_na - whole_na - unbuilt_na[..., None], high_na - whole_na])
        reach = self._reach(stage, [whole_na, low_na, high_na])
        return Effect(reach, switches.remainder + missed, switches.coefficients, switches.shared)

    def _wired_load(self) -> Floats:
        """(register,): the gates on a front's lines load it by their leakage, which follows their area."""
        circuit, size = self.rig.circuit, self.rig.size
        lines = [
            node for node in circuit.front(self.name, "xfront", "in", size).nodes if node.startswith("xfront")
        ]

        def areas(register: int, wired: bool) -> Floats:
            cell = circuit.cell(self.name, "xcell", "xfront", "out", register, size, WIRED if wired else FULL)
            transistors = circuit.transistors(cell)
            return np.array([sum(t.area_um2 for t in transistors if line in t.nodes) for line in lines])

        whole = np.maximum(areas(0, False), 1e-12)
        shares = [
            (areas(register, True) / whole).max(initial=0.0) for register in registers_of(self.name).tolist()
        ]
        return np.ceil(1000 * np.array(shares) - 1e-6) / 1000 + 0.0
