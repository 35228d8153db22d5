import gzip
from dataclasses import replace

import cyvcf2
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxmix
from jaxmix.ancestry import text
from jaxmix.ancestry.formats import FORMATS
from jaxmix.cli.main import main
from jaxmix.io.bgzf import write_bgzf
from tests.mapping.made_up import made_up_fit, textbook, with_study


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def table(path, **options):
    return pd.read_csv(path, sep="\t", **options)


def renamed(fit, ids=None, populations=None, **markers):
    study = fit.study
    genotypes = replace(study.genotypes, markers=replace(study.genotypes.markers, **markers))
    genotypes = (
        genotypes
        if ids is None
        else replace(genotypes, ids=np.array([*ids, *study.ids[len(ids) :]]))
    )
    freqs = replace(study.freqs, populations=populations or study.populations)
    return with_study(fit, replace(study, genotypes=genotypes, freqs=freqs))


@pytest.fixture(scope="module")
def phased(tmp_path_factory):
    """A fit, the folder of all its files, and each gamete's probabilities with a haploid's written twice."""
    fit = made_up_fit("phased")
    folder = tmp_path_factory.mktemp("phased")
    fit.write_local_ancestry(folder, list(FORMATS), probabilities=True)
    gametes = xr.load_dataset(folder / "local_ancestry.nc").gamete_probability
    np.testing.assert_allclose(gametes[3], textbook(fit, 3)["gamete_probability"], atol=2e-5)
    return fit, folder, gametes.fillna(gametes.sel(gamete=0, drop=True))


def test_netcdf_and_tractor_hold_every_person_and_locus(tmp_path):
    fit = made_up_fit("snps")
    paths = fit.write_local_ancestry(tmp_path, "netcdf, Tractor", probabilities=True)
    assert sorted(tmp_path.iterdir()) == paths
    assert len(paths) == 6
    expected = fit.local_ancestry(probabilities=True)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "local_ancestry.nc"), expected, atol=1e-6)
    assert table(tmp_path / "local_ancestry.ancestries.tsv").values.tolist() == [
        [0, "AFR"],
        [1, "EUR"],
    ]
    dosages = []
    last = textbook(fit, 274)["dosage"]
    for k in (0, 1):
        copies, dosage = (
            table(tmp_path / f"local_ancestry.anc{k}.{kind}.txt") for kind in ("hapcount", "dosage")
        )
        assert list(copies) == list(dosage) == ["CHROM", "POS", "ID", "REF", "ALT", *fit.study.ids]
        assert copies.ID.tolist() == expected.locus.values.tolist()
        assert (expected.bp.values == copies.POS).all()
        np.testing.assert_allclose(copies.iloc[:, 5:].T, expected.copies[..., k], atol=5.1e-4)
        np.testing.assert_allclose(dosage.iloc[:, -1], last[:, k], atol=5.2e-4)
        dosages.append(dosage.iloc[:, 5:].to_numpy().T)
    alleles = fit.study.genotypes.copies()
    np.testing.assert_allclose(sum(dosages)[alleles >= 0], alleles[alleles >= 0], atol=1.1e-3)


