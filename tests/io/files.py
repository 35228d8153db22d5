"""Small studies with known contents, and writers of each format that share no code with the readers."""

import gzip
from dataclasses import dataclass, replace

import numpy as np

PAIRS = [("A", "C"), ("A", "G"), ("T", "C"), ("G", "T")]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


@dataclass
class Data:
    ids: list
    sex: np.ndarray
    names: np.ndarray
    chrom: np.ndarray
    bp: np.ndarray
    alleles: np.ndarray  # [markers, 2], REF first
    calls: np.ndarray  # [people, markers, 2]; -1 missing, -2 no second copy

    def markers(self, index):
        fields = {name: getattr(self, name)[index] for name in ("names", "chrom", "bp", "alleles")}
        return replace(self, calls=self.calls[:, index], **fields)

    def people(self, index):
        return replace(self, ids=np.array(self.ids)[index].tolist(), sex=self.sex[index], calls=self.calls[index])

    def copy(self):
        return self.markers(np.arange(len(self.names))).people(np.arange(len(self.ids)))

    def swapped(self, where):
        change = where[None, :, None] & (self.calls >= 0)
        alleles = np.where(where[:, None], self.alleles[:, ::-1], self.alleles)
        return replace(self, alleles=alleles, calls=np.where(change, 1 - self.calls, self.calls))

    def flipped(self, where):
        other = np.char.translate(self.alleles.astype(str), COMPLEMENT).astype(object)
        return replace(self, alleles=np.where(where[:, None], other, self.alleles))

    @property
    def copies(self):
        second = np.where(self.calls[..., 1] == -2, self.calls[..., 0], self.calls[..., 1])
        return np.where(self.calls[..., 0] < 0, -1, self.calls[..., 0] + second)


def true_cm(bp):
    """Uneven, and exact on a grid of megabases."""
    grid = np.arange(0, 400) * 1e6
    return np.interp(bp, grid, np.cumsum(1.2 + np.sin(np.arange(400))))


def make(n=40, m=120, *, panel=40, chromosomes=("1", "2", "10"), step=1_000_000, fst=0.2, k=2, seed=0, missing=0.02):
    """A study of 80% the first ancestry, a panel, its labels, and the true frequencies of ALT."""
    rng = np.random.default_rng(seed)
    middle = rng.uniform(0.15, 0.85, (m, 1))
    freqs = rng.beta(middle * (1 - fst) / fst, (1 - middle) * (1 - fst) / fst, (m, k))
    each = m // len(chromosomes)
    markers = {
        "names": np.array([f"snp{j}" for j in range(m)], dtype=object),
        "chrom": np.repeat(np.array(chromosomes, dtype=object), each),
        "bp": 3_000_000 + np.tile(np.arange(each), len(chromosomes)) * step + rng.integers(1, step // 3, m),
        "alleles": np.array(PAIRS, dtype=object)[rng.integers(len(PAIRS), size=m)],
    }

    def people(prefix, ancestry):
        calls = (rng.random(ancestry.shape) < freqs[np.arange(m)[:, None], ancestry]).astype(np.int8)
        calls[rng.random(calls.shape[:2]) < missing] = -1
        sex = 1 + np.arange(len(calls)) % 2
        calls[np.ix_(sex == 1, markers["chrom"] == "X", [1])] = -2
        return Data([f"{prefix}{i}" for i in range(len(calls))], sex, calls=calls, **markers)

    study = people("s", rng.choice(k, (n, m, 2), p=[0.8, *[0.2 / (k - 1)] * (k - 1)]))
    reference = people("r", np.broadcast_to(np.repeat(np.arange(k), panel)[:, None, None], (k * panel, m, 2)))
    labels = dict(zip(reference.ids, np.repeat(["AFR", "EUR", "NAT"][:k], panel).tolist(), strict=True))
    return study, reference, labels, freqs


def table(path, rows, separator="\t"):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def bed(data, path, cm=0):
    code = np.array([3, 2, 0, 1], np.uint8)[data.copies.T]
    code = np.pad(code, ((0, 0), (0, -len(data.ids) % 4))).reshape(len(code), -1, 4)
    path.with_suffix(".bed").write_bytes(
        b"\x6c\x1b\x01" + (code << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8).tobytes()
    )
    columns = data.chrom, data.names, np.broadcast_to(cm, len(data.bp)), data.bp, data.alleles[:, 1], data.alleles[:, 0]
    table(path.with_suffix(".bim"), zip(*columns, strict=True))
    table(path.with_suffix(".fam"), [("F", i, 0, 0, s, -9) for i, s in zip(data.ids, data.sex, strict=True)], " ")
    return path.with_suffix(".bed")


def vcf(data, path, bar="/"):
    def call(pair):
        return bar.join("." if allele == -1 else str(allele) for allele in pair if allele != -2)

    rows = [["##fileformat=VCFv4.2"], *([f"##contig=<ID={label}>"] for label in dict.fromkeys(data.chrom))]
    rows += [['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']]
    rows += [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *data.ids]]
    for j, calls in enumerate(data.calls.transpose(1, 0, 2).tolist()):
        rows.append(
            [data.chrom[j], data.bp[j], data.names[j], *data.alleles[j], ".", ".", ".", "GT", *map(call, calls)]
        )
    return table(path if ".vcf" in path.suffixes else path.with_suffix(".vcf"), rows)


