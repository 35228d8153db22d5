"""The test of residual LD: its freedom from the given frequencies, its variance, and old checkpoints."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmix
from jaxmix.inference.chain import Chain, stacked, unprefixed
from jaxmix.inference.observers import Recorded, observe
from jaxmix.models import prepare
from jaxmix.models.values import Values
from jaxmix.scores.catalogue import choose_tests
from jaxmix.scores.unseen_pairs import UnseenPair
from tests.hmm import enumeration

N_PAIRS = 400


def values_of(truth, freqs):
    admixture = truth.admixture if truth.settings["mating"] == "random" else truth.admixture[:, :1]
    return Values(truth.alpha, np.log(admixture), np.array(truth.tau), np.log(freqs))


@pytest.mark.parametrize(("phased", "mating"), [(False, "random"), (True, "assortative")])
def test_unseen_pairs_against_every_path(phased, mating):
    """Three ancestries on the X, with haploids and missing calls."""
    truth = jaxmix.simulate_study(
        people=6,
        loci=4,
        x_loci=4,
        alpha=(2, 2, 2),
        tau=2.0,
        mating=mating,
        phased=phased,
        design="no-trait",
        missing_calls=0.1,
        seed=2,
    )
    study = truth.study
    values = values_of(truth, truth.allele_freqs)._replace(x_log_odds=np.zeros(3))
    with jax.enable_x64(True):
        data = prepare(study, mating=mating)
        at_every_locus = jax.jit(UnseenPair.at_every_locus, static_argnums=2)
        found = at_every_locus(data, values.placed(data), phased).at(2)

    is_diploid = study.genotypes.calls[:, 0, 1] != enumeration.ONE_COPY
    assert 0 < is_diploid.sum() < 6
    for person, calls in enumerate(study.genotypes.calls):
        likelihoods = enumeration.emissions(
            calls, np.full(4, 2), [1] * 4, truth.allele_freqs, phased
        )
        likelihoods[[1, 2]] = 1
        theta = truth.admixture[person, :, None].repeat(4, axis=1)
        paths, chance = enumeration.joint(likelihoods, theta, [2.0, 2.0], study.loci.morgans / 2)
        chance /= chance.sum()

        # [first path, second path, loci, ancestries but the first]
        has = np.eye(3)[paths][..., 1:]
        first, second = np.broadcast_arrays(has[:, None], has[None] * is_diploid[person])
        for carrier, copies in enumerate([first, second] if phased else [first + second]):
            left, right = np.einsum("ab,ablk->lk", chance, copies)[[1, 2]]
            product = np.einsum("ab,abk,abm->km", chance, copies[:, :, 1], copies[:, :, 2])
            exact = UnseenPair(left, right, product - np.outer(left, right))
            for moment, expected in zip(found, exact, strict=True):
                # Half precision has 11 bits.
                np.testing.assert_allclose(moment[..., carrier, person], expected, 1e-3, 1e-6)


@pytest.fixture(scope="module")
def truth():
    """Each chromosome is one pair of SNPs 2 cM apart, so the pairs are independent replicates."""
    n_loci = 2 * N_PAIRS
    markers = jaxmix.data.Markers(
        names=np.array([f"m{locus}" for locus in range(n_loci)]),
        chrom=np.repeat([f"c{pair}" for pair in range(N_PAIRS)], 2),
        cm=np.tile([0.0, 2.0], N_PAIRS),
        alleles=(("1", "2"),) * n_loci,
        joined=np.zeros(n_loci, bool),
    )
    return jaxmix.simulate_study(
        people=500,
        loci=markers,
        alpha=(2, 2),
        design="no-trait",
        eta=20,
        missing_calls=0.05,
        seed=1,
    )


def observed(study, truth, freqs):
    """The shared observer, and its sums at one draw with the true admixture and these frequencies."""
    values = values_of(truth, np.maximum(freqs, 1e-6))
    with jax.enable_x64(True):
        data = prepare(study)
        shared = choose_tests(study, data, "residual-ld", grid_cm=None)["extra"]
        values = values.placed(data)
        return shared, jax.device_get(observe(shared, data, values, np.uint32([1, 2]), 0).sums)


def findings_at(study, truth, freqs):
    shared, sums = observed(study, truth, freqs)
    one_draw = Recorded(stacked([sums]), np.ones(1), {})
    return shared.finish(study, one_draw)


def z_at(study, truth, freqs):
    return findings_at(study, truth, freqs).tables["residual_ld"].z.to_numpy()


@pytest.mark.parametrize("given", ["allele_freqs", "panel_freqs"])
def test_z_is_standard_normal_whether_or_not_the_frequencies_are_right(truth, given):
    z = z_at(truth.study, truth, getattr(truth, given))
    low, high = stats.chi2.interval(0.999, N_PAIRS)
    assert low < (z**2).sum() < high


def test_it_finds_disequilibrium_in_spite_of_wrong_frequencies(truth):
    calls = truth.study.genotypes.calls.copy()
    calls[:200, 1::2] = calls[:200, ::2]
    study = replace(truth.study, genotypes=replace(truth.study.genotypes, calls=calls))
    assert np.median(z_at(study, truth, truth.panel_freqs)) > 3


@pytest.fixture(scope="module")
def linked():
    """Markers 3 cM apart, so that a pair's ancestry is judged from the loci beside it."""
    return jaxmix.simulate_study(
        people=1500,
        loci=240,
        chromosomes=4,
        morgans=7,
        design="no-trait",
        eta=20,
        freqs="fixed",
        missing_calls=0.05,
        seed=1,
    )


