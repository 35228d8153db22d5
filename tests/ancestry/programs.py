"""Known ancestry, written in the layout of each program by code that shares nothing with jaxmix."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Truth:
    ids: tuple[str, ...]
    populations: tuple[str, ...]
    chrom: np.ndarray
    bp: np.ndarray
    cm: np.ndarray
    probabilities: np.ndarray  # [loci, people, 2, populations], in whole hundredths

    @property
    def names(self):
        return [f"rs{chrom}_{bp}" for chrom, bp in zip(self.chrom, self.bp, strict=True)]

    @property
    def calls(self):
        return self.probabilities.argmax(-1)

    @property
    def expected_copies(self):
        """[people, loci, populations]"""
        return self.probabilities.sum(2).swapaxes(0, 1)

    @property
    def called_copies(self):
        return np.eye(len(self.populations))[self.calls].sum(2).swapaxes(0, 1)

    def loci(self, chosen):
        arrays = ("chrom", "bp", "cm", "probabilities")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def on(self, chrom):
        return self.loci(self.chrom == chrom)

    def people(self, chosen):
        ids = tuple(self.ids[j] for j in chosen)
        return replace(self, ids=ids, probabilities=self.probabilities[:, chosen])

    def renumbered(self, order):
        populations = tuple(self.populations[k] for k in order)
        return replace(self, populations=populations, probabilities=self.probabilities[..., order])


def make(n_people=5, n_loci=6, chromosomes=("1", "2"), step_bp=1_000_000, seed=0):
    """Three ancestries, on a map of 2 cM a Mb. No two probabilities of a haplotype tie for first."""
    rng = np.random.default_rng(seed)
    shape = (n_loci * len(chromosomes), n_people, 2)
    lesser = rng.integers(0, 25, (*shape, 2)) * rng.integers(0, 2, (*shape, 1))
    hundredths = np.concatenate([100 - lesser.sum(-1, keepdims=True), lesser], axis=-1)
    bp = np.tile(1_000_000 + step_bp * np.arange(n_loci), len(chromosomes))
    return Truth(
        ids=tuple(f"P{j}.1" for j in range(n_people)),  # an ending that msp's titles have too
        populations=("AFR", "EUR", "NAT"),
        chrom=np.repeat(chromosomes, n_loci),
        bp=bp,
        cm=2e-6 * bp,
        probabilities=rng.permuted(hundredths, axis=-1) / 100,
    )


def write(path, rows):
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()
    Path(path).write_bytes(gzip.compress(text) if str(path).endswith(".gz") else text)
    return path


def _key(truth):
    return [f"{name}={code}" for code, name in enumerate(truth.populations)]


def msp(truth, path, half_width=500_000, gnomix=False):
    """A window centred on each locus. RFMix's meet, and Gnomix leaves a gap between them."""
    first, *others = _key(truth)
    titles = [f"{name}.{gamete}" for name in truth.ids for gamete in (0, 1)]
    rows = [
        [f"#Subpopulation order/codes: {first}", *others],
        ["#chm", "spos", "epos", "sgpos", "egpos", "n snps", *titles],
    ]
    reach = half_width - 1000 if gnomix else half_width
    for chrom, bp, cm, calls in zip(truth.chrom, truth.bp, truth.cm, truth.calls, strict=True):
        edges = (cm - 2e-6 * reach, cm + 2e-6 * reach)
        edges = [round(edge, 5) if gnomix else f"{edge:.2f}" for edge in edges]
        rows.append([chrom, bp - reach, bp + reach, *edges, 5, *calls.ravel()])
    return write(path, rows)


def fb(truth, path, gnomix=False):
    position = "physical position" if gnomix else "physical_position"
    titles = [
        f"{name}:::hap{gamete}:::{population}"
        for name in truth.ids
        for gamete in (1, 2)
        for population in truth.populations
    ]
    rows = [
        ["#reference_panel_population:", *truth.populations],
        ["chromosome", position, "genetic_position", "genetic_marker_index", *titles],
    ]
    for j, probabilities in enumerate(truth.probabilities):
        if gnomix:  # pandas writes every digit, and small numbers with an exponent
            cells = [".", *(probabilities.ravel() + 1e-9 / 3).tolist()]
        else:
            cells = [5 * j, *(f"{value:.5f}" for value in probabilities.ravel())]
        rows.append([truth.chrom[j], truth.bp[j], f"{truth.cm[j]:.5f}", *cells])
    return write(path, rows)


