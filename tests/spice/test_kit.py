import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell
from dse.errors import DseError, InstallationError
from dse.kits import load_kit
from dse.kits.sg13g2.files import WHEEL, fetched_kit
from dse.kits.sg13g2.models import read_models
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.fetch import fetched
from dse.spice.netlist import Element, Passive, Subcircuit, Transistor
from dse.spice.psp import compiled_model
from dse.spice.simulators.vacask.run import read_raw, run_deck
from dse.spice.solve import solve
from tests.support import assert_refused, cut_in_half, run_dse


def test_all_34_parameters_with_relative_sigmas():
    kit = load_kit()
    sigma = dict(zip(kit.parameters, kit.sigma, strict=True))
    assert len(sigma) == 34
    assert sigma["sg13g2_lv_nmos_dphibl"] == pytest.approx(0.110, abs=0.001)
    assert sigma["sg13g2_lv_pmos_dphibw"] == pytest.approx(1.58 * 1.4858)  # its nominal value is negative
    assert sigma["sg13g2_lv_pmos_muew"] > 0  # its line lacks a comma


def kits_own_current(tmp_path, family, kind, volts, size):
    models = shutil.copytree(fetched_kit() / "vacask" / "models", tmp_path / "models")
    # As they are, these files would compile four transistor models, of which one is needed.
    cards = models / f"sg13g2_mos{family}_mod.lib"
    cards.write_text(re.sub(r"(munqso|swnqs)=\S+", "", cards.read_text().replace("pspnqs103va", "psp103va")))
    (models / "sg13g2_vacask_common.lib").write_text("parameters swsoa=0\n")
    (models / "sg13g2_svaricaphv_mod.lib").write_text("")
    deck = f"""reference
        ground 0
        load "{compiled_model(load_kit().psp_source).as_posix()}"
        include "{models.as_posix()}/cornerMOS{family}.lib" section=mos_tt
        model vsource vsource
        v (d 0) vsource dc={volts}
        x (d d 0 0) sg13_{family}_{kind} {size}
        control
        analysis r op
        endc
    """
    run_deck(deck, tmp_path, 60)
    raw = read_raw(tmp_path / "r.raw")
    return raw.values[0, raw.columns["v:flow(br)"]]


@pytest.mark.parametrize(("kind", "width", "length", "fingers"), [("nmos", 0.15, 0.13, 1), ("pmos", 4, 2, 2)])
def test_a_card_per_size_agrees_with_the_kits_own_subcircuit(tmp_path, kind, width, length, fingers):
    kit, volts = load_kit(), 0.4 if kind == "nmos" else -0.4
    transistor = Transistor("x", kind, ("d", "d", "0", "0"), width, length, fingers)
    bench = Bench([Element("v", "v", ("d", "0"), volts), transistor], ["v"])
    ours = solve(bench, kit, [Stimulus()], [Die(kit.corners["tt"])]).currents_a[0].item()
    assert abs(ours) > 1e-8
    assert ours == pytest.approx(
        kits_own_current(tmp_path, "lv", kind, volts, f"w={width}u l={length}u ng={fingers}"), rel=1e-3
    )


def test_a_users_own_kit_is_found_through_pdk_root(tmp_path, monkeypatch):
    cached, tech = load_kit(), tmp_path / "ihp-sg13g2" / "libs.tech"
    shutil.copytree(fetched_kit() / "ngspice" / "models", tech / "ngspice" / "models")
    shutil.copytree(cached.psp_source.parent, tech / "verilog-a" / "psp103")
    monkeypatch.setenv("PDK_ROOT", str(tmp_path))
    own = load_kit()
    assert tmp_path in own.psp_source.parents
    np.testing.assert_array_equal(own.sigma, cached.sigma)


@pytest.mark.parametrize(("old", "new", "same"), [("  =  ", "=\t", True), ("=  1.0", "=  1.5", False)])
def test_a_kit_that_differs_only_in_white_space_is_the_one_that_models_record(tmp_path, old, new, same):
    models = shutil.copytree(fetched_kit() / "ngspice" / "models", tmp_path / "models")
    cards = models / "sg13g2_moslv_parm.lib"
    cards.write_bytes(cards.read_bytes().replace(old.encode(), new.encode()) + b"\n \n")
    kit = read_models(models, load_kit().psp_source, "vacask")
    assert kit.other_sha256 != load_kit().other_sha256
    assert kit.is_recorded_as(load_cell("matched").provenance["kit_sha256"]) == same


