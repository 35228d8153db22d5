"""Which columns of a frequency table become ancestries, and which count their gametes."""

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError, read_study
from jaxmix.design.panel_file import read_panel
from tests.io import files
from tests.io.files import noted, warned

STUDY, _, _, FREQS = files.make(n=10, m=60, k=3)
YRI, CEU, CHB = FREQS.round(3).T
SIZED = {"YRI": YRI, "YRI_n": 216, "CEU": CEU, "CEU_n": 214}
OTHER = np.linspace(0.01, 0.5, 60).round(3)


@pytest.fixture
def read(tmp_path):
    genotypes = files.bed(STUDY, tmp_path / "s", files.true_cm(STUDY.bp))

    def run(columns, **options):
        ref, alt = STUDY.alleles.T
        frame = pd.DataFrame({"id": STUDY.names, "ref": ref, "alt": alt, **columns})
        frame.to_csv(tmp_path / "freqs", sep="\t", index=False)
        return read_study(genotypes, reference_freqs=tmp_path / "freqs", select="off", **options)

    return run


def gametes(study):
    return study.freqs.values[:2].sum(axis=0).round().tolist()


@pytest.mark.parametrize(
    "title",
    ["delta", "DeltaAF", "MAF", "MAF_YRI", "Fst YRI/CEU", "YRI-CEU", "INFO", "R2", "AF", "AF_male"],
)
def test_a_helper_column_is_left_out(read, title):
    study = read({title: OTHER, **SIZED})
    assert study.populations == ("YRI", "CEU")
    assert gametes(study) == [216, 214]
    assert noted(study, f"frequencies: {title}. The ancestries are YRI, CEU")
    assert not study.provenance.warnings


@pytest.mark.parametrize(
    "extra",
    [
        {"gap": np.abs(YRI - CEU)},
        {"expected": (0.8 * YRI + 0.2 * CEU).round(3)},
        {"keep": np.arange(60) % 2},
        {"ALL": OTHER, "ALL_n": 430},
    ],
)
def test_a_less_certain_helper_is_left_out_with_a_warning(read, extra):
    study = read({**SIZED, **extra})
    assert study.populations == ("YRI", "CEU")
    assert warned(study, "--ancestries")


def test_a_column_in_doubt_is_named_and_can_be_chosen(read):
    study = read({**SIZED, "CHB": CHB})
    assert study.populations == ("YRI", "CEU", "CHB")
    assert warned(study, "Each of YRI, CEU, CHB was taken as an ancestry")
    assert read({**SIZED, "delta": CHB}, ancestries="YRI,delta").populations == ("YRI", "delta")
    with pytest.raises(InputError, match=r"not a frequency.*--ancestries, from YRI, CEU, reads"):
        read({**SIZED, "reads": np.arange(60)})
    with pytest.raises(InputError, match=r"fewer than two.*--ancestries, from YRI, delta"):
        read({"YRI": YRI, "delta": OTHER})


@pytest.mark.parametrize(
    "columns",
    [
        {"AF": YRI, "EU": CEU, "AS": CHB},
        {"MAF_YRI": YRI, "MAF_CEU": CEU},
        {"Han": YRI, "Han_N": CEU, "N_Europe": CHB},
        {"Delta": YRI, "Delta_n": 50, "CEU": CEU, "CEU_n": 50},
    ],
)
def test_populations_that_only_look_like_helpers(read, columns):
    assert read(columns).populations == tuple(name for name in columns if name[-2:] != "_n")


@pytest.mark.parametrize(
    ("freq", "count"),
    [
        ("{}", "{upper}_N"),
        ("{upper}", "{} N"),
        ("{}", "N ({upper})"),
        ("{}", "n{upper}"),
        ("AF_{}", "an-{upper}"),
        ("{} (freq)", "{}.NCHROBS"),
    ],
)
def test_counts_are_matched_however_they_are_written(read, freq, count):
    columns = {}
    for name, freqs, n in (("Yri", YRI, 216), ("ceu", CEU, 214)):
        columns[freq.format(name, upper=name.upper())] = freqs
        columns[count.format(name, upper=name.upper())] = n
    study = read(columns)
    assert gametes(study) == [216, 214]
    assert not study.provenance.warnings


def test_counts_that_are_stray_or_repeated(read):
    assert warned(read({"YRI": YRI, "CEU": CEU, "Yoruba_n": 216}), "rename Yoruba_n")
    with pytest.raises(InputError, match="YRI_n and AN_YRI both count"):
        read({**SIZED, "AN_YRI": 100})


def test_a_helper_column_in_admixmaps_layout(tmp_path):
    rows = [("locus", "position", "AFR", "EUR")]
    for name, bp, freqs in zip(STUDY.names, STUDY.bp, FREQS[:, :2], strict=True):
        rows += [(name, bp, *(50 * (1 - freqs) + 0.5)), (name, bp, *(50 * freqs + 0.5))]
    prior = files.table(tmp_path / "prior", rows)
    study = read_study(files.bed(STUDY, tmp_path / "s"), prior_freqs=prior)
    assert study.populations == ("AFR", "EUR")
    assert warned(study, "frequencies: position")


def test_a_helper_column_in_a_proposed_panel():
    markers = {"marker": STUDY.names, "chrom": STUDY.chrom, "cm": files.true_cm(STUDY.bp)}
    panel = read_panel(pd.DataFrame({**markers, "YRI": YRI, "CEU": CEU, "Fst": OTHER}), "panel")
    assert panel.populations == ("YRI", "CEU")
    assert warned(panel, "frequencies: Fst")


def test_plinks_count_cannot_exceed_its_gametes(tmp_path):
    rows = [("CHR", "SNP", "CLST", "A1", "A2", "MAF", "MAC", "NCHROBS")]
    rows += [(1, "snp0", "A", "C", "T", 0.1, 10, 100), (1, "snp0", "B", "C", "T", 0.1, 100, 10)]
    path = files.table(tmp_path / "freqs", rows)
    with pytest.raises(InputError, match="line 3: MAC is more than NCHROBS"):
        read_study(files.bed(STUDY, tmp_path / "s"), reference_freqs=path)


def test_gnomad_s_columns_for_everyone_and_for_each_sex(read):
    everyone = {"AF": OTHER, "AN": 430, "AC": 7, "AF_XX": OTHER, "AN_XX": 200}
    study = read({**everyone, "AF_afr": YRI, "AN_afr": 216, "AF_nfe": CEU, "AN_nfe": 214})
    assert study.populations == ("afr", "nfe")
    assert gametes(study) == [216, 214]


def test_a_population_with_few_frequencies_is_named(read):
    study = read({**SIZED, "CEU": np.where(np.arange(60) % 6, np.nan, CEU)})
    assert study.genotypes.markers.names.tolist() == STUDY.names[::6].tolist()
    assert warned(study, "line 3: CEU has no frequency or no gametes at 50 of 60 markers")
