"""Choosing markers from dense data, and correcting their frequencies for the choice."""

from dataclasses import replace

import numpy as np
import pytest

from jaxmix import estimate_reliability, read_study
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.shrinkage import shrunk_freqs
from tests.io import files
from tests.io.files import assert_same, dropped, n_dropped_markers, warned

STUDY, PANEL, LABELS, FREQS = files.make(
    n=150, m=9000, panel=25, step=40_000, fst=0.1, missing=0.01
)
TRUE_DELTA = np.abs(FREQS[:, 0] - FREQS[:, 1])


def numbers(study):
    """Where the markers that were kept are in STUDY."""
    return np.array([int(name.removeprefix("snp")) for name in study.loci.names])


def read(folder, study=STUDY, panel=PANEL, labels=LABELS, **options):
    genotypes = files.bed(study, folder / "study")
    reference = files.bed(panel, folder / "panel")
    return read_study(genotypes, reference=reference, reference_labels=labels, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dense")


@pytest.fixture(scope="module")
def chosen(folder):
    return read(folder, save_markers=folder / "markers.tsv")


def test_dense_data_are_thinned_to_informative_markers_and_all_are_accounted_for(chosen):
    index = numbers(chosen)
    assert 300 < len(index) < 700
    assert chosen.loci.morgans.min() >= 0.005
    assert TRUE_DELTA[index].mean() > 2 * TRUE_DELTA.mean()
    assert len(index) + n_dropped_markers(chosen) == 9000
    np.testing.assert_array_equal(chosen.genotypes.copies(), STUDY.copies[:, index])


def test_the_winners_curse_is_corrected(chosen):
    index = numbers(chosen)
    populations = np.split(np.ma.masked_less(PANEL.copies[:, index], 0), 2)
    raw = np.stack([copies.mean(axis=0) / 2 for copies in populations], axis=1)

    def bias_in_standard_errors(freqs):
        # The error of the populations' difference, in the direction for which it was chosen.
        direction = np.sign(raw @ [1, -1])
        error = direction * ((freqs - FREQS[index]) @ [1, -1])
        return error.mean() / error.std() * np.sqrt(len(error))

    corrected = chosen.freqs.mean(chosen.loci)[1::2]
    assert bias_in_standard_errors(raw) > 10
    assert abs(bias_in_standard_errors(corrected)) < 3


@pytest.mark.parametrize(("fst", "n_populations"), [(0.02, 2), (0.15, 2), (0.1, 4)])
def test_shrunk_frequencies_beat_raw_ones_whichever_allele_is_counted(fst, n_populations):
    rng = np.random.default_rng(1)
    ancestral = np.exp(rng.uniform(np.log(0.005), -0.01, (20_000, 1)))
    truth = rng.beta(
        ancestral * (1 - fst) / fst, (1 - ancestral) * (1 - fst) / fst, (20_000, n_populations)
    )
    counts = AlleleCounts(rng.binomial(40, truth).astype(float), np.full(truth.shape, 40.0))
    shrunk = shrunk_freqs(counts)

    winners = np.argsort(counts.freqs[:, 0] - counts.freqs[:, 1])[-500:]
    error = (shrunk - truth)[winners, 0] - (shrunk - truth)[winners, 1]
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(500)
    assert np.square(shrunk - truth).mean() < np.square(counts.freqs - truth).mean()

    swap = rng.random(20_000) < 0.5
    expected = np.where(swap[:, None], 1 - shrunk, shrunk)
    np.testing.assert_allclose(shrunk_freqs(counts.swap(swap)), expected, atol=1e-9)


def test_a_saved_choice_gives_the_same_study(chosen, folder):
    saved = folder / "markers.tsv"
    again = read_study(folder / "study.bed", reference_freqs=saved, same_strand=True)
    # Seven digits are saved.
    np.testing.assert_allclose(again.freqs.values, chosen.freqs.values, atol=1e-4)
    assert_same(replace(again, freqs=chosen.freqs), chosen)
    as_a_list = read_study(folder / "study.bed", snps=saved, populations=2)
    assert numbers(as_a_list).tolist() == numbers(chosen).tolist()


def test_the_choice_can_be_tuned_or_turned_off(tmp_path):
    off = read(tmp_path, select="off")
    assert len(off.loci) > 8990
    assert warned(off, "not thinned")
    # That warning is about the ancestry model, which this analysis does not use.
    reliability = estimate_reliability(off, subsets=4, bootstrap=0)
    assert not any("not thinned" in text for text in reliability.warnings)

    assert read(tmp_path, min_cm=3).loci.morgans.min() >= 0.03
    few = read(tmp_path, max_markers=60)
    assert len(few.loci) == 60
    assert few.loci.morgans.min() > 0.02


def test_poorly_called_markers_are_passed_over(chosen, tmp_path):
    study = STUDY.copy()
    study.calls[:30, numbers(chosen)[:10]] = -1
    study.calls[-20:] = -1  # people with no calls at all count against no marker
    assert dropped(read(tmp_path, study))["poorly called"] == set(chosen.loci.names[:10])


def twinned(data):
    """Each marker twice, 1 cM apart: complete LD that spacing does not remove."""
    twins = data.markers(np.repeat(np.arange(0, 9000, 100), 2))
    twins.bp[1::2] += 1_000_000
    twins.names[1::2] += "0000"
    return twins


@pytest.mark.parametrize("source", ["panel", "table", "none"])
def test_ld_within_an_ancestry_is_removed(source, tmp_path):
    everything = read(tmp_path, twinned(STUDY), twinned(PANEL), save_markers=tmp_path / "freqs")
    options = {
        "panel": {"reference": tmp_path / "panel.bed", "reference_labels": LABELS, "min_delta": 0},
        "table": {"reference_freqs": tmp_path / "freqs", "min_delta": 0},
        "none": {"populations": 2},
    }[source]
    thinned = read_study(tmp_path / "study.bed", select="on", **options)
    originals = [
        name.removesuffix("0000") if len(name) > 7 else name for name in thinned.loci.names
    ]
    assert len(everything.loci) == 180
    assert 80 <= len(originals) == len(set(originals))


def test_admixture_ld_is_not_mistaken_for_ld_within_an_ancestry(tmp_path):
    rng = np.random.default_rng(2)
    data, *_ = files.make(n=500, m=60, missing=0)
    freqs = np.array([0.9, 0.1])
    # Each chromosome, of 20 markers, has one ancestry from end to end.
    ancestry = np.repeat(rng.integers(2, size=(500, 3, 2)), 20, axis=1)
    data = replace(data, calls=(rng.random(ancestry.shape) < freqs[ancestry]).astype(np.int8))
    assert np.corrcoef(data.copies[:, :2].T)[0, 1] ** 2 > 0.3
    rows = [
        (name, *alleles, *freqs) for name, alleles in zip(data.names, data.alleles, strict=True)
    ]
    table = files.table(tmp_path / "freqs", [("id", "ref", "alt", "A", "B"), *rows])
    study = read_study(files.bed(data, tmp_path / "s"), reference_freqs=table, select="on")
    assert len(study.loci) == 60


def test_without_a_reference_the_studys_own_structure_guides_the_choice(tmp_path):
    study = read_study(files.bed(PANEL, tmp_path / "s"), populations=2)
    assert TRUE_DELTA[numbers(study)].mean() > 1.5 * TRUE_DELTA.mean()
    assert study.loci.morgans.min() >= 0.005


def test_a_close_pair_of_ancestries_gets_its_share_of_markers(tmp_path):
    study, panel, labels, freqs = files.make(m=3000, k=3, step=40_000)
    # The third population is the second at four markers in five.
    alike = np.arange(3000) % 5 > 0
    panel.calls[80:, alike] = panel.calls[40:80, alike]
    tells_them_apart = ~alike & (np.abs(freqs[:, 1] - freqs[:, 2]) > 0.25)
    index = numbers(read(tmp_path, study, panel, labels))
    assert tells_them_apart[index].mean() > 0.3


def test_dense_prior_frequencies_are_thinned_with_their_markers(tmp_path):
    prior = files.prior_freqs(STUDY, FREQS, tmp_path / "prior", gametes=1e6)
    study = read_study(files.bed(STUDY, tmp_path / "s"), prior_freqs=prior)
    assert len(study.loci) < 700
    np.testing.assert_allclose(study.freqs.mean(study.loci)[1::2], FREQS[numbers(study)], atol=1e-4)
