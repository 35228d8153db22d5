"""Warnings about the phasing and the sampling."""

from jaxmix.data.errors import some
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.sampling import MAX_ERROR, MAX_RHAT, MIN_ESS, PartitionPosterior, Settings


def about_phases(phases: Phases) -> list[str]:
    warnings = []
    if not phases.converged:
        warnings.append("EM had not converged when it stopped; the frequencies of rare haplotypes are uncertain.")
    if phases.culled.mean() > 0.01:
        warnings.append(
            f"On average {phases.culled.mean():.1%} of a person's phase probability was culled (see people.tsv); "
            "fewer SNPs, or SNPs with fewer missing calls, would lose less."
        )
    rare = phases.frequency[phases.frequency * 2 * phases.n_people < 2.5].sum()
    if rare > 0.5:
        warnings.append(
            f"{rare:.0%} of chromosomes carry a haplotype seen only once or twice, so estimated phases mean little: "
            "the region has too little linkage disequilibrium for this sample. Take fewer SNPs, or use --window."
        )
    return warnings


def about_sampling(posterior: PartitionPosterior, settings: Settings) -> list[str]:
    warnings = []
    if posterior.unconverged:
        mend = "Raise --draws or --thin, or leave them out" if settings.draws else "Raise --max-sweeps"
        warnings.append(
            f"The chains have not converged after {posterior.sweeps:,} sweeps: {some(posterior.unconverged)} did not "
            f"reach R-hat {MAX_RHAT} and {MIN_ESS} effective draws (and an error of {MAX_ERROR} in p_association). "
            f"{mend}."
        )
    if posterior.met_cap:
        at_cap = posterior.traces["n_clusters"] == settings.max_clusters
        warnings.append(
            f"The chains met the cap of {settings.max_clusters} clusters; {at_cap.sum():,} of the {at_cap.size:,} kept "
            "draws are at it. Unless that is next to none, the posterior is cut short: raise --max-clusters."
        )
    return warnings
