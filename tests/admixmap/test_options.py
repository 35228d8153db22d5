"""Options to a study and the arguments of ``fit``. Nothing is fitted here."""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.admixmap import known
from jaxmix.admixmap.options import parse
from jaxmix.admixmap.run import plan
from jaxmix.cli.main import main

pytestmark = pytest.mark.usefixtures("here")

OUTCOMES = "--outcomevarfile=outcomes.txt"
HISTORIC = "--priorallelefreqfile= --historicallelefreqfile=prior.txt"


def planned(flags=""):
    return plan(["options.txt", *flags.split()])


def warnings(job):
    return " ".join((job.options.log.provenance + job.study.provenance).warnings)


def test_syntax_of_files_and_flags(here):
    lines = [
        "\ufeff#",
        " Genotypes_File = my calls.txt # a",
        "",
        "locusfile='l.txt'",
        "seed=2",
        "seed=3",
        "every=4",
    ]
    (here / "o.txt").write_text("\r\n".join(lines), encoding="utf-8")
    options = parse(["--every=5", "o.txt", "--out", "r", "--outcomevarcols=1, 2"])
    assert options.text("genotypesfile") == "my calls.txt"
    assert options.text("locusfile") == "l.txt"
    assert options.text("seed") == "3"  # the later line wins
    assert options.text("every") == "5"  # a flag wins, even before the file
    assert options.text("resultsdir") == "r"
    assert options.words("outcomevarcols") == ["1", "2"]


def test_flags_alone_and_the_defaults():
    files = ["--genotypesfile=genotypes.txt", "--locusfile=loci.txt"]
    job = plan([*files, "--populations=2", "--poplabels=X,Y"])
    assert job.study.populations == ("X", "Y")
    assert job.arguments["priors"] == jaxmix.Priors()
    assert job.arguments["warmup"] is None
    assert job.arguments["draws"] is None
    assert job.folder == Path("results")


def test_priors_and_length():
    arguments = planned(
        f"{HISTORIC} --globalsumintensitiesprior=4,0.25 --globalrho=0 --sumintensitiesprior=7,3,2 "
        "--etapriormean=50 --etapriorvar=500 --regressionpriorprecision=2 --oddsratiosprior=0,4 "
        "--randommatingmodel=1 --samples=601"
    ).arguments
    assert arguments["priors"] == jaxmix.Priors(
        tau=(4, 0.25),
        gamete_tau_shape=7,
        gamete_tau_rate=(3, 2),
        eta=(5, 0.1),
        coefficient_precision=2,
        x_log_odds_sd=0.5,
    )
    assert arguments["mating"] == "random"
    assert arguments["gamete_tau"] is True
    assert arguments["warmup"] == 100
    assert arguments["draws"] == 251  # two chains share 501


def test_without_the_hierarchy_each_tau_has_the_global_prior():
    job = planned("--indadmixhiermodel=0 --admixtureprior=3,1 --globalsumintensitiesprior=4,0.25")
    priors = job.arguments["priors"]
    assert priors.admixture == (3, 1)
    assert job.arguments["gamete_tau"] is True
    assert priors.gamete_tau_shape == 4

    # The prior of the rate pins it at 0.25.
    shape, rate = priors.gamete_tau_rate
    assert shape / rate == pytest.approx(0.25)
    assert shape**-0.5 <= 1e-3

    assert planned("--admixtureprior=3,1").arguments["priors"].admixture is None


@pytest.mark.parametrize(
    ("flags", "kind"),
    [
        ("", "prior"),
        ("--fixedallelefreqs=1", "fixed"),
        (HISTORIC, "historic"),
        ("--priorallelefreqfile= --allelefreqfile=prior.txt", "fixed"),
    ],
)
def test_frequency_files(flags, kind):
    freqs = planned(flags).study.freqs
    assert freqs.kind == kind
    assert freqs.values[0, 0] == (0.75 if kind == "fixed" else 30)


def test_traits_follow_admixmaps_rules(here):
    covariates = "--covariatesfile=covariates.txt --covariatecols=1"
    job = planned(f"{OUTCOMES} --outcomevarcols=2,1 {covariates}")
    traits = job.study.traits
    assert [outcome.name for outcome in traits.outcomes] == ["height", "ill"]
    assert [outcome.binary for outcome in traits.outcomes] == [False, True]
    assert traits.covariates[:, 0].tolist() == [30, 40, 40, 50, 20, 60, 35, 45]
    assert "replaced by its mean" in warnings(job)

    # With an ID column, rows are matched by it.
    rows = [f"p{i} {2 if i == 0 else 1}\n" for i in reversed(range(8))]
    (here / "y.txt").write_text("id y\n" + "".join(rows))
    job = planned("--outcomevarfile=y.txt")
    [outcome] = job.study.traits.outcomes
    assert outcome.values.tolist() == [2] + [1] * 7
    assert not outcome.binary
    assert "write 0 and 1" in warnings(job)


def test_everyone_is_a_case(here):
    (here / "y.txt").write_text("case\n" + "1\n" * 8)
    for flags in ("", "--outcomevarfile=y.txt"):
        traits = planned(f"--affectedsonlytest=1 {flags}").study.traits
        assert traits.all_affected
        assert not traits.outcomes


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (f"{OUTCOMES} --outcomevarcols=2 --affectedsonlytest=1", "affectedsonlytest"),
        ("--regparamfile=r.txt", "regparamfile"),
        ("--fstoutput=1", "fstoutput"),
        ("--allelefreqtest=1", "allelefreqtest"),
        (f"{OUTCOMES} --haplotypeassociationtest=1", "haplotypeassociationtest"),
        ("--fixedallelefreqs=1 --allelefreqoutputfile=f.txt", "allelefreqoutputfile"),
        ("--hwtestfile=h.txt", "hwtestfile"),
        ("--locusfortest=0", "locusfortest"),
    ],
)
def test_a_result_that_cannot_be_had_is_left_out_with_a_warning(flags, name):
    job = planned(flags)
    assert name not in job.options
    assert job.arguments["tests"] == []
    assert f"{name} is " in warnings(job)
    assert "--" not in warnings(job)  # they name ADMIXMAP's options, not the flags of jaxmix fit


