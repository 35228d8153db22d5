"""The tiled kernels, held to enumeration of every path over four loci."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmix import hmm
from jaxmix.hmm.counts import sample_counts
from jaxmix.hmm.sampling import cell_uniform
from tests.hmm import enumeration
from tests.hmm.enumeration import NO_CALL, ONE_COPY
from tests.hmm.posterior import ancestry_marginals, sample_ancestry

N_LOCI = 4
STEP = 1e-6  # of a finite difference


@dataclass
class Case:
    n_populations: int
    gametes: int = 1
    own_tau: bool = False
    phased: bool = False
    haploid: bool = False
    x_loci: int = 0  # how many of the loci, the last ones, are on the X
    n_alleles: tuple = (2, 2, 2, 2)
    n_markers: tuple = (1, 1, 1, 1)
    tile: hmm.TileShape | None = None

    def draw(self, seed, people=11):
        """Draw a map, calls and parameters, and return the layout."""
        rng = np.random.default_rng(seed)
        self.alleles = np.array(self.n_alleles)
        self.markers = np.array(self.n_markers)
        by_locus = np.split(self.alleles, np.cumsum(self.markers)[:-1])
        self.n_states = [alleles.prod() for alleles in by_locus if len(alleles)]

        self.morgans = np.array([np.inf, rng.uniform(0.01, 0.3), 0.02, rng.uniform(0.01, 0.3)])
        self.morgans[-self.x_loci] = np.inf
        self.is_x = np.arange(N_LOCI) >= N_LOCI - self.x_loci

        is_male = np.arange(people) % 2 == 1
        self.one_copy = np.outer(is_male, self.is_x) | self.haploid
        self.calls = rng.integers(0, self.alleles[:, None], (people, len(self.alleles), 2)).astype(
            np.int8
        )
        self.calls[rng.random(self.calls.shape[:2]) < 0.15] = NO_CALL
        self.calls[np.repeat(self.one_copy, self.markers, axis=1), 1] = ONE_COPY

        each_gamete = (people, self.gametes)
        self.parameters = hmm.Parameters(
            admixture=rng.dirichlet(np.ones(self.n_populations), each_gamete),
            tau=rng.uniform(2, 12, each_gamete if self.own_tau else ()),
            allele_freqs=np.concatenate(
                [rng.dirichlet(np.ones(n), self.n_populations).T for n in self.n_states]
            ),
            x_log_odds=rng.normal(size=self.n_populations) if self.x_loci else None,
        )
        return self.layout(self.calls)

    def layout(self, calls):
        return hmm.build_layout(
            calls,
            self.alleles,
            self.markers,
            self.morgans,
            n_populations=self.n_populations,
            is_x=self.is_x,
            phased=self.phased,
            tile=self.tile,
        )

    def enumerate(self, person, parameters=None):
        """Every path, and the joint probability of the person's calls and each pair of paths."""
        admixture, tau, freqs, x_log_odds = parameters or self.parameters
        theta = np.broadcast_to(admixture[person][:, None], (2, N_LOCI, self.n_populations)).copy()
        if self.x_loci:
            for by_locus in theta:
                by_locus[self.is_x] = enumeration.on_x(by_locus[0], x_log_odds)
        likelihoods = enumeration.emissions(
            self.calls[person], self.alleles, self.markers, freqs, self.phased
        )
        tau = np.broadcast_to(tau[person] if self.own_tau else tau, 2)
        return enumeration.joint(likelihoods, theta, tau, self.morgans / (1 + self.is_x))

    def log_likelihood(self, parameters=None):
        people = range(len(self.calls))
        return np.log([self.enumerate(person, parameters)[1].sum() for person in people])

    def totals(self, name, array):
        """The sum over each simplex of an array that is shaped like the parameter ``name``."""
        if name == "admixture":
            return array.sum(-1, keepdims=True)
        starts = np.cumsum([0, *self.n_states[:-1]])
        return np.repeat(np.add.reduceat(array, starts), self.n_states, axis=0)

    def score(self, name, index):
        """The derivative of the log-likelihood by the log of one unnormalised proportion."""
        moved = np.array(getattr(self.parameters, name))
        moved[index] *= 1 + STEP
        parameters = self.parameters._replace(**{name: moved / self.totals(name, moved)})
        return (self.log_likelihood(parameters) - self.log_likelihood()).sum() / STEP


CASES = {
    "one ancestry": Case(1),
    "two": Case(2, tile=hmm.TileShape(people=8, bins=1)),
    "three, a position without a marker": Case(3, n_alleles=(2, 2, 2), n_markers=(1, 0, 1, 1)),
    "four": Case(4),
    "random mating, own tau": Case(3, gametes=2, own_tau=True),
    "phased": Case(2, phased=True),
    "haploid": Case(3, haploid=True),
    "one locus on the X": Case(2, x_loci=1, own_tau=True),
    "compound": Case(3, n_alleles=(2, 3, 2, 2, 4), n_markers=(1, 2, 1, 1)),
    "compound, X, random mating": Case(
        2, gametes=2, x_loci=2, n_alleles=(3, 2, 2, 2, 2), n_markers=(1, 1, 2, 1)
    ),
}


