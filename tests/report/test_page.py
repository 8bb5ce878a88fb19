import html
import json
import os
import re
import shutil
import subprocess

import pytest

from dse.api.report import report
from dse.errors import DseError
from dse.report.importance import parameter_importances
from dse.search.store import load_sweep
from tests.report.support import CELL, NAME, handmade_store
from tests.support import assert_refused, run_dse

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
WATCH = """<script>
const problems = [];
addEventListener("error", (event) => problems.push(event.message));
addEventListener("securitypolicyviolation", (event) => problems.push(event.blockedURI));
</script>"""
VISIT = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const texts = (selector) => all(selector).map((node) => node.textContent);
  const trials = () => texts("#table tbody td:nth-child(2)");
  const click = (title) => all("#table th button").find((node) => node.textContent.startsWith(title)).click();
  const seen = { title: texts("h1"), ranked: trials(), cells: texts("#table tbody td:nth-child(4)") };
  seen.front = byId("front-chart").data.find((trace) => trace.name === "front").x;
  seen.points = all("#front-chart .scatterlayer .point").length;
  seen.legend = texts("#sigma-chart .legendtext");
  click("Area"); seen.rising = trials();
  click("Area"); seen.falling = trials();
  all("#table tbody tr")[0].click();
  seen.chosen = byId("sigma-chart").data.at(-1).y;
  byId("all-columns").click();
  byId("front-only").click(); seen.frontRows = trials();
  seen.pictures = all("img").map((image) => image.naturalWidth);
  seen.markup = all("h1 i, u, s, q").length;
  seen.alerts = texts("p.alert");
  seen.requests = performance.getEntriesByType("resource").length;
  document.body.replaceChildren(element("output", {}, JSON.stringify({ ...seen, problems })));
});
</script>"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Moved after it was made: a report needs nothing but the store."""
    folder = tmp_path_factory.mktemp("report")
    return shutil.move(handmade_store(folder / "made"), folder / "moved")


@pytest.fixture(scope="module")
def page(store):
    result = run_dse("report", NAME, "--store", store, "-o", store.parent / "page.html", "--json")
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert json.loads(result.stdout)["report"] == str(store.parent / "page.html")
    return (store.parent / "page.html").read_text(encoding="utf-8")


def test_names_stay_text_and_only_the_finalist_has_plots(page):
    assert f"<h1>{html.escape(NAME)}</h1>" in page
    assert "&lt;q&gt;diverged" in page
    assert CELL not in page
    assert re.findall(r'id="trial-(\d+)"', page) == ["15"]
    assert "87.5% on the test split" in page
    assert "99.9% to 100.0%" in page  # chips beyond the model's 4σ are never proved to work


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")
def test_page_in_a_browser(page, tmp_path):
    start, _, end = page.replace("<body>", "<body>" + WATCH, 1).rpartition("</body>")
    (tmp_path / "page.html").write_text(start + VISIT + end, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and not os.geteuid()
    )
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, timeout=180
    ).stdout
    seen = json.loads(html.unescape(re.findall("<output>(.*)</output>", dom.decode())[-1]))

    assert (seen["problems"], seen["requests"], seen["markup"]) == ([], 0, 0)
    assert (seen["title"], set(seen["cells"])) == ([NAME], {CELL})
    assert seen["legend"][0] == f"#15 2-8-2 {CELL}"
    assert seen["front"] == [100, 110, 120, 130, 140, 150, 160, 250]  # without the contradicted #7
    assert seen["points"] == 24 + 1  # and a ring around the confirmed one
    assert seen["ranked"][:3] == ["#15", "#6", "#14"]
    assert (seen["rising"][:2], seen["falling"][:2]) == (["#0", "#1"], ["#23", "#22"])
    assert seen["chosen"] == [0.99, 0.95, 0.9]
    assert len(seen["frontRows"]) == 8
    assert len(seen["pictures"]) == 6 and all(seen["pictures"])
    assert len(seen["alerts"]) == 1 and "contradicts the model for #7" in seen["alerts"][0]


def test_importances_find_the_setting_that_decides(store):
    sweep = load_sweep(NAME, store)
    shares = parameter_importances(sweep.ranking, sweep.objectives[0])
    assert list(shares) == ["width", "<s>noise</s>"]
    assert shares["width"] > 0.9
    assert parameter_importances(sweep.ranking[:5], sweep.objectives[0]) == {}


def test_refusals(store, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    assert_refused(run_dse("report", NAME, "--store", store, "-o", tmp_path / "mine.html"), "--force")
    assert (tmp_path / "mine.html").read_text() == "mine"
    for name, options, cause in (
        ("run", {}, "no sweep 'run'"),
        (NAME, {"trials": [99]}, "no trial 99"),
        (NAME, {"trials": [24]}, "has no design.*diverged"),
        (NAME, {"store": handmade_store(tmp_path / "empty", scored=0)}, "no scored design.*diverged"),
    ):
        with pytest.raises(DseError, match=cause):
            report(name, tmp_path / "new.html", **{"store": store, **options})
    assert not (tmp_path / "new.html").exists()
