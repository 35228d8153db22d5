from dataclasses import replace

import numpy as np
import pytest

from jaxmix import estimate_reliability, read_study
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.shrinkage import shrunk_freqs
from tests.io import files
from tests.io.files import assert_same, dropped, warned

STUDY, PANEL, LABELS, FREQS = files.make(n=150, m=9000, panel=25, step=40_000, fst=0.1, missing=0.01)


def numbers(study):
    return np.array([int(name[3:]) for name in study.loci.names])


def read(folder, study=STUDY, panel=PANEL, labels=LABELS, **options):
    paths = files.bed(study, folder / "study"), files.bed(panel, folder / "panel")
    return read_study(paths[0], reference=paths[1], reference_labels=labels, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dense")


@pytest.fixture(scope="module")
def chosen(folder):
    return read(folder, save_markers=folder / "markers.tsv")


def test_dense_data_are_thinned_to_informative_markers_and_all_are_accounted_for(chosen):
    index, delta = numbers(chosen), np.abs(FREQS[:, 0] - FREQS[:, 1])
    assert 300 < len(index) < 700 and chosen.loci.morgans.min() >= 0.005
    assert delta[index].mean() > 2 * delta.mean()
    assert len(index) + sum(map(len, dropped(chosen).values())) == 9000
    np.testing.assert_array_equal(chosen.genotypes.copies(), STUDY.copies[:, index])


def test_the_winners_curse_is_corrected(chosen):
    index = numbers(chosen)
    raw = np.stack([np.ma.masked_less(own, 0).mean(axis=0)[index] / 2 for own in np.split(PANEL.copies, 2)], axis=1)

    def bias_in_standard_errors(freqs):
        error = np.sign(raw @ [1, -1]) * ((freqs - FREQS[index]) @ [1, -1])
        return error.mean() / error.std() * np.sqrt(len(error))

    assert bias_in_standard_errors(raw) > 10
    assert abs(bias_in_standard_errors(chosen.freqs.mean(chosen.loci)[1::2])) < 3


@pytest.mark.parametrize(("fst", "k"), [(0.02, 2), (0.15, 2), (0.1, 4)])
def test_shrunk_frequencies_beat_raw_ones_whichever_allele_is_counted(fst, k):
    rng = np.random.default_rng(1)
    middle = np.exp(rng.uniform(np.log(0.005), -0.01, (20_000, 1)))
    truth = rng.beta(middle * (1 - fst) / fst, (1 - middle) * (1 - fst) / fst, (20_000, k))
    counts = AlleleCounts(rng.binomial(40, truth).astype(float), np.full(truth.shape, 40.0))
    shrunk, top = shrunk_freqs(counts), np.argsort(counts.freqs[:, 0] - counts.freqs[:, 1])[-500:]
    error = (shrunk - truth)[top, 0] - (shrunk - truth)[top, 1]
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(500)
    assert np.square(shrunk - truth).mean() < np.square(counts.freqs - truth).mean()
    swap = rng.random(20_000) < 0.5
    np.testing.assert_allclose(shrunk_freqs(counts.swap(swap)), np.where(swap[:, None], 1 - shrunk, shrunk), atol=1e-9)


def test_a_saved_choice_gives_the_same_study(chosen, folder):
    saved = folder / "markers.tsv"
    again = read_study(folder / "study.bed", reference_freqs=saved, same_strand=True)
    np.testing.assert_allclose(again.freqs.values, chosen.freqs.values, atol=1e-4)  # seven digits are saved
    assert_same(replace(again, freqs=chosen.freqs), chosen)
    assert numbers(read_study(folder / "study.bed", snps=saved, populations=2)).tolist() == numbers(chosen).tolist()


def test_the_choice_can_be_tuned_or_turned_off(tmp_path):
    off = read(tmp_path, select="off")
    assert len(off.loci) > 8990 and warned(off, "not thinned")
    assert not any("not thinned" in text for text in estimate_reliability(off, subsets=4, bootstrap=0).warnings)
    assert read(tmp_path, min_cm=3).loci.morgans.min() >= 0.03
    few = read(tmp_path, max_markers=60)
    assert len(few.loci) == 60 and few.loci.morgans.min() > 0.02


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
    study, panel = twinned(STUDY), twinned(PANEL)
    everything = read(tmp_path, study, panel, save_markers=tmp_path / "freqs")
    options = {
        "panel": {"reference": tmp_path / "panel.bed", "reference_labels": LABELS, "min_delta": 0},
        "table": {"reference_freqs": tmp_path / "freqs", "min_delta": 0},
        "none": {"populations": 2},
    }[source]
    thinned = read_study(tmp_path / "study.bed", select="on", **options)
    originals = [name.removesuffix("0000") if len(name) > 7 else name for name in thinned.loci.names]
    assert len(everything.loci) == 180 and 80 <= len(originals) == len(set(originals))


def test_admixture_ld_is_not_mistaken_for_ld_within_an_ancestry(tmp_path):
    rng, data = np.random.default_rng(2), files.make(n=500, m=60, missing=0)[0]
    freqs = np.array([0.9, 0.1])
    ancestry = np.repeat(rng.integers(2, size=(500, 3, 2)), 20, axis=1)
    data = replace(data, calls=(rng.random(ancestry.shape) < freqs[ancestry]).astype(np.int8))
    assert np.corrcoef(data.copies[:, :2].T)[0, 1] ** 2 > 0.3
    rows = [(name, *alleles, *freqs) for name, alleles in zip(data.names, data.alleles, strict=True)]
    table = files.table(tmp_path / "freqs", [("id", "ref", "alt", "A", "B"), *rows])
    assert len(read_study(files.bed(data, tmp_path / "s"), reference_freqs=table, select="on").loci) == 60


def test_without_a_reference_the_studys_own_structure_guides_the_choice(tmp_path):
    study = read_study(files.bed(PANEL, tmp_path / "s"), populations=2)
    delta = np.abs(FREQS[:, 0] - FREQS[:, 1])
    assert delta[numbers(study)].mean() > 1.5 * delta.mean() and study.loci.morgans.min() >= 0.005


def test_a_close_pair_of_ancestries_gets_its_share_of_markers(tmp_path):
    study, panel, labels, freqs = files.make(m=3000, k=3, step=40_000)
    close = np.arange(3000) % 5 > 0
    panel.calls[80:, close] = panel.calls[40:80, close]
    index = numbers(read(tmp_path, study, panel, labels))
    assert (~close[index] & (np.abs(freqs[index, 1] - freqs[index, 2]) > 0.25)).mean() > 0.3


def test_dense_prior_frequencies_are_thinned_with_their_markers(tmp_path):
    rows = [(name, *(1e6 * p + 0.5)) for name, own in zip(STUDY.names, FREQS, strict=True) for p in (1 - own, own)]
    prior = files.table(tmp_path / "prior", [("locus", "AFR", "EUR"), *rows])
    study = read_study(files.bed(STUDY, tmp_path / "s"), prior_freqs=prior)
    assert len(study.loci) < 700
    np.testing.assert_allclose(study.freqs.mean(study.loci)[1::2], FREQS[numbers(study)], atol=1e-4)