def test_sampler_options_are_noted_and_change_nothing():
    tuning = "--numannealedruns=100 --rhosamplerparams=1,2,3,4 --no-conjugate-update=1"
    job = planned(f"{tuning} --thermo=0")
    assert job.arguments == planned().arguments
    note = job.options.log.provenance.notes[0]
    assert "numannealedruns, rhosamplerparams, no-conjugate-update" in note


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *((f"--{name}=1", f"{name}=1: not supported") for name in known.REFUSED),
        ("--afectedsonlytest=1", "did you mean affectedsonlytest?"),
        ("--sample", "did you mean samples?"),
        ("--hwtest", "write --hwtest=VALUE"),
        ("--targetindicator=0", "use outcomevarcols"),
        ("--hwtest=yes", "hwtest=yes: give 0 or 1"),
        ("--samples=100 --burnin=100", "includes the burn-in"),
        ("--samples=1e3", "whole number"),
        ("--globalsumintensitiesprior=3", "give 2 positive numbers"),
        ("--etapriorvar=nan", "give one positive number"),
        ("--locusfile=", "locusfile is not given"),
        ("--outcomevarfile=nowhere.txt", "outcomevarfile=nowhere.txt: there is no such file"),
        (f"{OUTCOMES} --outcomevarcols=3", "1 (ill), 2 (height)"),
        ("--historicallelefreqfile=prior.txt", "keep one of them"),
        ("--priorallelefreqfile= --fixedallelefreqs=1", "give the frequencies to fix"),
        ("--priorallelefreqfile= --populations=2 --poplabels=A", "each of the 2"),
        (f"{HISTORIC} --etapriorfile=eta.txt", "3 eta priors for 2 populations"),
        ("--indadmixhiermodel=0 --admixtureprior=1,0", "must be positive"),
        ("--indadmixhiermodel=0 --admixtureprior1=1,2", "admixtureprior1=1,2: not supported"),
        ("--genotypesfile=families.txt", "pedigrees are not supported"),
        ("--locusfile=x.txt --globalpsi=0", "globalpsi=0: not supported"),
        ("--locusfile=x.txt --oddsratiosprior=1,1", "oddsratiosprior=1,1: not supported"),
        (
            f"{OUTCOMES} --covariatesfile=covariates.txt --warnings-are-errors=1",
            "replaced by its mean",
        ),
        ("--paramfile=../p.txt", "plain file name"),
        ("--paramfile=log.txt", "another result has this name"),
        ("--resultsdir=loci.txt/r", "not a folder"),
        ("--resultsdir=. --paramfile=prior.txt", "would replace priorallelefreqfile"),
        ("--priorallelefreqfile=results/jaxmix/posterior_freqs.txt", "copy this file elsewhere"),
        ("-foutcomes.txt", "outcomes.txt, line 1"),
        ("bad.txt", "bad.txt, line 2: there is no option 'burnn'; did you mean burnin?"),
        ("loci.txt", "loci.txt, line 1: 'Locus N cM' is not an option"),
    ],
)
def test_refusals(here, flags, message):
    (here / "eta.txt").write_text("5 1\n" * 3)
    (here / "bad.txt").write_text("seed=1\nburnn=3\n")
    (here / "x.txt").write_text("Locus N cM Chr\na 2 NA 1\nb 2 5 1\nc 2 NA X\n")
    pedigree = 'family id father mother sex a b c\n1 1 0 0 1 "1,2" "1,1" "2,2"\n'
    (here / "families.txt").write_text(pedigree)

    result = CliRunner().invoke(main, ["admixmap", "options.txt", *flags.split()])
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (here / "results").exists()


def test_every_option_is_listed_and_documented():
    listed = CliRunner().invoke(main, ["admixmap", "--options"]).stdout
    assert {line.split()[0] for line in listed.splitlines()} == known.NAMES
    page = (Path(__file__).parents[2] / "docs" / "admixmap.md").read_text(encoding="utf-8")
    assert {*known.NAMES, *known.WITHDRAWN} <= set(re.findall(r"`([\w-]+)", page))


@pytest.mark.parametrize(
    ("folder", "outcomes", "n_tests", "draws"),
    [
        ("san-luis-valley/admixmap-diabetes", ["DiabBaseline"], 6, 10_000),
        ("san-luis-valley/admixmap-skin", ["SkinRefl"], 6, 10_000),
        ("san-luis-valley/admixmap-historic", [], 0, 30_000),
        ("paper-simulation", [], 0, 750),
    ],
)
def test_admixmaps_own_args_files(here, shared, folder, outcomes, n_tests, draws):
    (here / "slv").symlink_to(shared / "data" / "san-luis-valley")
    (here / "paper").symlink_to(shared / "data" / "paper-simulation")
    job = plan([str(shared / "reference" / folder / "args.txt")])
    assert [outcome.name for outcome in job.study.traits.outcomes] == outcomes
    assert len(job.arguments["tests"]) == n_tests
    assert job.arguments["draws"] == draws
    assert not job.options.log.provenance.warnings
    if "historic" in folder:
        np.testing.assert_array_equal(job.study.freqs.eta_prior[:, 0], [50_000, 5000, 5000])
