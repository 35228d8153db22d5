"""Small studies with known contents, and writers that share no code with the readers."""

import gzip
from dataclasses import dataclass, replace

import numpy as np

MISSING = -1
NO_COPY = -2  # in place of a male's second X
MALE = 1

UNAMBIGUOUS_PAIRS = [("A", "C"), ("A", "G"), ("T", "C"), ("G", "T")]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


@dataclass
class Data:
    """What a genotype file holds."""

    ids: list
    sex: np.ndarray
    names: np.ndarray
    chrom: np.ndarray
    bp: np.ndarray
    alleles: np.ndarray  # [markers, 2], REF first
    calls: np.ndarray  # [people, markers, 2]

    def markers(self, index):
        fields = {name: getattr(self, name)[index] for name in ("names", "chrom", "bp", "alleles")}
        return replace(self, calls=self.calls[:, index], **fields)

    def people(self, index):
        ids = np.array(self.ids)[index].tolist()
        return replace(self, ids=ids, sex=self.sex[index], calls=self.calls[index])

    def copy(self):
        return self.markers(np.arange(len(self.names))).people(np.arange(len(self.ids)))

    def swapped(self, where):
        """The same genotypes, with REF and ALT exchanged at the marked markers."""
        change = where[None, :, None] & (self.calls >= 0)
        alleles = np.where(where[:, None], self.alleles[:, ::-1], self.alleles)
        return replace(self, alleles=alleles, calls=np.where(change, 1 - self.calls, self.calls))

    def flipped(self, where):
        """The same genotypes, on the other strand at the marked markers."""
        other_strand = np.char.translate(self.alleles.astype(str), COMPLEMENT).astype(object)
        return replace(self, alleles=np.where(where[:, None], other_strand, self.alleles))

    @property
    def diploid_calls(self):
        """The calls with a single copy written twice, as PLINK writes a male's X."""
        return np.where(self.calls == NO_COPY, self.calls[..., :1], self.calls)

    @property
    def copies(self):
        """Copies of ALT [people, markers], in which a single copy counts as two."""
        return np.where(self.calls[..., 0] < 0, MISSING, self.diploid_calls.sum(axis=2))


def unphased(calls):
    """Calls with the lower allele first, as the readers give them when phase is not asked for."""
    return np.where(calls[..., 1:] == NO_COPY, calls, np.sort(calls, axis=2))


def true_cm(bp):
    """An uneven genetic map, which is linear between whole megabases."""
    grid = np.arange(0, 400) * 1e6
    return np.interp(bp, grid, np.cumsum(1.2 + np.sin(np.arange(400))))


def make(
    n=40,
    m=120,
    *,
    panel=40,
    chromosomes=("1", "2", "10"),
    step=1_000_000,
    fst=0.2,
    k=2,
    seed=0,
    missing=0.02,
):
    """A study, a reference panel, the panel's labels, and the true frequencies of ALT.

    The study has ``n`` people who are 80% of the first of ``k`` ancestries, and ``m`` markers about
    ``step`` base pairs apart. The panel has ``panel`` people of each ancestry.
    """
    rng = np.random.default_rng(seed)
    # The Balding-Nichols model of drift from a common ancestor.
    ancestral = rng.uniform(0.15, 0.85, (m, 1))
    freqs = rng.beta(ancestral * (1 - fst) / fst, (1 - ancestral) * (1 - fst) / fst, (m, k))
    per_chromosome = m // len(chromosomes)
    grid = 3_000_000 + np.tile(np.arange(per_chromosome), len(chromosomes)) * step
    markers = {
        "names": np.array([f"snp{j}" for j in range(m)], dtype=object),
        "chrom": np.repeat(np.array(chromosomes, dtype=object), per_chromosome),
        "bp": grid + rng.integers(1, step // 3, m),
        "alleles": np.array(UNAMBIGUOUS_PAIRS, dtype=object)[
            rng.integers(len(UNAMBIGUOUS_PAIRS), size=m)
        ],
    }

    def people(prefix, ancestry):
        chance_of_alt = freqs[np.arange(m)[:, None], ancestry]
        calls = (rng.random(ancestry.shape) < chance_of_alt).astype(np.int8)
        calls[rng.random(calls.shape[:2]) < missing] = MISSING
        sex = 1 + np.arange(len(calls)) % 2
        calls[np.ix_(sex == MALE, markers["chrom"] == "X", [1])] = NO_COPY
        return Data([f"{prefix}{i}" for i in range(len(calls))], sex, calls=calls, **markers)

    shares = [0.8, *[0.2 / (k - 1)] * (k - 1)]
    study = people("s", rng.choice(k, (n, m, 2), p=shares))
    population = np.repeat(np.arange(k), panel)
    reference = people("r", np.broadcast_to(population[:, None, None], (k * panel, m, 2)))
    labels = np.array(["AFR", "EUR", "NAT"])[population].tolist()
    return study, reference, dict(zip(reference.ids, labels, strict=True)), freqs


# Each writer returns the path that it wrote. A ``bar`` of "|" writes phase, and one of "/" none.


def table(path, rows, separator="\t"):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def bed(data, path, cm=0):
    # Two bits for 0, 1 or 2 copies of ALT or for none, four people to a byte from the low bits up.
    codes = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)[data.copies.T]
    padded = np.pad(codes, ((0, 0), (0, -len(data.ids) % 4)))
    packed = (padded.reshape(len(codes), -1, 4) << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8)
    path.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())

    ref, alt = data.alleles.T
    positions = np.broadcast_to(cm, len(data.bp))
    table(
        path.with_suffix(".bim"),
        zip(data.chrom, data.names, positions, data.bp, alt, ref, strict=True),
    )
    people = [("F", name, 0, 0, sex, -9) for name, sex in zip(data.ids, data.sex, strict=True)]
    table(path.with_suffix(".fam"), people, " ")
    return path.with_suffix(".bed")


