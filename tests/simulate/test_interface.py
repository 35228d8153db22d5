"""The arguments of ``simulate_study``, its files and its command."""

import inspect
import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix import InputError, simulate_study
from jaxmix.cli import power, simulate
from jaxmix.cli.main import main

SMALL = {"people": 60, "loci": 20, "chromosomes": 3}


def test_a_seed_fixes_the_study_and_markers_can_be_reused():
    first, again, other = (simulate_study(**SMALL, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.study.genotypes.calls, again.study.genotypes.calls)
    assert not np.array_equal(first.ancestry, other.ancestry)

    markers = first.study.genotypes.markers
    second = simulate_study(people=60, loci=markers, allele_freqs=first.allele_freqs, seed=2)
    assert second.study.loci is first.study.loci
    assert np.allclose(second.allele_freqs, first.allele_freqs)


@pytest.mark.parametrize(
    "options",
    [
        {
            "x_loci": 4,
            "multiallelic": 2,
            "compound": 2,
            "missing_calls": 0.1,
            "covariate_effects": [1],
        },
        {
            "design": "quantitative",
            "missing_outcomes": 0.1,
            "freqs": "historic",
            "eta": 49,
            "alpha": (3, 2, 1),
        },
        {"design": "cases", "phased": True, "freqs": "fixed", "risk_ratio": 2},
        {"design": "no-trait", "freqs": "unknown"},
    ],
)
def test_saved_files_read_back_as_the_study(tmp_path, options):
    simulation = simulate_study(**SMALL, **options)
    made = simulation.study
    read = jaxmix.read_study(**simulation.save(tmp_path))

    assert np.array_equal(read.genotypes.calls, made.genotypes.calls)
    assert read.genotypes.phased == made.genotypes.phased
    assert list(read.loci.chrom) == list(made.loci.chrom)
    assert np.allclose(read.loci.cm, made.loci.cm)
    assert read.populations == made.populations
    assert read.freqs.kind == made.freqs.kind
    assert np.allclose(read.freqs.values, made.freqs.values)
    assert read.traits.all_affected == made.traits.all_affected
    assert np.allclose(read.traits.covariates, made.traits.covariates)
    for written, read_back in zip(made.traits.outcomes, read.traits.outcomes, strict=True):
        assert np.allclose(written.values, read_back.values, equal_nan=True)

    assert np.array_equal(np.load(tmp_path / "truth.npz")["ancestry"], simulation.ancestry)
    record = json.loads((tmp_path / "truth.json").read_text())
    assert record["coefficients"] == simulation.coefficients


def test_saving_replaces_a_simulation_but_never_a_real_study(tmp_path):
    simulate_study(**SMALL).save(tmp_path)
    simulate_study(**SMALL, design="cases").save(tmp_path)
    assert not (tmp_path / "outcome.txt").exists()

    (tmp_path / "outcome.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=r"outcome\.txt: this is not from a simulation"):
        simulate_study(**SMALL, seed=1).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_is_the_function(tmp_path):
    folder = tmp_path / "a b"  # the command that is printed must quote it
    flags = (
        "--people 30 --loci 9 --alpha 2,3 --populations A,B --risk-ratio 2 --risk-population B "
        "--risk-locus m4 --allele-freqs 0.9,0.1 --admixture-effect 1 --seed 3"
    )
    run = CliRunner().invoke(main, ["simulate", *flags.split(), "--out", str(folder)])
    assert "risk locus m4" in run.stdout
    fit_command = shlex.split(run.stdout.splitlines()[-1])
    assert str(folder / "priorallelefreqs.txt") in fit_command

    record = json.loads((folder / "truth.json").read_text())
    assert record["coefficients"]["B"] == 1
    again = simulate_study(**record["settings"])
    assert np.array_equal(again.ancestry, np.load(folder / "truth.npz")["ancestry"])

    refused = CliRunner().invoke(main, ["simulate", "--tau", "-1", "--out", str(tmp_path / "c")])
    assert refused.exit_code == 2
    assert "tau is -1" in refused.stderr
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("command", "function"),
    [(simulate.command, simulate_study), (power.command, jaxmix.power)],
)
def test_every_argument_has_a_flag(command, function):
    flags = {param.name for param in command.params} - {"out", "as_json"}
    assert flags == set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"people": 0}, "people is 0"),
        ({"people": 1}, "no cases or no controls"),
        ({"people": 10**9, "loci": 10**6}, "GB"),
        ({"alpha": (8, 0)}, "must be above 0"),
        ({"alpha": (1,), "risk_ratio": 2}, "one population"),
        ({"design": "trios"}, "one of case-control"),
        ({"risk_ratio": 2, "effect": 1}, "give one"),
        ({"risk_ratio": 2, "design": "no-trait"}, "does nothing"),
        ({"risk_ratio": 2, "risk_locus": "rs1"}, "m1 to m20"),
        ({"risk_population": "YRI"}, "one of AFR, EUR"),
        ({"populations": ("A", "A")}, "2 different names"),
        ({"eta": (1, 2, 3)}, "one for each population"),
        ({"x_loci": 21}, "from 0 to 20"),
        ({"x_odds_ratio": (1, 2)}, "without loci on the X"),
        ({"missing_calls": 5}, "below 1"),
        ({"allele_freqs": np.full((40, 2), 0.4)}, "sum to 1"),
        ({"allele_freqs": (0.1, 0.2, 0.3)}, "has shape"),
        ({"preset": "paper"}, "fix the map"),
        ({"prevalence": 1e-9}, "too few to draw"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        simulate_study(**SMALL | options)
