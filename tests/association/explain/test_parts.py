"""The parts of ``explain`` that can be tested alone: alleles by ancestry, and reading."""

from itertools import product

import jax
import numpy as np
import pgenlib
import pytest

import jaxmix
from jaxmix.ancestry.readers.region import RegionRow, read_region
from jaxmix.association.copies import RowFile
from jaxmix.association.dosages import list_variants, open_further_genotypes, read_dosages
from jaxmix.association.explain import alleles, logistic
from jaxmix.association.explain.ancestry import RegionAncestry
from jaxmix.association.explain.credible import causes
from jaxmix.association.explain.effects import ancestry_terms
from jaxmix.association.explain.regression import adjusted_products
from jaxmix.association.products import Weights
from jaxmix.data.provenance import Log
from jaxmix.io.filters import Region
from jaxmix.io.genes import read_genes
from tests.ancestry import programs
from tests.precision import assert_full_precision


def test_alleles_are_split_among_three_ancestries_as_by_enumeration():
    rng = np.random.default_rng(0)
    frequencies = np.array([0.8, 0.3, 0.05])
    # The possible ordered genotypes of each person, and each one's share of the person.
    people = [
        (0.0, 0, {((0, 0),): 1}),
        (2.0, 0, {((1, 1),): 1}),
        (1.0, 0, {((1, 0), (0, 1)): 1}),
        (1.0, 1, {((1, 0),): 1}),
        (1.0, -1, {((0, 1),): 1}),
        (1.3, 0, {((1, 0), (0, 1)): 0.7, ((1, 1),): 0.3}),
        (np.nan, 0, {((0, 0), (0, 1), (1, 0), (1, 1)): 1}),
    ]
    pairs = rng.dirichlet(np.ones(9), len(people)).reshape(-1, 3, 3)
    expected = np.zeros((2, 3, len(people)))
    for person, (_, _, shares) in enumerate(people):
        for genotypes, share in shares.items():
            states = list(product(genotypes, product(range(3), repeat=2)))
            chances = [
                pairs[person][pair]
                * np.where(genotype, frequencies[[*pair]], 1 - frequencies[[*pair]]).prod()
                for genotype, pair in states
            ]
            for (genotype, pair), chance in zip(states, chances, strict=True):
                np.add.at(expected[..., person], (genotype, pair), share * chance / sum(chances))

    dosages, order = np.array([person[:2] for person in people]).T[:, None]
    found = jax.jit(alleles.split_at)(
        dosages, order, np.moveaxis(pairs, 0, -1)[None], frequencies[None]
    )
    np.testing.assert_allclose(found.alternate[0], expected[1], atol=1e-5)
    np.testing.assert_allclose(found.copies[0], expected.sum(axis=0), atol=1e-5)


def test_the_kernels_lower_for_cuda_with_every_product_at_full_precision():
    ones = np.ones((3, 2, 2, 10), np.float32)
    shared = logistic.Shared.of(np.arange(10) % 2, np.zeros(10), np.ones((10, 1)))
    pairs = np.arange(10)
    weights = Weights(ones[:, 0], ones[:, 0, 0], ones[:, 0, 0], first=pairs, second=pairs[::-1])
    for kernel, arguments in [
        (ancestry_terms, (ones[:, 0, 0], None, ones, ones[0, 0])),
        (logistic.likelihood, (ones[:, 0], np.ones((3, 3), np.float32), shared)),
        (adjusted_products, (ones[:, 0], ones[0, 0], weights)),
    ]:
        assert_full_precision(kernel, *arguments)


def test_the_credible_set_is_the_fewest_causes_that_reach_its_level():
    found = causes(np.log([300, 160, 30, 10]), np.log([0.1] * 4), np.log([4, 16]))
    weights = np.array([60, 32, 6, 2, 0.05 * 12.5 + 0.15 * 10])
    np.testing.assert_allclose(found.probability, weights[:4] / weights.sum())
    assert found.in_set.tolist() == [True, True, True, False] and not found.untyped_in_set


