"""What is drawn is the result's own numbers."""

import re

import numpy as np
import pytest
from matplotlib.colors import TABLEAU_COLORS, to_hex, to_rgb
from matplotlib.figure import Figure
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

import jaxmix
from jaxmix import InputError, plot
from jaxmix.report.genome import Genome


def keyed(ax):
    key = ax.get_legend()
    return dict(zip((text.get_text() for text in key.texts), key.legend_handles, strict=True))


def finite(values):
    return np.asarray(values, float)[np.isfinite(np.asarray(values, float))]


def area(collection):
    x, y = zip(*(path.vertices.T for path in collection.get_paths()), strict=True)
    return sum(abs(a @ np.roll(b, 1) - b @ np.roll(a, 1)) / 2 for a, b in zip(x, y, strict=True))


def rows_of(table, population="AFR"):
    return table[table.population == population]


def test_scan_shows_z_its_threshold_and_a_marked_locus(small_fit, ax):
    rows = rows_of(small_fit.ancestry_association, "EUR").query("chrom == '2'")
    options = {
        "test": "ancestry_association",
        "population": "EUR",
        "chrom": 2,
        "mark": rows.locus.iloc[3],
    }
    assert plot.scan(small_fit, **options, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata(), rows[["cm", "z"]])
    threshold = small_fit.run["thresholds"]["ancestry_association"]["case"]["z"]
    assert {threshold, -threshold} <= {
        line.get_ydata()[0] for line in ax.lines if len(line.get_ydata())
    }
    assert ax.lines[-1].get_xdata()[0] == rows.cm.iloc[3]
    assert ax.get_xlabel() == "Position on chromosome 2 (cM)"


def test_scan_names_the_significant_peaks_or_else_the_top_one(small_fit):
    for p, n_named in ((0.01, 2), (0.5, 1)):
        peaks = small_fit.peaks.query("test == 'affected_only'").head(2).assign(p_adjusted=p)
        run = {
            **small_fit.run,
            "thresholds": {"affected_only": {"case": {"level": 0.05, "z": 0.1}}},
        }
        fit = jaxmix.Fit({**small_fit.tables, "peaks": peaks}, small_fit.arrays, run)
        ax = plot.scan(fit, ax=Figure().subplots())
        labels = (peaks.locus + " (" + peaks.population + ")").tolist()
        assert [text.get_text() for text in ax.texts] == labels[:n_named]
        line = ax.lines[0].get_xydata()
        assert ax.texts[0].xy == tuple(line[np.nanargmax(line[:, 1])])


def test_qq_information_and_exclusion(small_fit):
    axes = Figure().subplots(3)
    rows = rows_of(small_fit.affected_only)
    expected, observed = plot.qq(small_fit, ax=axes[0]).lines[0].get_xydata().T
    p = np.sort(finite(rows.p))
    np.testing.assert_allclose(10**-observed, p)
    np.testing.assert_allclose(10**-expected, (stats.rankdata(p, "ordinal") - 0.5) / len(p))
    line = plot.information(small_fit, population="AFR", ax=axes[1]).lines[0]
    np.testing.assert_allclose(finite(line.get_ydata()), rows.info_fraction)
    ax = plot.exclusion(small_fit, population="AFR", ax=axes[2])
    for line, bound in ((ax.lines[0], rows.exclude_below), (ax.lines[2], rows.exclude_above)):
        np.testing.assert_allclose(
            finite(line.get_ydata()).clip(*ax.get_ylim()), finite(bound).clip(*ax.get_ylim())
        )
    assert ax.get_yscale() == "log"
    assert ax.get_ylabel().startswith("Risk ratio")


@pytest.mark.parametrize("sort", [True, False])
def test_each_ancestry_s_bars_have_its_share_of_the_area(large_fit, sort, ax):
    layers = plot.admixture(large_fit, sort=sort, ax=ax).collections[:2]
    drawn = {to_hex(layer.get_facecolor()[0]): area(layer) for layer in layers}
    for name, colour in plot.colours(large_fit.populations).items():
        assert drawn[colour.lower()] == pytest.approx(large_fit.admixture[name].sum())
    assert ("10,000 cases, then 10,000 controls" in ax.get_xlabel()) == sort