@jax.jit
def value_gradient_and_marginals(layout, parameters, weights):
    value, pull_back = jax.vjp(
        lambda parameters: hmm.log_likelihood(layout, parameters), parameters
    )
    (gradient,) = pull_back(weights)
    return value, gradient, ancestry_marginals(layout, parameters)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES.keys())
def test_likelihood_gradient_and_marginals_equal_enumeration(case):
    for seed in range(2):
        layout = case.draw(seed)
        rng = np.random.default_rng(seed)
        weights = rng.normal(size=len(case.calls))
        value, gradient, marginals = value_gradient_and_marginals(layout, case.parameters, weights)
        np.testing.assert_allclose(value, case.log_likelihood(), atol=2e-5)
        assert_marginals(case, marginals)
        assert_gradient(case, gradient, weights, rng)


def assert_marginals(case, marginals):
    for person in range(len(case.calls)):
        paths, joint = case.enumerate(person)
        by_gamete = [joint.sum(1), joint.sum(0)]
        has_ancestry = np.eye(case.n_populations)[paths]
        expected = np.einsum("gp,plk->lgk", by_gamete, has_ancestry) / joint.sum()
        expected[case.one_copy[person], 1] = 0
        np.testing.assert_allclose(marginals[person], expected, atol=1e-5)


def assert_gradient(case, gradient, weights, rng):
    """Each parameter's slope in a random direction is that of a central difference."""
    for name, point in case.parameters._asdict().items():
        if point is None:
            continue
        direction = rng.normal(size=np.shape(point)) * point
        if name in ("admixture", "allele_freqs"):  # stay on the simplex
            direction -= point * case.totals(name, direction)
        above = case.log_likelihood(case.parameters._replace(**{name: point + STEP * direction}))
        below = case.log_likelihood(case.parameters._replace(**{name: point - STEP * direction}))
        slope = np.sum(getattr(gradient, name) * direction)
        expected = weights @ (above - below) / (2 * STEP)
        np.testing.assert_allclose(slope, expected, rtol=1e-4, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    "name", ["two", "random mating, own tau", "haploid", "compound, X, random mating"]
)
def test_sampled_paths_and_counts_have_their_exact_distribution(name):
    """Two people are each repeated many times, which gives many independent draws of each."""
    case = CASES[name]
    repeats = 20_000
    case.draw(5, people=2)
    case.tile = None
    repeated = case.parameters._replace(
        admixture=np.repeat(case.parameters.admixture, repeats, axis=0)
    )
    if case.own_tau:
        repeated = repeated._replace(tau=np.repeat(repeated.tau, repeats, axis=0))
    layout = case.layout(np.repeat(case.calls, repeats, axis=0))

    @jax.jit
    def draw(key):
        return sample_ancestry(layout, repeated, key), sample_counts(layout, repeated, key)

    ancestry, counts = jax.device_get(draw(jax.random.key(0)))
    for person, draws in enumerate(ancestry.reshape(2, repeats, N_LOCI, 2)):
        assert_paths(case, person, draws)
    # Fisher's identity: the expected score of the complete data is the score of the calls.
    assert_allele_scores(case, counts, repeats)
    assert_arrival_scores(case, counts, repeats)


