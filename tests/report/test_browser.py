"""The page in a real browser, from a local file."""

import json
import os
import re
import shutil
import subprocess

import pytest

from agent_runtime.report.run_page import run_page
from tests.report.support import HOSTILE, Page

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1000,800 --allow-file-access-from-files"
)
# The page itself may run no script, so one that frames it takes the measurements.
MEASURE = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="report.html" width="980"></iframe><iframe src="report.html" width="380"></iframe><pre></pre>
<script>onload = () => {
  const pages = [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument), page = pages[0];
  const all = selector => [...page.querySelectorAll(selector)];
  const outside = text => {
    const inner = text.getBoundingClientRect(), outer = text.closest("figure").getBoundingClientRect();
    return inner.left < outer.left - 1 || inner.right > outer.right + 1;
  };
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").textContent,
    scripts: page.scripts.length,
    images: all("img").map(image => image.naturalWidth),
    charts: all("figure > svg").map(chart => chart.getBoundingClientRect().height),
    cut: all("svg text").filter(outside).map(text => text.textContent),
    overflow: pages.map(one => one.documentElement.scrollWidth - one.documentElement.clientWidth),
    fetched: page.defaultView.performance.getEntriesByType("resource").map(entry => entry.name),
  });
}</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on the PATH")
def test_the_page_is_drawn_whole_runs_nothing_and_fetches_nothing(troubled_run, tmp_path):
    (tmp_path / "report.html").write_text(run_page(troubled_run), encoding="utf-8")
    (tmp_path / "measure.html").write_text(MEASURE)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    words = [CHROMIUM, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*words, (tmp_path / "measure.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=150,
        check=True,
    )
    seen = json.loads(Page.of(re.search("<pre>.*?</pre>", shown.stdout, re.DOTALL)[0]).text)
    assert seen["title"] == seen["heading"] == HOSTILE
    assert (seen["scripts"], seen["fetched"], seen["images"]) == (0, [], [90])
    assert len(seen["charts"]) == 4 and min(seen["charts"]) > 200
    assert seen["cut"] == [] and seen["overflow"] == [0, 0]
