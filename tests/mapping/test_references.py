"""Other programs' results on outside data. ``benchmarks.references`` holds default runs to the same checks."""

import jaxmix
from tests.mapping import references


def test_san_luis_valley_agrees_with_a_plain_gibbs_sampler(shared):
    study = jaxmix.read_study(**references.valley_inputs(shared))
    fit = jaxmix.fit(study, chains=2, draws=2500)
    assert [text for text, passed in references.valley_checks(fit, shared) if not passed] == []
    assert not fit.converged
    assert "WAfr" in fit.warnings[-1]  # the rare ancestry needs ten times as many


def test_the_papers_simulation_agrees_with_admixmap(shared):
    fit = jaxmix.fit(jaxmix.read_study(**references.paper_inputs(shared)), chains=2)
    assert [text for text, passed in references.paper_checks(fit, shared) if not passed] == []
    assert fit.converged
