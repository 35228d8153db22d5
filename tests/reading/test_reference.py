"""Reading a study with a reference panel or a table of frequencies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError, read_study
from tests.io import files
from tests.io.files import assert_same, dropped, n_dropped_markers, noted, warned

STUDY, PANEL, LABELS, FREQS = files.make(n=200, m=240)
EVERY = np.arange(240)  # the numbers of the markers


@pytest.fixture
def read(tmp_path):
    def run(study=STUDY, panel=PANEL, labels=LABELS, **options):
        options.setdefault("map", files.genetic_map(tmp_path / "map"))
        genotypes = files.bed(study, tmp_path / "study")
        reference = files.bed(panel, tmp_path / "panel")
        return read_study(genotypes, reference=reference, reference_labels=labels, **options)

    return run


@pytest.mark.parametrize("select", ["off", "on"])
def test_swapped_alleles_other_strands_and_names_are_harmonised(read, select):
    panel = PANEL.swapped(EVERY % 3 == 0).flipped(EVERY % 4 == 0)
    panel = replace(panel, chrom="chr" + panel.chrom, names=np.full(240, ".")).markers(EVERY[::-1])
    study = read(panel=panel, select=select)
    assert_same(study, read(select=select))
    if select == "off":
        assert noted(study, "80 have REF and ALT swapped, 60 are on the other strand")


def test_ambiguous_sites_are_kept_only_where_their_strand_is_settled(read):
    alleles = np.where((EVERY % 2 == 0)[:, None], np.array(["A", "T"], dtype=object), STUDY.alleles)
    data = replace(STUDY, alleles=alleles)
    panel = replace(PANEL, alleles=alleles)
    truth = read(data, panel, same_strand=True)
    assert len(truth.loci) == 240

    study = read(data, panel.flipped((EVERY % 8 == 0) | (EVERY % 8 == 2)).swapped(EVERY % 3 == 0))
    kept = np.isin(STUDY.names, study.loci.names)
    np.testing.assert_array_equal(study.freqs.values, truth.freqs.values[np.repeat(kept, 2)])
    assert kept[1::2].all()
    assert 20 < kept[::2].sum() < 110
    # A frequency near a half is the same on both strands.
    near_a_half = np.abs(FREQS @ [0.8, 0.2] - 0.5) < 0.05
    assert not (kept & near_a_half)[::2].any()
    assert_same(study, read(data, panel))


def test_a_study_of_only_ambiguous_sites_that_all_agree_is_kept(read):
    alleles = np.tile(np.array(["C", "G"], dtype=object), (240, 1))
    assert len(read(replace(STUDY, alleles=alleles), replace(PANEL, alleles=alleles)).loci) == 240


def test_every_dropped_marker_and_person_has_its_reason(read):
    panel = PANEL.copy()
    panel.alleles[1] = ("A", "AT")
    panel.alleles[2, 1] = "0"
    panel.calls[:40, 3] = -1
    # Mislabelled alleles show most where ALT is rarest. The first few markers have other faults.
    wrong = 10 + int(np.argmin(FREQS[10:].max(axis=1)))
    panel.alleles[wrong] = panel.alleles[wrong, ::-1].copy()
    labels = {**LABELS, "r0": "NA", "r1": "CHB", "x": "EUR"}
    study = read(panel=panel.markers(EVERY[1:]), labels=labels, ancestries="EUR,AFR")
    assert dropped(study) == {
        "not in the reference": {"snp0"},
        "other alleles in the reference": {"snp1"},
        "only one allele known": {"snp2"},
        "poorly called in the reference": {"snp3"},
        "frequency unlike any mixture of the references": {f"snp{wrong}"},
    }
    assert sorted(map(sorted, dropped(study, "reference sample").values())) == [
        ["r0"],
        ["r1"],
        ["x"],
    ]
    assert not dropped(study, "person")
    assert (
        "Dropped 1 reference sample: of a population not in --ancestries"
        in study.provenance.dropped_lines()
    )
    assert len(study.loci) == 235
    assert study.populations == ("EUR", "AFR")


def test_labels_stay_tied_to_their_references(read):
    np.testing.assert_array_equal(
        read(ancestries=["EUR", "AFR"]).freqs.values, read().freqs.values[:, ::-1]
    )
    split = {name: label + str(i % 2) for i, (name, label) in enumerate(LABELS.items())}
    assert_same(read(labels=split, ancestries="AFR=AFR0+AFR1, EUR=EUR0+EUR1"), read())


def test_another_build_is_matched_by_id_or_refused(read):
    moved = replace(PANEL, bp=PANEL.bp + 777_777)
    study = read(panel=moved, map=None)
    assert_same(study, read(map=None))
    assert warned(study, "another genome build")
    with pytest.raises(
        InputError, match=r"only 0 of the study's 240 .*240 not in the reference.*genome build"
    ):
        read(panel=replace(moved, names="other" + moved.names))


@pytest.mark.parametrize("shifted", ["study", "panel"])
def test_of_two_builds_the_one_that_suits_the_map_places_the_markers(read, shifted, tmp_path):
    path = files.table(
        tmp_path / "own", zip(STUDY.chrom, STUDY.bp, files.true_cm(STUDY.bp), strict=True)
    )
    data = {"study": STUDY, "panel": PANEL}[shifted]
    in_another_build = {shifted: replace(data, bp=data.bp + 777_777)}
    assert_same(read(**in_another_build, map=path), read())


def test_ids_that_are_only_row_numbers_do_not_override_positions(read):
    assert_same(read(panel=replace(PANEL, names=np.roll(PANEL.names, 1))), read())


def test_positions_that_coincide_by_chance_are_no_match(read):
    alleles = np.where(
        (EVERY % 2 == 0)[:, None], np.array(["A", "AT"], dtype=object), PANEL.alleles
    )
    bp = np.where(EVERY < 60, PANEL.bp, PANEL.bp + 1)
    panel = replace(PANEL, names="other" + PANEL.names, bp=bp, alleles=alleles)
    with pytest.raises(InputError, match=r"30 other alleles.*genome build"):
        read(panel=panel)


def test_few_markers_in_common(read):
    assert warned(read(panel=PANEL.markers(EVERY[:50])), "Only 50 of the study's 240")
    with pytest.raises(
        InputError, match=r"only 5 of the study's 240 markers .*235 not in the reference"
    ):
        read(panel=PANEL.markers(EVERY[:5]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"labels": {f"x{name}": label for name, label in LABELS.items()}},
            "no label matches.*AFR 0 of 40, EUR 0 of 40",
        ),
        ({"labels": dict.fromkeys(LABELS, "AFR")}, "single reference population.*AFR 80 of 80"),
        (
            {
                "labels": {
                    f"{name}x" if label == "EUR" else name: label for name, label in LABELS.items()
                }
            },
            "AFR 40 of 40, EUR 0 of 40",
        ),
        (
            {"labels": {name: f"P{i % 13}" for i, name in enumerate(LABELS)}},
            "13 ancestral populations.*12",
        ),
        ({"ancestries": "AFR,CEU"}, "no sample is labelled CEU.*AFR 40 of 40, EUR 40 of 40"),
        ({"ancestries": "AFR,AFR"}, "duplicate name in --ancestries"),
        ({"labels": None}, "go together"),
        ({"populations": 2}, "cannot be combined"),
        ({"reference_model": "drift"}, "dispersion, prior, fixed"),
        ({"select": "off", "min_cm": 2}, "--select off"),
        ({"min_cm": -1}, "--min-cm is -1"),
        ({"min_delta": 1}, "lower --min-delta"),
    ],
)
def test_refusals(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


@pytest.mark.parametrize(
    ("header", "row", "ancestries"),
    [
        (None, "{0}\t{1}", None),
        ("sample,population", "{0},{1}", None),
        ("who where", "{0} {1}", None),
        ("Population;ID", "{1};{0}", None),
        (None, "F {0} {1}", None),
        ("sample\tpop\tsuper_pop\tgender\t\t", "{0}\tx{1}\t{1}\tmale", "AFR,EUR"),
    ],
)
def test_label_tables(read, header, row, ancestries, tmp_path):
    lines = [] if header is None else [header]
    lines += [row.format(name, label) for name, label in reversed(LABELS.items())]
    path = files.table(tmp_path / "labels", [[line] for line in lines])
    assert_same(read(labels=path, ancestries=ancestries), read())


def test_a_misspelt_label_does_not_become_an_ancestry(read):
    assert_same(read(labels={**LABELS, "r0": "afr", "r1": "AFR."}), read())
    with pytest.raises(InputError, match="only one sample is labelled AFT"):
        read(labels={**LABELS, "r0": "AFT"})


def test_one_file_may_hold_the_study_and_the_panel(read, tmp_path):
    joint = {
        name: np.concatenate([getattr(PANEL, name), getattr(STUDY, name)])
        for name in ("ids", "sex", "calls")
    }
    path = files.vcf(replace(STUDY, **joint), tmp_path / "both")
    study = read_study(path, reference=path, reference_labels=LABELS)
    assert_same(study, read(map=None))
    left_out = {name for entry in study.provenance.dropped for name in entry.names}
    assert left_out.isdisjoint(study.ids)


def test_reference_models(read):
    counts = read().freqs
    prior = read(reference_model="prior").freqs
    fixed = read(reference_model="fixed").freqs
    assert prior.kind == "prior"
    assert fixed.kind == "fixed"
    np.testing.assert_allclose(prior.values, counts.values + 0.5)
    np.testing.assert_allclose(
        fixed.values[1::2], prior.values[1::2] / (prior.values[::2] + prior.values[1::2])
    )


def test_frequency_tables_serve_as_the_panel_does(read, tmp_path):
    expected = read()
    ones = expected.freqs.values[1::2]
    total = expected.freqs.values[::2] + ones
    ref, alt = STUDY.alleles.T
    # A row a marker, with no IDs and with REF and ALT swapped.
    wide = pd.DataFrame({"#CHROM": "chr" + STUDY.chrom, "POS": STUDY.bp, "REF": alt, "ALT": ref})
    wide[["AF_AFR", "AF_EUR"]] = 1 - ones / total
    wide[["AN_AFR", "AN_EUR"]] = total
    # A row for each marker and population, as plink --freq --within writes.
    long = pd.DataFrame({"CHR": STUDY.chrom, "SNP": STUDY.names, "A1": alt, "A2": ref}).loc[
        np.repeat(EVERY, 2)
    ]
    long = long.assign(CLST=["AFR", "EUR"] * 240, MAF=0.5, MAC=ones.ravel(), NCHROBS=total.ravel())

    def from_table(frame):
        frame.to_csv(tmp_path / "freqs", index=False)
        return read_study(
            tmp_path / "study.bed", reference_freqs=tmp_path / "freqs", map=tmp_path / "map"
        )

    assert_same(from_table(wide), expected)
    assert_same(from_table(long), expected)
    assert warned(from_table(wide.drop(columns=["AN_AFR", "AN_EUR"])), "200 are assumed")
    with pytest.raises(InputError, match=r"line 2: .* in AF_AFR is not a frequency"):
        from_table(wide.assign(AF_AFR=55.0))


@pytest.mark.parametrize("select", ["off", "on"])
def test_near_identical_sources_get_a_warning(read, select):
    study, panel, labels, _ = files.make(m=300, fst=0.001)
    assert warned(read(study, panel, labels, select=select), "AFR and EUR are nearly identical")
    assert not warned(read(select=select), "nearly identical")


@pytest.mark.parametrize(
    ("name", "ancestries", "share"), [("asw", "YRI,CEU", 0.755), ("mex", None, None)]
)
def test_hapmap(shared, name, ancestries, share):
    folder = shared / "data/hapmap3"
    study = read_study(
        folder / f"{name}.bed",
        reference=folder / "reference.bed",
        reference_labels=folder / "reference-labels.tsv",
        ancestries=ancestries,
        map=folder / "genetic-map-grch37.txt.gz",
        all_affected=True,
    )
    assert len(study.loci) + n_dropped_markers(study) == 14_079
    assert 1000 < len(study.loci) < 3000
    assert not study.provenance.warnings
    if share is None:
        assert study.populations == ("CEU", "CHB", "YRI")
        return
    # A least-squares estimate of each person's share, beside ADMIXMAP's posterior means.
    freqs = study.freqs.mean(study.loci)[1::2]
    copies = study.genotypes.copies()
    delta = (freqs[:, 0] - freqs[:, 1]) * (copies >= 0)
    estimate = ((copies / 2 - freqs[:, 1]) * delta).sum(axis=1) / np.square(delta).sum(axis=1)
    admixmap = np.loadtxt(
        shared / "reference/hapmap3-asw/IndAdmixPosteriorMeans.txt", skiprows=1, usecols=1
    )
    assert np.corrcoef(estimate, admixmap)[0, 1] > 0.97
    assert abs(estimate.mean() - share) < 0.03
