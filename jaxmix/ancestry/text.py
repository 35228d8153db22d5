"""Local ancestry in the layouts of Tractor, RFMix and FLARE. Each writer takes the values one locus at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from jaxmix import __version__
from jaxmix.data import HAPLOID, Genotypes, InputError
from jaxmix.data.sites import runs
from jaxmix.io.bgzf import write_bgzf
from jaxmix.io.tsv import neutralise

PREFIX = "local_ancestry"
# The files of each format, after the prefix.
FORMATS = {
    "netcdf": r"\.nc",
    "tractor": r"\.(anc\d+\.(hapcount|dosage)\.txt|ancestries\.tsv)",
    "rfmix": r"\.(chr(\d+|X|Y)|contig\d+)\.(msp|fb)\.tsv",
    "flare": r"\.anc\.vcf\.gz",
}
BY_GAMETE = ("rfmix", "flare")


def check_format(name: str, genotypes: Genotypes, populations: Sequence[str]) -> None:
    """Refuse what the layout cannot hold."""
    markers = genotypes.markers
    if name in BY_GAMETE:
        if not genotypes.phased:
            raise InputError(
                f"the {name} layout gives each haplotype's ancestry, and from unphased genotypes only the number of "
                "copies is known; choose tractor or netcdf, or fit phased genotypes with --phased"
            )
        if markers.bp is None or (np.diff(markers.bp) < 0)[markers.chrom[1:] == markers.chrom[:-1]].any():
            raise InputError(
                f"the {name} layout needs base-pair positions in the order of the map, which these markers lack; "
                "choose tractor or netcdf"
            )
    if name == "netcdf":
        return
    alleles = {label for labels in markers.alleles for label in labels}
    for label in (*genotypes.ids, *markers.names, *np.unique(markers.chrom), *populations, *alleles):
        if re.search(r"[\t\r\n]", label):
            raise InputError(
                f"the name {str(label)!r} has a tab or line break, which {name} files cannot hold; rename it"
            )
    for label in populations if name == "flare" else ():
        if re.search(r'[,=<>"]', label):
            raise InputError(f'a VCF header cannot hold the ancestry {label!r}; rename it without , = < > or "')


@dataclass(frozen=True)
class TextWriter:
    """File names hold only numbers and words of our own, never a name from the input."""

    folder: Path
    genotypes: Genotypes
    populations: Sequence[str]
    chr_prefix: bool

    def _chrom(self, marker: int) -> str:
        return "chr" * self.chr_prefix + self.genotypes.markers.chrom[marker]

    def _site(self, marker: int) -> list[str]:
        """CHROM, POS, ID, REF and ALT."""
        markers = self.genotypes.markers
        ref, *alt = markers.alleles[marker]
        position = "NA" if markers.bp is None else str(markers.bp[marker])
        return [self._chrom(marker), position, markers.names[marker], ref, ",".join(alt)]

    def tractor(self, copies: Iterable[np.ndarray], dosage: Iterable[np.ndarray]) -> None:
        """Values are [people, populations]."""
        key = [("code", "population"), *((str(k), name) for k, name in enumerate(self.populations))]
        (self.folder / f"{PREFIX}.ancestries.tsv").write_bytes(b"".join(_cells(row) + b"\n" for row in key))
        header = _cells(["CHROM", "POS", "ID", "REF", "ALT", *self.genotypes.ids]) + b"\n"
        for kind, rows in (("hapcount", copies), ("dosage", dosage)):
            with ExitStack() as stack:
                paths = (self.folder / f"{PREFIX}.anc{k}.{kind}.txt" for k in range(len(self.populations)))
                files = [stack.enter_context(path.open("wb")) for path in paths]
                for file in files:
                    file.write(header)
                for marker, row in zip(self.genotypes.markers.loci.first_marker, rows, strict=True):
                    for file, values in zip(files, row.T, strict=True):
                        file.write(_cells(self._site(marker)) + _decimals(values, 3).tobytes() + b"\n")

    def rfmix(self, gametes: Iterable[np.ndarray]) -> None:
        """Values are [people, 2, populations].

        A pair of files for each chromosome, as RFMix writes: given several in one file, Tractor takes the last
        chromosome's calls for every SNP after the first that lies beyond a chromosome's last window.
        """
        markers, ids, names, rows = self.genotypes.markers, self.genotypes.ids, self.populations, iter(gametes)
        assert markers.bp is not None
        codes = [f"{name}={k}" for k, name in enumerate(names)]
        msp_head = [f"#Subpopulation order/codes: {codes[0]}", *codes[1:]], ["#chm", "spos", "epos", "sgpos", "egpos"]
        msp_head[1].extend(["n snps", *(f"{person}.{g}" for person in ids for g in (0, 1))])
        fb_head = ["#reference_panel_population:", *names], ["chromosome", "physical_position", "genetic_position"]
        fb_head[1].append("genetic_marker_index")
        fb_head[1].extend(f"{person}:::hap{g}:::{name}" for person in ids for g in (1, 2) for name in names)
        heads = [b"".join(_cells(line) + b"\n" for line in head) for head in (msp_head, fb_head)]
        calls = _texts(f"\t{k}" for k in range(len(names)))
        for number, part in enumerate(runs(markers.chrom), 1):
            label, bp, cm = markers.chrom[part.start], markers.bp[part], markers.cm[part]
            tag = f"chr{label}" if re.fullmatch(r"[1-9][0-9]{0,3}|X|Y", label) else f"contig{number}"
            first = np.append(np.flatnonzero(~markers.joined[part]), len(bp))
            # Windows meet half-way between loci. Each holds its start and not its end.
            edge_bp = np.concatenate([bp[:1], (bp[1:] + bp[:-1] + 1) // 2, bp[-1:] + 1])[first]
            edge_cm = np.concatenate([cm[:1], (cm[1:] + cm[:-1]) / 2, cm[-1:]])[first]
            paths = [self.folder / f"{PREFIX}.{tag}.{kind}.tsv" for kind in ("msp", "fb")]
            with paths[0].open("wb") as msp, paths[1].open("wb") as fb:
                msp.write(heads[0])
                fb.write(heads[1])
                for j, marker in enumerate(first[:-1]):
                    row, chrom = _doubled(next(rows)), self._chrom(part.start)
                    window = [*map(str, edge_bp[j : j + 2]), *(f"{x:.5f}" for x in edge_cm[j : j + 2])]
                    msp.write(_cells([chrom]) + "\t".join(["", *window, str(first[j + 1] - marker)]).encode())
                    msp.write(_joined(calls[row.argmax(-1)]) + b"\n")
                    fb.write(_cells([chrom]) + f"\t{bp[marker]}\t{cm[marker]:.5f}\t{marker}".encode())
                    fb.write(_decimals(row, 5).tobytes() + b"\n")

    def flare(self, gametes: Iterable[np.ndarray]) -> None:
        """Values are [people, 2, populations]. Each marker of a compound locus has a record."""
        write_bgzf(self.folder / f"{PREFIX}.anc.vcf.gz", self._flare_lines(gametes))

    def _flare_lines(self, gametes: Iterable[np.ndarray]) -> Iterator[bytes]:
        genotypes, markers, k = self.genotypes, self.genotypes.markers, len(self.populations)
        fields = [("GT", 1, "String", "Genotype")]
        fields += [(f"AN{g}", 1, "Integer", f"Likeliest ancestry of haplotype {g}") for g in (1, 2)]
        fields += [(f"ANP{g}", k, "Float", f"Posterior probability of each ancestry of haplotype {g}") for g in (1, 2)]
        head = ["##fileformat=VCFv4.2", f"##source=jaxmix {__version__}"]
        head += [f"##contig=<ID={self._chrom(part.start)}>" for part in runs(markers.chrom)]
        head += ['##FORMAT=<ID={},Number={},Type={},Description="{}">'.format(*field) for field in fields]
        head += ["##ANCESTRY=<" + ",".join(f"{name}={code}" for code, name in enumerate(self.populations)) + ">"]
        head += ["\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *genotypes.ids])]
        yield "".join(line + "\n" for line in head).encode()
        alleles = [*map(str, range(markers.n_alleles.max())), "."]  # a missing call indexes the last
        first, second = _texts(f"\t{a}" for a in alleles), _texts(f"|{a}" for a in alleles)
        codes, separators = _texts(f":{code}" for code in range(k)), np.frombuffer(b":" + b"," * (k - 1), np.uint8)
        for start, count, row in zip(markers.loci.first_marker, markers.loci.n_markers, gametes, strict=True):
            row = _doubled(row)
            chances = _decimals(row, 3)
            chances[..., 0] = separators
            ancestry = [x.reshape(len(row), -1) for x in (codes[row.argmax(-1)], chances)]
            for marker in range(start, start + count):
                one, two = genotypes.calls[:, marker].T
                cells = np.hstack([first[one], second[np.where(two == HAPLOID, one, two)], *ancestry])
                about = [*self._site(marker), ".", "PASS", ".", "GT:AN1:AN2:ANP1:ANP2"]
                yield "\t".join(about).encode() + _joined(cells) + b"\n"


def _doubled(gametes: np.ndarray) -> np.ndarray:
    """These layouts have no haploids. Their programs take a male's X as two equal haplotypes."""
    return np.where(np.isnan(gametes), gametes[:, :1], gametes)


def _cells(names: Iterable[str]) -> bytes:
    """As in every table that we write: formulas are neutralised, and a name with a quotation mark is quoted."""
    safe = (neutralise(str(name)) for name in names)
    return "\t".join('"' + name.replace('"', '""') + '"' if '"' in name else name for name in safe).encode()


def _texts(texts: Iterable[str]) -> np.ndarray:
    """A row of bytes for each, padded with zeros. Indexing such a table is far faster than formatting numbers."""
    table = np.array(list(texts), "S")
    return table.view(np.uint8).reshape(len(table), -1)


def _joined(cells: np.ndarray) -> bytes:
    return cells.tobytes().replace(b"\0", b"")


@cache
def _decimal_table(places: int) -> np.ndarray:
    return _texts(f"\t{i / 10**places:.{places}f}" for i in range(2 * 10**places + 1))


def _decimals(values: np.ndarray, places: int) -> np.ndarray:
    """Numbers from 0 to 2, each after a tab, with a last axis of bytes."""
    return _decimal_table(places).take(np.rint(values * 10**places).astype(np.intp), axis=0)
