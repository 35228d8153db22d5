"""The outcomes' log-likelihood, replicates and values, as ArviZ gets them."""

import warnings
from dataclasses import replace

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from numpyro import handlers
from scipy import special, stats

import jaxmix
from jaxmix import models
from jaxmix.data.traits import Outcome
from jaxmix.mapping import pointwise
from jaxmix.mapping.kept_draws import KeptDraws, most_kept
from jaxmix.models.values import Values

IS_ARVIZ_0 = arviz.__version__.startswith("0.")


def elpd(draws, **options):
    result = arviz.loo(draws, **options)
    return result.elpd_loo if IS_ARVIZ_0 else result.elpd


def test_loo_agrees_with_refitting_without_each_person(small_fit):
    """The refits are by maximum likelihood on mean admixture. In-sample they would be 3 higher."""
    study = small_fit.study
    y = study.traits.outcomes[0].values
    design = sm.add_constant(np.column_stack([study.traits.covariates, small_fit.admixture.EUR]))
    refitted = 0
    for person in range(len(y)):
        others = np.arange(len(y)) != person
        risk = sm.Logit(y[others], design[others]).fit(disp=False).predict(design[person])
        refitted += stats.bernoulli.logpmf(y[person], risk).item()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Estimated shape parameter")
        assert elpd(small_fit.posterior) == pytest.approx(refitted, abs=0.75)


def test_each_draw_is_the_posteriors_of_that_number(small_fit):
    groups = small_fit.posterior
    stored = groups.log_likelihood["case"]
    assert 512 <= stored.chain.size * stored.draw.size <= 1024

    # The saved whole draws are among them, and their coefficients say which they are.
    thinned = small_fit.arrays["thinned_draws"]
    assert 64 <= thinned.sizes["sample"] < 128
    beta = groups.posterior["beta"].to_numpy().astype(np.float32)
    traits = small_fit.study.traits
    covariate = traits.covariates[:, 0] - traits.covariates.mean()
    for sample in (0, -1):
        b = thinned["beta"].to_numpy()[sample, 0]
        chain, draw = np.argwhere((beta == b).all(-1))[-1]
        share = np.exp(thinned["log_admixture"].to_numpy()[sample, :, 0, 1])
        predictor = b[0] + b[1] * covariate + b[2] * (share - small_fit.run["admixture_centre"][1])
        expected = stats.bernoulli.logpmf(traits.outcomes[0].values, special.expit(predictor))
        np.testing.assert_allclose(stored.sel(chain=chain, draw=draw), expected, atol=1e-5)


def test_a_saved_fit_gives_loo_and_the_predictive_plot(small_fit, tmp_path):
    small_fit.save(tmp_path)
    plt.switch_backend("agg")
    for draws in (jaxmix.load(tmp_path).posterior, arviz.from_netcdf(tmp_path / "posterior.nc")):
        assert elpd(draws) == elpd(small_fit.posterior)
        assert draws.observed_data["id"].values.tolist() == small_fit.study.ids.tolist()
        if IS_ARVIZ_0:
            arviz.plot_ppc(draws, num_pp_samples=20)
        else:
            arviz.plot_ppc_pava(draws, backend="matplotlib")
        assert plt.gcf().axes[0].has_data()
        plt.close("all")


class Several:
    """Three outcomes with awkward names and missing values, at made-up draws of two gametes each."""

    def __init__(self, study):
        rng = np.random.default_rng(0)
        case, height, level = study.traits.outcomes[0].values.copy(), *rng.normal(size=(2, 200))
        case[:10] = height[5:40] = np.nan
        outcomes = (
            Outcome("trait", height, binary=False),
            Outcome("draw", case, binary=True),
            Outcome("mg/dl", level, binary=False),
        )
        self.study = replace(study, traits=replace(study.traits, outcomes=outcomes))
        self.data = models.prepare(self.study, mating="random")
        draws = (2, 200)
        fields = {
            "tau": np.ones(draws),
            "beta": rng.normal(size=(*draws, 3, 3)),
            "precision": rng.uniform(0.2, 5, (*draws, 3)),
            "log_admixture": np.log(rng.dirichlet([2, 2], (*draws, 200, 2))),
        }
        self.kept = KeptDraws(fields, np.arange(200))

    def groups(self, **earlier):
        return pointwise.pointwise_groups(
            self.study, self.data.traits, self.kept, earlier, 0
        ).groups


