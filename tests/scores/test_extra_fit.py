"""The extra tests inside a fit: what is chosen and refused, the admixture test, and what ArviZ gets."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm

import jaxmix
from jaxmix.data import InputError, Traits
from jaxmix.data.freqs import FreqPrior
from jaxmix.inference.observers import Recorded
from jaxmix.models import prepare
from jaxmix.models.values import Values
from jaxmix.scores.admixture import AdmixtureAssociation
from jaxmix.scores.catalogue import EXTRA_TESTS, choose_tests


@pytest.fixture(scope="module")
def checked(small_simulation, tmp_path_factory):
    folder, tests = tmp_path_factory.mktemp("checked"), "admixture,dispersion,stratification,trait"
    jaxmix.fit(small_simulation.study, tests=tests, chains=2, warmup=32, draws=202, seed=1).save(folder)
    return jaxmix.load(folder)


def test_all_is_what_the_study_allows(small_simulation):
    study = small_simulation.study
    chosen = choose_tests(study, prepare(study), "all", None)["extra"].tests
    assert set(EXTRA_TESTS) - set(chosen) == {"haplotype", "frequencies"}


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("allelic", "needs an outcome"),
        ("haplotype", "needs a compound locus"),
        ("fine-mapping", "two populations"),
        ("admixture", "two populations"),
        ("frequencies", "needs fixed"),
        ("dispersion", "reference allele frequencies"),
        ("stratification", "two chromosomes"),
        ("trait", "needs an outcome"),
        ("residual-ld", "two loci on one chromosome"),
        ("hardy-wienberg", "hardy-weinberg"),
    ],
)
def test_refusals(small_simulation, name, why):
    genotypes = small_simulation.study.genotypes.take_markers(np.arange(1))
    study = jaxmix.Study(genotypes, FreqPrior.unknown(1, genotypes.markers.loci), Traits.none(200))
    with pytest.raises(InputError, match=why):
        jaxmix.fit(study, tests=name)


def test_the_admixture_test_takes_the_outcome_out_of_admixture(small_simulation):
    """Draws from the posterior given the outcome, on a grid, must give the test of the means given genotypes alone."""
    study, grid = small_simulation.study, np.linspace(0.02, 0.98, 25)
    y, x = study.traits.outcomes[0].values, study.traits.covariates
    before = np.exp(-(((grid[:, None] - small_simulation.admixture[:, 0, 1]) / 0.15) ** 2))
    with jax.enable_x64(True):
        data, test = prepare(study), AdmixtureAssociation()

        @jax.jit
        def at(share):
            logs = jax.numpy.log(jax.numpy.stack([1 - share, share])) * np.ones((200, 1, 1))
            values = Values(None, logs, None, None, beta=jax.numpy.array([[0.1, 0.5, 3.0]]), precision=np.ones(1))
            return values.outcome_terms(data)[0][:, 0], test.statistics(data, values, None, None).sums

        log_likelihood, sums = jax.tree.map(lambda *own: np.stack(own), *map(at, grid))
    after = before * np.exp(log_likelihood)
    sums = {name: np.einsum("gn,gn...->n...", after, own)[None] for name, own in sums.items()}
    table = test.finish(study, Recorded(sums, np.ones(1), {})).tables["admixture_association"]
    null = sm.GLM(y, sm.add_constant(x), sm.families.Binomial()).fit()
    exact = null.score_test(exog_extra=(grid @ before / before.sum(0))[:, None])[0].item()
    assert [*table.z**2, *table.chi2] == pytest.approx([exact] * 4)


def test_stored_draws_give_the_tables(checked):
    stored, tables = checked.posterior.posterior_predictive, checked.tables
    assert not [warning for warning in checked.warnings if "check fires" in warning]
    summaries = {name: tables[f"{name}_check"] for name in ("dispersion", "stratification", "trait")}
    summaries["dispersion"] = summaries["dispersion"].query("locus == 'all'")
    for name, table in summaries.items():
        assert stored[name].shape == (2, 51, len(table))
        assert table.p.to_numpy() == pytest.approx((1 + (stored[name] >= 0).sum(["chain", "draw"]).values) / 103, 1e-4)
        for part in ("observed", "replicated"):
            assert table[part].to_numpy() == pytest.approx(stored[f"{name}_{part}"].mean(["chain", "draw"]), 1e-4)
    assert tables["dispersion_check"].locus.nunique() == 61


def test_arviz_plots_the_checks(checked):
    import arviz as az
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    if az.__version__.startswith("0."):
        az.plot_bpv(checked.posterior, kind="t_stat", t_stat="mean", var_names=["dispersion"], flatten=[])
    else:
        az.plot_dist(checked.posterior, group="posterior_predictive", var_names=["dispersion"], backend="matplotlib")
    assert sum(bool(axes.lines) for axes in plt.gcf().axes) == 2  # a panel for each population
    plt.close("all")
