"""A dense study's emissions: worked out once, in steps that each leave files, and then reused."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.copying.calibration import BLOCK_WINDOWS, Cells
from jaxmix.copying.chunks import CHUNK_SNPS
from jaxmix.copying.filter import Rates, Stretch, filter_stretch
from jaxmix.copying.learning import Calibration, Chromosome, Tile, learn_blocks, learn_genome
from jaxmix.copying.phasing import Phasing
from jaxmix.copying.pieces import Padding, Piece, morgans_of, n_pairs, stretch_of
from jaxmix.copying.rates import best_rates
from jaxmix.copying.shared_error import shared_error
from jaxmix.copying.sharing import make_files, one_run_at_a_time
from jaxmix.copying.summary import Summariser, Summary, genome_length, joined
from jaxmix.data import Study
from jaxmix.data.dense import DenseData, encode_emissions
from jaxmix.inference import devices
from jaxmix.io import dense_files
from jaxmix.io.atomic import replacing_file
from jaxmix.io.dense_files import DenseFiles, load_arrays, save_arrays
from jaxmix.io.progress import Report
from jaxmix.io.write_errors import writing_to

# The people of one job. A GPU pays for each step along a chromosome, so it takes many at once.
_CPU_JOB_PEOPLE = dense_files.PIECE_PEOPLE
_GPU_JOB_PEOPLE = 16 * dense_files.PIECE_PEOPLE

# The sample from which the rates are learnt, and that for the whole genome's calibration.
_RATE_PEOPLE = 64
_STRETCHES = 4
_STRETCH_SNPS = 4 * CHUNK_SNPS
_CALIBRATION_CELLS = 150_000  # people times windows


class Learnt(NamedTuple):
    """All that was learnt from a study's genotypes, besides the emissions."""

    rates: Rates
    genome: Calibration
    blocks: np.ndarray  # the calibration's parameters, [chromosomes, blocks, parameters]
    summary: Summary

    def save(self, path: Path) -> None:
        arrays = {"rates": self.rates, "blocks": self.blocks}
        save_arrays(path, **arrays, **self.genome._asdict(), **self.summary._asdict())

    @classmethod
    def load(cls, dense: DenseData) -> Learnt:
        arrays = dense_files.load_part(dense, dense_files.LEARNT)
        # A saved fit has its shared error already, and need not have the sums that it came from.
        sums = (arrays.get(name, np.empty(0)) for name in Summary._fields)
        return cls(
            Rates(*arrays["rates"].tolist()),
            Calibration(arrays["parameters"], float(arrays["tau"])),
            arrays["blocks"],
            Summary(*sums),
        )


def with_emissions(study: Study, report: Report) -> tuple[Study, bool]:
    """The dense study with its emissions, and whether an earlier run had left them."""
    dense = study.dense
    assert dense is not None
    with one_run_at_a_time(dense.path(dense_files.SNPS)):
        # The leader decides for every process. The file of what was learnt is written last.
        last_file = dense.path(dense_files.LEARNT)
        if devices.is_leader() and not dense.path(dense_files.EMISSIONS).exists():
            last_file.unlink(missing_ok=True)
        (lacking,) = devices.greatest(devices.is_leader() and not last_file.exists())
        if lacking:
            with writing_to(dense.folder, then="run again; the work so far is kept"):
                _Work(DenseFiles.open(dense), report).run()

    genotypes = replace(study.genotypes, emissions=dense_files.emissions_of(dense))
    if dense.shared_error is None:  # the study of a saved fit has it
        learnt = Learnt.load(dense)
        error = shared_error(learnt.summary, study.loci, learnt.genome.tau)
        dense = replace(dense, shared_error=error)
    return replace(study, genotypes=genotypes, dense=dense), not lacking