@pytest.mark.parametrize("name", programs.LAYOUTS)
def test_a_region_of_each_layout_has_its_rows_and_any_phase(name, tmp_path):
    truth = programs.make()
    layout = programs.LAYOUTS[name]
    path = layout.write(truth, tmp_path / "cohort")
    wanted = truth.on("2").loci(slice(1, 4)).people([3, 1]).renumbered([2, 0, 1])
    region = Region("2", wanted.bp[0], wanted.bp[-1])
    rows = read_region(
        path, region, np.array(wanted.ids), wanted.populations, Log(), ancestries=truth.populations
    )
    values = np.array([row.values for row in rows])
    expected = np.eye(3)[wanted.calls] if layout.is_of_calls else wanted.probabilities
    expected = expected.transpose(0, 2, 3, 1)
    np.testing.assert_allclose(
        values, expected.sum(axis=1) if "tractor" in name else expected, atol=1e-3
    )


def test_ancestry_is_that_of_the_window_and_linear_between_two(tmp_path):
    # A heterozygote who becomes a homozygote, a male on the X, and a person with no call.
    rows = [
        RegionRow(300, 400, np.array([[2, 0, np.nan], [0, 1, np.nan]])),
        RegionRow(100, 200, np.array([[1, 0, np.nan], [1, 1, np.nan]])),
    ]
    with RowFile.temporary(tmp_path, 3) as file:
        ancestry = RegionAncestry.of_rows(rows, np.tile([0.3, 0.7], (3, 1)), file)
        copies = ancestry.copies_at(np.array([50, 199, 225, 300, 999]))
        (pairs,) = ancestry.pairs_at(np.array([150]))
    np.testing.assert_allclose(copies[:, 0].T, [[1, 1, 1.25, 2, 2], [0] * 5, [0.6] * 5], rtol=1e-6)
    np.testing.assert_allclose(pairs[..., 0], [[0, 0.5], [0.5, 0]])


def dosages_of(files):
    file = open_further_genotypes(files, Log())
    variants = list_variants(file.markers, np.arange(len(file.markers)))
    (block,) = read_dosages(file, variants, np.arange(len(file.ids)), Log())
    return dict(zip(variants["variant"], block.copies.astype(float).round(3).tolist(), strict=True))


def vcf(path, *records, people="a b c"):
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">',
        '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">',
        f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {people}",
        *records,
    ]
    path.write_text("".join(line.replace(" ", "\t") + "\n" for line in lines))
    return path


def test_dosages_of_a_vcf(tmp_path):
    first = vcf(
        tmp_path / "1.vcf",
        "1 10 ds A G . . . DS 0.1 . 1.9",
        "1 20 gp A G . . . GT:GP 0/0:0.8,0.1,0.1 ./.:0,0,0 1/1:0,0.25,0.75",
        "1 30 typed A G . . . GT 0/1 ./. 1/1",
        "1 40 three A G,T . . . GT:DS 0/2:0,1 1/1:2,0 1/2:1,1",
        "1 50 split A G . . . GT 0/1 0/0 0/0",
        "1 50 split A T . . . GT 0/0 0/1 0/0",
    )
    second = vcf(
        tmp_path / "X.vcf", "X 9000000 x A G . . . GT:DS 1:0.9 0/1:0.9 0:0.2", people="c b a"
    )
    expected = {
        "ds": [0.1, np.nan, 1.9],
        "gp": [0.3, np.nan, 1.75],
        "typed": [1, np.nan, 2],
        "three:G": [0, 2, 1],
        "three:T": [1, 0, 1],
        "split:G": [1, 0, 0],
        "split:T": [0, 1, 0],
        "x": [0.4, 0.9, 1.8],
    }
    np.testing.assert_equal(dosages_of([first, second]), expected)
    with pytest.raises(jaxmix.InputError, match="b has a dosage of -9 at ds"):
        dosages_of(vcf(tmp_path / "bad.vcf", "1 10 ds A G . . . DS 0.1 -9 1.9"))
    with pytest.raises(jaxmix.InputError, match="the DS of ds has the wrong number of values"):
        dosages_of(vcf(tmp_path / "bad.vcf", "1 10 ds A G . . . DS 0 0,95 2"))
    with pytest.raises(jaxmix.InputError, match="the GP of gp has the wrong number of values"):
        dosages_of(vcf(tmp_path / "bad.vcf", "1 10 gp A G . . . GP 1,0,0 0.8 0,0,1"))
    with pytest.raises(jaxmix.InputError, match="x is on the X and has no GT"):
        dosages_of(vcf(tmp_path / "bad.vcf", "X 9000000 x A G . . . DS 0.1 1 1.9"))

    rare = "X 9000000 rare A G . . . GT:DS 0:0.2 0/0:0 0:0"
    common = "X 9000001 common A G . . . GT:DS 1:2 0/1:1 0:0"
    assert dosages_of(vcf(tmp_path / "twice.vcf", rare, common))["rare"] == [0.2, 0, 0]


