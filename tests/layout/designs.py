"""Random designs that mix sizes, storage, kinds of inputs and convolutions; and circuits without a design."""

import klayout.db as db
import numpy as np

from dse.cell.circuit.placing import circuit_of
from dse.kits import layout_kit, technology_named
from dse.layout.circuit import Circuit, Port, drawable, substrate_of
from dse.network.layers import AveragePool, Conv, Dense
from dse.spice.netlist import GROUND, Instance
from dse.spice.subcircuits import read_subcircuits
from tests.support import make_design


def sparse_codes(rng, shape, share, step=2):
    """Mostly small, as training leaves them."""
    magnitudes = step * np.minimum(rng.geometric(0.35 * step / 2, shape), 16 // step)
    return magnitudes * rng.choice([-1, 1], shape) * (rng.random(shape) < share)


def mixed_design(seed, cell, scale=1.0):
    """The seed steps through the kinds. `scale` multiplies the layers' widths."""
    rng = np.random.default_rng([seed, 24])
    storage = ("wired", "wired", "latch", "wired", "external")[seed % 5]
    bits = (None, 1, 2, None, 3, 2, None)[seed % 7] if cell.periphery else None
    sizes, step = list(circuit_of(cell).settings.sizes) or [None], 1 if seed % 4 == 3 else 2
    scale /= 1 if storage == "wired" else 2.5

    def wide(low, high):
        return max(2, round(rng.integers(low, high) * scale))

    def options():
        return {"cell_size": sizes[rng.integers(len(sizes))], "branches": 31 if step == 1 else 30}

    def dense(inputs, outputs):
        codes = sparse_codes(rng, (inputs, outputs), rng.uniform(0.3, 0.9), step)
        codes[rng.integers(inputs, size=outputs), np.arange(outputs)] = 4  # so that every node has a cell
        return Dense(codes, rng.integers(-20, 21, outputs), **options())

    if seed % 3 == 2:
        side, filters = 2 * max(1, round(1.6 * scale**0.5)), int(rng.integers(1, 3))
        shape, kernel = (side + 1, side + 1, 1), sparse_codes(rng, (2, 2, 1, filters), 1.0, step)
        layers = [Conv(kernel, rng.integers(-9, 10, filters), **options()), AveragePool()]
        layers.append(dense(filters * (side // 2) ** 2, int(rng.integers(1, 4))))
    else:
        widths = [wide(3, 10), *(wide(2, 7) for _ in range(rng.integers(0, 3))), int(rng.integers(1, 5))]
        shape, layers = widths[:1], list(map(dense, widths, widths[1:]))
    signed = bool(cell.signed_inputs and seed % 2)
    return make_design(
        layers, shape, cell=cell, storage=storage, signed_inputs=signed, input_bits=bits, name=f"mixed{seed}"
    )


def mnist_like(cell, inputs=170, hidden=50, cells=2700, bits=1, size=None, outputs=10):
    """A sparse network on digital inputs, with about so many `cells` in its first layer."""
    rng = np.random.default_rng(0)
    first = sparse_codes(rng, (inputs, hidden), cells / (inputs * hidden * (bits or 1)))
    layers = [
        Dense(codes, rng.integers(-8, 9, codes.shape[1]), cell_size=size)
        for codes in (first, sparse_codes(rng, (hidden, outputs), 0.7))
    ]
    options = {
        "storage": "wired",
        "signed_inputs": False,
        "input_bits": bits,
        "name": f"{inputs}-{hidden}-{outputs}",
    }
    return make_design(layers, (inputs,), cell=cell, **options)


def circuit_from(text, copies=1):
    """Copies of the last subcircuit. They share `vdd`, `vss` and `in`, and their other ports are pins."""
    technology = technology_named()
    library = read_subcircuits(text, "a test", technology)
    shared = {"vdd": "vdd", "vss": GROUND, "in": "in"}
    instances = [
        Instance(
            f"x{at}", library[-1].name, tuple(shared.get(port, f"{port}{at}") for port in library[-1].ports)
        )
        for at in range(copies)
    ]
    signals = dict.fromkeys(net for each in instances for net in each.nodes if net not in ("vdd", GROUND))
    ports = (
        Port("vdd", "vdd", "power"),
        *(Port(net, net, "analog") for net in signals),
        Port("vss", GROUND, "ground"),
    )
    subcircuits, instances = drawable(library, instances, technology, [port.net for port in ports])
    rails, homes = (substrate_of(subcircuits, instances), "vdd"), {each.name: each.name for each in instances}
    kit = layout_kit(technology)
    return Circuit("test", technology, kit, subcircuits, instances, ports, rails, homes, {}, 1, frozenset())


EVERY_DEVICE = """
.subckt every in a b vdd vss
Xtap vss sub ptap1
Xwell vdd well ntap1
Vmeter a a2 0
Cwire a vss 0.5f
X1 a2 in vss sub sg13_lv_nmos w=6u l=0.13u ng=3
X2 b a c sub sg13_lv_nmos w=0.155u l=0.7u m=3
X3 c in vss sub sg13_hv_nmos w=10u l=10u
X4 d c c sub sg13_hv_nmos w=0.35u l=0.45u m=20
X5 a b vdd well sg13_hv_pmos w=0.5u l=2u m=2
X6 d a vdd vdd sg13_lv_pmos w=0.15u l=1.1u
X7 b d e e sg13_hv_pmos w=4u l=4u
X8 e d c c sg13_lv_pmos w=0.15u l=0.13u
X9 e in vdd vdd sg13_hv_pmos w=0.3u l=0.4u
Xr1 a c rhigh w=0.5u l=6u
Xr2 b c sub rhigh w=0.5u l=8u b=1 ps=0.18u
Xr3 a d rppd w=0.8u l=5u b=2 ps=0.3u m=2
Xr4 b e rsil w=0.5u l=3u
Xr5 d e rsil w=0.6u l=4u b=3 ps=0.2u
Xr6 a e rppd w=2u l=0.5u
Xc1 a b cap_cmim w=1.14u l=1.5u
Xc2 c vss cap_cmim w=12u l=4.005u m=2
.ends
"""


def read_gds(content):
    layout = db.Layout()
    layout.read_bytes(content)
    return layout


def region(layout, number, datatype=0):
    return db.Region(layout.top_cell().begin_shapes_rec(layout.layer(number, datatype))).flatten()
