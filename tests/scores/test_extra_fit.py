"""The extra tests inside a fit: which are run, the admixture test, and what ArviZ gets."""

import jax
import jax.numpy as jnp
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
    """A fit with the predictive checks, saved and loaded again."""
    folder = tmp_path_factory.mktemp("checked")
    tests = "admixture,dispersion,stratification,trait"
    fit = jaxmix.fit(small_simulation.study, tests=tests, chains=2, warmup=32, draws=202, seed=1)
    fit.save(folder)
    return jaxmix.load(folder)


def test_all_is_what_the_study_allows(small_simulation):
    study = small_simulation.study
    chosen = choose_tests(study, prepare(study), "all", grid_cm=None)["extra"].tests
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
    """The study has one marker, one population of unknown frequencies, and no outcome."""
    genotypes = small_simulation.study.genotypes.take_markers(np.arange(1))
    study = jaxmix.Study(genotypes, FreqPrior.unknown(1, genotypes.markers.loci), Traits.none(200))
    with pytest.raises(InputError, match=why):
        jaxmix.fit(study, tests=name)


def test_the_admixture_test_takes_the_outcome_out_of_admixture(small_simulation):
    """Draws given the outcome, on a grid, must give the test of the means given genotypes alone."""
    study = small_simulation.study
    grid = np.linspace(0.02, 0.98, 25)
    true_shares = small_simulation.admixture[:, 0, 1]
    given_genotypes = np.exp(-(((grid[:, None] - true_shares) / 0.15) ** 2))  # [grid, people]
    test = AdmixtureAssociation()
    with jax.enable_x64(True):
        data = prepare(study)

        @jax.jit
        def with_everyone_at(share):
            values = Values(
                alpha=None,
                log_admixture=jnp.log(jnp.stack([1 - share, share])) * np.ones((200, 1, 1)),
                tau=None,
                log_freqs=None,
                beta=jnp.array([[0.1, 0.5, 3.0]]),
                precision=np.ones(1),
            )
            log_likelihood, _, _ = values.outcome_terms(data)
            return log_likelihood[:, 0], test.statistics(data, values, drawn=None, key=None).sums

        by_point = [with_everyone_at(share) for share in grid]
        log_likelihood, statistics = jax.tree.map(lambda *arrays: np.stack(arrays), *by_point)

    given_outcome = given_genotypes * np.exp(log_likelihood)
    one_batch = {}
    for name, x in statistics.items():
        one_batch[name] = np.einsum("gn,gn...->n...", given_outcome, x)[None]
    table = test.finish(study, Recorded(one_batch, np.ones(1), {})).tables["admixture_association"]

    design = sm.add_constant(study.traits.covariates)
    null = sm.GLM(study.traits.outcomes[0].values, design, sm.families.Binomial()).fit()
    mean_shares = grid @ given_genotypes / given_genotypes.sum(0)
    exact = null.score_test(exog_extra=mean_shares[:, None])[0].item()
    assert [*table.z**2, *table.chi2] == pytest.approx([exact] * 4)


def test_stored_draws_give_the_tables(checked):
    assert not [warning for warning in checked.warnings if "check fires" in warning]
    stored = checked.posterior.posterior_predictive
    summaries = {
        "dispersion": checked.tables["dispersion_check"].query("locus == 'all'"),
        "stratification": checked.tables["stratification_check"],
        "trait": checked.tables["trait_check"],
    }
    for name, table in summaries.items():
        assert stored[name].shape == (2, 51, len(table))  # every fourth draw
        n_reached = (stored[name] >= 0).sum(["chain", "draw"]).values
        assert table.p.to_numpy() == pytest.approx((n_reached + 1) / (2 * 51 + 1), rel=1e-4)
        for column in ("observed", "replicated"):
            mean = stored[f"{name}_{column}"].mean(["chain", "draw"])
            assert table[column].to_numpy() == pytest.approx(mean, rel=1e-4)
    assert checked.tables["dispersion_check"].locus.nunique() == 61  # the loci, and "all"


def test_the_outcomes_replicates_stand_beside_the_checks(checked):
    stored = checked.posterior.posterior_predictive
    assert stored["case"].shape == (2, 51, 200)
    assert float(stored["case"].mean()) == pytest.approx(0.5, abs=0.03)  # half are cases


def test_arviz_plots_the_checks(checked):
    import arviz as az
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    if az.__version__.startswith("0."):
        az.plot_bpv(
            checked.posterior,
            kind="t_stat",
            t_stat="mean",
            var_names=["dispersion"],
            flatten=[],
        )
    else:
        az.plot_dist(
            checked.posterior,
            group="posterior_predictive",
            var_names=["dispersion"],
            backend="matplotlib",
        )
    assert sum(bool(axes.lines) for axes in plt.gcf().axes) == 2  # a panel for each population
    plt.close("all")
