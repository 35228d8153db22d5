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
from tests.hmm.posterior import ancestry_marginals, sample_ancestry


@dataclass
class Case:
    k: int
    gametes: int = 1
    own_tau: bool = False
    phased: bool = False
    haploid: bool = False
    x: int = 0  # how many of the four loci are on the X
    n_alleles: tuple = (2, 2, 2, 2)
    n_markers: tuple = (1, 1, 1, 1)
    tile: hmm.TileShape | None = None

    def draw(self, seed, people=11):
        rng = np.random.default_rng(seed)
        self.alleles, self.markers = np.array(self.n_alleles), np.array(self.n_markers)
        self.morgans = np.array([np.inf, rng.uniform(0.01, 0.3), 0.02, rng.uniform(0.01, 0.3)])
        self.is_x, self.morgans[-self.x] = np.arange(4) >= 4 - self.x, np.inf
        calls = rng.integers(0, self.alleles[:, None], (people, len(self.alleles), 2)).astype(np.int8)
        calls[rng.random(calls.shape[:2]) < 0.15] = -1
        self.one_copy = np.outer(np.arange(people) % 2, self.is_x).astype(bool) | self.haploid
        calls[np.repeat(self.one_copy, self.markers, axis=1), 1] = -2
        self.calls = calls
        ends = np.cumsum(self.markers)
        self.n_states = [self.alleles[end - n : end].prod() for end, n in zip(ends, self.markers, strict=True) if n]
        self.parameters = hmm.Parameters(
            rng.dirichlet(np.ones(self.k), (people, self.gametes)),
            rng.uniform(2, 12, (people, self.gametes) if self.own_tau else ()),
            np.concatenate([rng.dirichlet(np.ones(n), self.k).T for n in self.n_states]),
            rng.normal(size=self.k) if self.x else None,
        )
        return self.layout(calls)

    def layout(self, calls):
        options = {"n_populations": self.k, "is_x": self.is_x, "phased": self.phased, "tile": self.tile}
        return hmm.build_layout(calls, self.alleles, self.markers, self.morgans, **options)

    def enumerate(self, person, parameters=None):
        admixture, tau, freqs, odds = parameters or self.parameters
        theta = np.broadcast_to(admixture[person][:, None], (2, 4, self.k))
        if self.x:
            theta = np.array([[enumeration.on_x(own[0], odds) if x else own[0] for x in self.is_x] for own in theta])
        likelihoods = enumeration.emissions(self.calls[person], self.alleles, self.markers, freqs, self.phased)
        tau = np.broadcast_to(tau[person] if self.own_tau else tau, 2)
        return enumeration.joint(likelihoods, theta, tau, self.morgans / (1 + self.is_x))

    def log_likelihood(self, parameters=None):
        return np.log([self.enumerate(i, parameters)[1].sum() for i in range(len(self.calls))])


COMPOUND = {"n_alleles": (2, 3, 2, 2, 4), "n_markers": (1, 2, 1, 1)}
CASES = {
    "one ancestry": Case(1),
    "two": Case(2, tile=hmm.TileShape(8, 1)),
    "three, a position without a marker": Case(3, n_alleles=(2, 2, 2), n_markers=(1, 0, 1, 1)),
    "four": Case(4),
    "random mating, own tau": Case(3, gametes=2, own_tau=True),
    "phased": Case(2, phased=True),
    "haploid": Case(3, haploid=True),
    "one locus on the X": Case(2, x=1, own_tau=True),
    "compound": Case(3, **COMPOUND),
    "compound, X, random mating": Case(2, gametes=2, x=2, n_alleles=(3, 2, 2, 2, 2), n_markers=(1, 1, 2, 1)),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES.keys())


@jax.jit
def _everything(layout, parameters, weights):
    value, pull = jax.vjp(lambda p: hmm.log_likelihood(layout, p), parameters)
    return value, pull(weights)[0], ancestry_marginals(layout, parameters)


