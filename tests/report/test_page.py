import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dse.api.report import report
from dse.data import summarize
from dse.errors import DseError
from dse.report.importance import parameter_importances
from dse.search.store.sweep import load_sweep
from tests.report.support import CELL, CLASSES, NAME, handmade_store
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
  seen.sizes = texts("#table tbody td:nth-child(5)");
  seen.heads = texts("#table th");
  seen.front = byId("front-chart").data.find((trace) => trace.name === "Pareto set").x;
  seen.points = all("#front-chart .scatterlayer .point").length;
  seen.legend = texts("#sigma-chart .legendtext");
  click("Gate area"); seen.rising = trials();
  click("Gate area"); seen.falling = trials();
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
    assert "87.5 % on the test split" in page
    assert "99.9 % to 100.0 %" in page  # chips beyond the model's 4σ are never proved to work


def words(page):
    """What a reader sees of the page, without its script and style."""
    body = page[page.index("<body>") : page.index("</main>")]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_the_page_leads_with_the_pick_and_with_mismatch(page):
    text = words(page)
    assert re.search(r"Rank 1: #15 2-8-2 .*? Verified with mismatch at 3σ 90.0 % Nominal accuracy", text)
    assert "Estimated energy 0.123 nJ Estimated latency 4.56 µs" in text
    assert "at -40 to 85 °C and 1.14 to 1.26 V" in text
    assert 'class="caution"' not in page
    # 0.9973 for each of two process parameters, and for mismatch: the conditions are no part of that.
    assert "Verified with mismatch at 3σ 99.2 % 90.0 %" in text
    assert "Verified without mismatch at 3σ 99.5 %" in text


def test_classes_baselines_and_hardware(page, store):
    text, splits = words(page), load_sweep(NAME, store).splits
    assert f"{CLASSES[0]} 62.5 % – {CLASSES[1]} 100.0 %" in text
    largest = np.mean(splits.validation.labels == np.bincount(splits.train.labels).argmax())
    assert f"Always the largest class {100 * largest:.1f} %" in text
    assert "A float logistic regression" in text
    assert all(line in text for line in summarize(splits).lines())
    assert "1 dense 2 2 input large" in text and "2 dense 2 2 hidden small" in text
    assert "1 cells 4 88 20" in text  # of 22 transistors and 5 µm² each
    # Both layers pass the signal on with a gain near 1, and `small` has four times the mismatch of `large`.
    assert "The variation of layer 2 costs the most margin" in text


def test_a_store_of_the_first_release_says_that_it_leaves_out_mismatch(tmp_path):
    store = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v1" / "store", tmp_path / "store")
    text = words(report("bars", tmp_path / "old.html", store=store).read_text(encoding="utf-8"))
    best = load_sweep("bars", store).ranking[0]
    assert text.index("goes by verified accuracy without mismatch") < text.index(f"The pick: {best.label}")
    assert f"Verified without mismatch at 3σ {100 * best.metrics['verified_accuracy_3sigma']:.1f} %" in text
    assert "This sweep did not score each class" in text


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
    assert set(seen["sizes"]) == {"large/small"}
    assert seen["heads"][seen["heads"].index("Flags") + 1] == "Verified with mismatch at 3σ"
    assert seen["legend"][0] == f"#15 2-8-2 {CELL}"
    assert seen["front"] == [100, 110, 120, 130, 140, 150, 160, 250]  # without the contradicted #7
    assert seen["points"] == 24 + 1  # and a ring around the confirmed one
    assert seen["ranked"][:3] == ["#15", "#6", "#14"]
    assert (seen["rising"][:2], seen["falling"][:2]) == (["#0", "#1"], ["#23", "#22"])
    assert seen["chosen"] == [0.99, 0.95, 0.9]
    assert len(seen["frontRows"]) == 8
    assert len(seen["pictures"]) == 7 and all(seen["pictures"])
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
