"""When few markers match a reference, the advice fits the commonest reason."""

from dataclasses import replace

import numpy as np
import pytest

from jaxmix import InputError, read_study
from tests.io import files
from tests.io.files import warned

STUDY, PANEL, LABELS, FREQS = files.make(n=6, m=60, panel=20, chromosomes=("1", "2"))
UNNAMED = replace(PANEL, names=np.full(60, "."))
FIRST = f"snp0 at 1:{STUDY.bp[0]} ({'/'.join(STUDY.alleles[0])})"


def with_alleles(ref, alt):
    return replace(PANEL, alleles=np.tile(np.array([ref, alt], dtype=object), (60, 1)))


def read_with_panel(panel, tmp_path):
    reference = files.vcf(panel, tmp_path / "panel")
    return read_study(
        files.bed(STUDY, tmp_path / "s"), reference=reference, reference_labels=LABELS
    )


def read_with_table(panel, tmp_path):
    rows = zip(panel.names, panel.chrom, panel.bp, *panel.alleles.T, *FREQS.T, strict=False)
    path = files.table(tmp_path / "freqs", [("id", "chrom", "bp", "ref", "alt", "A", "B"), *rows])
    return read_study(files.bed(STUDY, tmp_path / "s"), reference_freqs=path)


@pytest.mark.parametrize("read", [read_with_panel, read_with_table])
@pytest.mark.parametrize(
    ("panel", "their_words", "advice"),
    [
        (replace(PANEL, chrom="NC_" + PANEL.chrom), "snp0 at NC_1:", "same names"),
        (replace(UNNAMED, chrom="NC_" + PANEL.chrom), f"NC_1:{STUDY.bp[0]}", "same names"),
        (replace(UNNAMED, chrom="1" + PANEL.chrom, bp=PANEL.bp + 9), "has 11, 12", "chromosomes"),
        (
            replace(UNNAMED, bp=PANEL.bp - 1),
            f"1:{STUDY.bp[0] - 1}",
            "reference seems to count from 0",
        ),
        (replace(UNNAMED, bp=PANEL.bp + 5000), f"1:{STUDY.bp[0] + 5000}", "one genome build"),
        (with_alleles("A", "C,G"), "(A/C/G)", "remove the reference's rarer"),
        (with_alleles("A", "."), "(A/.)", "both alleles in the reference"),
        (with_alleles("1", "2"), "(1/2)", "codes where the other has bases"),
        (with_alleles("A", "AT"), "(A/AT)", "nor the other strand"),
    ],
)
def test_the_refusal_shows_both_files(read, panel, their_words, advice, tmp_path):
    with pytest.raises(InputError) as caught:
        read(panel, tmp_path)
    message = str(caught.value)
    assert FIRST in message
    assert their_words in message
    assert advice in message
    assert ("genome build" in message) == ("genome build" in advice)


@pytest.mark.parametrize("read", [read_with_panel, read_with_table])
def test_a_warning_gives_the_reason_too(read, tmp_path):
    study = read(PANEL.markers(np.arange(25)), tmp_path)
    assert warned(study, "The reference lacks chromosome 2, and has 1.")
    with pytest.raises(InputError, match="the two hold different markers"):
        read(PANEL.markers(np.arange(0, 60, 6)), tmp_path)


@pytest.mark.parametrize(
    ("in_place", "advice"),
    [(np.arange(60) < 10, "one genome build"), (np.arange(60) % 6 == 0, "different markers")],
)
def test_one_stretch_that_agrees_does_not_rule_out_another_build(in_place, advice, tmp_path):
    panel = replace(UNNAMED, bp=np.where(in_place, PANEL.bp, PANEL.bp + 5000))
    with pytest.raises(InputError, match=advice):
        read_with_panel(panel, tmp_path)


def test_a_table_without_positions_needs_the_same_names(tmp_path):
    rows = zip([name.upper() for name in STUDY.names], *STUDY.alleles.T, *FREQS.T, strict=True)
    path = files.table(tmp_path / "freqs", [("id", "ref", "alt", "A", "B"), *rows])
    with pytest.raises(InputError, match=r"snp0 at .* the reference SNP0 .*spell the IDs alike"):
        read_study(files.bed(STUDY, tmp_path / "s"), reference_freqs=path)


def test_markers_lost_to_their_strand_earn_a_warning(tmp_path):
    ambiguous = np.array(["A", "T"], dtype=object)
    alleles = np.where((np.arange(60) < 50)[:, None], ambiguous, STUDY.alleles)
    genotypes = files.bed(replace(STUDY, alleles=alleles), tmp_path / "s")
    reference = files.bed(replace(PANEL, alleles=alleles), tmp_path / "panel")
    study = read_study(genotypes, reference=reference, reference_labels=LABELS)
    assert warned(study, "give --same-strand")
