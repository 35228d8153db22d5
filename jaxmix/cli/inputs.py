"""The flags that name a command's input, and types of flag that several commands share.

Each group of flags reaches the command as one dict of arguments for a reader. It holds only the
flags that were given, and always ``genotypes`` (None if absent) if that is in the group.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from jaxmix.cli.help import heading
from jaxmix.data import InputError, selection
from jaxmix.data.freqs import DEFAULT_REFERENCE_MODEL, REFERENCE_MODELS
from jaxmix.data.traits import OUTCOME_TYPES, PhenotypeFile

_Command = Callable[..., Any]
_Flags = dict[str, dict[str, Any]]  # the keywords of click.option, by flag


class Numbers(click.ParamType):
    """Numbers separated by commas."""

    name = "x,y,..."

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            return tuple(float(text) for text in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not numbers separated by commas, such as 0.8,0.2", param, ctx)


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def only_given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the flags that were left out, so that the function's own defaults hold."""
    return {name: value for name, value in options.items() if value is not None}


def _file(text: str, **settings: Any) -> dict[str, Any]:
    return {"metavar": "FILE", "help": text, **settings}


def _number(text: str, default: object) -> dict[str, Any]:
    return {"type": float, "metavar": "X", "help": f"{text}  [default: {default}]"}


_SEX_AND_QUALITY: _Flags = {
    "--sex": _file("Table of IDs and sexes (M and F, or 1 and 2), for the X."),
    "--sex-chromosomes": {
        "metavar": "X[,Y]|none",
        "help": "The files' labels for the sex chromosomes, as 27,28 or Z,W.  [default: a human's]",
    },
    "--pass-only": {"is_flag": True, "help": "Drop the markers that failed a VCF's FILTER."},
    "--min-imputation-r2": {
        "type": float,
        "metavar": "X",
        "help": "Drop the markers whose imputation quality (INFO/R2, DR2 or INFO) is lower.",
    },
}
_GENOTYPES: _Flags = {
    "--genotypes": _file(
        "PLINK bed or pgen, VCF, BCF, VCF Zarr, STRUCTURE, or an ADMIXMAP table. For one file a chromosome, "
        "separate them by commas or quote a pattern such as 'chr*.vcf.gz'.",
        multiple=True,
    ),
    "--loci": _file("The locus file of an ADMIXMAP table."),
    "--map": _file("Genetic map, in one file or in one a chromosome.", multiple=True),
    "--samples": _file("Keep only these people: a file of IDs, or IDs separated by commas."),
    "--region": {
        "metavar": "CHR:FROM-TO",
        "help": "Keep only these chromosomes or stretches, separated by commas.",
    },
    "--snps": {"metavar": "A,B|FILE", "help": "Keep only these markers."},
    "--phased": {"is_flag": True, "help": "Use the phase that the file gives."},
} | _SEX_AND_QUALITY
_FREQUENCIES: _Flags = {
    "--reference": _file(
        "Genotypes of unadmixed people, in any format of --genotypes.", multiple=True
    ),
    "--reference-labels": _file("Table of sample and population for --reference."),
    "--label-column": {
        "metavar": "NAME|N",
        "help": "The column of populations in --reference-labels, if several could be.",
    },
    "--reference-freqs": _file("Table of reference allele frequencies, in place of a panel."),
    "--ancestries": {
        "metavar": "A,B",
        "help": "Reference populations to use, in order; AFR=YRI+LWK pools two.",
    },
    "--reference-model": {
        "type": click.Choice(REFERENCE_MODELS),
        "help": "Whether the ancestors' frequencies may have drifted from the reference's, are as uncertain as its "
        f"size makes them, or equal its own.  [default: {DEFAULT_REFERENCE_MODEL}]",
    },
    "--same-strand": {
        "is_flag": True,
        "help": "Study and reference are on one strand: keep all A/T and C/G sites.",
    },
    "--prior-freqs": _file("Dirichlet priors on the allele frequencies (counts + 0.5)."),
    "--fixed-freqs": _file("Allele frequencies, taken as known."),
    "--historic-freqs": _file("Allele counts in unadmixed panels, for the dispersion model."),
    "--eta-priors": _file("Gamma shape and rate of each population's dispersion parameter."),
    "--populations": {
        "type": int,
        "metavar": "K",
        "help": "Number of populations, whose frequencies are unknown.",
    },
}
_SELECTION: _Flags = {
    "--select": {
        "type": click.Choice(selection.SELECT_MODES),
        "help": "Choose informative markers free of LD.  [default: auto, which does so if they are dense]",
    },
    "--min-cm": _number("Least distance between chosen markers.", selection.MIN_CM),
    "--min-delta": _number(
        "Least frequency difference of a chosen marker.",
        f"{selection.MIN_DELTA}, less for a close pair",
    ),
    "--max-r2": _number("Most LD within an ancestry between chosen markers.", selection.MAX_R2),
    "--min-call-rate": _number(
        "Least share of people called at a chosen marker.", selection.MIN_CALL_RATE
    ),
    "--max-markers": {
        "type": int,
        "metavar": "N",
        "help": "Choose at most this many markers, evenly spread.",
    },
    "--save-markers": _file(
        "Write the markers that are kept, in a table that --snps and --reference-freqs read."
    ),
}
_DENSE: _Flags = {
    "--dense": {
        "is_flag": True,
        "help": "Use every SNP, by copying haplotypes from a phased --reference. The study needs no phase.",
    },
    "--emissions": {
        "metavar": "DIR",
        "help": "With --dense, the folder for the calls and the windows' emissions, which a later fit "
        "of the same genotypes reuses. A fit's default is its --out.",
    },
}