def test_wrong_frequencies_beside_a_pair_and_a_wrong_tau_are_put_right(linked):
    """Drifted frequencies that are held fixed raise tau by a half."""
    right = findings_at(linked.study, linked, linked.allele_freqs)
    wrong = findings_at(linked.study, replace(linked, tau=1.5 * linked.tau), linked.panel_freqs)
    assert not right.warnings
    assert "do not fit the study" in wrong.warnings[0]

    z, z_of_truth = (findings.tables["residual_ld"].z.dropna() for findings in (wrong, right))
    low, high = stats.chi2.interval(0.999, len(z))
    assert low < (z**2).sum() < high
    # The sampling error of the frequencies leaves 0.17 +/- 0.01 over seeds. Their drift gives 1.2.
    assert np.sqrt(((z - z_of_truth) ** 2).mean()) < 0.17 + 4 * 0.01


def test_one_wrong_frequency_is_noticed(linked):
    freqs = linked.allele_freqs.copy()
    freqs[200:202, 0] += np.sign(0.5 - freqs[200, 0]) * np.array([0.08, -0.08])
    assert findings_at(linked.study, linked, freqs).warnings


def test_a_checkpoint_of_the_earlier_statistic_resumes_without_mixing_the_two(truth):
    """That release had the same sums but for two counts. Here its statistic has the other sign."""
    shared, sums = observed(truth.study, truth, truth.allele_freqs)
    earlier = {
        name: -x if "score" in name else x
        for name, x in sums.items()
        if not name.endswith(("draws", "refitted"))
    }
    arrays = {"counters": np.array([0, 17, 16, 1])}
    for name, x in earlier.items():
        arrays |= {f"batches/extra/{name}": 4 * x[None], f"open/extra/{name}": x}
    chain = Chain(state={}, key=None)
    with jax.enable_x64(True):
        chain.restore(arrays, {"extra": jax.device_put(sums)})

    def findings(batches, counts):
        recorded = Recorded(stacked(batches), np.array(counts), {})
        return shared.finish(truth.study, recorded)

    [full] = (unprefixed(batch, "extra") for batch in chain.batches)
    opened = unprefixed(chain.open_sums(), "extra")
    mixed = {name: opened[name] + 3 * sums[name] for name in sums}
    fresh = findings([sums], [1])
    assert not fresh.warnings
    z = fresh.tables["residual_ld"].z

    lengthened = findings([full, mixed, sums], [4, 4, 1])
    np.testing.assert_allclose(lengthened.tables["residual_ld"].z, z)
    assert "only the later draws" in lengthened.warnings[0]

    as_saved = findings([full, opened], [4, 1])
    np.testing.assert_allclose(as_saved.tables["residual_ld"].z, -z)
    assert "raise --draws" in as_saved.warnings[0]
