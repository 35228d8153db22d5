"""The page of 20,000 people with awkward names, in real Chromium."""

import shutil

import pytest

from tests.report.browser import chromium
from tests.report.test_page import drawn

pytestmark = pytest.mark.filterwarnings("error:.*(could not be|Tight layout|Glyph)")


@pytest.fixture(scope="module")
def report(large_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    large_fit.write_report(path)
    return path


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip(
            "needs Chromium on the PATH, to open the page in a real browser; apt-get install chromium"
        )
    with chromium(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_page_is_small_and_its_plots_show_names_as_they_are(report):
    assert report.stat().st_size < 10_000_000
    html = report.read_text(encoding="utf-8")
    plots = " ".join(drawn(html))
    assert "<script" not in html
    for name in (
        "Ancestry of <script>",
        "_a$^$",
        "</style><b>\N{CJK UNIFIED IDEOGRAPH-4E2D}",
        "<1$_$",
        "[$\\x$]",
    ):
        assert name in plots


def test_the_browser_fetches_nothing_and_shows_names_as_text(tab, report):
    tab.open(report)
    assert tab.requests == [report.as_uri()]
    assert tab.complaints == []
    assert tab.value("document.querySelectorAll('script, b, img:not([src^=data])').length") == 0
    widths = tab.value("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 14
    assert all(widths)
    tab.value("document.querySelectorAll('details').forEach(part => part.open = true) ?? 0")
    shown = tab.value("document.body.innerText")
    assert all(
        text in shown
        for text in ("<script>\t0.500", "<img src=x.png>", "20,000 people", "Do not rely")
    )
    assert tab.value("[...document.links].every(link => document.querySelector(link.hash))")


def test_the_page_fits_a_narrow_screen(tab, report):
    tab.open(report, width=400)
    assert tab.value("document.documentElement.scrollWidth") <= 400


def test_a_request_or_a_script_would_be_seen_and_refused(tab, report):
    """The control for the tests above, with a local file in the place of a server."""
    html = report.read_text(encoding="utf-8")
    added = "<img src=x.png><script>document.title = 'ran'</script></main>"
    guarded = report.with_name("guarded.html")
    bare = report.with_name("bare.html")
    head = html[: html.index("<section")]
    guarded.write_text(head + added, encoding="utf-8")
    bare.write_text(head.replace("Content-Security-Policy", "none") + added, encoding="utf-8")
    tab.open(guarded)
    assert tab.value("document.title") != "ran"
    assert len(tab.complaints) == 2
    tab.open(bare)
    assert tab.value("document.title") == "ran"
    assert report.with_name("x.png").as_uri() in tab.requests
