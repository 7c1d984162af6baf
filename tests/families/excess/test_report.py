import json
import re
import shutil
import subprocess
from html import unescape

import pytest

import bayesmort as bm

MARKUP = "<script>document.title='run'</script><img src=x> $x^$ & co"

# The report forbids scripts, so a page beside it frames it at each width and measures it.
MEASURE = """<!DOCTYPE html><body>
<iframe src="report.html" width="1400"></iframe><iframe src="report.html" width="360"></iframe>
<script>
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, top = name => page.querySelector(name).offsetTop;
    page.querySelectorAll("details").forEach(table => table.open = true);
    return {
      title: page.title,
      text: page.body.innerText,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: [...page.images].map(image => image.naturalWidth),
      clipped: [...page.querySelectorAll("figure")].some(f => f.scrollWidth > f.clientWidth + 1),
      alert_first: top(".alerts") < top(".answer"),
    };
  });
  document.body.innerHTML = "<pre></pre>";
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.fixture(scope="module")
def report(heart, tmp_path_factory):
    """The heart data's report, with long and awkward names."""
    names = "Manufacture, wholesale and repair in the sector of " + heart["industry"]
    data = heart.assign(industry=[MARKUP, "W" * 150, *names[2:]])
    fit = bm.ExcessFraction("industry").fit(
        data, columns={"expected": "expected_age_sex"}, random_seed=1, progressbar=False
    )
    return fit.report(tmp_path_factory.mktemp("report") / "report.html")


def test_the_report_tells_the_whole_story(report):
    page = report.read_text("utf-8")
    in_order = [
        "The model check failed",
        "An estimated 22% (95% interval 20% to 24%) of the cases",
        "Relative risk by industry",
        "Observed ratios against the play of chance",
        ">Monte Carlo</td>",
        "Agriculture lies 3.8 standard deviations below",
        "Do the chains agree?",
        "HalfNormal(sigma=1)",
        "Data notices",
        "random seed",
        "pymc",
    ]
    assert re.search(".*?".join(map(re.escape, in_order)), page, re.DOTALL | re.IGNORECASE)
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_report_in_a_browser_wide_and_narrow(report, tmp_path):
    frames = report.with_name("frames.html")
    frames.write_text(MEASURE)
    flags = ["headless", "no-sandbox", "disable-gpu", "disable-background-networking", "dump-dom"]
    flags += ["allow-file-access-from-files", f"user-data-dir={tmp_path}"]
    command = ["chromium", *(f"--{flag}" for flag in flags), frames.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    wide, narrow = json.loads(unescape(re.search("<pre>(.*)</pre>", shown, re.DOTALL)[1]))
    for page in (wide, narrow):
        assert page["title"] == "Excess fraction by industry"
        assert MARKUP in page["text"]
        assert page["overflow"] == 0
        assert len(page["images"]) == 6
        assert all(page["images"])
        assert page["alert_first"]
        assert not page["clipped"]


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@pytest.mark.parametrize(
    ("observed", "arguments", "phrase"),
    [
        ([0, 0, 0], ["lognormal"], "no inequality at all"),
        (["<5", "9", "22"], ["flexible"], "need exact counts"),
        ([30, 8, 9], ["geometric", "g0"], "more cases if all 3 groups had the true risk of g0"),
    ],
    ids=["no case", "suppressed", "reference above the rest"],
)
def test_unusual_fits_have_reports(fit_counts, tmp_path, observed, arguments, phrase):
    report = fit_counts(observed, 10, *arguments).report(tmp_path / "report.html")
    assert phrase in report.read_text("utf-8")


def test_a_flexible_report_has_the_thesis_estimate_and_says_why_it_differs(heart_fit, tmp_path):
    fit = heart_fit("flexible")
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert re.search(r">Monte Carlo</td>\s*<td[^>]*>0\.26", page)
    assert "flexible, geometric and Monte Carlo estimates differ because" in page
    assert fit.check().ok


def test_the_share_explained_comes_with_its_assumption(heart_fit):
    fit = heart_fit(expected="expected_age_sex_ses", unadjusted="expected_age_sex")
    result, assumption = fit.report_sections()[-1].blocks
    assert "explains 21%" in result
    assert "measured without error" in assumption
