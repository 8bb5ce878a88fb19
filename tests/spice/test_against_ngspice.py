"""Random hierarchies with parameters: the reader must find the devices that ngspice expands them to."""

import random
import re
import shutil
import subprocess

import pytest

from dse.errors import DseError
from dse.kits.parse import parse_subcircuits
from dse.spice.netlist import Instance, Netlist, Transistor

pytestmark = [
    pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice"),
    pytest.mark.filterwarnings("ignore:.*defined again"),
]
# Like the kit's, these are subcircuits with parameters.
STAND_INS = "".join(
    f".subckt sg13_lv_{kind} d g s b w=1u l=1u ng=1 m=1\nm1 d g s b {kind}1 w={{w}} l={{l}} m={{m}}\n.ends\n"
    f".model {kind}1 {kind} level=1\n"
    for kind in ("nmos", "pmos")
)
NAMES = ("ka", "kb", "kc", "kd")
SEEDS = 60


def expression(rng, names):
    """Its value is from 1 to 2, if those of the names are."""
    a, b = (rng.choice([*names, f"{rng.uniform(1, 2):.2f}", "1500m", "0.0012k"]) for _ in range(2))
    text = rng.choice([a, f"({a} + {b})/2", f"max({a},{b})", f"3-{a}", f"sqrt({a}*{b})", f"1+{a}/{b}/2"])
    return rng.choice(["{%s}", "'%s'"]) % text


def definitions(rng, names, outer):
    """Lines in any order, of which some are overruled by a later one."""
    lines = [f".param {name}={expression(rng, [*outer, *names[:at]])}" for at, name in enumerate(names)]
    rng.shuffle(lines)
    return [f".param {name} = 1.0{at}" for at, name in enumerate(names) if rng.random() < 0.3] + lines


def random_netlist(rng):
    blocks, known = [], {}
    for level in range(4):
        own = rng.sample(NAMES, rng.randint(0, 3))
        formal = own[: rng.randint(0, len(own))]
        local = own[len(formal) :]
        ports = ["p", "q", "r"][: rng.randint(2, 3)]
        defaults = " ".join(f"{name}={rng.uniform(1, 2):.2f}" for name in formal)
        nets = [*ports, "n1", "N2", "0", "sub!", "vg", "net<3>"]
        lines = []
        for at in range(rng.randint(1, 3)):
            width, length = (expression(rng, NAMES)[1:-1] for _ in range(2))
            size = f"W={{({width})*1u}}\n+ l = '({length})*0.2e-6'"
            model = rng.choice(["sg13_lv_nmos", "SG13_LV_PMOS"])
            lines.append(
                f"XM{at} {' '.join(rng.choices(nets, k=4))} {model} {size} m={rng.randint(1, 3)} ; note"
            )
        lines.append(f"{rng.choice('RC')}1 {' '.join(rng.sample(nets, 2))} {expression(rng, NAMES)}")
        for at, name in enumerate(rng.choices(list(known), k=2) if known else ()):
            count, settable = known[name]
            given = " ".join(f"{key}={expression(rng, NAMES)}" for key in settable if rng.random() < 0.4)
            lines.append(f"x{at} {' '.join(rng.choices(nets, k=count))} {name} {given}")
        place = rng.randint(0, len(lines))
        lines[place:place] = definitions(rng, local, [name for name in NAMES if name not in local])
        keyword = rng.choice(["", "params: "]) if formal else ""
        blocks.append("\n".join([f".subckt s{level} {' '.join(ports)} {keyword}{defaults}", *lines, ".ends"]))
        known[f"s{level}"] = len(ports), own
    rng.shuffle(blocks)
    top, place = definitions(rng, NAMES, []), rng.randint(0, 4)
    return "\n".join([*top[:place], *blocks, *top[place:], ".global vg", ""])


def found_by_ngspice(text, ports, folder):
    deck = f"title\n{STAND_INS}{text}xtop {' '.join(ports)} s3\n.control\nlisting e\n.endc\n.end\n"
    (folder / "deck.cir").write_text(deck)
    listing = subprocess.run(
        ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=60
    )
    found = {}
    for kind, name, rest in re.findall(r"^\s*\d+ : ([mrc])\.(\S+) (.*)", listing.stdout, re.MULTILINE):
        words = re.sub(r"[wlm]=\s*", "", rest.replace(".", "/")).split()
        count = 5 if kind == "m" else 2
        numbers = [float(word.replace("/", ".")) for word in words[count:]]
        found[name.removesuffix(".m1").replace(".", "/")] = (
            words[:count],
            pytest.approx(numbers, rel=1e-5, abs=0),
        )
    return found


def found_by_dse(subcircuits, ports):
    top = next(subcircuit for subcircuit in subcircuits if subcircuit.name == "s3")
    use = Instance("xtop", "s3", (*ports, *top.ports[len(ports) :]))
    return {
        device.name: (
            ([*device.nodes, f"{device.kind}1"], [device.w_um * 1e-6, device.l_um * 1e-6, device.count])
            if isinstance(device, Transistor)
            else (list(device.nodes), [device.value])
        )
        for device in Netlist("", subcircuits, (use,)).devices()
    }


def test_sizes_and_connections_are_those_of_ngspice(tmp_path):
    compared = 0
    for seed in range(SEEDS):
        text = random_netlist(random.Random(seed))
        try:
            subcircuits = parse_subcircuits(text, f"seed {seed}")
        except DseError as error:
            assert re.search("is a parameter both here and in|define each other", str(error))
            continue
        ports = ["a", "b", "c"][: 2 + (".subckt s3 p q r" in text)]
        assert found_by_dse(subcircuits, ports) == found_by_ngspice(text, ports, tmp_path), (
            f"seed {seed}\n{text}"
        )
        compared += 1
    assert compared >= SEEDS // 4