@pytest.fixture(scope="module")
def several(small_simulation):
    return Several(small_simulation.study)


def test_several_outcomes_have_the_models_own_log_likelihood(several):
    draw = {name: draws[1, 7] for name, draws in several.kept.fields.items()}
    sites = {"beta": draw["beta"], "precision": draw["precision"][[0, 2]]}
    model = handlers.substitute(models.trait_model, sites)
    trace = handlers.trace(model).get_trace(several.data, np.exp(draw["log_admixture"]))
    stored = several.groups()["log_likelihood"].isel(chain=1, draw=7)
    for name, site, column, n_people in (
        ("trait", "quantitative_outcomes", 0, 165),
        ("draw_", "binary_outcomes", 0, 190),
        ("mg_dl", "quantitative_outcomes", 1, 200),
    ):
        by_person = np.asarray(trace[site]["fn"].base_dist.log_prob(trace[site]["value"]))
        known = np.isin(several.study.ids, stored[f"{name}_id"])
        assert known.sum() == n_people
        np.testing.assert_allclose(stored[name], by_person[known, column], rtol=1e-4, atol=1e-5)


def test_replicates_follow_the_law_that_the_log_likelihood_states(several):
    groups = several.groups()
    replicates = groups["posterior_predictive"]
    chance = np.exp(groups["log_likelihood"]["draw_"]).to_numpy()
    repeated = (replicates["draw_"] == groups["observed_data"]["draw_"]).to_numpy()
    for part in (chance < 0.5, chance >= 0.5):
        sd = np.sqrt((chance * (1 - chance))[part].sum())
        assert abs(repeated[part].sum() - chance[part].sum()) < 4 * sd

    fields = several.kept.fields
    beta = np.moveaxis(fields["beta"][:, :, 2], -1, 0)[..., None]
    shares = np.exp(fields["log_admixture"]).mean(3)[..., 1] - float(several.data.traits.centre[1])
    mean = beta[0] + beta[1] * np.asarray(several.data.traits.covariates)[:, 0] + beta[2] * shares
    z = (replicates["mg_dl"].to_numpy() - mean) * np.sqrt(fields["precision"][..., 2:])
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3


def test_replicates_share_the_draws_of_any_checks_and_leave_them_their_names(several, monkeypatch):
    def checks(n_draws):
        values = (("chain", "draw"), np.zeros((2, n_draws)))
        return xr.Dataset({"trait": values}, {"draw": 4 * np.arange(n_draws)})

    replicates = several.groups(posterior_predictive=checks(300))["posterior_predictive"]
    assert replicates["trait_"].shape == (2, 300, 165)
    assert replicates["draw"][-1] == 4 * 299

    monkeypatch.setattr(pointwise, "_MOST_VALUES", 400 * 555)
    assert set(several.groups(posterior_predictive=checks(300))) == {"log_likelihood"}


@pytest.mark.parametrize(("most_values", "n_draws"), [(200 * 555, 100), (1, 50)])
def test_many_values_get_fewer_draws_but_enough_for_loo(several, monkeypatch, most_values, n_draws):
    monkeypatch.setattr(pointwise, "_MOST_VALUES", most_values)
    groups = several.groups()
    assert groups["log_likelihood"].draw.size == n_draws
    assert groups["posterior_predictive"].draw.size == n_draws


def test_extra_draws_are_kept_only_for_outcomes_and_within_a_bound():
    def starts(n_people, beta):
        return [Values(np.ones(2), np.zeros((n_people, 1, 2)), 1.0, np.ones((9, 2)), beta=beta)] * 2

    beta = np.zeros((1, 2))
    assert [most_kept(starts(n, beta)) for n in (200, 20_000, 200_000)] == [512, 128, 64]
    assert most_kept(starts(200, beta=None)) == 64
