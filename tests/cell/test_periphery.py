"""A cell's [periphery]: what is refused of its settings, and of its circuit."""

import numpy as np
import pytest

from dse.cell.characterize.periphery import measure_periphery
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.placing import load_circuit
from dse.errors import DseError
from dse.resources import bundled


def edited(folder, *changes):
    """`lean`, with each text replaced by the next."""
    texts = {name: (bundled("circuits") / "lean" / name).read_text() for name in ("cell.toml", "cell.spice")}
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in "".join(texts.values())
        texts = {name: text.replace(old, new) for name, text in texts.items()}
    for name, text in texts.items():
        (folder / name).write_text(text)
    return load_circuit(folder)


def measured(circuit):
    rig = Rig(circuit, circuit.kit())
    return measure_periphery(rig, np.zeros((1, len(rig.parameters))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('channel = "channel"', 'channel = "chanel"', "'chanel', which the netlist lacks"),
        ("vss = 0.0", "vss = 0.0\nvb = 0.5", "Let the generator make 'vb'"),
        ('supply = "vdd"', 'supply = "vdd"\nsumming_node = "vss"', "no summing_node"),
        ("latch d dn q qn clk1 clk2", "latch d dn q qn clk1 clock", "latch, needs a port 'clk2'"),
        ("decision w t vp", "decision w u vp", "the port 't' of 'channel'"),
        ('digital_input = "digital_input"', "", "needs periphery.digital_input"),
        ("output_na = [-60", "output_na = [60", "output_na must run from 0 or below"),
        ("Xtail w t vss", "Xtail w nowhere vss", "Nothing drives the net 'nowhere'"),
    ],
)
def test_bad_settings_are_named(tmp_path, old, new, message):
    with pytest.raises(DseError, match=message):
        edited(tmp_path, old, new)


AT_ROOM_TEMPERATURE = "[conditions]\ntemperature_c = [-40, 85]\nsupply_v = [1.14, 1.26]\n", ""


def test_a_generator_that_does_not_start_fails(tmp_path):
    # Its operating point is good, but it would take seconds to get there.
    off = "Xoff vp en vdd vdd sg13_lv_pmos w=0.15u l=0.13u"
    with pytest.raises(DseError, match="does not start"):
        measured(edited(tmp_path, off, f"{off}\nCslow vp vdd 1u", *AT_ROOM_TEMPERATURE))


@pytest.mark.slow
def test_a_decision_that_oscillates_fails(tmp_path):
    damping = "Xdamp vss z vss vss sg13_lv_nmos w=2u l=1.2u"
    with pytest.raises(DseError, match="oscillates"):
        measured(edited(tmp_path, damping, "", "w=0.85u l=5u", "w=1.7u l=10u", *AT_ROOM_TEMPERATURE))