def test_a_person_s_ancestry_is_their_own(small_fit, ax):
    found = small_fit.local_ancestry(samples=["p8"], draws=32).sel(population="AFR", id="p8")
    found = found.isel(locus=found.chrom == "3")
    layer = plot.ancestry(small_fit, "p8", chrom="3", ax=ax).collections[0]
    assert area(layer) == pytest.approx(np.trapezoid(found.copies, found.cm), rel=1e-5)
    assert to_hex(layer.get_facecolor()[0]).upper() == plot.colours(small_fit.populations)["AFR"]


def test_an_ancestry_has_one_colour_that_colour_blind_readers_can_tell_apart(
    small_fit, reliability
):
    colour = plot.colours(["EUR", "AFR"])["AFR"]
    axes = Figure().subplots(3)
    assert keyed(plot.scan(small_fit, population="AFR", ax=axes[0]))["AFR"].get_color() == colour
    assert (
        keyed(plot.information(small_fit, population="AFR", ax=axes[1]))["AFR"].get_color()
        == colour
    )
    assert keyed(plot.reliability(reliability, ax=axes[2]))["AFR"].get_color() == colour
    # Protanopia and deuteranopia, by the matrices of Vienot, Brettel and Mollon (1999).
    for (a, b), (c, d) in (((0.112, 0.888), (0.004, -0.004)), ((0.293, 0.707), (-0.022, 0.022))):

        def closest(colours, matrix=((a, b, 0), (a, b, 0), (c, d, 1))):
            linear = np.array([to_rgb(colour) for colour in colours]) ** 2.2 @ np.transpose(matrix)
            return pdist(linear.clip(0, 1) ** (1 / 2.2)).min()

        assert closest(plot.colours("ABCDEFG").values()) > 2 * closest(list(TABLEAU_COLORS)[:7])


def test_traces_and_predictive_checks(awkward_fit):
    axes = Figure().subplots(2)
    posterior = awkward_fit.arrays["posterior"]
    lines = plot.trace(awkward_fit, "alpha[_a$^$]", ax=axes[0]).lines
    np.testing.assert_array_equal(
        [line.get_ydata() for line in lines], posterior["posterior"]["alpha"][..., 0]
    )
    ax = plot.predictive_checks(awkward_fit, ax=axes[1])
    check = posterior["posterior_predictive"]
    excess = (check["trait_replicated"] - check["trait_observed"]).stack(sample=("chain", "draw"))
    np.testing.assert_allclose(
        ax.lines[-1].get_xdata(), excess.median("sample") / excess.std("sample")
    )
    shown = [float(re.search(r"p = (.*)\)", label.get_text())[1]) for label in ax.get_yticklabels()]
    np.testing.assert_allclose(shown, awkward_fit.tables["trait_check"].p, rtol=0.05)


def test_the_genome_keeps_distances_and_groups_lone_loci(ax):
    genome = Genome(
        ["1"] * 3 + ["X"] * 2 + [f"u{i}" for i in range(30)], [5, 25, 105, 0, 30] + [0] * 30
    )
    assert np.all(np.diff(genome.x) > 0)
    np.testing.assert_allclose(np.diff(genome.x)[[0, 1, 3]], [20, 80, 30])
    # 31 ends, and a gap of 80 cM
    assert np.isnan(genome.line(ax, np.ones(35), "k").get_ydata()).sum() == 32
    assert len(ax.lines[1].get_xdata()) == 35  # dots, without which a lone locus would not show
    assert len(genome.fill(ax, 0, 1, "k").get_paths()) == 4
    genome.label(ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "X", "30 unlinked loci"]