_TRAITS: _Flags = {
    "--phenotypes": _file(
        "Table of outcomes: text, CSV, PLINK or xlsx. Joined by ID, or by order if it has none."
    ),
    "--outcome": {
        "metavar": "A,B",
        "multiple": True,
        "help": "The columns of the outcomes.",
    },
    "--outcome-type": {
        "type": click.Choice(OUTCOME_TYPES),
        "help": "For an outcome whose values do not tell.",
    },
    "--covariates": _file("Table of covariates."),
    "--covariate-names": {
        "metavar": "A,B",
        "help": "Covariates to use, from --covariates or else from --phenotypes.",
    },
    "--categorical": {"metavar": "A,B", "help": "Covariates whose numbers are labels."},
    "--all-affected": {"is_flag": True, "help": "Everyone is a case."},
}


def _group(keyword: str, by_heading: dict[str, _Flags]) -> Callable[[_Command], _Command]:
    """A decorator that adds the flags to a command, which gets their values as the dict ``keyword``."""
    flags = {flag: settings for listed in by_heading.values() for flag, settings in listed.items()}

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def with_group(*args: Any, **values: Any) -> Any:
            given = _take_given(flags, values)
            return command(*args, **values, **{keyword: given})

        decorated: _Command = with_group
        # The last decorator applied is listed first.
        for title, listed in reversed(by_heading.items()):
            for flag, settings in reversed(listed.items()):
                decorated = click.option(flag, **settings)(decorated)
            decorated = heading(title)(decorated)
        return decorated

    return decorate


def _take_given(flags: _Flags, values: dict[str, Any]) -> dict[str, Any]:
    """Remove the flags' entries from ``values``, and return those that were given as a reader takes them."""
    given: dict[str, Any] = {"genotypes": None} if "--genotypes" in flags else {}
    for flag, settings in flags.items():
        name = flag.removeprefix("--").replace("-", "_")
        value = values.pop(name)
        if settings.get("multiple"):
            if value:
                given[name] = value[0] if len(value) == 1 else list(value)
        elif settings.get("is_flag"):
            if value:
                given[name] = True
        elif value is not None:
            given[name] = value
    _pack_phenotypes(given)
    return given


def _pack_phenotypes(given: dict[str, Any]) -> None:
    """The readers take the flags that say how to read the phenotypes as one object, with the file."""
    outcome_type = given.pop("outcome_type", "auto")
    covariates = tuple(filter(None, split_names(given.pop("covariate_names", ""))))
    categorical = tuple(filter(None, split_names(given.pop("categorical", ""))))
    if outcome_type == "auto" and not covariates and not categorical:
        return
    if "phenotypes" not in given:
        raise InputError("--outcome-type, --covariate-names and --categorical need --phenotypes")
    given["phenotypes"] = PhenotypeFile(given["phenotypes"], outcome_type, covariates, categorical)


genotype_options = _group("genotype_args", {"Genotypes": _GENOTYPES})
sex_and_quality_options = _group("file_args", {"Sex and quality": _SEX_AND_QUALITY})
study_options = _group(
    "study_args",
    {
        "Genotypes": _GENOTYPES,
        "Reference panel or allele frequencies": _FREQUENCIES,
        "Choosing ancestry-informative markers": _SELECTION,
    },
)
trait_options = _group("trait_args", {"Traits and covariates": _TRAITS})
dense_options = _group("dense_args", {"Dense genotypes": _DENSE})
