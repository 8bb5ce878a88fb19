"""The kit's decks in the KLayout program, on clean layouts and on planted faults."""

from functools import cache

import klayout.db as db
import pytest

from dse import load_cell
from dse.errors import InstallationError
from dse.layout.checks.klayout import VARIABLE, locate_klayout
from dse.layout.checks.run import check_layout
from dse.layout.chip import lay_out
from dse.layout.circuit import TOP
from dse.layout.drawing import draw
from dse.layout.files.gds import gds_bytes, pins_of
from dse.layout.files.views import cdl_text
from dse.layout.fill import add_fill
from tests.layout.designs import EVERY_DEVICE, circuit_from, mixed_design, mnist_like, read_gds, region

LEAN = load_cell("lean")


@pytest.fixture
def klayout():
    try:
        locate_klayout()
    except InstallationError as error:
        pytest.skip(str(error))


@cache
def chip():
    """Three classes, and digital inputs."""
    return lay_out(mnist_like(LEAN, 5, 2, 8, outputs=3), LEAN, None)


def checked(plant, *only):
    layout = read_gds(chip().gds())
    place = plant(layout, layout.top_cell())
    options = db.SaveLayoutOptions()
    options.format = "GDS2"
    found = check_layout(
        layout.write_bytes(options), cdl_text(chip().layout), chip().layout.circuit.kit, only
    )
    assert not found.clean
    return found.each, place


def label(layout, name):
    texts = (
        each for number in (30, 50) for each in layout.top_cell().shapes(layout.layer(number, 25)).each()
    )
    return next(each for each in texts if each.text_string == name)


@pytest.mark.slow
def test_every_kind_of_device_is_clean_with_fill(klayout):
    add_fill(layout := draw(circuit_from(EVERY_DEVICE, 2)))
    found = check_layout(gds_bytes(layout, TOP, pins_of(layout)), cdl_text(layout), layout.circuit.kit)
    assert found.clean, found.sentences()
    assert "TM2.c" in found.document()["density_left"] and "M4.j" not in found.document()["density_left"]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tile"), [(7, False), (1, True)])
def test_whole_chips_are_clean(klayout, seed, tile):
    found = lay_out(mixed_design(seed, LEAN, 0.5), LEAN, None, tile=tile).checked()
    assert found.passed, found.sentences()
    assert (found.document()["drc_errors"], found.document()["lvs_match"]) == (0, True)


@pytest.mark.slow
def test_a_narrow_wire_is_found_with_its_rule_and_place(klayout):
    def plant(layout, top):
        free = db.Region(top.bbox().enlarged(-3000)) - region(layout, 67).sized(2000)
        corner = next(next(free.each()).each_point_hull())
        top.shapes(layout.layer(67, 0)).insert(box := db.Box(0, 0, 150, 1200).moved(corner.x, corner.y))
        return box.center()

    found, place = checked(plant, "drc")
    (violation,) = found["drc"].violations
    assert violation.rule == "M5.a"
    assert (violation.x_um, violation.y_um) == pytest.approx((place.x / 1000, place.y / 1000), abs=0.01)


def missing_via(layout, top):
    """The last is one of the router's, whose trees have no second way."""
    [*top.shapes(layout.layer(19, 0)).each()][-1].delete()


def short(layout, top):
    vdd = next(each for each in top.shapes(layout.layer(126, 25)).each() if each.text_string == "vdd")
    others = [each.text_pos for each in top.shapes(layout.layer(126, 25)).each() if each.text_string == "vss"]
    vss = min(others, key=lambda each: abs(each.x - vdd.text_pos.x))
    top.shapes(layout.layer(126, 0)).insert(db.Box(vdd.text_pos.x, vss.y, vss.x, vss.y + 2000))


def wrong_width(layout, top):
    cell = next(each for each in layout.each_cell() if each.name.startswith("digital_cell"))
    strip = max(cell.shapes(layout.layer(1, 0)).each(), key=lambda each: each.bbox().height())
    strip.box = strip.bbox().enlarged(5, 0)


@pytest.mark.slow
@pytest.mark.parametrize("plant", [missing_via, short, wrong_width])
def test_lvs_finds_a_planted_fault(klayout, plant):
    found, _ = checked(plant, "lvs")
    assert found["lvs"].passed is False
    assert any(violation.x_um is not None for violation in found["lvs"].violations)


@pytest.mark.slow
def test_swapped_class_pins_are_found(klayout):
    def plant(layout, top):
        one, other = label(layout, "class0"), label(layout, "class1")
        one.text_string, other.text_string = "class1", "class0"

    found, _ = checked(plant, "lvs")
    said = " ".join(map(str, found["lvs"].violations + found["pins"].violations))
    assert "class0" in said and "class1" in said


@pytest.mark.slow
def test_an_antenna_is_found_once_its_diode_is_gone(klayout):
    def plant(layout, top, diodes=True):
        pin = label(layout, "in0_0")
        x, y = pin.text_pos.x, pin.text_pos.y
        outwards = [
            -1 if at < 300 else int(at > size - 300)
            for at, size in zip((x, y), chip().layout.size_nm, strict=True)
        ]
        far = db.Box(x, y, x + 3_000_000 * outwards[0], y + 3_000_000 * outwards[1]).enlarged(100)
        top.shapes(layout.layer(layout.get_info(pin.layer).layer, 0)).insert(far)
        if not diodes:
            layout.cell("antenna_diode").clear()

    assert checked(plant, "antennas")[0]["antennas"].passed
    found, _ = checked(lambda *both: plant(*both, diodes=False), "antennas")
    assert found["antennas"].violations[0].rule.startswith("antenna Metal")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 'KLayout 0.28.5'", "is KLayout 0.28.5. Install KLayout 0.30"),
        ("echo 'KLayout 0.30.1'", "wrote no result"),
        ("[ $2 = -v ] && echo 'KLayout 0.30.1' || kill -SEGV $$", "ended with status -11"),
        ("[ $2 = -v ] && echo 'KLayout 0.30.1' || echo 'ERROR: no such method'", "ERROR: no such method"),
    ],
)
def test_a_check_that_cannot_run_is_never_clean(tmp_path, monkeypatch, script, words):
    (program := tmp_path / "klayout").write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    for deck in (
        "drc/ihp-sg13g2.drc",
        "drc/rule_decks/sg13g2_maximal.drc",
        "drc/rule_decks/density.drc",
        "lvs/sg13g2.lvs",
    ):
        (path := tmp_path / "ihp-sg13g2/libs.tech/klayout/tech" / deck).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.touch()
    monkeypatch.setenv(VARIABLE, str(program))
    monkeypatch.setenv("PDK_ROOT", str(tmp_path))
    found = chip().checked()
    document = found.document()
    assert not found.passed and (document["drc_errors"], document["lvs_match"]) == (None, None)
    assert words in document["not_run"]["drc"] and words in document["not_run"]["antennas"]