def vcf(data, path, bar="/"):
    def spelt(call):
        return bar.join(
            "." if allele == MISSING else str(allele) for allele in call if allele != NO_COPY
        )

    rows = [
        ["##fileformat=VCFv4.2"],
        *([f"##contig=<ID={label}>"] for label in dict.fromkeys(data.chrom)),
        ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'],
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *data.ids],
    ]
    for j, calls in enumerate(data.calls.transpose(1, 0, 2).tolist()):
        site = [data.chrom[j], data.bp[j], data.names[j], *data.alleles[j]]
        rows.append([*site, ".", ".", ".", "GT", *map(spelt, calls)])
    return table(path if ".vcf" in path.suffixes else path.with_suffix(".vcf"), rows)


def _through_htslib(data, path, mode, bar):
    import cyvcf2

    reader = cyvcf2.VCF(str(vcf(data, path.with_name("plain.vcf"), bar)))
    writer = cyvcf2.Writer(str(path), reader, mode=mode)
    for record in reader:
        writer.write_record(record)
    writer.close()
    return path


def bcf(data, path, bar="/"):
    return _through_htslib(data, path.with_suffix(".bcf"), "wb", bar)


def bgzipped(data, path, bar="/"):
    return _through_htslib(data, path.with_suffix(".vcf.gz"), "wz", bar)


def gzipped(data, path, bar="/"):
    return vcf(data, path.with_suffix(".vcf.gz"), bar)


def pgen(data, path, bar="/"):
    import pgenlib

    path = path.with_suffix(".pgen")
    phased = bar == "|"
    n_alleles = [alt.count(",") + 2 for alt in data.alleles[:, 1]]
    calls = np.where(data.diploid_calls < 0, -9, data.diploid_calls).astype(np.int32)
    options = {
        "nonref_flags": False,
        "allele_ct_limit": max(n_alleles),
        "hardcall_phase_present": phased,
    }
    with pgenlib.PgenWriter(bytes(path), len(data.ids), len(n_alleles), **options) as writer:
        for marker_calls, count in zip(calls.transpose(1, 0, 2), n_alleles, strict=True):
            writer.append_alleles(marker_calls.ravel().copy(), phased, count)

    info = ["A=1; B"] * len(n_alleles)  # with a space, which must not make another column
    sites = zip(data.chrom, data.bp, data.names, *data.alleles.T, info, strict=True)
    table(
        path.with_suffix(".pvar"),
        [["##source=test"], ["#CHROM", "POS", "ID", "REF", "ALT", "INFO"], *sites],
    )
    table(path.with_suffix(".psam"), [("#IID", "SEX"), *zip(data.ids, data.sex, strict=True)])
    return path


def vcz(data, path, bar="/"):
    import zarr

    contigs = list(dict.fromkeys(data.chrom))
    padded_alleles = [[ref, *alt.split(","), "", ""][:4] for ref, alt in data.alleles]
    calls = data.calls.transpose(1, 0, 2).astype(np.int8)
    arrays = {
        "sample_id": np.array(data.ids),
        "contig_id": np.array(contigs),
        "variant_id": data.names.astype(str),
        "variant_contig": np.array([contigs.index(label) for label in data.chrom]),
        "variant_position": data.bp,
        "variant_allele": np.array(padded_alleles),
        "call_genotype": calls,
        "call_genotype_phased": np.full(calls.shape[:2], bar == "|"),
    }
    group = zarr.open_group(path.with_suffix(".vcz"), mode="w", zarr_format=2)
    for name, values in arrays.items():
        chunks = (50, *values.shape[1:])
        zarr.create_array(group.store, name=name, data=values, chunks=chunks, zarr_format=2)
    return path.with_suffix(".vcz")


def _distances(data, unlinked):
    """Each marker's cM from the one before, or ``unlinked`` where a chromosome starts."""
    starts = np.concatenate([[True], data.chrom[1:] != data.chrom[:-1]])
    steps = np.diff(true_cm(data.bp), prepend=0)
    return [unlinked if start else step for start, step in zip(starts, steps, strict=True)]


