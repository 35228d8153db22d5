"""What the page says, and how saving treats it."""

import base64
import re
from html import unescape
from xml.etree import ElementTree

import matplotlib
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.cli.main import main
from jaxmix.report import page
from jaxmix.report.content import number
from jaxmix.results.base import Result
from jaxmix.results.folder import RESULT_TYPES

pytestmark = pytest.mark.filterwarnings("error:.*(could not be|Tight layout)")


def words(html):
    """The text of a page, with white space run together as a browser shows it."""
    without_tags = re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.S)
    return unescape(re.sub(r"\s+", " ", without_tags))


def drawn(html):
    """The text in each plot."""
    sources = re.findall(r"data:image/svg\+xml;base64,([^\"]*)", html)
    return [
        " ".join(ElementTree.fromstring(base64.b64decode(source)).itertext()) for source in sources
    ]


def changed(fit, tables=(), **run):
    return jaxmix.Fit({**fit.tables, **dict(tables)}, fit.arrays, {**fit.run, **run})


def test_the_command_remakes_a_fit_s_page(small_fit, tmp_path):
    small_fit.save(tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()
    # The user's own settings do not reach the page.
    with matplotlib.rc_context({"text.usetex": True}):
        assert CliRunner().invoke(main, ["report", str(tmp_path)]).exit_code == 0
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    top = words(html[: html.index("<section")])
    plots = " ".join(drawn(html))
    for peak in small_fit.peaks.nsmallest(3, "p_adjusted").itertuples():
        assert re.search(rf"{peak.locus} {peak.population} \S+ {peak.z:.2f} ", top)
    assert all(word in top for word in ("Converged", "Inflation", "Dropped"))
    for title in (
        "genome-wide 5%",
        "Expected",
        "Information on",
        "Exclusion",
        "Overall admix",
        "Ancestry of",
        "tau",
    ):
        assert title in plots
    assert f"2 chains of {small_fit.run['length']['warmup']:,} warm-up" in words(html)


def test_every_kind_of_result_has_a_page():
    for name in RESULT_TYPES.values():
        assert getattr(jaxmix, name)._page is not Result._page


def test_the_command_refuses_a_folder_without_results(tmp_path):
    done = CliRunner().invoke(main, ["report", str(tmp_path)])
    assert done.exit_code == 2
    assert "no run.json" in done.stderr


@pytest.mark.parametrize(
    ("name", "finding", "n_plots"),
    [
        ("reliability", "Reliability is 0.", 3),
        ("haplotypes", "probability of association with", 8),
        ("sources", "source populations", 5),
        ("peak", "AFR ancestry near m1", 2),
        ("prediction", "Admixture of 3 new people", 1),
        ("plan", "90% power to detect a ratio of 2", 2),
    ],
)
def test_every_analysis_writes_a_page_when_saved(
    name, finding, n_plots, request, tmp_path, monkeypatch
):
    monkeypatch.delenv("JAXMIX_REPORT")
    request.getfixturevalue(name).save(tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert finding in words(html)
    assert len(drawn(html)) == n_plots
    brief = jaxmix.load(tmp_path)._repr_html_()
    assert finding in words(brief)
    assert "<img" not in brief
    assert len(brief) < 12_000


def test_the_finding_follows_the_evidence(small_fit):
    def top(p, **run):
        peaks = small_fit.peaks.head(1).assign(p_adjusted=p)
        return words(changed(small_fit, {"peaks": peaks}, **{"warnings": [], **run})._repr_html_())

    assert "No locus reaches genome-wide significance" in top(0.06)
    assert f"near {small_fit.peaks.locus[0]} on chromosome 1 is associated with" in top(0.04)
    assert all(
        text in top(0.04, converged=False)
        for text in ("may be associated", "Do not rely", "Not converged")
    )
    assert all(
        text in top(0.04, warnings=["a <b> c"])
        for text in ("may be associated", "Read with care", "a <b> c")
    )
    assert "engine: approximate" in top(0.04, approximate=True)
    inflated = {"controls_only": {"case": {"factor": 2.5, "low": 1.4, "high": 4.0, "p": 0.01}}}
    assert "Read with care (inflation: 2.50)" in top(0.04, inflation=inflated)
    dropped = [
        {"kind": kind, "reason": f"{n} bad", "count": n}
        for kind, n in (("person", 1), ("marker", 5), ("marker", 9))
    ]
    assert re.search(
        r"1 person, 14 markers 1 person: 1 bad. 9 markers: 9 bad.", top(0.04, dropped=dropped)
    )


def test_a_failure_to_draw_loses_nothing_and_leaves_no_stale_page(plan, tmp_path, monkeypatch):
    def fail(*arguments):
        raise MemoryError("no room")

    monkeypatch.setattr(page, "draw_svg", fail)
    with pytest.warns(UserWarning, match="a plot of the report could not be drawn"):
        plan.save(tmp_path, report=True)
    assert all(
        text in (tmp_path / "report.html").read_text(encoding="utf-8")
        for text in ("no room", "90% power")
    )
    monkeypatch.setattr(page, "render_page", fail)
    with pytest.warns(
        UserWarning, match="the results are saved, but report.html could not be made"
    ):
        plan.save(tmp_path, report=True)
    assert jaxmix.load(tmp_path).figures == plan.figures
    assert not list(tmp_path.glob("*report*"))


def test_the_environment_turns_the_page_off(plan, tmp_path):
    plan.save(tmp_path)
    assert (tmp_path / "run.json").exists()
    assert not (tmp_path / "report.html").exists()


def test_numbers_keep_their_size():
    values = 0.0, 0.5, -1.2345, 99.99, 1234.6, 20_000, 4.46e-4, 1e-300, float("nan"), float("inf")
    assert list(map(number, values)) == [
        "0",
        "0.500",
        "-1.23",
        "100",
        "1,235",
        "20,000",
        "4.5e-4",
        "1.0e-300",
        "NA",
        "inf",
    ]
