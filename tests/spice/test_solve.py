from dataclasses import replace

import numpy as np
import psutil
import pytest

from dse.kits import load_kit
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.kit import THRESHOLD
from dse.spice.netlist import Element, Transistor
from dse.spice.simulators.vacask.run import read_raw, run_deck
from dse.spice.solve import solve

MIRROR = Bench(
    [
        Element("iin", "i", ("0", "g"), 0.0),
        Transistor("xa", "pmos", ("g", "g", "top", "top"), 2, 2),
        Transistor("xb", "pmos", ("out", "g", "top", "top"), 2, 2),
        Element("vtop", "v", ("top", "0"), 1.2),
        Element("vout", "v", ("out", "0"), 0.8),
    ],
    ["vout"],
)


def test_results_return_in_the_callers_order_and_a_second_run_reuses_them():
    kit = load_kit()
    dies = [Die(values) for values in kit.values(np.random.default_rng(5).standard_normal((6, 34)))]
    stimuli = [Stimulus({"iin": -1e-7}), Stimulus(swept="iin", steps=(-4e-7, -2e-7))]
    first = solve(MIRROR, kit, stimuli, dies[:4])
    assert first.currents_a[1][..., 0] == pytest.approx(np.tile([4e-7, 2e-7], (4, 1)), rel=0.02)
    again = solve(MIRROR, kit, stimuli, dies[::-1])
    assert (first.reused, again.reused) == (0, 8)
    np.testing.assert_array_equal(again.currents_a[0][:1:-1], first.currents_a[0])


@pytest.mark.parametrize("stimulus", [Stimulus({"iin": -1e-7}), Stimulus(swept="iin", steps=(-4e-7, -1e-8))])
def test_a_die_in_a_run_gives_what_it_gives_alone(stimulus, tmp_path, monkeypatch):
    kit = load_kit()
    values = kit.values(np.random.default_rng(6).standard_normal((5, 34)))
    dies = [Die(row, (number,)) for number, row in enumerate(values)]
    together = solve(MIRROR, kit, [stimulus], dies).currents_a[0]
    monkeypatch.setenv("DSE_SIMULATIONS", str(tmp_path))
    alone = np.concatenate([solve(MIRROR, kit, [stimulus], [die]).currents_a[0] for die in dies])
    np.testing.assert_allclose(together, alone, rtol=2e-4)


def test_mismatch_draws_follow_the_kits_area_law():
    kit = load_kit()
    dies = [Die(kit.nominal, (draw,)) for draw in range(300)]
    currents = solve(MIRROR, kit, [Stimulus({"iin": -1e-8})], dies).currents_a[0].ravel()
    # Two devices of 4 µm² at 2.2 mV·µm, in weak inversion at about 33 mV an e-fold.
    assert np.std(currents) / 1e-8 == pytest.approx(2**0.5 * 2.2 / 2 / 33, rel=0.2)


def test_what_has_no_solution_is_nan_and_counted():
    kit = load_kit()
    open_end = Bench([Element("iin", "i", ("0", "a"), 0.0), Element("v", "v", ("b", "0"), 1.0)], ["v"])
    solution = solve(open_end, kit, [Stimulus({"iin": 1e-6}), Stimulus()], [Die(kit.nominal)])
    assert np.isnan(solution.currents_a[0]).all()
    assert np.isfinite(solution.currents_a[1]).all()
    assert solution.retried == 1


def test_a_circuit_without_any_solution_is_given_up_early(monkeypatch):
    kit, decks = load_kit(), []
    monkeypatch.setattr(
        "dse.spice.simulators.vacask.batch.run_deck", lambda *job: decks.append(job) or run_deck(*job)
    )
    monkeypatch.setattr("dse.spice.solve.BATCH_SECONDS", 0.01)
    open_end = Bench([Element("iin", "i", ("0", "a"), 1e-6), Element("v", "v", ("b", "0"), 1.0)], ["v"])
    solution = solve(open_end, kit, [Stimulus()], [Die(kit.nominal)] * 500, workers=1)
    assert np.isnan(solution.currents_a).all() and len(decks) < 15


def test_each_die_has_its_own_temperature_and_supply():
    kit, stimuli = load_kit(), [Stimulus({"iin": -1e-7})]
    bench = replace(MIRROR, nodes=["g"], supplies=["vtop"])
    conditions = [(-40, 0.06), (85, -0.06), (None, 0.0)]
    together = solve(bench, kit, stimuli, [Die(kit.nominal, None, *each) for each in conditions])
    for values, (temperature_c, shift_v) in zip(together.currents_a[0], conditions, strict=True):
        devices = [replace(d, value=1.2 + shift_v) if d.name == "vtop" else d for d in bench.devices]
        alone = replace(bench, devices=devices, temperature_c=temperature_c or 27)
        np.testing.assert_allclose(
            values, solve(alone, kit, stimuli, [Die(kit.nominal)]).currents_a[0][0], 2e-4
        )
    assert np.ptp(together.currents_a[0][:, 0, 1]) > 0.02


