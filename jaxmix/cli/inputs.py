"""The flags that name a command's input. Each group reaches the command as one dict of arguments for a reader.

A dict holds only the flags that were given, and always ``genotypes`` (None if absent) if that is in the group.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

_Command = Callable[..., Any]
_Flags = dict[str, dict[str, Any]]


def _file(text: str, **settings: Any) -> dict[str, Any]:
    return {"metavar": "FILE", "help": text, **settings}


_GENOTYPES: _Flags = {
    "--genotypes": _file(
        "PLINK bed or pgen, VCF, BCF, VCF Zarr, STRUCTURE, or an ADMIXMAP table. For one file a chromosome, "
        "repeat the flag or quote a pattern such as 'chr*.vcf.gz'.",
        multiple=True,
    ),
    "--loci": _file("The locus file of an ADMIXMAP table."),
    "--map": _file("Genetic map; repeat it or quote a pattern for one a chromosome.", multiple=True),
    "--samples": _file("Keep only these people: a file of IDs, or IDs separated by commas."),
    "--region": {"metavar": "CHR:FROM-TO", "help": "Keep only these chromosomes or stretches, separated by commas."},
    "--snps": {"metavar": "A,B|FILE", "help": "Keep only these markers."},
    "--phased": {"is_flag": True, "help": "Use the phase that the file gives."},
}
_FREQUENCIES: _Flags = {
    "--prior-freqs": _file("Dirichlet priors on the allele frequencies (counts + 0.5)."),
    "--fixed-freqs": _file("Allele frequencies, taken as known."),
    "--historic-freqs": _file("Allele counts in unadmixed panels, for the dispersion model."),
    "--eta-priors": _file("Gamma shape and rate of each population's dispersion parameter."),
    "--populations": {"type": int, "metavar": "K", "help": "Number of populations, whose frequencies are unknown."},
}
_TRAITS: _Flags = {
    "--phenotypes": _file("Table of outcomes: text, CSV, PLINK or xlsx. Joined by ID, or by order if it has none."),
    "--outcome": {"metavar": "NAME", "multiple": True, "help": "Column of the outcome; repeat it for several."},
    "--covariates": _file("Table of covariates."),
    "--all-affected": {"is_flag": True, "help": "Everyone is a case."},
}


def _group(keyword: str, flags: _Flags) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def gather(*args: Any, **values: Any) -> Any:
            given: dict[str, Any] = {"genotypes": None} if "--genotypes" in flags else {}
            for flag, settings in flags.items():
                name = flag.split("/")[0].removeprefix("--").replace("-", "_")
                value = values.pop(name)
                if settings.get("multiple"):
                    value = value[0] if len(value) == 1 else list(value) or None
                if value is not None and not (value is False and settings.get("is_flag")):
                    given[name] = value
            return command(*args, **values, **{keyword: given})

        decorated: _Command = gather
        for flag, settings in reversed(flags.items()):
            decorated = click.option(flag, **settings)(decorated)
        return decorated

    return decorate


genotype_options = _group("genotype_args", _GENOTYPES)
study_options = _group("study_args", _GENOTYPES | _FREQUENCIES)
trait_options = _group("trait_args", _TRAITS)