class _Work:
    """The steps. Each skips what an interrupted run has left in the folder of parts."""

    def __init__(self, files: DenseFiles, report: Report) -> None:
        self.files = files
        self.snps = files.snps
        self.report = report
        self.folder = files.dense.path("parts")
        self.phasing = Phasing(files, self.folder)
        self.n_populations = len(self.snps.panel_sizes)

        n_people = self.snps.n_people
        at_once = _CPU_JOB_PEOPLE if jax.default_backend() == "cpu" else _GPU_JOB_PEOPLE
        self.groups = np.split(np.arange(n_people), range(at_once, n_people, at_once))
        self.padding = Padding.of(self.snps, len(self.groups[0]))
        self.numbers = range(len(self.snps.chromosomes))

    def run(self) -> None:
        self.folder.mkdir(exist_ok=True)
        make_files(self.phasing.jobs(), partial(self.report, "phasing"))

        self.report("tuning the haplotype model", 0)
        make_files({self.folder / "rates.npz": self._tune})
        self.rates = Rates(*load_arrays(self.folder / "rates.npz")["rates"].tolist())

        jobs = {
            self._piece_path(number, people): partial(self._filter, number, people)
            for number in self.numbers
            for people in self.groups
        }
        make_files(jobs, partial(self.report, "copying haplotypes"))

        self.report("calibrating", 0)
        make_files({self.folder / "genome.npz": self._learn_genome})
        saved = load_arrays(self.folder / "genome.npz")
        self.genome = Calibration(saved["parameters"], float(saved["tau"]))
        jobs = {
            self._result_path(number): partial(self._calibrate, number) for number in self.numbers
        }
        make_files(jobs, partial(self.report, "calibrating"))

        make_files({self.files.dense.path(dense_files.LEARNT): self._join})
        devices.greatest(0)  # so that no process is still waiting to see a part
        if devices.is_leader():
            shutil.rmtree(self.folder)

    def _piece_path(self, number: int, people: np.ndarray) -> Path:
        return self.folder / f"filtered-{number}-{people[0]}-{people[-1]}.npz"

    def _result_path(self, number: int) -> Path:
        return self.folder / f"calibrated-{number}.npz"

    def _emissions_path(self, number: int, people: np.ndarray) -> Path:
        return self.folder / f"emissions-{number}-{people[0]}-{people[-1]}.npz"

    def _stretch(self, windows: slice, people: np.ndarray) -> Stretch:
        def calls(used: slice) -> np.ndarray:
            return self.files.calls(self.snps.used[used], people)

        crossings = partial(self.phasing.read, people=people)
        return stretch_of(self.files, windows, len(people), calls=calls, crossings=crossings)

    def _tune(self) -> None:
        snps = self.snps
        people = np.unique(np.linspace(0, snps.n_people - 1, _RATE_PEOPLE).astype(int))
        edges = snps.window_edges
        chromosome_ends = np.array([windows.stop for windows in snps.chromosomes])
        sample = []
        for start in np.unique(np.arange(_STRETCHES) * len(snps.middles) // _STRETCHES):
            last_that_fits = np.searchsorted(edges, edges[start] + _STRETCH_SNPS) - 1
            stop = min(last_that_fits, chromosome_ends[chromosome_ends > start][0])
            sample.append(_in_memory(self._stretch(slice(start, stop), people)))
        save_arrays(self.folder / "rates.npz", rates=best_rates(sample, phased=snps.phased))

    def _filter(self, number: int, people: np.ndarray) -> None:
        filtered = filter_stretch(self._stretch(self.snps.chromosomes[number], people), self.rates)
        piece = Piece.of(filtered, phased=self.snps.phased)
        save_arrays(self._piece_path(number, people), **piece._asdict())

    def _chromosome(self, number: int, groups: list[np.ndarray]) -> Chromosome:
        windows = self.snps.chromosomes[number]
        morgans = morgans_of(self.snps, windows)
        haploid = self.snps.haploid[int(self.snps.is_x(windows))]

        def cells(people: np.ndarray) -> Cells:
            piece = Piece(**load_arrays(self._piece_path(number, people)))
            return self.padding.cells(piece, haploid[people], morgans)

        tiles = [Tile(len(people), partial(cells, people)) for people in groups]
        return Chromosome(tiles, morgans, self.padding.n_blocks, self.n_populations)

    def _learn_genome(self) -> None:
        """The sample takes the chromosomes in turn, each with people from another part of the file."""
        tile_cells = self.padding.n_blocks * BLOCK_WINDOWS * self.padding.n_people
        n_wanted = math.ceil(_CALIBRATION_CELLS / tile_cells)
        n_chromosomes = len(self.numbers)
        n_tiles = min(n_wanted, n_chromosomes * len(self.groups))
        groups_of: dict[int, list[np.ndarray]] = {}
        for turn in range(n_tiles):
            group = self.groups[turn * len(self.groups) // n_tiles]
            groups_of.setdefault(turn % n_chromosomes, []).append(group)
        sample = [self._chromosome(number, groups) for number, groups in groups_of.items()]
        save_arrays(self.folder / "genome.npz", **learn_genome(sample)._asdict())

    def _calibrate(self, number: int) -> None:
        chromosome = self._chromosome(number, self.groups)
        blocks = learn_blocks(chromosome, self.genome)

        middle_snps = self.snps.window_snps[self.snps.chromosomes[number]]
        cm = self.snps.markers.cm[self.snps.window_snps]
        genome_cm = genome_length(cm, self.snps.chromosomes)
        summariser = Summariser(self.snps.markers.cm[middle_snps], self.n_populations, genome_cm)
        passes = chromosome.passes(blocks, self.genome.tau)
        for people, (cells, found) in zip(self.groups, passes, strict=True):
            summariser.add(found.posterior, cells, self.files.calls(middle_snps, people))
            codes = encode_emissions(found.emissions)
            save_arrays(self._emissions_path(number, people), codes=codes)
        save_arrays(self._result_path(number), blocks=blocks, **summariser.summary()._asdict())

    def _join(self) -> None:
        self._write_by_person(dense_files.EMISSIONS, np.uint16, self._emissions_path, "codes")
        if self.snps.phased:
            self._write_by_person(
                dense_files.ORIENTATION, np.float16, self._piece_path, "orientation"
            )

        results = [load_arrays(self._result_path(number)) for number in self.numbers]
        blocks = np.stack([result.pop("blocks") for result in results])
        summary = joined([Summary(**result) for result in results])
        learnt = Learnt(self.rates, self.genome, blocks, summary)
        learnt.save(self.files.dense.path(dense_files.LEARNT))

    def _write_by_person(
        self, part: str, dtype: type, path_of: Callable[[int, np.ndarray], Path], name: str
    ) -> None:
        """One file [people, windows, pairs], from the array ``name`` of each job's."""
        shape = (self.snps.n_people, len(self.snps.middles), n_pairs(self.snps))
        with replacing_file(self.files.dense.path(part)) as path, path.open("wb") as file:
            dense_files.write_header(file, dtype, shape)
            for people in self.groups:
                pieces = [load_arrays(path_of(number, people))[name] for number in self.numbers]
                file.write(np.ascontiguousarray(np.moveaxis(np.concatenate(pieces), -1, 0)).data)


def _in_memory(stretch: Stretch) -> Stretch:
    """For a short stretch that will be filtered many times."""
    whole = slice(0, len(stretch.cm))
    return stretch._replace(
        panel=stretch.panel(whole).__getitem__,
        calls=stretch.calls(whole).__getitem__,
        crossings=stretch.crossings(whole).__getitem__,
    )