def test_rfmix_windows_hold_their_markers(phased):
    fit, folder, gametes = phased
    markers = fit.study.genotypes.markers
    ids = fit.study.ids
    for chrom in ("1", "2", "X"):
        on_chromosome = gametes.isel(locus=gametes.chrom == chrom)
        bp = markers.bp[markers.chrom == chrom]
        path = folder / f"local_ancestry.chr{chrom}.msp.tsv"
        assert path.read_text().startswith(
            "#Subpopulation order/codes: AFR=0\tEUR=1\tNAM=2\n#chm\tspos\tepos\tsgpos\t"
        )
        msp = table(path, skiprows=1)
        assert list(msp)[4:9] == ["egpos", "n snps", f"{ids[0]}.0", f"{ids[0]}.1", f"{ids[1]}.0"]
        # As Tractor tests.
        inside = (msp.spos.to_numpy()[:, None] <= bp) & (bp < msp.epos.to_numpy()[:, None])
        assert (inside.sum(0) == 1).all()
        assert (inside.sum(1) == msp["n snps"]).all()
        assert (msp.spos.to_numpy()[1:] == msp.epos.to_numpy()[:-1]).all()
        assert (
            (msp.sgpos <= on_chromosome.cm.values + 1e-5)
            & (on_chromosome.cm.values <= msp.egpos + 1e-5)
        ).all()
        assert (msp[f"{ids[5]}.1"] == on_chromosome.values[5, :, 1].argmax(-1)).all()

        path = folder / f"local_ancestry.chr{chrom}.fb.tsv"
        assert path.read_text().startswith(
            "#reference_panel_population:\tAFR\tEUR\tNAM\nchromosome\tphysical_position"
        )
        fb = table(path, skiprows=1)
        assert fb.shape[1] == 4 + len(ids) * 6
        assert (bp[fb.genetic_marker_index] == fb.physical_position).all()
        for column in list(fb)[4:]:
            person, gamete, population = column.split(":::")
            expected = on_chromosome.sel(
                id=person, gamete=int(gamete[3]) - 1, population=population
            )
            np.testing.assert_allclose(fb[column], expected, atol=5.1e-6)


def test_flare_file_opens_with_htslib(phased):
    fit, folder, gametes = phased
    genotypes = fit.study.genotypes
    reader = cyvcf2.VCF(str(folder / "local_ancestry.anc.vcf.gz"))
    assert reader.samples == genotypes.ids.tolist()
    assert "##ANCESTRY=<AFR=0,EUR=1,NAM=2>" in reader.raw_header
    locus = np.cumsum(~genotypes.markers.joined) - 1
    for m, (record, name) in enumerate(zip(reader, genotypes.markers.names, strict=True)):
        assert (name, ["GT", "AN1", "AN2", "ANP1", "ANP2"]) == (record.ID, record.FORMAT)
        calls = genotypes.calls[:, m]
        assert (record.genotype.array()[:, :2] == np.where(calls == -2, calls[:, :1], calls)).all()
        for g in (0, 1):
            expected = gametes.values[:, locus[m], g]
            np.testing.assert_allclose(record.format(f"ANP{g + 1}"), expected, atol=5.1e-4)
            assert (record.format(f"AN{g + 1}")[:, 0] == expected.argmax(-1)).all()


def test_bgzf_holds_many_blocks_that_do_not_compress(tmp_path):
    noise = np.random.default_rng(0).bytes(200_000)
    write_bgzf(tmp_path / "a.gz", [noise[:10], noise[10:]])
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == noise
    assert (
        (tmp_path / "a.gz")
        .read_bytes()
        .endswith(bytes.fromhex("4243 0200 1b00 0300 0000 0000 0000 0000"))
    )


def test_names_are_kept_neutralised_and_never_form_a_path(tmp_path):
    fit = made_up_fit("phased")
    ids = ["=1+1", "007", "Zoë B", '"=A1"']
    chrom = np.where(
        fit.study.genotypes.markers.chrom == "2", "../up", fit.study.genotypes.markers.chrom
    )
    fit = renamed(fit, ids, ("../a", "@b", "c d"), chrom=chrom)
    out = tmp_path / "out"
    paths = fit.write_local_ancestry(out, list(FORMATS), chr_prefix=True)
    assert sorted(tmp_path.rglob("*")) == [out, *paths]
    assert out / "local_ancestry.contig2.msp.tsv" in paths
    copies = table(out / "local_ancestry.anc0.hapcount.txt")
    assert list(copies)[5:9] == ["'=1+1", *ids[1:]]
    assert set(copies.CHROM) == {"chr1", "chr../up", "chrX"}
    assert table(out / "local_ancestry.ancestries.tsv").population.tolist() == [
        "../a",
        "'@b",
        "c d",
    ]
    assert list(table(out / "local_ancestry.chr1.fb.tsv", skiprows=1))[5] == "'=1+1:::hap1:::@b"
    assert xr.load_dataset(out / "local_ancestry.nc").id.values[:4].tolist() == ids
    assert cyvcf2.VCF(str(out / "local_ancestry.anc.vcf.gz")).samples[:4] == ids


