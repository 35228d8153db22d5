"""The headline, the table and the plots tell of one finding; and the figures that a paper needs."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import signal, special

import jaxmix
from jaxmix import InputError, plot
from jaxmix.cli.main import main
from jaxmix.report.karyogram import draw_karyogram
from jaxmix.report.qq import Band
from jaxmix.scores.peaks import strongest_first
from tests.report.test_page import changed, drawn, words
from tests.report.test_plots import area, finite, keyed
from tests.results.test_saved_formats import SAVED

pytestmark = pytest.mark.filterwarnings("error:.*(could not be|Tight layout)")


@pytest.fixture(scope="module")
def hit(small_fit):
    """With its first two peaks made significant."""
    peaks = small_fit.peaks.copy()
    peaks.loc[:1, "p_adjusted"] = [0.001, 0.01]
    return changed(small_fit, {"peaks": peaks})


def page_of(result, folder):
    result.write_report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_null_result_names_one_locus_and_ancestry_everywhere(small_fit, tmp_path):
    # Adjusted p-values near 1 differ by a hair, and not in the order of z.
    others = small_fit.peaks[small_fit.peaks.p_adjusted > 0.05]
    peaks = others.assign(p_adjusted=np.linspace(0.9999, 0.999, len(others)))
    top = peaks.loc[peaks.z.abs().idxmax()]
    fit = changed(small_fit, {"peaks": peaks})
    html = page_of(fit, tmp_path)
    head = words(html[: html.index("<section")])

    assert f"The strongest signal is of {top.population} ancestry near {top.locus} " in head
    assert top.locus == peaks[peaks.test == top.test].locus.iloc[0]
    assert re.search(rf"Top regions Locus .*? cM {top.locus} {top.population} ", head)
    assert (
        f"{top.locus} (chromosome {top.chrom}, {top.cm:.1f} cM), {top.population}" in fit.headline()
    )
    manhattan, z_scan = drawn(html)[:2]
    assert f"{top.locus} ({top.population})" in manhattan
    assert f"{top.locus} ({top.population})" in z_scan
    assert not re.search(r"Effect|\bratio\b|lies from", head)
    assert 'class="stressed"' not in html


def test_significant_peaks_stand_out_and_alone_have_intervals(small_fit, hit, tmp_path):
    top = hit.peaks.iloc[0]
    html = page_of(hit, tmp_path)
    assert f"<h1>{top.population} ancestry near {top.locus} " in html
    assert html.count('class="stressed"') == 2
    head = words(html[: html.index("<section")])
    is_located = [f"{row.cm_from:.1f} to {row.cm_to:.1f}" in head for row in hit.peaks.itertuples()]
    assert is_located[:5] == [True, True, False, False, False]
    assert "200 people (100 cases and 100 controls)" in html
    tau = small_fit.summary.set_index("parameter")["mean"]["tau"]
    assert f"about {tau:.1f} generations" in html


def test_a_significant_peak_comes_before_one_that_only_rounds_to_its_p():
    peaks = pd.DataFrame({"z": [4.2, 3.9], "p_adjusted": [0.05001, 0.04999]})
    assert strongest_first(peaks).index.tolist() == [1, 0]


def test_the_manhattan_plot_gives_each_p_to_the_ancestry_that_raises_the_trait(small_fit, ax):
    plot.manhattan(small_fit, test="ancestry_association", ax=ax)
    rows = small_fit.ancestry_association
    for line, name in zip(ax.lines, small_fit.populations, strict=False):
        raising = rows[(rows.population == name) & (rows.z > 0)]
        np.testing.assert_allclose(10 ** -finite(line.get_ydata()), raising.p)
        assert line.get_color() == plot.colours(small_fit.populations)[name]
    threshold = small_fit.run["thresholds"]["ancestry_association"]["case"]["p"]
    assert 10 ** -ax.lines[-1].get_ydata()[0] == pytest.approx(threshold)


def test_the_manhattan_plot_of_three_ancestries_has_all_their_tests(ax):
    scan = jaxmix.load(SAVED / "scan")
    plot.manhattan(scan, "ill", ax=ax)
    p = scan.arrays["association"]["p"].sel(outcome="ill")
    for line, name in zip(ax.lines, scan.run["populations"], strict=False):
        np.testing.assert_allclose(10 ** -line.get_ydata(), p.sel(population=name), rtol=1e-6)
    region = pd.DataFrame({"chrom": ["2"], "cm_from": [10.0], "cm_to": [30.0]})
    flagged = replace(scan, tables={**scan.tables, "flagged_regions": region})
    assert "flagged region" in keyed(plot.manhattan(flagged, ax=Figure().subplots()))
    with pytest.raises(InputError, match="only a fit"):
        plot.manhattan(scan, test="affected_only")


def test_a_close_up_is_in_megabases_with_the_peaks_interval(hit, ax):
    top = hit.peaks.iloc[0]
    rows = hit.tables[top.test]
    in_bp = rows.assign(bp=(2e6 * rows.cm + 5e6).round())
    plot.close_up(changed(hit, {top.test: in_bp}), ax=ax)

    assert ax.get_xlabel() == f"Position on chromosome {top.chrom} (Mb)"
    assert ax.texts[0].xy == pytest.approx((2 * top.cm + 5, -np.log10(top.p)))
    (span,) = ax.patches
    corners = (span.get_transform() - ax.get_xaxis_transform()).transform(span.get_path().vertices)
    ends = corners[:, 0].min(), corners[:, 0].max()
    assert ends == pytest.approx((2 * top.cm_from + 5, 2 * top.cm_to + 5))


def test_a_close_up_of_any_other_locus_has_no_interval(small_fit, ax):
    assert "95% interval" not in keyed(plot.close_up(small_fit, "m45", ax=ax))
    with pytest.raises(InputError, match="rs0"):
        plot.close_up(small_fit, "rs0")


@pytest.mark.parametrize("correlation", [0.0, 0.85])
def test_the_band_holds_nearly_95_percent_of_null_scans(correlation):
    n_scans, n_tests = 300, 1000
    z = np.random.default_rng(1).standard_normal((n_scans, n_tests + 100))
    for _ in range(2):  # twice, since a scan is smooth
        z = signal.lfilter([1], [1, -correlation], z)
    z = z[:, 100:] / z[:, 100:].std()

    inside = []
    for scan in z:
        band = Band.of_scan(scan[:, None])
        ranks = np.round(band.expected * n_tests - 0.5).astype(int)
        p = np.sort(2 * special.ndtr(-np.abs(scan)))[ranks]
        inside.append((band.low <= p) & (p <= band.high))
    # The spectrum is estimated from the scan itself, which leaves a coverage of 0.92 to 0.95. Its
    # standard error at one rank is 0.015.
    coverage = np.mean(inside, axis=0)[[0, 10, -30]]
    assert ((coverage > 0.92 - 0.04) & (coverage < 0.95 + 0.04)).all()


def test_the_band_of_independent_tests_has_its_closed_form():
    band = Band.of_independent(20)
    assert (band.low[0], band.high[0]) == pytest.approx(1 - np.array([0.975, 0.025]) ** (1 / 20))


def test_a_karyogram_paints_each_ancestry_in_proportion_and_leaves_wide_gaps(ax):
    places = pd.DataFrame({"chrom": list("1111XX"), "cm": [0, 10, 20, 120, 0, 10], "bp": np.nan})
    copies = np.array([[2, 0], [1.5, 0.5], [1, 1], [0, 2], [1, 0], [0, 1]])
    draw_karyogram(ax, places, copies, {"A": "red", "B": "blue"})
    widths = np.array([5, 10, 25, 20, 5, 5])  # paint reaches 20 cM into the gap
    areas = np.array([area(painted) for painted in ax.collections[:2]])
    np.testing.assert_allclose(areas / areas.sum(), widths @ copies / (widths @ copies).sum())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "X"]


def test_a_karyogram_escapes_a_chromosomes_name_once(ax):
    places = pd.DataFrame({"chrom": ["$1", "$1"], "cm": [0, 10], "bp": np.nan})
    draw_karyogram(ax, places, np.ones((2, 2)), {"A": "red", "B": "blue"})
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$1"]


def test_a_fits_karyogram_is_that_persons(small_fit, ax):
    person = small_fit.admixture.nsmallest(1, "AFR").id.iloc[0]
    plot.karyogram(small_fit, person, ax=ax)
    local = small_fit.local_ancestry(samples=[person])
    shares = local["copies"].mean("locus").squeeze() / 2
    areas = dict(zip(keyed(ax), map(area, ax.collections), strict=False))
    (african,) = (size for label, size in areas.items() if label.startswith("AFR"))
    # Loci are not evenly spaced, and the paint follows their spacing.
    assert african / sum(areas.values()) == pytest.approx(
        float(shares.sel(population="AFR")), abs=0.05
    )


def test_each_figure_is_saved_at_a_journals_width(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit")
    flags = ["--figures", str(tmp_path / "figures"), "--format", "svg"]
    assert CliRunner().invoke(main, ["report", str(tmp_path / "fit"), *flags]).exit_code == 0
    assert not (tmp_path / "fit/report.html").exists()

    paths = sorted((tmp_path / "figures").iterdir())
    assert len(paths) == len(drawn(page_of(small_fit, tmp_path)))
    assert paths[0].name.startswith("01-manhattan-")
    points = [float(ElementTree.parse(path).getroot().get("width")[:-2]) for path in paths]
    assert {round(width / 72 * 25.4) for width in points} == {89, 183}


@pytest.mark.parametrize("name", ["reliability", "haplotypes", "sources", "peak", "plan"])
def test_the_figures_of_other_analyses_are_saved_as_pdf(name, request, tmp_path):
    paths = request.getfixturevalue(name).save_figures(tmp_path, width_mm=127)
    assert paths
    for path in paths:
        assert re.search(rb"/MediaBox \[ 0 0 360 ", path.read_bytes())


def test_a_bad_format_or_width_is_refused(plan, tmp_path):
    with pytest.raises(InputError, match="pdf"):
        plan.save_figures(tmp_path, "jpeg")
    with pytest.raises(InputError, match="--width-mm"):
        plan.save_figures(tmp_path, width_mm=7.2)
    assert not list(tmp_path.iterdir())
