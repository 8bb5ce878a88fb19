"""The kit's transistor model, rewritten for operating points: the same currents, and limited Newton steps.

PSP has no step limiting, so at nanoamperes Newton's method overshoots by kilovolts and diverges, unless it
starts next to the solution. Here each transistor is evaluated at voltages that move at most `DSE_STEP` an
iteration, and stay between `DSE_LOW` and `DSE_HIGH`. A cold start then converges in a few dozen iterations.
Charges and noise are left out, as is the gate's resistance, across which picoamperes drop nanovolts.

A fifth terminal, the alarm, carries a current while any voltage is limited. The simulator can miss that a
device was limited. So only a solution with the alarm at zero is one of the kit's own equations.
"""

import re
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.spice.bench import Bench, Die, inner_nodes

MODULE_FILE = "PSP103_module.include"
ALARM, LIMITS = "alarm", ("dse_step", "dse_low", "dse_high")
_UNUSED_BLOCKS = ("evaluateDynamic", "loadDynamic", "noise", "OPinfo")
_DECLARATIONS = """
parameter real DSE_STEP = 0.1;
parameter real DSE_LOW = -1.0;
parameter real DSE_HIGH = 2.0;
real dse_vg, dse_vd, dse_vs, dse_vb, dse_cut;
analog function real dse_limited;
    input wanted, before, step, low, high;
    real wanted, before, step, low, high;
    begin
        dse_limited = min(max(wanted, low), high);
        // Every analysis begins at zero volts, and jumps from there to its starting point.
        if (before != 0.0) dse_limited = min(max(dse_limited, before - step), before + step);
        if (dse_limited != wanted) $discontinuity(-1);
    end
endfunction
analog begin
"""
_VOLTAGES = """
dse_vb = min(max(V(BP), DSE_LOW), DSE_HIGH);
dse_vg = $limit(V(GP, BP), dse_limited, DSE_STEP, DSE_LOW - dse_vb, DSE_HIGH - dse_vb);
dse_vd = $limit(V(DI, BP), dse_limited, DSE_STEP, DSE_LOW - dse_vb, DSE_HIGH - dse_vb);
dse_vs = $limit(V(SI, BP), dse_limited, DSE_STEP, DSE_LOW - dse_vb, DSE_HIGH - dse_vb);
dse_cut = abs(V(GP) - V(BP) - dse_vg) + abs(V(DI) - V(BP) - dse_vd) + abs(V(SI) - V(BP) - dse_vs);
I(ALARM) <+ floor(1e6 * min(dse_cut, 1.0));
// The simulator holds a node at its starting point in proportion to the largest entry of its row, which at
// zero volts is too small to hold it. These entries are large, and carry nothing, as the alarm is at zero.
if (dse_vg == 0.0 && dse_vd == 0.0 && dse_vs == 0.0) begin
    I(GP, BP) <+ V(ALARM);
    I(DI, BP) <+ V(ALARM);
    I(SI, BP) <+ V(ALARM);
end
Vgs = CHNL_TYPE * (dse_vg - dse_vs);
Vds = CHNL_TYPE * (dse_vd - dse_vs);
Vsb = CHNL_TYPE * dse_vs;
Vjun_s = -CHNL_TYPE * (dse_vs + V(BP, BS));
Vjun_d = -CHNL_TYPE * (dse_vd + V(BP, BD));
"""
MODULE_EDITS = (
    *((rf"(?s)begin : {block}\b.*?end // {block}\b", "") for block in _UNUSED_BLOCKS),
    (r"(?m)^electrical NOI;(\s*branch \(NOI\) \w+;)+", "inout ALARM;\nelectrical ALARM;"),
    (r"`CollapsableR\(ggate,.*", "V(G, GP) <+ 0.0;"),
    (r"(?s)if \(CHNL_TYPE == `NMOS\) begin\s+Vgs\s*=\s*V\(GP, SI\);.*?end else begin.*?\bend\b", _VOLTAGES),
    (r"(?m)^analog begin", _DECLARATIONS),
)


@dataclass(frozen=True)
class Attempt:
    """One way to run Newton's method. Where it circles with one, it mostly converges with another."""

    step_v: float
    iterations: int
    beyond_rails_v: float = 0.3
    start: float = 0.5  # of the way from the lowest rail to the highest
    warm: bool = False  # a sample starts from the last that converged

    def cold(self, bench: Bench) -> Floats:
        """(node,): the voltages to start from."""
        low, high = _rails(bench)
        return np.full(len(inner_nodes(bench)), low + self.start * (high - low))

    def limits(self, bench: Bench, die: Die) -> tuple[float, float, float]:
        """The values of LIMITS."""
        low, high = _rails(bench)
        return self.step_v, low - self.beyond_rails_v, high + die.supply_shift_v + self.beyond_rails_v


ATTEMPTS = (
    Attempt(0.11, 60, warm=True),
    Attempt(0.08, 120),
    Attempt(0.05, 200, start=0.4),
    Attempt(0.023, 400, beyond_rails_v=1.0, start=0.6),
)


def static_sources(top: str, module: str) -> tuple[str, str] | None:
    """The rewritten texts of psp103.va and of MODULE_FILE; None for a release that is laid out otherwise."""
    top, found = re.subn(r"\(\s*D\s*,\s*G\s*,\s*S\s*,\s*B\s*\)", "(D, G, S, B, ALARM)", top)
    for pattern, replacement in MODULE_EDITS:
        module, count = re.subn(pattern, replacement, module, count=1)
        found *= count
    # Plain variables in place of the operating point's outputs, so that the compiler drops what sets them.
    return (top, re.sub(r"(?m)^\s*`OP[PMD]\((\w+).*$", r"real \1;", module)) if found else None


def _rails(bench: Bench) -> tuple[float, float]:
    rails = [0.0, *(source.value for source in bench.sources.values() if source.kind == "v")]
    return min(rails), max(rails)
