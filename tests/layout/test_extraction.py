"""The wires' resistance and capacitance, against hand-worked cases and the simulator."""

from dataclasses import replace

import numpy as np
import pytest

from dse import Dataset, DseError, load_cell, simulate_design
from dse.cell.circuit.placing import circuit_of
from dse.chip.parts import Cells, parts_of
from dse.kits.sg13g2.layout import LAYOUT
from dse.layout.canvas import Canvas
from dse.layout.chip import lay_out
from dse.layout.extraction import parasitics
from dse.layout.extraction.capacitance import capacitances_ff
from dse.layout.extraction.resistance import Resistors
from dse.signoff.run import network_bench, stimuli_of
from dse.spice.bench import Die
from dse.spice.netlist import Transistor
from dse.spice.solve import solve
from tests.layout.designs import mnist_like

LEAN = load_cell("lean")


def wires(*places):
    """Of 110 µm, along x, each on a metal and a row. Net 0 is the substrate."""
    canvas = Canvas(LAYOUT, 220, 40)
    canvas.net("substrate")
    for at, (metal, row) in enumerate(places):
        canvas.claim(canvas.net(str(at)), canvas.node(metal, row, np.arange(10, 210)))
    return capacitances_ff(canvas, 0).toarray()


def test_a_wire_has_the_capacitance_of_its_field():
    # Sakurai and Tamaru's formula, for Metal3: 0.2 wide, 0.49 thick and 3.03 above the substrate.
    alone_ff = 110 * 4.1 * 8.854e-3 * (1.15 * 0.2 / 3.03 + 2.8 * (0.49 / 3.03) ** 0.222)
    assert wires((2, 20))[1, 0] == pytest.approx(alone_ff, rel=0.4)
    close, apart = wires((2, 20), (2, 21)), wires((2, 20), (2, 23))
    plates_ff = 110 * 4.1 * 8.854e-3 * 0.49 / 0.35
    assert plates_ff < close[1, 2] < 3 * plates_ff and apart[1, 2] < close[1, 2] / 3
    assert close[1, 0] < apart[1, 0] and np.allclose(close, close.T)
    assert wires((0, 20), (2, 20), (4, 20))[1, 3] == 0  # the one between shields them


def test_a_ladder_drops_what_ohms_law_says():
    """Ten steps of 3 Ω, with a pad at the root, in the middle and at the end."""
    ladder = Resistors(
        np.array([range(10), range(1, 11)]),
        np.full(10, 3.0),
        np.zeros(11, int),
        np.array([0]),
        [np.array([0, 5, 10])],
    )
    amperes = np.array([[0.0], [1.0], [2.0]])
    assert ladder.volts(0, amperes).ravel() == pytest.approx([0, 45, 75])
    coarse = ladder.lumped(np.array([12.0]))
    assert len(coarse.net) < 5 and coarse.volts(0, amperes).ravel() == pytest.approx([0, 45, 75], rel=1e-3)


@pytest.fixture(scope="module")
def chip():
    design = mnist_like(LEAN, 6, 4, 20, None, outputs=3)
    design = replace(design, unit_current_na=400.0)
    return lay_out(design, LEAN, np.full((1, 6), 400.0))


def test_the_drop_is_that_of_the_transistors_on_the_extracted_rails(chip, monkeypatch):
    monkeypatch.setattr(parasitics, "RAIL_STEP_OHM", 1.0)
    circuit, design = circuit_of(LEAN), chip.design
    bench = network_bench(design, circuit, layout=chip)
    sources = {}
    for each in bench.devices:
        if isinstance(each, Transistor) and each.nodes[2].startswith("0/"):
            sources.setdefault(each.name.partition("/")[0], []).append(each.nodes[2])
    nodes = sorted({node for each in sources.values() for node in each})
    kit, stimuli = circuit.kit(), stimuli_of(design, circuit, np.full((1, 6), 400.0))
    found = solve(replace(bench, probes=[], nodes=nodes), kit, stimuli, [Die(kit.nominal)], workers=1)
    volts = dict(zip(nodes, found.currents_a[0].ravel(), strict=True))
    simulated_mv = 1000 * max(
        abs(volts[node] - np.mean([volts[each] for each in sources[cells.fronts.name(front)]]))
        for cells in parts_of(design)
        if isinstance(cells, Cells)
        for name, front, _, _ in cells.each()
        for node in sources.get(name, ())
    )
    assert 0.6 * simulated_mv < chip.drops[0].drop_mv < 2.5 * simulated_mv
    assert chip.drops[0].rail == "vss" and not chip.problems


def test_the_netlist_has_all_of_a_nets_capacitance_once(chip):
    devices = network_bench(chip.design, circuit_of(LEAN), wires=True, layout=chip).devices
    for net in ("n1_0", "n2_1", "xf1_0_gn"):
        farads = sum(each.value for each in devices if each.kind == "c" and net in each.nodes)
        assert farads * 1e15 == pytest.approx(chip.parasitics.total_ff[net])


def test_rails_grow_with_the_current_and_a_drop_past_the_tolerance_fails(chip):
    def with_tolerance(share):
        most_mv = share * max(drop.drop_mv for drop in chip.drops)
        cell = replace(LEAN, tolerances={**LEAN.tolerances, "source_drop_mv": most_mv})
        return lay_out(chip.design, cell, np.full((1, 6), 400.0))

    tight, impossible = with_tolerance(0.95), with_tolerance(0.01)
    assert tight.passed and len(tight.layout.canvas.pins) > len(chip.layout.canvas.pins)
    assert not impossible.passed and "from its front, and the proof allows for" in impossible.problems[0]


def test_a_load_past_what_is_stable_fails(chip):
    fronts = [front | {"figures": front["figures"] | {"node_ff": 10.0}} for front in LEAN.dynamics["fronts"]]
    touchy = replace(chip, cell=replace(LEAN, dynamics={**LEAN.dynamics, "fronts": fronts}))
    assert chip.loads[0].wire_ff > 10 and "stable up to 10 fF" in touchy.problems[0]


def test_after_layout_the_outputs_are_the_same_and_settle_about_as_estimated(chip):
    data = Dataset(
        np.array([[1.0, 0, 1, 0, 0.5, 0], [0, 1, 0, 1, 0.5, 1]]), np.array([0, 1]), chip.design.classes
    )
    options = {"patterns": 2, "corners": ["tt"], "timing": True, "workers": 1}
    drawn = simulate_design(chip.design, data, LEAN, post_layout=True, **options)
    bare = simulate_design(chip.design, data, LEAN, **options)
    assert 0 < np.abs(drawn.outputs_na - bare.outputs_na).max() < 1
    assert 0.01 < abs(np.log(drawn.timing.settling_us / bare.timing.settling_us)) < np.log(2)
    assert drawn.summary()["layout"]["source_drops"][0]["drop_mv"] > 0
    with pytest.raises(DseError, match="Leave --source-drop out"):
        simulate_design(chip.design, data, LEAN, post_layout=True, source_drop_mv=0.1)
