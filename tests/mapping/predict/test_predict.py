from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import jaxmix
from jaxmix.cli.main import main
from jaxmix.io.admixmap_write import write_admixmap_study
from jaxmix.mapping.predict.markers import aligned, read_newcomers
from jaxmix.results.trees import fit_digests
from tests.io import files


def quadrature(fit, calls):
    """One person's posterior mean and sd under each draw in turn, by a forward pass on a grid of admixture."""
    draws = fit.arrays["thinned_draws"]
    grid = (np.arange(100) + 0.5) / 100
    theta = np.stack([grid, 1 - grid], 1)
    freqs = np.exp(draws["log_freqs"].to_numpy())
    state = np.zeros((len(freqs), 100, 2, 2))
    logs = 0
    for j, (morgans, (a, b)) in enumerate(zip(fit.study.loci.morgans, calls, strict=True)):
        stay = np.exp(-draws["tau"].to_numpy() * morgans)[:, None, None, None]
        step = stay * np.eye(2) + (1 - stay) * theta[:, None]
        state = step.swapaxes(2, 3) @ (state if j else state + 0.25) @ step
        if a >= 0:
            pair = freqs[:, 2 * j + a, :, None] * freqs[:, 2 * j + b, None]
            state *= (pair + pair.swapaxes(1, 2))[:, None]
        logs += np.log(state.sum((2, 3)))
        state /= state.sum((2, 3), keepdims=True)
    posterior = special.softmax(
        logs + stats.beta.logpdf(grid, *draws["alpha"].to_numpy().T[..., None]), 1
    ).mean(0)
    return posterior @ grid, np.sqrt(posterior @ grid**2 - (posterior @ grid) ** 2)


def test_new_people_agree_with_quadrature_and_leave_the_fit_alone(
    small_fit, small_simulation, saved_fit, tmp_path
):
    """Nearly all of them are far from the fit's population: if they moved its alpha, the estimates would show it."""
    options = {
        "loci": small_fit.study.genotypes.markers,
        "allele_freqs": small_simulation.allele_freqs,
    }
    new = jaxmix.simulate_study(people=40, alpha=(1, 9), design="no-trait", seed=5, **options).study
    paths = write_admixmap_study(new, tmp_path)
    before = (saved_fit / "run.json").read_bytes()
    arguments = [
        "--genotypes",
        paths["genotypes"],
        "--loci",
        paths["loci"],
        "--out",
        tmp_path / "out",
    ]
    result = CliRunner().invoke(main, ["predict", str(saved_fit), *map(str, arguments)])
    assert result.exit_code == 0, result.output
    assert "40 new people, at 60 of the fit's 60 markers" in result.output
    assert "unlike that of the fit's population" in result.output
    assert (saved_fit / "run.json").read_bytes() == before
    table = jaxmix.load(tmp_path / "out").admixture
    assert list(table) == ["id", "AFR", "EUR", "AFR_sd", "EUR_sd", "markers_called"]
    for i in range(3):
        mean, sd = quadrature(small_fit, new.genotypes.calls[i])
        # The run stops at an error of 0.1 sd.
        assert table.AFR[i] == pytest.approx(mean, abs=0.3 * sd)
        assert table.AFR_sd[i] == pytest.approx(sd, rel=0.15)


def test_a_prediction_names_its_fit_and_passes_on_its_warnings(small_fit):
    doubted = replace(small_fit, run={**small_fit.run, "warnings": ["a doubt"]})
    prediction = doubted.predict(small_fit.study.take_people(np.arange(40)), progress=False)
    assert prediction.warnings[0] == "From the fit: a doubt"
    assert prediction.run["from_fit"] == fit_digests(small_fit.arrays)["fit"]


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    data, _, _, freqs = files.make(n=200, m=120, chromosomes=("1", "2", "X"))
    data.alleles[:10] = "A", "T"
    fitted = jaxmix.read_genotypes(files.vcf(data, tmp_path_factory.mktemp("panel") / "fitted"))
    return data, fitted, np.stack([1 - freqs, freqs], 1).reshape(-1, 2)


def put_on(panel, path, same_strand=False):
    _, fitted, freqs = panel
    return aligned(
        read_newcomers(fitted.markers, path), fitted.markers, freqs, same_strand=same_strand
    )


@pytest.mark.parametrize("write", [files.vcf, files.bed])
def test_markers_are_matched_whatever_their_names_order_and_strand(panel, write, tmp_path):
    data, fitted, _ = panel
    j = np.arange(120)
    changed = data.swapped(j % 2 == 0).flipped(j % 3 == 0)
    changed = replace(changed, names=np.array([f"other{n}" for n in j], object)).markers(j[j != 50])
    changed.alleles[20] = "A", "AT"
    new = put_on(panel, write(changed, tmp_path / "new"))
    dropped = {d.reason: d.names for d in new.provenance.dropped}
    unsettled = dropped.pop("A/T or C/G of unknown strand (see --same-strand)", ())
    assert sorted(dropped.values()) == [("snp20",), ("snp50",)]
    assert len(unsettled) < 7
    used = ~np.isin(fitted.markers.names, ["snp20", "snp50", *unsettled])
    np.testing.assert_array_equal(new.calls[:, used], fitted.calls[:, used])
    assert (new.calls[:, ~used] == -1).all()


def test_one_person_keeps_the_sites_at_which_one_allele_is_seen(panel, tmp_path):
    data, fitted, _ = panel
    one = data.people([0]).copy()
    one.alleles[one.calls[0].max(1) == 0, 1] = "0"
    path = files.bed(one, tmp_path / "one")
    np.testing.assert_array_equal(put_on(panel, path, same_strand=True).calls, fitted.calls[:1])
    assert (put_on(panel, path).calls[0, :10] == -1).all()


def test_new_people_have_the_chromosomes_of_the_fit(tmp_path):
    """One sheep alone cannot show that 23 and 24 are autosomes, and nothing shows that 27 is the X."""
    flock, *_ = files.make(chromosomes=("23", "24", "X"), m=30)
    flock = replace(flock, chrom=np.where(flock.chrom == "X", "27", flock.chrom))
    fitted = jaxmix.read_genotypes(files.bed(flock, tmp_path / "flock"), sex_chromosomes="27")

    ram = flock.people([0])
    autosomes = read_newcomers(
        fitted.markers, files.bed(ram.markers(np.arange(20)), tmp_path / "a")
    )
    np.testing.assert_array_equal(autosomes.genotypes.calls, fitted.calls[:1, :20])
    whole = read_newcomers(fitted.markers, files.bed(ram, tmp_path / "ram"), sex_chromosomes="27")
    np.testing.assert_array_equal(whole.genotypes.calls, fitted.calls[:1])


def test_bad_input(panel, small_fit, tmp_path):
    data = panel[0]
    with pytest.raises(jaxmix.InputError, match="too few of the fit's 60 markers"):
        small_fit.predict(files.vcf(data, tmp_path / "elsewhere"))
    with pytest.raises(jaxmix.InputError, match="alleles differ from the fit's"):
        put_on(
            panel,
            files.bed(replace(data, alleles=np.tile(["1", "2"], (120, 1))), tmp_path / "numbered"),
        )
    with pytest.raises(jaxmix.InputError, match="how to read a file"):
        small_fit.predict(small_fit.study, samples=["p1"])
    mirrored = put_on(
        panel,
        files.vcf(replace(data.swapped(np.ones(120, bool)), alleles=data.alleles), tmp_path / "m"),
    )
    assert "numbered otherwise" in " ".join(mirrored.provenance.warnings)