@pytest.mark.parametrize("of", ["haplotypes", "cases"])
def test_dendrograms_are_scipy_s(haplotypes, of, ax):
    linkage, labels = haplotypes.dendrogram(of)
    tree = hierarchy.dendrogram(linkage, labels=labels, no_plot=True)
    theirs = np.stack([tree["dcoord"], (np.array(tree["icoord"]) - 5) / 10], axis=-1).reshape(-1, 8)
    ours = np.reshape(plot.dendrogram(haplotypes, of, ax=ax).collections[0].get_segments(), (-1, 8))
    np.testing.assert_allclose(np.unique(ours.round(9), axis=0), np.unique(theirs.round(9), axis=0))
    assert [label.get_text() for label in ax.get_yticklabels()] == (
        tree["ivl"] if len(labels) <= 40 else []
    )


def test_plots_of_the_other_analyses(haplotypes, reliability, plan):
    axes = iter(Figure().subplots(7))
    risks = plot.haplotype_risks(haplotypes, ax=next(axes)).lines[-1]
    np.testing.assert_allclose(risks.get_xdata(), haplotypes.haplotypes.log_rr)
    assert sum(
        bar.get_height() for bar in plot.clusters(haplotypes, ax=next(axes)).patches
    ) == pytest.approx(1)
    assert (
        plot.windows(haplotypes, ax=next(axes)).lines[-1].get_ydata()
        == haplotypes.association.log10_bayes_factor.max()
    )
    of_afr = reliability.reliability.query("row == 'AFR' and column == 'AFR'")
    np.testing.assert_allclose(
        plot.reliability(reliability, ax=next(axes)).lines[0].get_xdata(), of_afr.reliability
    )
    correlations = plot.subsets(reliability, ax=next(axes)).lines[0].get_ydata()
    np.testing.assert_allclose(correlations, reliability.tables["subsets"].AFR_rest_correlation)
    smallest = 10 ** -plot.corrected_tests(reliability, ax=next(axes)).lines[0].get_xydata().max(0)
    np.testing.assert_allclose(
        smallest, reliability.association[["uncorrected_p", "calibrated_p"]].min(), rtol=0.03
    )
    curve = plot.power(plan, ax=next(axes)).lines[0]
    assert np.interp(plan.individuals, *curve.get_xydata().T) == pytest.approx(0.9, abs=1e-3)


def test_a_peak_s_posterior_is_a_density_on_an_uneven_grid(peak):
    for function, truth in (
        (plot.peak_position, stats.norm(50, 4)),
        (plot.peak_effect, stats.lognorm(0.2, scale=2)),
    ):
        x, density = function(peak, ax=Figure().subplots()).lines[0].get_xydata().T
        np.testing.assert_allclose(density, truth.pdf(x), atol=0.01 * density.max())


def test_a_plot_makes_its_own_axes_with_labels(plan):
    plt = pytest.importorskip("matplotlib.pyplot")
    ax = jaxmix.plot.information(plan)
    assert "%" in ax.get_ylabel()
    assert "cM" in ax.get_xlabel()
    assert len(keyed(ax)) == 2
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (plot.scan, {"population": "NAM"}, "give one of AFR, EUR"),
        (plot.scan, {"test": "allelic"}, "give one of affected_only, ancestry_association"),
        (plot.qq, {"outcome": "height"}, "give one of case"),
        (plot.exclusion, {"chrom": 9}, "give one of 1, 2, 3"),
        (plot.scan, {"mark": ["rs1"]}, "mark is 'rs1'"),
        (plot.ancestry, {"person": "nobody"}, "person is 'nobody'"),
        (plot.trace, {"parameter": "sigma"}, "parameter is 'sigma'"),
        (plot.predictive_checks, {}, "no predictive check"),
        (plot.dendrogram, {}, "of type HaplotypeFit, not Fit"),
    ],
)
def test_bad_arguments_are_refused(small_fit, function, options, message, ax):
    with pytest.raises(InputError, match=message):
        function(small_fit, **options, ax=ax)
