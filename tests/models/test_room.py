"""Padding a study to a round size changes nothing about the people and loci that it has."""

import jax
import numpy as np
import pytest
from numpyro import handlers

import jaxmix
from jaxmix.inference.gibbs import StructuredGibbs
from jaxmix.models import prepare, study_model
from jaxmix.models.room import values_for, with_room
from jaxmix.models.values import to_sites


def shapes(data):
    leaves, structure = jax.tree.flatten(data)
    return [leaf.shape for leaf in leaves], structure


def test_most_studies_keep_their_shapes_when_they_lose_a_few_people_and_markers():
    rng = np.random.default_rng(0)
    kept_shapes = []
    for seed in range(12):
        people, loci = rng.integers(200, 1500, 2).tolist()
        study = jaxmix.simulate_study(people=people, loci=loci, seed=seed).study
        genotypes = study.genotypes.take_markers(np.delete(np.arange(loci), rng.choice(loci, 3)))
        fewer = jaxmix.simulate_study(people=people - 3, loci=genotypes.markers).study
        data = with_room(prepare(study))
        assert people <= data.n_people <= 1.125 * people and loci <= data.layout.n_loci < 1.3 * loci
        kept_shapes.append(shapes(data) == shapes(with_room(prepare(fewer))))
    assert np.mean(kept_shapes) >= 0.75


@jax.enable_x64(True)
def test_the_padding_adds_nothing_to_the_likelihood():
    study = jaxmix.simulate_study(
        people=30, loci=21, x_loci=3, chromosomes=2, freqs="historic"
    ).study
    data = prepare(study)
    roomy = with_room(data)
    assert roomy.n_people > data.n_people and roomy.layout.n_loci > data.layout.n_loci
    values = StructuredGibbs().init(jax.random.key(0), 1, None, (data,), {}).z

    @jax.jit
    def factors(data, values):
        model = handlers.substitute(study_model, to_sites(data, values))
        sites = handlers.trace(model).get_trace(data)
        observed = {name: site for name, site in sites.items() if site.get("is_observed")}
        return {name: site["fn"].log_prob(site["value"]).sum() for name, site in observed.items()}

    expected = factors(data, values)
    assert len(expected) == 3  # of the genotypes, the panel and the outcome
    for name, value in factors(roomy, values_for(roomy, values)).items():
        assert float(value) == pytest.approx(float(expected[name]), abs=1e-3), name