def flare(truth, path, probabilities=False):
    fields = ["GT", "AN1", "AN2", *(["ANP1", "ANP2"] if probabilities else [])]
    rows = [
        ["##fileformat=VCFv4.2"],
        *([f'##FORMAT=<ID={name},Number=1,Type=String,Description="">'] for name in fields),
        [f"##ANCESTRY=<{','.join(_key(truth))}>"],
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *truth.ids],
    ]
    for j, name in enumerate(truth.names):
        cells = []
        for gametes in truth.probabilities[j]:
            values = ["0|1", *map(str, gametes.argmax(-1))]
            values += [",".join(f"{value:g}" for value in gamete) for gamete in gametes]
            cells.append(":".join(values[: len(fields)]))
        site = [truth.chrom[j], truth.bp[j], name, "A", "G", ".", "PASS", "."]
        rows.append([*site, ":".join(fields), *cells])
    return write(path, rows)


def tractor(truth, prefix, spelling=None, suffix=""):
    """Counts of calls; or, given the ``spelling`` of a number, expected copies."""
    copies = truth.called_copies if spelling is None else truth.expected_copies
    paths = []
    for code in range(len(truth.populations)):
        rows = [["CHROM", "POS", "ID", "REF", "ALT", *truth.ids]]
        for j, name in enumerate(truth.names):
            cells = [format(value, spelling or ".0f") for value in copies[:, j, code]]
            rows.append([truth.chrom[j], truth.bp[j], name, "A", "G", *cells])
        paths.append(write(Path(f"{prefix}.anc{code}.hapcount.txt{suffix}"), rows))
    return paths


def lanc(truth, path):
    sites = zip(truth.chrom, truth.bp, truth.names, strict=True)
    pvar = [["#CHROM", "POS", "ID", "REF", "ALT"], *([*site, "A", "G"] for site in sites)]
    write(path.with_suffix(".pvar"), pvar)
    write(path.with_suffix(".psam"), [["#IID", "SEX"], *([name, "NA"] for name in truth.ids)])
    n_loci = len(truth.bp)
    lines = [f"{n_loci} {len(truth.ids)}"]
    for calls in truth.calls.swapaxes(0, 1):
        pairs = [f"{first}{second}" for first, second in calls]
        ends = [j + 1 for j in range(n_loci) if j == n_loci - 1 or pairs[j] != pairs[j + 1]]
        lines.append(" ".join(f"{end}:{pairs[end - 1]}" for end in ends))
    path.write_text("\n".join(lines))  # admix-kit leaves the last line without an end
    return path


def genetic_map(path, chromosomes=("1", "2")):
    """2 cM a Mb, as in ``make``."""
    points = [(chrom, bp, 2e-6 * bp) for chrom in chromosomes for bp in (1000, 50_000_000)]
    return write(path, [("chromosome", "position", "cM"), *points])


def set_cells(path, line, cells):
    """``cells`` has the new text for some columns, which are counted from 0."""
    lines = [text.split("\t") for text in path.read_text().splitlines()]
    for column, text in cells.items():
        lines[line - 1][column] = text
    write(path, lines)


class Layout(NamedTuple):
    write: Callable[[Truth, Path], Path]  # takes a prefix, and returns one of the files
    is_of_calls: bool
    has_cm: bool = False
    has_key: bool = True

    def copies(self, truth):
        return truth.called_copies if self.is_of_calls else truth.expected_copies


def _named(writer, suffix, **options):
    return lambda truth, prefix: writer(truth, Path(f"{prefix}{suffix}"), **options)


def _tractor_with(spelling):
    return lambda truth, prefix: tractor(truth, prefix, spelling)[1]


LAYOUTS = {
    "rfmix msp": Layout(_named(msp, ".msp.tsv"), True, has_cm=True),
    "rfmix fb": Layout(_named(fb, ".fb.tsv"), False, has_cm=True),
    "gnomix msp": Layout(_named(msp, ".msp", gnomix=True), True, has_cm=True),
    "gnomix fb": Layout(_named(fb, ".fb", gnomix=True), False, has_cm=True),
    "flare calls": Layout(_named(flare, ".anc.vcf"), True),
    "flare probabilities": Layout(_named(flare, ".anc.vcf", probabilities=True), False),
    "tractor": Layout(_tractor_with(None), True, has_key=False),
    "tractor, three decimals": Layout(_tractor_with(".3f"), False, has_key=False),
    "tractor, any decimals": Layout(_tractor_with("g"), False, has_key=False),
    "lanc": Layout(_named(lanc, ".lanc"), True, has_key=False),
}
