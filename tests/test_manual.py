"""The code of each page of the manual runs, and gives the figures that its comments state.

A comment that starts with numbers, as in `f(x)  # 0.25, 1,400`, states the value of its line.
"""

import json
import re
from decimal import Decimal

import pytest

from tests.scripts import ROOT, run_as_a_user

PAGES = {
    page.name: "\n".join(blocks)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}
# A new user starts with these, which fit each model, so they run just as that user's would.
FIRST_PAGES, FIRST = ("README.md", "index.md"), [pytest.mark.optimized, pytest.mark.newest]
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?"
STATED = re.compile(rf"^(?P<code>\S.*?)  # (?P<figures>{NUMBER}(?:, {NUMBER})*).*$", re.MULTILINE)
REPORT = """
def _report_figures(value):
    import json, numpy
    print("\\nfigures", json.dumps(numpy.ravel(value).astype(float).tolist()))
"""


def rounds_to(value, figure):
    """Whether the value has the digits shown. A whole number's final zeros only hold places."""
    stated = Decimal(figure.replace(",", ""))
    last_digit = (stated if "." in figure else stated.normalize()).as_tuple().exponent
    return abs(value - float(stated)) <= 0.5 * 10.0**last_digit


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=FIRST if page in FIRST_PAGES else ()) for page in PAGES]
)
def test_a_page_runs_quietly_and_gives_its_figures(page, tmp_path):
    printed = run_as_a_user(
        tmp_path, "-c", REPORT + STATED.sub(r"_report_figures(\g<code>)", PAGES[page])
    )
    reports = re.findall("^figures (.*)", printed, re.MULTILINE)
    for line, report in zip(STATED.finditer(PAGES[page]), reports, strict=True):
        pairs = zip(json.loads(report), line["figures"].split(", "), strict=True)
        assert all(rounds_to(*pair) for pair in pairs), f"{line[0]} gave {report}"


@pytest.mark.parametrize("page", PAGES)
def test_no_comment_states_a_figure_that_is_not_compared(page):
    assert not re.findall(r"  # .*\d[.,]\d.*", STATED.sub("", PAGES[page]))


def test_a_figure_is_held_to_its_digits():
    assert rounds_to(64_937, "64,900")
    assert rounds_to(-0.9914, "-0.99")
    assert not any([rounds_to(64_960, "64,900"), rounds_to(1.51, "1.50"), rounds_to(4, "3")])