@pytest.mark.parametrize(
    ("design", "changes", "formats", "message"),
    [
        ("snps", {}, "rfmix", "unphased"),
        ("parents", {}, "netcdf,flare", "unphased"),
        ("snps", {}, "lamp", "give one of netcdf, tractor, rfmix, flare"),
        ("phased", {"bp": None}, "rfmix", "base-pair positions"),
        ("phased", {"ids": ["a\tb"]}, "tractor", "tab or line break"),
        ("phased", {"populations": ("A,B", "C", "D")}, "flare", "cannot hold the ancestry"),
    ],
)
def test_refusals_write_nothing(tmp_path, design, changes, formats, message):
    with pytest.raises(jaxmix.InputError, match=message):
        renamed(made_up_fit(design), **changes).write_local_ancestry(tmp_path / "out", formats)
    assert not list(tmp_path.iterdir())


def test_files_are_replaced_as_a_set(tmp_path, monkeypatch):
    made_up_fit("phased").write_local_ancestry(tmp_path, "tractor,flare")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(text, "site", lambda *_: 1 / 0)
        made_up_fit("snps").write_local_ancestry(tmp_path, "tractor")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    renamed(made_up_fit("snps"), bp=None).write_local_ancestry(tmp_path, "tractor")
    assert not list(tmp_path.glob("*.anc2.*"))
    assert list(tmp_path.glob("*.vcf.gz"))
    assert table(tmp_path / "local_ancestry.anc1.dosage.txt").POS.isna().all()


def test_command_on_a_real_fit(small_fit, small_simulation, tmp_path):
    small_fit.save(tmp_path)
    result = run("local-ancestry", tmp_path, "--format", "netcdf", "--probabilities")
    assert result.exit_code == 0, result.output
    chance = xr.load_dataset(tmp_path / "local_ancestry.nc").count_probability.values[:, :, 0]
    truth = (small_simulation.ancestry == 0).sum(-1)[..., None] == np.arange(3)
    # If the probabilities are calibrated, the truth is given as much as they expect. People are
    # independent.
    excess = ((truth - chance) * chance).sum(-1).mean(1)
    assert abs(excess.mean()) < 4 * excess.std() / np.sqrt(len(excess))
    assert (truth * chance).sum(-1).mean() > 0.7

    result = run("local-ancestry", tmp_path, "--format", "rfmix")
    assert result.exit_code == 2
    assert "unphased" in result.stderr
    assert run("local-ancestry", tmp_path / "absent").exit_code == 2
    jaxmix.load(tmp_path).save(tmp_path)
    assert not list(tmp_path.glob("local_ancestry*")), (
        "saving a fit must not leave an older one's local ancestry"
    )


def test_flag_of_fit(small_fit, tmp_path, monkeypatch):
    fitted = []
    monkeypatch.setattr(jaxmix, "read_study", lambda **_: small_fit.study, raising=False)
    monkeypatch.setattr(
        jaxmix, "fit", lambda *_, **__: fitted.append(1) or small_fit, raising=False
    )
    arguments = (
        "fit",
        "--genotypes",
        "a.bed",
        "--populations",
        2,
        "--out",
        tmp_path,
        "--local-ancestry",
    )
    result = run(*arguments, "flare")
    assert result.exit_code == 2
    assert "unphased" in result.stderr
    assert not fitted
    result = run(*arguments, "netcdf")
    assert result.exit_code == 0, result.output
    assert xr.load_dataset(tmp_path / "local_ancestry.nc").copies.shape == (200, 60, 2)