def loci(data, path):
    rows = zip(data.names, [2] * len(data.bp), _distances(data, "NA"), data.chrom, strict=True)
    return table(path, [("locus", "alleles", "cM", "chrom"), *rows])


def admixmap(data, path):
    def spelt(call):
        return ",".join(str(allele + 1) for allele in call if allele != NO_COPY)

    rows = [["id", "sex", *data.names]]
    for name, sex, calls in zip(data.ids, data.sex, data.calls.tolist(), strict=True):
        rows.append([name, sex, *map(spelt, calls)])
    return table(path.with_suffix(".txt"), rows)


def prior_freqs(data, freqs, path, gametes):
    """Dirichlet parameters in ADMIXMAP's layout, as a panel of this many gametes would give."""
    rows = [("locus", "AFR", "EUR")]
    for name, of_alt in zip(data.names, freqs, strict=True):
        rows.append((name, *(gametes * (1 - of_alt) + 0.5)))
        rows.append((name, *(gametes * of_alt + 0.5)))
    return table(path, rows)


def structure(data, path, one_row=False, distances=True, missing=-9):
    rows = [data.names]
    if distances:
        rows.append(_distances(data, -1))
    codes = np.where(data.calls < 0, missing, data.calls + 1)
    population = 1
    for name, alleles in zip(data.ids, codes, strict=True):
        lines = [alleles.ravel()] if one_row else alleles.T
        rows += [[name, population, *line] for line in lines]
    return table(path.with_suffix(".str"), rows, " ")


RATE = 0.7  # fills a column that the readers must pass over

# Each layout's header, and how it writes a point.
MAP_LAYOUTS = {
    "hapmap": (
        ("Chromosome", "Position(bp)", "Rate(cM/Mb)", "Map(cM)"),
        lambda chrom, bp, cm: (f"chr{chrom}", bp, RATE, cm),
    ),
    "eagle": (
        ("chr", "position", "COMBINED_rate(cM/Mb)", "Genetic_Map(cM)"),
        lambda chrom, bp, cm: (chrom.replace("X", "23"), bp, RATE, cm),
    ),
    "shapeit": (("pos", "chr", "cM"), lambda chrom, bp, cm: (bp, chrom, cm)),
    "plink": (None, lambda chrom, bp, cm: (chrom, ".", cm, bp)),
    "morgans": (None, lambda chrom, bp, cm: (chrom, f"v{chrom}_{bp}", cm / 100, bp)),
    "rfmix": (None, lambda chrom, bp, cm: (chrom, bp, cm)),
    "rfmix#": (("#chm", "pos", "pos_cm"), lambda chrom, bp, cm: (chrom, bp, cm)),
    "bare hapmap": (None, lambda chrom, bp, cm: (chrom, bp, RATE, cm)),
    "bare shapeit": (None, lambda chrom, bp, cm: (bp, chrom, cm)),
    "impute": (
        ("position", "COMBINED_rate(cM/Mb)", "Genetic_Map(cM)"),
        lambda chrom, bp, cm: (bp, RATE, cm),
    ),
}


def genetic_map(path, layout="hapmap", chromosomes=("1", "2", "10", "X"), last=130):
    """``true_cm`` at each whole megabase below ``last``."""
    header, point = MAP_LAYOUTS[layout]
    positions = np.arange(1, last) * 1_000_000
    rows = [] if header is None else [header]
    for chrom in chromosomes:
        rows += [point(chrom, bp, cm) for bp, cm in zip(positions, true_cm(positions), strict=True)]
    return table(path, rows, " " if layout in ("eagle", "impute") else "\t")


# What was read: a ``result`` is anything that has a provenance.


def dropped(result, kind="marker"):
    """The set of names under each reason."""
    by_reason = {}
    for entry in result.provenance.dropped:
        if entry.kind == kind:
            by_reason.setdefault(entry.reason, set()).update(entry.names)
    return by_reason


def n_dropped_markers(result):
    return sum(map(len, dropped(result).values()))


def warned(result, text):
    return any(text in warning for warning in result.provenance.warnings)


def noted(result, text):
    return any(text in note for note in result.provenance.notes)


def assert_same(first, second, alleles=True):
    """Two studies agree; in their allele labels too, unless a format cannot hold those."""
    markers = first.genotypes.markers
    other_markers = second.genotypes.markers
    assert markers.names.tolist() == other_markers.names.tolist()
    assert markers.chrom.tolist() == other_markers.chrom.tolist()
    assert markers.joined.tolist() == other_markers.joined.tolist()
    if alleles:
        assert markers.alleles == other_markers.alleles
    assert first.ids.tolist() == second.ids.tolist()
    np.testing.assert_array_equal(first.genotypes.calls, second.genotypes.calls)
    np.testing.assert_allclose(first.loci.morgans, second.loci.morgans, atol=1e-12)
    assert first.freqs.kind == second.freqs.kind
    assert first.populations == second.populations
    np.testing.assert_allclose(first.freqs.values, second.freqs.values, atol=1e-7)