@each_case
def test_likelihood_gradient_and_marginals_equal_enumeration(case):
    for seed in range(2):
        layout, rng = case.draw(seed), np.random.default_rng(seed)
        weights = rng.normal(size=len(case.calls))
        value, gradient, marginals = _everything(layout, case.parameters, weights)
        np.testing.assert_allclose(value, case.log_likelihood(), atol=2e-5)
        for i in range(len(case.calls)):
            paths, joint = case.enumerate(i)
            expected = np.einsum("gp,plk->lgk", [joint.sum(1), joint.sum(0)], np.eye(case.k)[paths]) / joint.sum()
            expected[case.one_copy[i], 1] = 0
            np.testing.assert_allclose(marginals[i], expected, atol=1e-5)
        for name, at in case.parameters._asdict().items():
            if at is None:
                continue
            direction = rng.normal(size=np.shape(at)) * at  # then kept on the simplex
            if name == "admixture":
                direction -= at * direction.sum(-1, keepdims=True)
            elif name == "allele_freqs":
                starts = np.cumsum([0, *case.n_states[:-1]])
                direction -= at * np.repeat(np.add.reduceat(direction, starts), case.n_states, axis=0)
            up, down = (
                case.log_likelihood(case.parameters._replace(**{name: at + h * direction})) for h in (1e-6, -1e-6)
            )
            slope = np.sum(getattr(gradient, name) * direction)
            np.testing.assert_allclose(slope, weights @ (up - down) / 2e-6, rtol=1e-4, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("name", ["two", "random mating, own tau", "haploid", "compound, X, random mating"])
def test_sampled_paths_and_counts_have_their_exact_distribution(name):
    case, copies = CASES[name], 20_000
    case.draw(5, people=2)
    case.tile = None
    tiled = case.parameters._replace(admixture=np.repeat(case.parameters.admixture, copies, axis=0))
    if case.own_tau:
        tiled = tiled._replace(tau=np.repeat(tiled.tau, copies, axis=0))
    layout = case.layout(np.repeat(case.calls, copies, axis=0))
    draw = jax.jit(lambda key: (sample_ancestry(layout, tiled, key), sample_counts(layout, tiled, key)))
    ancestry, counts = jax.device_get(draw(jax.random.key(0)))

    for i, own in enumerate(ancestry.reshape(2, copies, 4, 2)):
        paths, joint = case.enumerate(i)
        digits = case.k ** np.arange(3, -1, -1)
        second = np.where(case.one_copy[i], 0, paths) @ digits  # an absent gamete is summed out
        expected = copies * (joint @ (second[:, None] == np.arange(len(paths)))).ravel() / joint.sum()
        seen = np.bincount(own[..., 0] @ digits * len(paths) + np.maximum(own[..., 1], 0) @ digits, None, len(expected))
        common = expected > 10
        pooled = [np.append(x[common], x[~common].sum() + 1e-9) for x in (seen, expected)]
        assert stats.chisquare(*pooled).pvalue > 1e-3

    # Fisher's identity: the expected score of the complete data is the score of the calls.
    def score(name, index):
        at = getattr(case.parameters, name)
        moved = np.array(at)
        moved[index] *= 1 + 1e-6
        axis_total = moved.sum(-1, keepdims=True) if name == "admixture" else _locus_totals(moved, case.n_states)
        new = case.parameters._replace(**{name: moved / axis_total})
        return (case.log_likelihood(new) - case.log_likelihood()).sum() / 1e-6

    freqs, theta = case.parameters.allele_freqs, case.parameters.admixture
    by_freq = (counts.alleles - freqs * _locus_totals(counts.alleles, case.n_states)) / copies
    for index in np.ndindex(freqs.shape):
        assert abs(by_freq[index] - score("allele_freqs", index)) < 4 * np.sqrt(2 / copies)  # 2 people, variance < 1
    on_x = counts.x_arrivals.reshape(2, copies, *theta.shape[1:])
    others = counts.arrivals.reshape(on_x.shape) - on_x
    for i, g, k in np.ndindex(theta.shape):
        at = theta[i, g]
        moved = at * (1 + 1e-6 * (np.arange(case.k) == k))
        moved /= moved.sum()
        draws = others[i, :, g] @ np.log(moved / at) / 1e-6
        if case.x:
            before, after = (enumeration.on_x(x, case.parameters.x_log_odds) for x in (at, moved))
            draws += on_x[i, :, g] @ np.log(after / before) / 1e-6
        assert abs(draws.mean() - score("admixture", (i, g, k))) < 4 * draws.std() / copies**0.5 + 1e-5


def _locus_totals(table, n_states):
    return np.repeat(np.add.reduceat(table, np.cumsum([0, *n_states[:-1]])), n_states, axis=0)


def test_hashed_uniforms_are_uniform_and_independent():
    rng = np.random.default_rng(0)
    loci, people = rng.integers(0, 2**32, (500, 1), np.uint32), rng.integers(0, 2**32, (2, 800), np.uint32)
    one, two = (np.asarray(cell_uniform(jnp.asarray(loci), jnp.asarray(people), stream)) for stream in (0, 1))
    for x, y in [(one, two), (one[::2], one[1::2]), (one[:, ::2], one[:, 1::2])]:
        table, *_ = np.histogram2d(x.ravel(), y.ravel(), 30, [[0, 1], [0, 1]])
        assert stats.chisquare(table.ravel()).pvalue > 1e-3


def test_long_chromosome_fixed_alleles_and_empty_people_stay_finite():
    rng, n = np.random.default_rng(1), 10_000
    calls = rng.integers(0, 2, (4, n, 2)).astype(np.int8)
    calls[0] = -1
    freq = rng.choice([0.0, 1.0, 0.3], (n, 2))
    morgans = np.append(np.inf, rng.choice([1e-9, 1e-4], n - 1))
    layout = hmm.build_layout(calls, np.full(n, 2), np.ones(n, int), morgans, n_populations=2)
    admixture = np.array([[0.5, 0.5], [1.0, 0.0], [0.2, 0.8], [1e-30, 1.0]])[:, None]
    parameters = hmm.Parameters(admixture, np.array(6.0), np.stack([1 - freq, freq], 1).reshape(-1, 2))
    value, gradient, marginals = _everything(layout, parameters, np.ones(4))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((value, gradient, marginals)))
    assert abs(value[0]) < 1e-3
    np.testing.assert_allclose(marginals[0], 0.5, atol=1e-3)
    np.testing.assert_allclose(marginals[2].sum(-1), 1, atol=1e-4)


