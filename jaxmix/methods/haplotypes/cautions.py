"""Warnings about the phasing and the sampling."""

from jaxmix.data.errors import some
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.sampling import (
    MAX_ERROR,
    MAX_RHAT,
    MIN_ESS,
    PartitionPosterior,
    SamplerSettings,
)

_MOST_CULLED = 0.01  # of a person's phase probability, on average
_RARE_COPIES = 2.5  # a haplotype with fewer expected copies was "seen only once or twice"
_MOST_RARE = 0.5  # the share of chromosomes that may carry such haplotypes


def about_phases(phases: Phases) -> list[str]:
    warnings = []
    if not phases.converged:
        warnings.append(
            "EM had not converged when it stopped; the frequencies of rare haplotypes are uncertain."
        )
    culled = phases.culled.mean()
    if culled > _MOST_CULLED:
        warnings.append(
            f"On average {culled:.1%} of a person's phase probability was culled (see people.tsv); "
            "fewer SNPs, or SNPs with fewer missing calls, would lose less."
        )
    copies = phases.frequency * 2 * phases.n_people
    rare_share = phases.frequency[copies < _RARE_COPIES].sum()
    if rare_share > _MOST_RARE:
        warnings.append(
            f"{rare_share:.0%} of chromosomes carry a haplotype seen only once or twice, so "
            "estimated phases mean little: the region has too little linkage disequilibrium for "
            "this sample. Take fewer SNPs, or use --window."
        )
    return warnings


def about_sampling(posterior: PartitionPosterior, settings: SamplerSettings) -> list[str]:
    warnings = []
    if posterior.unconverged:
        advice = (
            "Raise --draws or --thin, or leave them out" if settings.draws else "Raise --max-sweeps"
        )
        warnings.append(
            f"The chains have not converged after {posterior.sweeps:,} sweeps: "
            f"{some(posterior.unconverged)} did not reach R-hat {MAX_RHAT} and {MIN_ESS} effective "
            f"draws (and an error of {MAX_ERROR} in p_association). {advice}."
        )
    if posterior.met_cap:
        at_cap = posterior.traces["n_clusters"] == settings.max_clusters
        warnings.append(
            f"The chains met the cap of {settings.max_clusters} clusters; {at_cap.sum():,} of the "
            f"{at_cap.size:,} kept draws are at it. Unless that is next to none, the posterior is "
            "cut short: raise --max-clusters."
        )
    return warnings
