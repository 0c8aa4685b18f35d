"""Each kind of page, laid out by a real browser at the width of a phone and of a desk."""

import html
import json
import re
import subprocess

import pytest

import audit
from audit import Report
from audit.report.html import render
from tests.report.test_stored import STORED
from tests.spill.namespaces import isolated
from tests.support import FIXTURES, require_tool

WIDTHS = (360, 1200)
# A report allows no script, so this page holds each in a frame and measures it from outside.
MEASURE = """
<pre id="found"></pre>
<script>
onload = () => found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, width = page.documentElement.clientWidth;
  const boxes = query => [...page.querySelectorAll(query)].map(one => one.getBoundingClientRect());
  const [expected, got] = boxes(".differs .expected, .differs .got");
  return {
    name: frame.name,
    heading: page.querySelector("h1").innerText,
    overflows: page.documentElement.scrollWidth > width,
    cut_labels: boxes("svg text").filter(box => box.left < 0 || box.right > width).length,
    side_by_side: got && expected.top == got.top && expected.right <= got.left && got.width > width / 4,
    marked: [...page.querySelectorAll("mark")].map(one => one.innerText),
  };
}));
</script>
"""


@pytest.mark.slow
def test_every_page_fits_and_a_failure_shows_its_change(tmp_path):
    require_tool("chromium")
    corpus = tmp_path / f"{'long' * 30}.txt"
    corpus.write_text(f"{'x' * 90}\n<b>\n<b>\n")
    reports = {name: Report.load(FIXTURES / name) for name in STORED}
    reports["cr"] = audit.equivalence(corpus, command=r"uniq | sed '1s/$/\r/'")
    frames = (
        f'<iframe name="{name}" width="{width}" srcdoc="{html.escape(render(report))}"></iframe>'
        for name, report in reports.items()
        for width in WIDTHS
    )
    page = tmp_path / "frames.html"
    page.write_text('<!doctype html><meta charset="utf-8">' + "".join(frames) + MEASURE, "utf-8")
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}/user"]
    done = subprocess.run(
        [*isolated("--net", "true"), *browser, "--dump-dom", page.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    found = json.loads(html.unescape(re.search('<pre id="found">(.+?)</pre>', done.stdout)[1]))
    assert len(found) == len(reports) * len(WIDTHS)
    for one in found:
        report = reports[one["name"]]
        assert one["heading"] == f"{report.verdict.upper()} {report.audit}"
        assert (one["overflows"], one["cut_labels"]) == (False, 0), one["name"]
    assert [(one["side_by_side"], one["marked"]) for one in found[-2:]] == [(True, ["<CR>"])] * 2