def converted(data, path, mode, bar="/"):
    import cyvcf2

    reader = cyvcf2.VCF(str(vcf(data, path.with_name("plain.vcf"), bar)))
    writer = cyvcf2.Writer(str(path), reader, mode=mode)
    for record in reader:
        writer.write_record(record)
    writer.close()
    return path


def bcf(data, path, bar="/"):
    return converted(data, path.with_suffix(".bcf"), "wb", bar)


def bgzipped(data, path, bar="/"):
    return converted(data, path.with_suffix(".vcf.gz"), "wz", bar)


def gzipped(data, path, bar="/"):
    return vcf(data, path.with_suffix(".vcf.gz"), bar)


def pgen(data, path, bar="/"):
    import pgenlib

    path, counts = path.with_suffix(".pgen"), [alt.count(",") + 2 for alt in data.alleles[:, 1]]
    calls = np.where(data.calls == -2, data.calls[..., :1], data.calls).astype(np.int32)
    options = {"nonref_flags": False, "allele_ct_limit": max(counts), "hardcall_phase_present": bar == "|"}
    with pgenlib.PgenWriter(bytes(path), len(data.ids), len(counts), **options) as writer:
        for own, count in zip(np.where(calls < 0, -9, calls).transpose(1, 0, 2), counts, strict=True):
            writer.append_alleles(own.ravel().copy(), bar == "|", count)
    sites = zip(data.chrom, data.bp, data.names, *data.alleles.T, ["A=1; B"] * len(counts), strict=True)
    table(path.with_suffix(".pvar"), [["##source=test"], ["#CHROM", "POS", "ID", "REF", "ALT", "INFO"], *sites])
    table(path.with_suffix(".psam"), [("#IID", "SEX"), *zip(data.ids, data.sex, strict=True)])
    return path


def vcz(data, path, bar="/"):
    import zarr

    group, contigs = zarr.open_group(path.with_suffix(".vcz"), mode="w", zarr_format=2), list(dict.fromkeys(data.chrom))
    alleles = [[ref, *alt.split(","), "", ""][:4] for ref, alt in data.alleles]
    for name, values in {
        "sample_id": np.array(data.ids),
        "contig_id": np.array(contigs),
        "variant_id": data.names.astype(str),
        "variant_contig": np.array([contigs.index(label) for label in data.chrom]),
        "variant_position": data.bp,
        "variant_allele": np.array(alleles),
        "call_genotype": data.calls.transpose(1, 0, 2).astype(np.int8),
        "call_genotype_phased": np.full(data.calls.shape[1::-1], bar == "|"),
    }.items():
        group.create_array(name, data=values, chunks=(50, *values.shape[1:]))
    return path.with_suffix(".vcz")