@pytest.mark.parametrize("tile", [hmm.TileShape(16, 1), hmm.TileShape(1000, 1000)], ids=["CPU tiles", "GPU tiles"])
def test_one_person_under_vmap_equals_the_tiled_kernel(tile):
    rng, n, people = np.random.default_rng(2), 300, 37
    calls = rng.integers(0, 2, (people, n, 2)).astype(np.int8)
    calls[rng.random((people, n)) < 0.1] = -1
    morgans = np.where((rng.random(n) < 0.05) | (np.arange(n) == 0), np.inf, rng.exponential(0.02, n))
    layout = hmm.build_layout(calls, np.full(n, 2), np.ones(n, int), morgans, n_populations=2, tile=tile)
    point = (rng.dirichlet([3, 1], people), np.array(6.0), rng.uniform(0.05, 0.95, (n, 2)))

    def tiled(admixture, tau, freq):
        table = jnp.stack([1 - freq, freq], 1).reshape(-1, 2)
        return hmm.log_likelihood(layout, hmm.Parameters(admixture[:, None], tau, table)).sum()

    def mapped(admixture, tau, freq):
        def one(calls, admixture):
            likelihoods = hmm.genotype_likelihoods(calls, jnp.stack([1 - freq, freq], 1))
            return hmm.person_log_likelihood(likelihoods, admixture, tau, morgans)

        return jax.vmap(one)(calls, admixture).sum()

    results = []
    for function in (tiled, mapped):
        value, (by_admixture, *rest) = jax.jit(jax.value_and_grad(function, (0, 1, 2)))(*point)
        results.append([value, by_admixture[:, 0] - by_admixture[:, 1], *rest])
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-3)
