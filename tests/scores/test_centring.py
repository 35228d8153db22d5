"""The scores of cases alone, when people's admixture is not Dirichlet."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxmix
from jaxmix.scores.centring import Centring
from jaxmix.scores.moments import Score


def test_two_kinds_of_people_leave_no_excess_over_the_whole_genome(monkeypatch):
    design = {"design": "cases", "freqs": "fixed", "risk_ratio": 1.0}
    many = jaxmix.simulate_study(
        people=1500, loci=45, chromosomes=3, morgans=1.5, alpha=(40, 60), **design
    )
    same_loci = {"loci": many.study.genotypes.markers, "allele_freqs": many.allele_freqs}
    few = jaxmix.simulate_study(people=500, alpha=(200, 1), seed=1, **same_loci, **design)
    calls = np.concatenate([many.study.genotypes.calls, few.study.genotypes.calls])
    study = jaxmix.simulate_study(people=len(calls), **same_loci, **design).study
    study = replace(study, genotypes=replace(study.genotypes, calls=calls))

    def z_of_second_ancestry():
        fit = jaxmix.fit(study, chains=1, warmup=60, draws=100)
        return fit.affected_only.z[1::2]

    centred = z_of_second_ancestry()
    monkeypatch.setattr(Centring, "applied", lambda _, score: score)
    assert abs(z_of_second_ancestry().mean()) > 1
    # With 2,000 cases an eighth of that stays, and chance gives the mean an sd of about 0.1.
    assert abs(centred.mean()) < 0.5


def test_a_tilt_of_the_autosomes_is_removed_whichever_ancestry_is_left_out():
    rng = np.random.default_rng(0)
    positions = pd.DataFrame(
        {"chrom": list("111122XX"), "cm": [0, 1, 9, 40, 0, 5, 0, 3], "n_markers": 1}
    )
    roots = rng.normal(size=(8, 2, 2))
    observed = roots @ roots.mT + np.eye(2)
    score = Score(rng.normal(size=(8, 2)), np.tile(30 * np.eye(2), (8, 1, 1)), observed)

    def centred(score):
        return Centring.of(score, positions, n_people=1e15).applied(score).score

    tilted = score._replace(score=score.score + observed @ [3.0, -1.0])
    np.testing.assert_allclose(centred(tilted)[:6], centred(score)[:6], atol=1e-9)
    np.testing.assert_array_equal(centred(tilted)[6:], tilted.score[6:])

    # The scores of the second and third ancestries become those of the first and third.
    swap = np.array([[-1.0, -1.0], [0.0, 1.0]])
    swapped = Score(score.score @ swap.T, *(swap @ matrix @ swap.T for matrix in score[1:]))
    np.testing.assert_allclose(centred(swapped), centred(score) @ swap.T, atol=1e-9)
