"""Every option of ADMIXMAP 3.8, by what becomes of it."""

from typing import NamedTuple


class AdmixmapTest(NamedTuple):
    ours: str | None  # its name in ``fit(tests=...)``; None if every fit has it
    old_option: str  # switches nothing on, but args.txt has it, since ADMIXMAP's R script looks for it
    old_file: str


TESTS = {
    "affectedsonlytest": AdmixmapTest(None, "affectedsonlyscorefile", "TestAffectedsOnlyPValues.txt"),
    "ancestryassociationtest": AdmixmapTest(None, "ancestryassociationscorefile", "TestAncestryAssocPValues.txt"),
    "fstoutput": AdmixmapTest(None, "fstoutputfile", "FST.txt"),
    "allelicassociationtest": AdmixmapTest("allelic", "allelicassociationscorefile", "TestAllelicAssocPValues.txt"),
    "haplotypeassociationtest": AdmixmapTest(
        "haplotype", "haplotypeassociationscorefile", "TestHaplotypeAssocPValues.txt"
    ),
    "admixtureassoctest": AdmixmapTest("admixture", "admixturescorefile", "TestAdmixtureAssoc.txt"),
    "residualldtest": AdmixmapTest("residual-ld", "residualallelicassocscorefile", "TestResidualLDPValues.txt"),
    "hwtest": AdmixmapTest("hardy-weinberg", "hwtestfile", "TestHardyWeinberg.txt"),
    "allelefreqtest": AdmixmapTest("frequencies", "allelefreqscorefile", "TestMisSpecAlleleFreqs.txt"),
    "allelefreqtest2": AdmixmapTest("frequencies", "allelefreqscorefile2", "TestMisSpecAlleleFreqs2.txt"),
    "dispersiontest": AdmixmapTest("dispersion", "dispersiontestfile", "DispersionTest.txt"),
    "stratificationtest": AdmixmapTest("stratification", "stratificationtestfile", "StratTest.txt"),
}
ANCESTRY_TESTS = ("affectedsonlytest", "ancestryassociationtest")

FREQUENCY_FILES = ("allelefreqfile", "priorallelefreqfile", "historicallelefreqfile")
INPUT_FILES = ("genotypesfile", "locusfile", *FREQUENCY_FILES, "etapriorfile", "outcomevarfile", "covariatesfile")
OUTPUT_FILES = (
    *("logfile", "paramfile", "regparamfile", "dispparamfile", "ergodicaveragefile", "indadmixturefile"),
    "allelefreqoutputfile",
)

# Those that args.txt always has.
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
_OTHERS = (
    *("samples", "burnin", "poplabels", "outcomevarcols", "covariatecols", "admixtureprior", "admixtureprior1"),
    *("locusancestryprobs", "indadmixmodefile", "warnings-are-errors", "resume"),
)

_ANNEALED = "jaxmix has no annealed marginal likelihood; leave it out, and compare models by the DIC in the log"
# Refused unless 0, or empty.
REFUSED = {
    "thermo": _ANNEALED,
    "testoneindiv": _ANNEALED,
    "chib": "jaxmix has no marginal likelihood by Chib's method; leave it out",
    "coxoutcomevarfile": "jaxmix has no Cox regression; give a binary or quantitative outcome in outcomevarfile",
    "hapmixmodel": "jaxmix does not replace HAPMIXMAP",
    "use-pedigree-for-individual": "jaxmix does not model pedigrees; leave it out",
    "correlatedallelefreqs": "jaxmix has no model of frequencies correlated between populations; leave it out",
    "popadmixproportionsequal": "jaxmix cannot hold the populations' mean shares equal; leave it out, or fix the "
    "prior with indadmixhiermodel=0 and admixtureprior",
}

IGNORED = {
    "only for tuning ADMIXMAP's sampler": (
        *("numannealedruns", "rhosamplerparams", "popadmixsamplerparams", "no-conjugate-update", "max-cpus"),
    ),
    "the input is always checked": ("checkdata", "male-x-homozyg-warn"),
    "only for pedigree files": (
        *("print-ped-summary", "exclude-peds-over", "max-pedigree-size", "single-gamete-founder"),
        *("ignore-invalid-parents", "outcome-is-binary", "exclude-mendelian-errors", "exclude-unaffected-sibs"),
    ),
    "no effect in ADMIXMAP either": ("reportedancestry", "testgenotypesfile", "rparamfile"),
    "nothing of yours is ever deleted": ("deleteoldresults",),
}

# In the manual of 2007; ADMIXMAP 3.8 refuses them too.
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

NAMES = frozenset(
    {
        *(*TESTS, *INPUT_FILES, *OUTPUT_FILES, *DEFAULTS, *_OTHERS, *REFUSED),
        *(test.old_option for test in TESTS.values()),
        *(name for names in IGNORED.values() for name in names),
    }
)