def test_dosages_of_a_pgen_file(tmp_path):
    with pgenlib.PgenWriter(bytes(tmp_path / "x.pgen"), 3, 2, False, dosage_present=True) as writer:
        writer.append_dosages(np.array([0.3, -9, 1.5]))
        writer.append_biallelic(np.array([0, 1, 2], np.int8))
    (tmp_path / "x.psam").write_text("#IID\na\nb\nc\n")
    (tmp_path / "x.pvar").write_text(
        "#CHROM\tPOS\tID\tREF\tALT\n1\t1\tds\tA\tG\n1\t2\ttyped\tA\tG\n"
    )
    np.testing.assert_equal(
        dosages_of(tmp_path / "x"), {"ds": [0.3, np.nan, 1.5], "typed": [0, 1, 2]}
    )


GENES = {
    "bed": [
        "track name=genes",
        '"chr7"|1e+03|1500|"ABC"|0|"-"',
        "chr7|1200|2000|ABC|0|-",
        "chr8|1|9000|DEF",
    ],
    "gff3": [
        "##gff-version 3",
        "NC_000007.14|RefSeq|region|1|99999|.|+|.|ID=NC_000007.14",
        "NC_000007.14|RefSeq|gene|1001|2000|.|-|.|ID=gene-1;Name=ABC;gene_biotype=protein_coding",
        "NC_000007.14|RefSeq|exon|1001|1100|.|-|.|ID=exon-1;Parent=gene-1",
        "NC_000007.14|RefSeq|gene|3001|4000|.|+|.|ID=gene-2;Name=LINC1;gene_biotype=lncRNA",
        "##FASTA",
        "ACGT",
    ],
    "gtf": [
        '7|x|exon|1001|1100|.|-|.|gene_id "G1"; gene_name "ABC";',
        '7|x|exon|1900|2000|.|-|.|gene_id "G1"; gene_name "ABC";',
        '7|x|exon|8000|9000|.|+|.|gene_id "G2"; gene_name "FAR";',
    ],
}


@pytest.mark.parametrize("kind", GENES)
def test_genes_are_read_from_each_format(kind, tmp_path):
    path = tmp_path / f"genes.{kind}"
    path.write_text("\n".join(GENES[kind]).replace("|", "\t") + "\n")
    assert read_genes(path, Region("7", 1, 5000), Log()).to_numpy().tolist() == [
        ["ABC", 1001, 2000, "-"]
    ]
    log = Log()
    assert read_genes(path, Region("9"), log).empty and "has no gene" in log.provenance.warnings[0]


def test_a_file_that_is_not_of_genes_is_refused_by_line(tmp_path):
    (tmp_path / "genes.txt").write_text("7\t1\t9\tABC\nABC\t7\tfrom\tto\n")
    with pytest.raises(jaxmix.InputError, match=r"line 2.*GFF3, GTF or BED"):
        read_genes(tmp_path / "genes.txt", Region("7"), Log())
