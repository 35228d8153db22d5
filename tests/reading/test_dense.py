import shutil
from dataclasses import replace

import numpy as np
import pytest

import jaxmix
from jaxmix import InputError
from jaxmix.io.dense_files import PANEL_MISSING, DenseFiles
from jaxmix.reading import dense, dense_panel
from jaxmix.reading.freqs import DENSE_SUGGESTION
from tests.copying.studies import simulate, write_vcf


@pytest.fixture(scope="module")
def simulated():
    return simulate(people=140, cm=16)  # more people than one piece of the file holds


@pytest.fixture(scope="module")
def inputs(simulated, tmp_path_factory):
    return simulated.write(tmp_path_factory.mktemp("dense"))


def read(inputs, **options):
    return jaxmix.read_study(**inputs | options, dense=True)


def stored(study):
    """The calls at all the SNPs, and the panel at those in use."""
    files = DenseFiles.open(study.dense)
    calls = files.calls(np.arange(len(files.snps.markers)), study.dense.rows)
    return calls, files.panel(slice(None)), files.snps


def rewritten_panel(simulated, folder, sites=None, panel=None, separator="|"):
    ids = [f"r{i}" for i in range(len(simulated.labels))]
    sites = simulated.sites if sites is None else sites
    panel = simulated.panel if panel is None else panel
    return write_vcf(folder / "other.vcf", sites, ids, panel, separator)


def test_the_files_hold_every_call_and_haplotype(simulated, tmp_path):
    in_panel = np.arange(len(simulated.sites)) % 10 != 0
    study = read(simulated.write(tmp_path, phased=True, in_panel=in_panel), phased=True)
    calls, panel, snps = stored(study)

    np.testing.assert_array_equal(calls, simulated.calls)
    assert snps.markers.names.tolist() == simulated.sites.name.tolist()
    np.testing.assert_allclose(snps.markers.cm[1:400], simulated.sites.cm[1:400], atol=1e-9)
    assert in_panel[snps.used].all() and len(snps.used) > 0.8 * len(in_panel)
    twice = np.where(simulated.panel == -2, simulated.panel[..., :1], simulated.panel)
    np.testing.assert_array_equal(panel, twice[snps.used].reshape(len(panel), -1))
    np.testing.assert_array_equal(study.genotypes.calls, calls[snps.window_snps].swapaxes(0, 1))
    np.testing.assert_array_equal(study.genotypes.sex == 1, simulated.male)


def test_the_panel_is_put_on_the_studys_alleles(simulated, inputs, tmp_path):
    number = np.arange(len(simulated.sites))
    swapped = number % 3 == 0
    flipped = number % 5 == 0
    ref, alt = (np.where(flipped, other, allele) for allele, other in (("A", "T"), ("G", "C")))
    sites = simulated.sites.assign(ref=np.where(swapped, alt, ref), alt=np.where(swapped, ref, alt))
    panel = np.where(
        swapped[:, None, None] & (simulated.panel >= 0), 1 - simulated.panel, simulated.panel
    )
    panel[5, 3] = -1

    study = read(inputs, reference=rewritten_panel(simulated, tmp_path, sites, panel))
    counted = f"{swapped.sum()} have REF and ALT swapped, {flipped.sum()} are on the other strand"
    assert any(counted in note for note in study.provenance.notes)
    _, found, snps = stored(study)
    _, expected, _ = stored(read(inputs))
    expected[snps.used == 5, 6:8] = PANEL_MISSING
    np.testing.assert_array_equal(found, expected)


def test_males_written_as_diploids_with_miscalls_are_haploid(simulated, inputs, tmp_path):
    calls = np.sort(
        np.where(simulated.calls == -2, simulated.calls[..., :1], simulated.calls), axis=-1
    )
    calls[[500, 512, 600], 0] = [0, 1]
    path = write_vcf(tmp_path / "study.vcf", simulated.sites, simulated.ids, calls, "/")
    found, _, _ = stored(read(inputs, genotypes=path))

    expected, _, _ = stored(read(inputs))
    expected[[500, 512, 600], 0, 0] = -1
    np.testing.assert_array_equal(found, expected)


def test_stray_haploid_calls_are_missing_and_counted_once(simulated, inputs, tmp_path):
    expected, _, snps = stored(read(inputs))
    strays = [snps.window_snps[1], snps.window_snps[1] + 1]
    calls = np.where(simulated.calls[..., 1:] < 0, simulated.calls, np.sort(simulated.calls))
    calls[strays, 3, 1] = -2
    path = write_vcf(tmp_path / "study.vcf", simulated.sites, simulated.ids, calls, "/")
    study = read(inputs, genotypes=path)

    expected[strays, 3] = -1
    np.testing.assert_array_equal(stored(study)[0], expected)
    assert study.genotypes.calls[3, 1].tolist() == [-1, -1]
    (warning,) = [text for text in study.provenance.warnings if "having one allele" in text]
    assert f"2 calls of {simulated.ids[3]}" in warning


def test_a_file_of_variants_only_is_named_as_the_cause(simulated, inputs, tmp_path):
    no_variant = simulated.calls.max(axis=-1, keepdims=True) == 0
    calls = np.where(no_variant, -1, simulated.calls)
    path = write_vcf(tmp_path / "study.vcf", simulated.sites, simulated.ids, calls, "/")
    with pytest.raises(InputError, match=r"This may be why: .*next to no call is 0/0"):
        read(inputs, genotypes=path, min_call_rate=1)


