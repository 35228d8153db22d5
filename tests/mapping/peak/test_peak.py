import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix import hmm
from jaxmix.cli.main import main
from jaxmix.hmm.tilted import copy_probabilities, sample_tilted_counts
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.models.values import Values
from jaxmix.results.trees import fit_digests
from tests.hmm import enumeration

N = 4000


def test_tilted_kernels_agree_with_enumeration():
    """Three ancestries, a marker of three alleles, an untyped position, and haploids among diploids."""
    rng = np.random.default_rng(0)
    n_alleles = np.array([3, 2])
    n_markers = np.array([1, 0, 1])
    morgans = np.array([np.inf, 0.1, 0.05])
    freqs = np.vstack([rng.dirichlet(np.ones(n), 3).T for n in n_alleles])
    theta = rng.dirichlet([3, 3, 3], 2)
    weights = np.array([0.3, 1, 4])
    kinds = np.array([[[0, 2], [0, 1]], [[1, -2], [0, -2]]], np.int8)
    layout = hmm.build_layout(
        np.repeat(kinds, N, 0), n_alleles, n_markers, morgans, n_populations=3
    )
    parameters = hmm.Parameters(np.tile(theta, (2 * N, 1, 1)), np.float32(6), freqs)

    @jax.jit
    def run(key):
        counts, copies = sample_tilted_counts(
            layout, parameters, 1, 1, np.tile(np.log(weights), (2 * N, 1)), key
        )
        return copy_probabilities(layout, parameters, 1), counts.alleles, copies

    probabilities, alleles, drawn = jax.device_get(run(jax.random.key(0)))
    at_last = 0
    for i, calls in enumerate(kinds):
        likelihoods = enumeration.emissions(calls, n_alleles, n_markers, freqs, False)
        paths, joint = enumeration.joint(
            likelihoods, np.repeat(theta[:, None], 3, 1), [6, 6], morgans
        )
        first = (paths == 1)[:, None] + np.zeros((1, len(paths), 1), int)
        second = (paths == 1)[None]
        copies = first + (second if i == 0 else first)
        null = np.bincount(copies[..., 1].ravel(), joint.ravel(), 3) / joint.sum()
        np.testing.assert_allclose(probabilities[i * N, 1], null, atol=1e-5)
        tilted = null * weights / (null @ weights)
        np.testing.assert_allclose(
            np.bincount(drawn[i * N :][:N], minlength=3) / N, tilted, atol=2 / N**0.5
        )
        at_last += np.average(copies[..., 2], weights=joint * weights[copies[..., 1]]) / (1 + i)
    assert alleles[3:, 1].sum() / N == pytest.approx(at_last, abs=4 / N**0.5)


def test_a_cases_weights_average_one_under_the_prior_on_the_x():
    calls = np.array([[[0, 1]], [[1, -2]], [[0, 0]]], np.int8)
    layout = hmm.build_layout(
        calls, np.array([2]), np.array([1]), np.array([np.inf]), n_populations=2, is_x=[True]
    )
    theta = np.array([[0.7, 0.3], [0.4, 0.6]])
    odds = np.array([0, 0.8])
    values = Values(None, np.log(np.tile(theta, (3, 1, 1))), None, None, x_log_odds=odds)
    diploid = np.array([True, False, True])
    cases = np.array([True, True, False])
    model = LocusModel(Chromosomes(layout, None), None, None, None, None, diploid, cases, None, 0)
    weights = np.exp(jax.jit(lambda values: model.log_weights(None, values, np.log(4.0)))(values))
    a, b = (enumeration.on_x(shares, odds)[0] for shares in theta)
    priors = [[(1 - a) * (1 - b), a + b - 2 * a * b, a * b], [1 - a, 0, a]]
    np.testing.assert_allclose((weights[:2] * priors).sum(1), 1, rtol=1e-5)
    np.testing.assert_allclose(
        weights / weights[:, :1], [[1, 2, 4], [1, 2, 4], [1, 1, 1]], rtol=1e-5
    )


def log_effect(peak):
    table = peak.tables["effect"]
    mean = np.log(table.effect) @ table.probability
    return mean, np.sqrt((np.log(table.effect) - mean) ** 2 @ table.probability)


def test_refitting_reweighting_and_the_scores_agree_near_the_null(small_fit, tmp_path):
    small_fit.save(tmp_path)
    arguments = [
        "peak",
        str(tmp_path),
        "--locus",
        "m15",
        "--test",
        "affected-only",
        "--method",
        "reweight",
    ]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    assert "Risk ratio" in result.output
    weighted = jaxmix.load(tmp_path / "peak-m15")
    assert weighted.run["from_fit"] == fit_digests(small_fit.arrays)["fit"]
    refitted = small_fit.peak("m15", test="affected_only", method="refit", draws=200)
    one = weighted.summary
    two = refitted.summary
    assert (one.method, two.method, two.population) == ("reweight", "refit", "AFR")
    assert refitted.run["converged"] == (
        not any("not converged" in text for text in refitted.warnings)
    )
    mean, sd = log_effect(weighted)
    error = np.sqrt(1 / one.effective_draws + 1 / two.effective_draws)
    np.testing.assert_allclose(log_effect(refitted), [mean, sd], atol=3 * error * sd)
    cumulative = (peak.tables["position"].probability.cumsum() for peak in (weighted, refitted))
    assert np.abs(np.subtract(*cumulative)).max() < 1.5 * error
    assert two.lod == pytest.approx(one.lod, abs=4 * np.hypot(one.lod_mcse, two.lod_mcse))
    # They agree only to first order.
    assert np.sqrt(one.lod * 2 * np.log(10)) == pytest.approx(one.z, rel=0.15)
    quick = small_fit.peaks.query("test == 'affected_only' and chrom == '1'").iloc[0]
    assert np.log(quick.effect / one.effect) == pytest.approx(0, abs=0.3 * sd)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--locus", "rs1"], "give one of m1 to m60"),
        (["--population", "ASN"], "AFR, EUR"),
        (["--test", "controls"], "affected_only, ancestry_association"),
        (["--within-cm", "0"], "within_cm"),
        (["--draws", "2"], "draws"),
        (["--out", "DIR"], "holds a fit"),
    ],
)
def test_bad_arguments(saved_fit, flags, words):
    result = CliRunner().invoke(
        main, ["peak", str(saved_fit), *(str(saved_fit) if f == "DIR" else f for f in flags)]
    )
    assert result.exit_code == 2
    assert words in result.output
