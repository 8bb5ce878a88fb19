"""Checks a layout's files, as they are handed over."""

import json
import re
import tempfile
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from dse.cluster import default_workers
from dse.errors import InstallationError
from dse.kits.layout import Decks, LayoutKit
from dse.layout.checks.klayout import Crashed, locate_klayout, run_script
from dse.layout.checks.result import TITLES, Check, Checks, Violation
from dse.layout.circuit import TOP
from dse.progress import waiting

_SCRIPTS = Path(__file__).parent
_Found = dict[str, list[Violation]]


def check_layout(gds: bytes, cdl: str, kit: LayoutKit, only: Collection[str] = TITLES) -> Checks:
    """A check that is not among `only` counts as not run."""
    try:
        (program, version), decks = locate_klayout(), kit.decks()
    except InstallationError as error:
        return Checks(dict.fromkeys(TITLES, Check(not_run=str(error))))
    with tempfile.TemporaryDirectory(prefix="dse-layout-") as scratch, waiting("Checking the layout"):
        run = _Run(program, decks, Path(scratch))
        run.gds.write_bytes(gds)
        run.cdl.write_text(cdl, "utf-8")
        jobs: list[tuple[tuple[str, ...], Callable[[], _Found]]] = [
            (("drc",), lambda: {"drc": [each for deck in decks.drc for each in run.drc(deck)]}),
            (("lvs", "pins"), run.lvs),
            (("antennas",), lambda: run.antennas(kit)),
            (("density",), lambda: {"density": run.drc(decks.density)}),
        ]
        found = dict.fromkeys(TITLES, Check(not_run="It was not asked for."))
        with ThreadPoolExecutor(default_workers()) as pool:
            for checks in pool.map(
                lambda job: _outcome(*job), (job for job in jobs if set(job[0]) & set(only))
            ):
                found |= checks
    if found["lvs"].passed is False:
        found["pins"] = Check(not_run="The nets do not match.")
    return Checks(found, version)


def _outcome(names: tuple[str, ...], job: Callable[[], _Found]) -> dict[str, Check]:
    try:
        return {name: Check(tuple(violations)) for name, violations in job().items()}
    except Crashed as error:
        return dict.fromkeys(names, Check(not_run=str(error)))


def _markers(report: ElementTree.Element) -> list[Violation]:
    texts = {
        rule.findtext("name"): rule.findtext("description", "")
        for rule in report.iterfind("categories/category")
    }
    found = []
    for item in report.iterfind("items/item"):
        rule = item.findtext("category", "").strip("'")
        points = re.findall(r"[(;/](-?[\d.]+),(-?[\d.]+)", item.findtext("values/value", ""))
        middle = (
            round((min(each) + max(each)) / 2, 3)
            for each in zip(*((float(x), float(y)) for x, y in points), strict=True)
        )
        found.append(Violation(rule, " ".join(texts.get(rule, "").split()), *middle))
    return found


@dataclass(frozen=True)
class _Run:
    program: str
    decks: Decks
    folder: Path

    @property
    def gds(self) -> Path:
        return self.folder / "chip.gds"

    @property
    def cdl(self) -> Path:
        return self.folder / "chip.cdl"

    def drc(self, deck: Path) -> list[Violation]:
        """Flat, which is several times faster here, and gives every marker its place on the chip."""
        report = self._deck(deck, ".lyrdb", run_mode="flat", threads=1, **self.decks.variables)
        try:
            return _markers(ElementTree.parse(report).getroot())
        except ElementTree.ParseError as error:
            raise Crashed(f"{deck.name} wrote a damaged report.") from error

    def lvs(self) -> _Found:
        """Parallel devices are not merged. The deck's own check of ports needs KLayout 0.30.2."""
        report = self._deck(
            self.decks.lvs,
            ".lvsdb",
            schematic=self.cdl,
            target_netlist=self.folder / "extracted.cir",
            run_mode="deep",
            no_simplify="true",
            ignore_top_ports_mismatch="true",
        )
        return self._own("comparison.rb", report)

    def antennas(self, kit: LayoutKit) -> _Found:
        """The kit's rules. Its own deck for them needs KLayout 0.30.3."""
        rules = self.folder / "antenna.rules"
        stack = [(each.name, each.cut) for each in kit.conductors]
        rules.write_text(json.dumps({"layers": dict(kit.layers), "stack": stack, **asdict(kit.antenna)}))
        return self._own("antennas.rb", rules, input=self.gds)

    def _deck(self, deck: Path, suffix: str, **variables: Any) -> Path:
        report = self.folder / (deck.stem + suffix)
        variables |= {"input": self.gds, "topcell": TOP, "report": report}
        run_script(self.program, deck, variables | {"log": f"{report}.log"}, report)
        return report

    def _own(self, script: str, subject: Path, **variables: Any) -> _Found:
        result = subject.with_suffix(".json")
        run_script(
            self.program,
            _SCRIPTS / script,
            variables | {"subject": subject, "topcell": TOP, "result": result},
            result,
        )
        try:
            return {
                name: [Violation(*row) for row in rows]
                for name, rows in json.loads(result.read_bytes()).items()
            }
        except (ValueError, TypeError, AttributeError) as error:
            raise Crashed(f"{script} wrote a damaged result.") from error
