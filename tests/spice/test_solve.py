import numpy as np
import psutil
import pytest

from dse.spice.control import Bench, Die, Stimulus
from dse.spice.kit import load_kit
from dse.spice.netlist import Element, Transistor
from dse.spice.run import run_deck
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
    np.testing.assert_allclose(together, alone, rtol=1e-4)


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


class FixedGuess:
    variants = 1

    def __init__(self, node, volts):
        self.nodes, self.volts = [node], volts

    def prepare(self, dies, workers):
        return None if self.volts is None else lambda die, stimulus, variant: np.array([self.volts])


@pytest.mark.parametrize(("volts", "retried"), [(0.75, False), (1.6, True), (None, False)])
def test_a_guess_only_starts_the_solver(volts, retried):
    kit = load_kit()
    values = kit.values(np.random.default_rng(7).standard_normal((2, 34)))
    problem = (
        MIRROR,
        kit,
        [Stimulus({"iin": -1e-7}), Stimulus({"iin": -3e-7})],
        [Die(values[0]), Die(values[1], (1,))],
    )
    guessed = solve(*problem, guesser=FixedGuess("g", volts), cached=False, workers=1)
    np.testing.assert_allclose(guessed.currents_a, solve(*problem, cached=False).currents_a, rtol=1e-4)
    assert bool(guessed.retried) == retried


@pytest.mark.parametrize("volts", [0.5, None])
def test_a_guess_is_never_taken_for_a_solution(volts):
    kit = load_kit()
    open_end = Bench([Element("iin", "i", ("0", "a"), 0.0), Element("v", "v", ("b", "0"), 1.0)], ["v"])
    solution = solve(
        open_end, kit, [Stimulus({"iin": 1e-6})], [Die(kit.nominal)], guesser=FixedGuess("a", volts)
    )
    assert np.isnan(solution.currents_a).all() and solution.retried == 1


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