def _steps(data, unlinked):
    starts = np.concatenate([[True], data.chrom[1:] != data.chrom[:-1]])
    return [unlinked if new else step for new, step in zip(starts, np.diff(true_cm(data.bp), prepend=0), strict=True)]


def loci(data, path):
    rows = zip(data.names, [2] * len(data.bp), _steps(data, "NA"), data.chrom, strict=True)
    return table(path, [("locus", "alleles", "cM", "chrom"), *rows])


def admixmap(data, path):
    rows = [
        [name, sex, *(",".join(str(a + 1) for a in pair if a != -2) for pair in calls)]
        for name, sex, calls in zip(data.ids, data.sex, data.calls.tolist(), strict=True)
    ]
    return table(path.with_suffix(".txt"), [["id", "sex", *data.names], *rows])


def structure(data, path, one_row=False, distances=True, missing=-9):
    codes, rows = np.where(data.calls < 0, missing, data.calls + 1), [data.names, *[_steps(data, -1)] * distances]
    for name, own in zip(data.ids, codes, strict=True):
        rows += [[name, 1, *line] for line in ([own.ravel()] if one_row else own.T)]
    return table(path.with_suffix(".str"), rows, " ")


def genetic_map(path, layout="hapmap", chromosomes=("1", "2", "10", "X"), last=130):
    bp = np.arange(1, last) * 1_000_000
    header, row = {
        "hapmap": (("Chromosome", "Position(bp)", "Rate(cM/Mb)", "Map(cM)"), lambda c, p, g: (f"chr{c}", p, 0.7, g)),
        "eagle": (
            ("chr", "position", "COMBINED_rate(cM/Mb)", "Genetic_Map(cM)"),
            lambda c, p, g: (c.replace("X", "23"), p, 0.7, g),
        ),
        "shapeit": (("pos", "chr", "cM"), lambda c, p, g: (p, c, g)),
        "plink": (None, lambda c, p, g: (c, ".", g, p)),
        "morgans": (None, lambda c, p, g: (c, f"v{c}_{p}", g / 100, p)),
        "rfmix": (None, lambda c, p, g: (c, p, g)),
        "rfmix#": (("#chm", "pos", "pos_cm"), lambda c, p, g: (c, p, g)),
        "bare hapmap": (None, lambda c, p, g: (c, p, 0.7, g)),
        "bare shapeit": (None, lambda c, p, g: (p, c, g)),
        "impute": (("position", "COMBINED_rate(cM/Mb)", "Genetic_Map(cM)"), lambda c, p, g: (p, 0.7, g)),
    }[layout]
    rows = [row(label, p, g) for label in chromosomes for p, g in zip(bp, true_cm(bp), strict=True)]
    return table(path, [header] * bool(header) + rows, " " if layout in ("eagle", "impute") else "\t")


def dropped(result, kind="marker"):
    found = {}
    for item in result.provenance.dropped:
        if item.kind == kind:
            found.setdefault(item.reason, set()).update(item.names)
    return found


def warned(result, text):
    return any(text in warning for warning in result.provenance.warnings)


def noted(result, text):
    return any(text in note for note in result.provenance.notes)


def assert_same(first, second, alleles=True):
    a, b = first.genotypes, second.genotypes
    for name in ("names", "chrom", "joined"):
        assert getattr(a.markers, name).tolist() == getattr(b.markers, name).tolist()
    assert a.ids.tolist() == b.ids.tolist()
    assert not alleles or a.markers.alleles == b.markers.alleles
    np.testing.assert_array_equal(a.calls, b.calls)
    np.testing.assert_allclose(first.loci.morgans, second.loci.morgans, atol=1e-12)
    assert (first.freqs.kind, first.populations) == (second.freqs.kind, second.populations)
    np.testing.assert_allclose(first.freqs.values, second.freqs.values, atol=1e-7)
