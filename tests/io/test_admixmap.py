"""ADMIXMAP's input files."""

import numpy as np
import pytest

from jaxmix import InputError, read_study
from jaxmix.io import decode
from jaxmix.io.admixmap_write import write_admixmap_study
from tests.io import files
from tests.io.files import assert_same, warned

# Under the arguments of read_study. b and c are a compound locus, and d has three alleles.
TEXTS = {
    "genotypes": """id sex a b c d x
007 1 "1,2" "2,1" "1,1" "3,1" "2"
008 2 "2,2" "0,0" "1,2" "2,2" "1,2"
009 1 "1,1" "1,1" "2,2" "0,0" "1,1"
""",
    "loci": "locus alleles cM chrom\na 2 NA 1\nb 2 2.5 1\nc 2 0 1\nd 3 NA 2\nx 2 NA X\n",
    "historic_freqs": "locus A B\na 9 1\na 1 9\nb 5 1\nb 2 1\nb 2 4\nb 1 4\nd 1 2\nd 3 7\nd 6 1\nx 2 8\nx 8 2\n",
    "eta_priors": "4 0.04\n5 0.1\n",
}


def read(folder, change=lambda name, text: text.encode()):
    """Read the files, after ``change`` has made the bytes of each from its name and text."""
    for name, text in TEXTS.items():
        (folder / name).write_bytes(change(name, text))
    return read_study(**{name: folder / name for name in TEXTS})


def test_compound_multiallelic_and_x_loci(tmp_path):
    study = read(tmp_path)
    assert study.ids.tolist() == ["007", "008", "009"]
    assert study.loci.names.tolist() == ["a", "b", "d", "x"]
    assert study.loci.n_states.tolist() == [2, 4, 3, 2]
    assert study.loci.morgans.tolist() == [np.inf, 0.025, np.inf, np.inf]
    assert study.genotypes.calls[0].tolist() == [[0, 1], [0, 1], [0, 0], [0, 2], [1, -2]]
    assert study.genotypes.calls[:, 4].tolist() == [[1, -2], [0, 1], [0, -2]]
    assert study.freqs.values[2:6, 0].tolist() == [5, 2, 2, 1]
    assert study.freqs.eta_prior[1].tolist() == [5, 0.1]

    written = write_admixmap_study(study, tmp_path / "again")
    assert_same(read_study(**written), study)


@pytest.mark.parametrize(
    "change",
    [
        lambda _, text: (
            text.replace(" ", "\t").replace('"', "").replace("\n", "\r\n").encode("utf-16")
        ),
        lambda _, text: text.replace(" ", ";").replace(".", ",").encode("utf-8-sig"),
        lambda _, text: text.replace(" ", ",").encode(),
        lambda _, text: f"# made in 2004\n\n{text}\n\n".encode(),
        lambda _, text: text.replace(" cM ", " Distance ").replace("2.5", "0.025").encode(),
    ],
    ids=["tabs in utf-16", "decimal commas", "commas", "a comment", "morgans"],
)
def test_other_ways_of_saving_give_the_same_study(change, tmp_path):
    assert_same(read(tmp_path, change), read(tmp_path))


def test_missing_sex_is_inferred_from_the_x(tmp_path):
    study = read(tmp_path, lambda _, text: text.replace("007 1", "007 0").encode())
    assert study.genotypes.sex.tolist() == [1, 2, 1]
    assert warned(study, "inferred from the X")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("genotypes", '"0,0" "1,2" "2,2"', '"0,0" "1,2"', "line 3: 6 fields, but the header has 7"),
        ("genotypes", '"3,1"', '"4,1"', "line 2: 007 has '4,1' at d, an allele beyond the 3"),
        ("genotypes", '"3,1"', '"A,C"', "line 2: 'A,C' at d of 007 is not a genotype"),
        ("genotypes", "008 2", "008 1", "line 3: 008 is male but heterozygous on the X"),
        ("genotypes", "009", "007", "line 4: duplicate sample ID"),
        ("loci", "2.5", "-2.5", "line 3: negative distance before b"),
        ("loci", "d 3", "d 300", "line 5: d has 300 alleles, but the limits are 2 and 127"),
        ("loci", "b 2 2.5 1\nc 2", "b 100 2.5 1\nc 100", "line 3: .*limit of 4,096 haplotypes"),
        ("historic_freqs", "d 3 7", "d -3 7", "line 9: the count of d in A is negative"),
        ("historic_freqs", "b 1 4\n", "", "10 rows, but the 4 loci need 11"),
        ("eta_priors", "5 0.1\n", "", "1 eta priors for 2 populations"),
    ],
)
def test_bad_input_names_the_file_line_and_cause(file, old, new, message, tmp_path):
    def spoil(name, text):
        if name == file:
            text = text.replace(old, new)
        return text.encode()

    with pytest.raises(InputError, match=f"{file}[,:] {message}"):
        read(tmp_path, spoil)


def test_columns_must_match_the_loci(tmp_path):
    with pytest.raises(
        InputError, match=r"genotypes, line 1: 7 columns, but the 4 loci .*in one only: d"
    ):
        read(tmp_path, lambda _, text: text.replace("d 3 NA 2\n", "").encode())
    with pytest.raises(InputError, match="give its locus file with --loci"):
        read_study(tmp_path / "genotypes", populations=2)


def test_frequencies_follow_markers_that_had_to_be_sorted(tmp_path):
    data, _, _, freqs = files.make()
    backwards = data.markers(np.arange(120)[::-1])
    prior = files.prior_freqs(backwards, freqs[::-1], tmp_path / "prior", gametes=50)
    study = read_study(files.bed(backwards, tmp_path / "s"), prior_freqs=prior)
    np.testing.assert_allclose(study.freqs.values[1::2], 50 * freqs + 0.5)


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(decode, "MAX_LINE_LENGTH", 30)
    with pytest.raises(InputError, match="line 2: the line is over the limit of 30 characters"):
        read(tmp_path)


def test_san_luis_valley(shared):
    folder = shared / "data/san-luis-valley"
    study = read_study(
        folder / "genotypes.txt",
        loci=folder / "loci.txt",
        prior_freqs=folder / "priorallelefreqs.txt",
        phenotypes=folder / "outcomevars.txt",
        outcome=["DiabBaseline", "SkinRefl"],
        covariates=folder / "covariates2std.txt",
    )
    assert study.genotypes.calls.shape == (446, 32, 2)
    assert len(study.loci) == 24
    assert study.populations == ("Eur", "NAm", "WAfr")
    assert study.traits.covariate_names == ("age", "sex")
    assert [outcome.binary for outcome in study.traits.outcomes] == [True, False]