def test_the_ends_of_the_x_are_left_out_where_males_have_two(simulated, tmp_path):
    sites = simulated.sites.assign(bp=simulated.sites.bp - 4_000_000)
    in_par = ((sites.chrom == "X") & (sites.bp < 2_781_479)).to_numpy()
    calls = simulated.calls.copy()
    calls[np.ix_(in_par, simulated.male)] = calls[np.ix_(in_par, ~simulated.male)]
    study = read(replace(simulated, sites=sites, calls=calls).write(tmp_path))
    _, _, snps = stored(study)
    assert not in_par[snps.used].any()
    np.testing.assert_array_equal(study.genotypes.sex == 1, simulated.male)


def test_the_digest_follows_the_content_and_not_the_trait(simulated, inputs, tmp_path):
    digest = read(inputs).dense.digest
    assert read(simulated.write(tmp_path), all_affected=True).dense.digest == digest

    calls = simulated.calls.copy()
    calls[3, 139] = 1 - np.abs(calls[3, 139]).max()
    assert read(replace(simulated, calls=calls).write(tmp_path)).dense.digest != digest


def test_a_very_large_panel_is_cut(inputs, monkeypatch):
    monkeypatch.setattr(dense_panel, "MOST_PANEL_PEOPLE", 25)
    study = read(inputs)
    assert stored(study)[2].panel_sizes.tolist() == [50, 40]
    assert "Of the panel's 30 A, 25 are copied." in study.provenance.notes


def test_dense_is_suggested_only_where_it_would_run(simulated, inputs, tmp_path):
    assert DENSE_SUGGESTION in jaxmix.read_study(**inputs).provenance.notes
    unphased = {"reference": rewritten_panel(simulated, tmp_path, separator="/")}
    assert DENSE_SUGGESTION not in jaxmix.read_study(**inputs | unphased).provenance.notes
    sparse = simulated.sites.name[::8].tolist()
    assert DENSE_SUGGESTION not in jaxmix.read_study(**inputs, snps=sparse).provenance.notes


def test_a_panel_without_phase_is_refused(simulated, inputs, tmp_path):
    with pytest.raises(
        InputError, match=r"panel, which is not phased \(r\d+ is not phased.*Beagle"
    ):
        read(inputs, reference=rewritten_panel(simulated, tmp_path, separator="/"))

    in_order = np.where(
        simulated.panel[..., 1:] < 0, simulated.panel, np.sort(simulated.panel, axis=-1)
    )
    with pytest.raises(
        InputError, match=r"not phased \(every heterozygote has its alleles in the same"
    ):
        read(inputs, reference=rewritten_panel(simulated, tmp_path, panel=in_order))


def test_a_panel_with_no_calls_of_an_ancestry_is_refused(simulated, inputs, tmp_path):
    panel = simulated.panel.copy()
    panel[:, np.equal(simulated.labels, "B")] = -1
    with pytest.raises(InputError, match="the reference has no calls for B"):
        read(inputs, reference=rewritten_panel(simulated, tmp_path, panel=panel))


def test_few_or_sparse_snps_are_refused(simulated, inputs, tmp_path):
    with pytest.raises(InputError, match=r"only 150 usable SNPs are shared.*leave out --dense"):
        read(inputs, snps=simulated.sites.name[:150].tolist())
    stretched = replace(simulated, sites=simulated.sites.assign(cm=simulated.sites.cm * 8))
    with pytest.raises(InputError, match=r"too sparse for --dense to gain anything: 3.1 a cM"):
        read(stretched.write(tmp_path))


def test_a_lack_of_room_is_refused_before_anything_is_written(inputs, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10_000)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        with pytest.raises(InputError, match=r"GB of disk here.*--emissions"):
            read(inputs, emissions=tmp_path)
    monkeypatch.setattr(dense, "machine_bytes", lambda: 10**8)
    with pytest.raises(InputError, match=r"GB of memory.*--samples"):
        read(inputs, emissions=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_cm": 1.0}, "--min-cm is for markers"),
        ({"select": "off"}, "--select is for markers"),
        ({"reference_model": "prior"}, "--reference-model is for markers"),
        (
            {"reference": None, "reference_labels": None, "populations": 2},
            "--populations gives none",
        ),
        ({"reference_labels": {f"r{i}": "AB"[i > 2] for i in range(50)}}, "the panel has 3 of A"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(inputs, options, words):
    with pytest.raises(InputError, match=words):
        read(inputs, **options)


def test_other_analyses_refuse_a_dense_study(inputs):
    study = read(inputs)
    with pytest.raises(InputError, match="--emissions needs --dense"):
        jaxmix.read_study(**inputs, emissions="folder")
    for analysis in (jaxmix.estimate_reliability, jaxmix.fit_admixture_ld, jaxmix.fit_haplotypes):
        with pytest.raises(InputError, match=f"{analysis.__name__} works on markers"):
            analysis(study)
    with pytest.raises(InputError, match="the test allelic cannot be run with --dense"):
        jaxmix.fit(study, tests="trait,allelic")
    with pytest.raises(InputError, match="no emissions until it is fitted"):
        jaxmix.models.prepare(study)
    with pytest.raises(InputError, match="GB of memory"):
        jaxmix.fit(study, memory_gb=0.5)
    assert not study.dense.path("parts").exists()  # the long work has not begun