def test_a_missing_kit_says_what_to_do(tmp_path):
    arguments = "cell", "characterize", "compact", "-o", tmp_path / "m.json"
    assert_refused(run_dse(*arguments, env={"PDK_ROOT": str(tmp_path)}), "kit is missing", "unset it")
    offline = {
        "PDK_ROOT": "",
        "DSE_CACHE": str(tmp_path),
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(tmp_path),
    }
    assert_refused(run_dse(*arguments, env=offline), "could not fetch", "PDK_ROOT")


def test_a_download_with_another_hash_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("DSE_CACHE", str(tmp_path))
    with pytest.raises(DseError, match="wrong SHA-256"):
        fetched(replace(WHEEL, sha256="0" * 64), "")
    assert [path.suffix for path in tmp_path.iterdir()] == [".lock"]


def test_a_damaged_kit_and_library_are_made_again(tmp_path, monkeypatch):
    kit = shutil.copytree(fetched_kit(), tmp_path / fetched_kit().name)
    monkeypatch.setenv("DSE_CACHE", str(tmp_path))
    with monkeypatch.context() as offline:
        offline.setenv("PIP_NO_INDEX", "1")
        offline.setenv("PIP_FIND_LINKS", str(tmp_path))
        assert fetched_kit() == kit  # as an earlier release left it
        cards = kit / "ngspice" / "models" / "sg13g2_moslv_parm.lib"
        whole = cut_in_half(cards)
        with pytest.raises(InstallationError, match="damaged, and pip could not fetch"):
            load_kit()
    source = load_kit().psp_source
    assert cards.read_bytes() == whole
    size = len(cut_in_half(compiled_model(source)))
    assert compiled_model(source).stat().st_size == pytest.approx(size, rel=0.01)


def test_a_missing_linker_is_named(tmp_path, monkeypatch):
    source = load_kit().psp_source
    monkeypatch.setenv("DSE_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DseError, match="no linker on PATH"):
        compiled_model(source)


def test_high_voltage_transistors_have_their_own_card_and_statistics(tmp_path):
    transistor = Transistor("x", "hv_nmos", ("d", "d", "0", "0"), 1, 0.5)
    kit = load_kit([Subcircuit("cell", (), (transistor,))])
    assert kit.parameters[:34] == load_kit().parameters and len(kit.parameters) > 34
    bench = Bench([Element("v", "v", ("d", "0"), 2.5), transistor], ["v"])
    typical, slow = solve(bench, kit, [Stimulus()], [Die(kit.corners[c]) for c in ("tt", "ss")]).currents_a[0]
    assert typical.item() == pytest.approx(
        kits_own_current(tmp_path, "hv", "nmos", 2.5, "w=1u l=0.5u"), rel=1e-3
    )
    assert abs(slow.item()) < 0.95 * abs(typical.item())
    with pytest.raises(ValueError, match="hv_nmos"):
        solve(bench, load_kit(), [Stimulus()], [Die(load_kit().nominal)])


def test_a_resistor_follows_process_temperature_and_mismatch():
    resistor = Passive("r", "r", ("a", "0"), 1e5, "rhigh", 1.0, 100.0)
    kit = load_kit([Subcircuit("cell", (), (resistor,))])
    thick = kit.values(np.array([name == "rsh_rhigh" for name in kit.parameters]))
    dies = [Die(kit.nominal), Die(thick), Die(kit.nominal, temperature_c=77)]
    dies += [Die(kit.nominal, (draw,)) for draw in range(200)]
    bench = Bench([Element("v", "v", ("a", "0"), 1.0), resistor], ["v"])
    ohms = -1 / solve(bench, kit, [Stimulus()], dies).currents_a[0].ravel()
    np.testing.assert_allclose(ohms[:3] / 1e5, [1, 1.0833, 1 - 50 * 2300e-6 + 2500 * 2.1e-6], rtol=1e-5)
    assert ohms[3:].std() / 1e5 == pytest.approx(0.05 / 10, rel=0.15)  # 5 % at 1 µm²