def assert_paths(case, person, draws):
    """A chi-square test of the pairs of paths that were drawn, with the rare ones pooled."""
    paths, joint = case.enumerate(person)
    place_values = case.n_populations ** np.arange(N_LOCI)[::-1]  # these give a path's number

    # The gamete that a haploid lacks is summed out, into ancestry 0.
    visible_second = np.where(case.one_copy[person], 0, paths) @ place_values
    merged = joint @ (visible_second[:, None] == np.arange(len(paths)))
    expected = len(draws) * merged.ravel() / joint.sum()

    first = draws[..., 0] @ place_values
    second = np.maximum(draws[..., 1], 0) @ place_values
    seen = np.bincount(first * len(paths) + second, minlength=len(expected))
    common = expected > 10
    pooled = [np.append(table[common], table[~common].sum() + 1e-9) for table in (seen, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


def assert_allele_scores(case, counts, repeats):
    freqs = case.parameters.allele_freqs
    scores = (counts.alleles - freqs * case.totals("allele_freqs", counts.alleles)) / repeats
    error = np.sqrt(2 / repeats)  # two people, each with a variance below 1
    for index in np.ndindex(freqs.shape):
        assert abs(scores[index] - case.score("allele_freqs", index)) < 4 * error


def assert_arrival_scores(case, counts, repeats):
    admixture = case.parameters.admixture
    on_x = counts.x_arrivals.reshape(2, repeats, *admixture.shape[1:])
    on_autosomes = counts.arrivals.reshape(on_x.shape) - on_x
    for person, gamete, population in np.ndindex(admixture.shape):
        theta = admixture[person, gamete]
        moved = theta * (1 + STEP * (np.arange(case.n_populations) == population))
        moved /= moved.sum()
        scores = on_autosomes[person, :, gamete] @ np.log(moved / theta) / STEP
        if case.x_loci:
            before = enumeration.on_x(theta, case.parameters.x_log_odds)
            after = enumeration.on_x(moved, case.parameters.x_log_odds)
            scores += on_x[person, :, gamete] @ np.log(after / before) / STEP
        expected = case.score("admixture", (person, gamete, population))
        assert abs(scores.mean() - expected) < 4 * scores.std() / repeats**0.5 + 1e-5


def test_hashed_uniforms_are_uniform_and_independent():
    rng = np.random.default_rng(0)
    locus_keys = jnp.asarray(rng.integers(0, 2**32, (500, 1), np.uint32))
    person_keys = jnp.asarray(rng.integers(0, 2**32, (2, 800), np.uint32))
    first = np.asarray(cell_uniform(locus_keys, person_keys, stream=0))
    second = np.asarray(cell_uniform(locus_keys, person_keys, stream=1))
    across_streams = (first, second)
    across_loci = (first[::2], first[1::2])
    across_people = (first[:, ::2], first[:, 1::2])
    for x, y in (across_streams, across_loci, across_people):
        table, *_ = np.histogram2d(x.ravel(), y.ravel(), 30, [[0, 1], [0, 1]])
        assert stats.chisquare(table.ravel()).pvalue > 1e-3


def test_long_chromosome_fixed_alleles_and_empty_people_stay_finite():
    rng = np.random.default_rng(1)
    n_loci = 10_000
    calls = rng.integers(0, 2, (4, n_loci, 2)).astype(np.int8)
    calls[0] = NO_CALL
    freq = rng.choice([0.0, 1.0, 0.3], (n_loci, 2))
    morgans = np.append(np.inf, rng.choice([1e-9, 1e-4], n_loci - 1))
    layout = hmm.build_layout(
        calls, np.full(n_loci, 2), np.ones(n_loci, int), morgans, n_populations=2
    )
    admixture = np.array([[0.5, 0.5], [1.0, 0.0], [0.2, 0.8], [1e-30, 1.0]])[:, None]
    table = np.stack([1 - freq, freq], 1).reshape(-1, 2)
    parameters = hmm.Parameters(admixture, np.array(6.0), table)

    value, gradient, marginals = value_gradient_and_marginals(layout, parameters, np.ones(4))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((value, gradient, marginals)))
    # The first person has no calls, and so keeps the prior.
    assert abs(value[0]) < 1e-3
    np.testing.assert_allclose(marginals[0], 0.5, atol=1e-3)
    np.testing.assert_allclose(marginals[2].sum(-1), 1, atol=1e-4)


@pytest.mark.parametrize(
    "tile", [hmm.TileShape(16, 1), hmm.TileShape(1000, 1000)], ids=["CPU tiles", "GPU tiles"]
)
def test_one_person_under_vmap_equals_the_tiled_kernel(tile):
    rng = np.random.default_rng(2)
    n_loci = 300
    n_people = 37
    calls = rng.integers(0, 2, (n_people, n_loci, 2)).astype(np.int8)
    calls[rng.random((n_people, n_loci)) < 0.1] = NO_CALL
    starts_chromosome = (rng.random(n_loci) < 0.05) | (np.arange(n_loci) == 0)
    morgans = np.where(starts_chromosome, np.inf, rng.exponential(0.02, n_loci))
    layout = hmm.build_layout(
        calls, np.full(n_loci, 2), np.ones(n_loci, int), morgans, n_populations=2, tile=tile
    )
    point = (rng.dirichlet([3, 1], n_people), np.array(6.0), rng.uniform(0.05, 0.95, (n_loci, 2)))

    def tiled(admixture, tau, freq):
        table = jnp.stack([1 - freq, freq], 1).reshape(-1, 2)
        return hmm.log_likelihood(layout, hmm.Parameters(admixture[:, None], tau, table)).sum()

    def mapped(admixture, tau, freq):
        def one_person(calls, admixture):
            likelihoods = hmm.genotype_likelihoods(calls, jnp.stack([1 - freq, freq], 1))
            return hmm.person_log_likelihood(likelihoods, admixture, tau, morgans)

        return jax.vmap(one_person)(calls, admixture).sum()

    def value_and_slopes(function):
        value, (by_admixture, by_tau, by_freq) = jax.jit(jax.value_and_grad(function, (0, 1, 2)))(
            *point
        )
        along_simplex = by_admixture[:, 0] - by_admixture[:, 1]  # off it, the two may differ
        return value, along_simplex, by_tau, by_freq

    for from_tiles, from_people in zip(
        value_and_slopes(tiled), value_and_slopes(mapped), strict=True
    ):
        np.testing.assert_allclose(from_tiles, from_people, rtol=1e-4, atol=2e-3)
