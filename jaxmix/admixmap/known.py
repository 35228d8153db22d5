"""Every option of ADMIXMAP 3.8, by what becomes of it."""

from typing import NamedTuple


class AdmixmapTest(NamedTuple):
    name_in_fit: str | None  # as ``fit(tests=...)`` takes it; None if it needs no extra test
    old_option: str  # switches nothing on, but ADMIXMAP's R script looks for it in args.txt
    old_file: str


def final_file(p_values_file: str) -> str:
    """The name of the full table of a test whose ``old_file`` holds only p-values."""
    return p_values_file.replace("PValues", "Final")


# By the option that switches each on.
TESTS = {
    "affectedsonlytest": AdmixmapTest(
        name_in_fit=None,
        old_option="affectedsonlyscorefile",
        old_file="TestAffectedsOnlyPValues.txt",
    ),
    "ancestryassociationtest": AdmixmapTest(
        name_in_fit=None,
        old_option="ancestryassociationscorefile",
        old_file="TestAncestryAssocPValues.txt",
    ),
    "fstoutput": AdmixmapTest(
        name_in_fit=None,
        old_option="fstoutputfile",
        old_file="FST.txt",
    ),
    "allelicassociationtest": AdmixmapTest(
        name_in_fit="allelic",
        old_option="allelicassociationscorefile",
        old_file="TestAllelicAssocPValues.txt",
    ),
    "haplotypeassociationtest": AdmixmapTest(
        name_in_fit="haplotype",
        old_option="haplotypeassociationscorefile",
        old_file="TestHaplotypeAssocPValues.txt",
    ),
    "admixtureassoctest": AdmixmapTest(
        name_in_fit="admixture",
        old_option="admixturescorefile",
        old_file="TestAdmixtureAssoc.txt",
    ),
    "residualldtest": AdmixmapTest(
        name_in_fit="residual-ld",
        old_option="residualallelicassocscorefile",
        old_file="TestResidualLDPValues.txt",
    ),
    "hwtest": AdmixmapTest(
        name_in_fit="hardy-weinberg",
        old_option="hwtestfile",
        old_file="TestHardyWeinberg.txt",
    ),
    "allelefreqtest": AdmixmapTest(
        name_in_fit="frequencies",
        old_option="allelefreqscorefile",
        old_file="TestMisSpecAlleleFreqs.txt",
    ),
    "allelefreqtest2": AdmixmapTest(
        name_in_fit="frequencies",
        old_option="allelefreqscorefile2",
        old_file="TestMisSpecAlleleFreqs2.txt",
    ),
    "dispersiontest": AdmixmapTest(
        name_in_fit="dispersion",
        old_option="dispersiontestfile",
        old_file="DispersionTest.txt",
    ),
    "stratificationtest": AdmixmapTest(
        name_in_fit="stratification",
        old_option="stratificationtestfile",
        old_file="StratTest.txt",
    ),
}
ANCESTRY_TESTS = ("affectedsonlytest", "ancestryassociationtest")

FREQUENCY_FILES = ("allelefreqfile", "priorallelefreqfile", "historicallelefreqfile")
INPUT_FILES = (
    "genotypesfile",
    "locusfile",
    *FREQUENCY_FILES,
    "etapriorfile",
    "outcomevarfile",
    "covariatesfile",
)
OUTPUT_FILES = (
    "logfile",
    "paramfile",
    "regparamfile",
    "dispparamfile",
    "ergodicaveragefile",
    "indadmixturefile",
    "allelefreqoutputfile",
)

# The defaults that args.txt always has.
RECORDED_DEFAULTS = {
    "every": "10",
    "seed": "1",
    "displaylevel": "2",
    "resultsdir": "results",
    "logfile": "log.txt",
    "fixedallelefreqs": "0",
    "correlatedallelefreqs": "0",
    "randommatingmodel": "0",
    "globalrho": "1",
    "globalpsi": "1",
    "indadmixhiermodel": "1",
    "oddsratiosprior": "0.0,1.0,4.0,1.0",
    "regressionpriorprecision": "0.25",
    "hapmixmodel": "0",
    "thermo": "0",
    "chib": "0",
}
DEFAULTS = RECORDED_DEFAULTS | {
    "populations": "1",
    "globalsumintensitiesprior": "3.0,0.5",
    "sumintensitiesprior": "6.0,5.0,4.0",
    "etapriormean": "100",
    "etapriorvar": "2500",
    "single-individual-auto-hier": "1",
    "locusfortest": "-1",
}

# Supported options that are in none of the lists above.
_OTHERS = (
    "samples",
    "burnin",
    "poplabels",
    "outcomevarcols",
    "covariatecols",
    "admixtureprior",
    "admixtureprior1",
    "locusancestryprobs",
    "indadmixmodefile",
    "warnings-are-errors",
    "resume",
)

# Refused unless 0, or empty, with the reason.
_ANNEALED = "jaxmix has no annealed marginal likelihood; leave it out, and compare models by the DIC in the log"
REFUSED = {
    "thermo": _ANNEALED,
    "testoneindiv": _ANNEALED,
    "chib": "jaxmix has no marginal likelihood by Chib's method; leave it out",
    "coxoutcomevarfile": "jaxmix has no Cox regression; give a binary or quantitative outcome in outcomevarfile",
    "hapmixmodel": "jaxmix does not replace HAPMIXMAP",
    "use-pedigree-for-individual": "jaxmix does not model pedigrees; leave it out",
    "correlatedallelefreqs": "jaxmix has no model of frequencies correlated between populations; leave it out",
    "popadmixproportionsequal": (
        "jaxmix cannot hold the populations' mean shares equal; leave it out, or fix the "
        "prior with indadmixhiermodel=0 and admixtureprior"
    ),
}

# Accepted with a note, by the reason that it gives.
IGNORED = {
    "only for tuning ADMIXMAP's sampler": (
        "numannealedruns",
        "rhosamplerparams",
        "popadmixsamplerparams",
        "no-conjugate-update",
        "max-cpus",
    ),
    "the input is always checked": ("checkdata", "male-x-homozyg-warn"),
    "only for pedigree files": (
        "print-ped-summary",
        "exclude-peds-over",
        "max-pedigree-size",
        "single-gamete-founder",
        "ignore-invalid-parents",
        "outcome-is-binary",
        "exclude-mendelian-errors",
        "exclude-unaffected-sibs",
    ),
    "no effect in ADMIXMAP either": ("reportedancestry", "testgenotypesfile", "rparamfile"),
    "nothing of yours is ever deleted": ("deleteoldresults",),
}

# In the manual of 2007; ADMIXMAP 3.8 refuses them too. Each has what to do instead.
WITHDRAWN = {
    "analysistypeindicator": "leave it out: the outcome's values decide the analysis",
    "targetindicator": "use outcomevarcols, which counts from 1",
    "sumintensities": "use globalsumintensitiesprior",
    "truncationpoint": "leave it out",
    "coutindicator": "use displaylevel",
    "initalpha0": "use admixtureprior",
    "initalpha1": "use admixtureprior",
    "xonlyanalysis": "label the chromosome X in the locus file",
    "mlefile": "leave it out",
}

# Every option but the withdrawn.
NAMES = frozenset(
    {
        *TESTS,
        *INPUT_FILES,
        *OUTPUT_FILES,
        *DEFAULTS,
        *_OTHERS,
        *REFUSED,
        *(test.old_option for test in TESTS.values()),
        *(name for names in IGNORED.values() for name in names),
    }
)