def test_a_die_without_mismatch_does_not_inherit_that_of_another():
    kit, stimuli = load_kit(), [Stimulus({"iin": -1e-8})]
    mixed = solve(MIRROR, kit, stimuli, [Die(kit.nominal, (1,)), Die(kit.nominal)], cached=False)
    alone = solve(MIRROR, kit, stimuli, [Die(kit.nominal)], cached=False)
    assert mixed.currents_a[0][1] == alone.currents_a[0][0] != mixed.currents_a[0][0]


def test_a_point_with_limited_voltages_is_no_result():
    """2 V is past where the first attempts evaluate transistors, which the simulator need not notice."""
    kit = load_kit()
    devices = [
        Element("iin", "i", ("0", "g"), 2e-6),
        Element("r", "r", ("g", "0"), 1e6),
        Element("v", "v", ("d", "0"), 1.2),
        Transistor("xa", "nmos", ("d", "g", "0", "0"), 1, 1),
        Transistor("xb", "nmos", ("d", "0", "0", "0"), 1, 1),
    ]
    fed = solve(Bench(devices, ["v"], nodes=["g"]), kit, [Stimulus()], [Die(kit.nominal)])
    current, volts = fed.currents_a[0].ravel()
    held = Bench([Element("vg", "v", ("g", "0"), volts), *devices[2:]], ["v"])
    assert fed.retried == 1
    assert current == pytest.approx(
        solve(held, kit, [Stimulus()], [Die(kit.nominal)]).currents_a[0].item(), 2e-4
    )


def test_the_users_module_path_does_not_hide_the_bundled_models(tmp_path, monkeypatch):
    monkeypatch.setenv("SIM_MODULE_PATH", str(tmp_path))
    kit = load_kit()
    solution = solve(MIRROR, kit, [Stimulus({"iin": -1e-7})], [Die(kit.nominal)], cached=False)
    assert solution.currents_a[0].item() == pytest.approx(1e-7, rel=0.02)


def test_a_small_signal_result_is_read_as_complex(tmp_path):
    low_pass = """low pass
        ground 0
        load "resistor.osdi"
        load "capacitor.osdi"
        model r resistor
        model c capacitor
        model v vsource
        v (a 0) v dc=0 mag=1
        r (a b) r r=1k
        c (b 0) c c=1n
        control
        analysis r ac from=1k to=1M mode="dec" points=3
        endc
    """
    run_deck(low_pass, tmp_path, 60)
    raw = read_raw(tmp_path / "r.raw")
    hertz = raw.values[:, raw.columns["frequency"]].real
    np.testing.assert_allclose(hertz, np.geomspace(1e3, 1e6, 10))
    np.testing.assert_allclose(raw.values[:, raw.columns["b"]], 1 / (1 + 2j * np.pi * hertz * 1e-6))


def test_a_simulator_that_hangs_is_stopped(tmp_path):
    endless = """endless
        ground 0
        load "resistor.osdi"
        model r resistor
        r (a 0) r r=1
        control
        analysis t tran stop=1e3 step=1n maxstep=1n write=0
        endc
    """
    assert run_deck(endless, tmp_path, patience_seconds=0.3) is False
    assert not [child for child in psutil.Process().children() if "vacask" in child.name()]


def test_given_draws_replace_the_seeded_ones():
    kit, stimuli = load_kit(), [Stimulus({"iin": -1e-9})]
    pairs = kit.mismatch_pairs(MIRROR.devices)
    assert [pair for pair, name in pairs.items() if name == THRESHOLD] == [("xa", 0), ("xb", 0)]
    seeded = Die(kit.nominal, (3,))
    same = {(name, term): seeded.draws_on(MIRROR)[MIRROR.numbers[name], term] for name, term in pairs}
    given = [same, {}, {("xa", 0): 2.0}, {("xb", 0): 2.0}]
    dies = [seeded, Die(kit.nominal), *(Die(kit.nominal, draws=draws) for draws in given)]
    # One at a time, so that each would find another's result in the cache if their keys were the same.
    drawn, plain, copied, zero, a, b = (
        solve(MIRROR, kit, stimuli, [die]).currents_a[0].item() for die in dies
    )
    assert (copied, zero) == pytest.approx((drawn, plain), rel=2e-4)
    assert abs(np.log(a / plain)) == pytest.approx(2 * 2.2 / 2 / 33, rel=0.2)
    assert a * b == pytest.approx(plain**2, rel=0.01, abs=0)


def test_a_die_sets_sources_for_itself_alone():
    kit = load_kit()
    bench = replace(MIRROR, nodes=["top"], supplies=["vtop"])
    plain = Die(kit.nominal, sources={"iin": -1e-7})
    low = Die(kit.nominal, supply_shift_v=0.05, sources={"iin": -2e-7, "vtop": 1.1})
    solve(bench, kit, [Stimulus()], [plain])
    found = solve(bench, kit, [Stimulus()], [low, replace(plain, sources={"iin": -3e-7}), plain]).currents_a[
        0
    ]
    np.testing.assert_allclose(found[:, 0], [[2e-7, 1.15], [3e-7, 1.2], [1e-7, 1.2]], rtol=0.02)
