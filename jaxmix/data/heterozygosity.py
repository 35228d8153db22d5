"""What a lack of heterozygotes shows: a single X, a sex chromosome that is not named, or inbreeding.

Calls are int8 [people, markers, 2].
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxmix.data.errors import counted, some
from jaxmix.data.genotypes import Genotypes, split_calls
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log
from jaxmix.data.sites import runs

# Arrays call a few of a male's X genotypes heterozygous by error. Above this share he is no male.
MAX_MALE_HETEROZYGOSITY = 0.02

# Whoever has less than this share of the heterozygotes expected of two copies lacks them.
_LACKING_SHARE = 0.2
# Ancestry can leave a person fewer heterozygotes than the study's allele frequencies promise.
_ANCESTRY_ALLOWANCE = 0.75
# Markers that lie close together do not speak independently, so a log probability is held to this.
_MOST_EVIDENCE_A_CM = 0.5
_TELLING_CHANCE = 0.05  # of one person's lack of heterozygotes
_FALSE_ALARM_CHANCE = 0.01  # in a study

_MARKERS_A_CHROMOSOME = 200  # about so many, evenly spread, are looked at
_MOST_CHROMOSOMES = 200  # are looked at; each unlinked marker has its own
_LEAST_SHARE_OF_ONE_SEX = 0.15  # of the people, to show a sex chromosome
_LEAST_CHROMOSOMES = 3  # for one to stand out from the rest
_INBRED_SHARE = 0.1  # of the heterozygotes expected in a whole study
_LEAST_EXPECTED = 100  # heterozygotes, for that share to mean anything

_WRITE_THEM_HAPLOID = (
    "The model takes a person's two gametes as independent, so its tests are then too bold. Write "
    "inbred lines haploid, with one allele a call."
)


class Heterozygosity(NamedTuple):
    """Each person's calls on one stretch of the genome."""

    n_called: np.ndarray
    observed: np.ndarray  # heterozygotes
    expected: np.ndarray  # of someone who has two copies
    chance_of_none: np.ndarray  # for someone who has two copies

    @property
    def lacking(self) -> np.ndarray:
        """Marks those with far fewer heterozygotes than two copies would give."""
        return (self.n_called > 0) & (self.observed <= _LACKING_SHARE * self.expected)

    @property
    def like_one_copy(self) -> np.ndarray:
        """Marks those whose heterozygotes, if any, could all be miscalls."""
        return self.lacking & (self.observed <= MAX_MALE_HETEROZYGOSITY * self.n_called)

    @property
    def telling(self) -> np.ndarray:
        """Marks those who have enough calls for a lack of heterozygotes to mean something."""
        return self.chance_of_none < _TELLING_CHANCE

    @property
    def beyond_anyones_chance(self) -> np.ndarray:
        """Marks those whose lack of heterozygotes would stand out even among all these people."""
        return self.chance_of_none < _FALSE_ALARM_CHANCE / len(self.chance_of_none)

    def beyond_chance(self, among: np.ndarray, background: float) -> bool:
        """Whether more of these people look like one copy than chance explains, if all have two.

        ``background`` is how often people look so on a chromosome of which they have two copies.
        """
        count = (among & self.like_one_copy & self.telling).sum()
        if not count:
            return False
        mean = np.maximum(self.chance_of_none[among & self.telling], background).sum()
        # Of rare and independent events, k or more happen with a chance below mean^k / k!.
        log_chance = count * math.log(max(mean, 1e-300)) - math.lgamma(count + 1)
        return bool(log_chance < math.log(_FALSE_ALARM_CHANCE))


def _length_cm(markers: Markers) -> float:
    """A panel's markers are not on the map, and a Mb then counts as a cM."""
    positions = markers.cm
    if np.isnan(positions).any() and markers.bp is not None:
        positions = markers.bp / 1e6
    stretches = runs(markers.chrom)
    # Each chromosome counts for something, since unlinked markers each have their own.
    return sum(np.ptp(positions[run]) + 1 / _MOST_EVIDENCE_A_CM for run in stretches)


def heterozygosity(
    markers: Markers, calls: np.ndarray, rates: np.ndarray | None = None
) -> Heterozygosity:
    """``rates`` are the markers' chances of a heterozygote; by default, from these calls' alleles."""
    first, second = split_calls(np.ascontiguousarray(calls))
    called = first >= 0
    if rates is None:
        gametes = called.sum(axis=0) + (second >= 0).sum(axis=0)
        freq = ((first == 0).sum(axis=0) + (second == 0).sum(axis=0)) / np.maximum(gametes, 1)
        rates = 2 * freq * (1 - freq)
    observed = (called & (second >= 0) & (first != second)).sum(axis=1)

    # The chance of no heterozygote is the product of 1 - rate over a person's calls.
    weights = np.stack([rates, -np.log1p(-_ANCESTRY_ALLOWANCE * rates)], axis=1)
    expected, evidence = (called.astype(np.float32) @ weights.astype(np.float32)).astype(float).T
    evidence = np.minimum(evidence, _MOST_EVIDENCE_A_CM * _length_cm(markers))
    return Heterozygosity(called.sum(axis=1), observed, expected, np.exp(-evidence))


def _spread_over_autosomes(markers: Markers) -> dict[str, np.ndarray]:
    """The places of some markers of each autosome."""
    longest = sorted(runs(markers.chrom), key=lambda run: run.start - run.stop)[:_MOST_CHROMOSOMES]
    places = {}
    for run in sorted(longest, key=lambda run: run.start):
        step = math.ceil((run.stop - run.start) / _MARKERS_A_CHROMOSOME)
        places[str(markers.chrom[run.start])] = np.arange(run.start, run.stop, step)
    places.pop("X", None)
    return places


class Autosomes:
    """The heterozygotes on each autosome, of the people who are written with two alleles."""

    def __init__(self, markers: Markers, calls: np.ndarray, haploid: np.ndarray) -> None:
        self._diploid = ~haploid
        self._by_label = {}
        for label, places in _spread_over_autosomes(markers).items():
            self._by_label[label] = heterozygosity(markers.take(places), calls[:, places])

    def _excess(self, label: str) -> float | None:
        """The share of people who look like one copy, less chance; None if markers are too few."""
        found = self._by_label[label]
        judged = self._diploid & found.telling
        if not judged.any():
            return None
        return max(found.like_one_copy[judged].mean() - found.chance_of_none[judged].mean(), 0.0)

    def _excesses(self) -> dict[str, float]:
        excesses = {label: self._excess(label) for label in self._by_label}
        return {label: share for label, share in excesses.items() if share is not None}

    def background(self) -> float:
        """How often two copies look like one here, as in a cross typed at fixed differences."""
        excesses = list(self._excesses().values())
        return float(np.mean(excesses)) if excesses else 0.0

    def warn(self, log: Log) -> None:
        """Of a study of inbred lines, or else of an autosome that looks like a sex chromosome."""
        if self.all_inbred():
            observed, expected = self._totals()
            log.warn(
                f"Heterozygotes are all but absent: {observed:,} in the calls that were examined, "
                f"where {expected:,.0f} are expected. {_WRITE_THEM_HAPLOID}"
            )
        else:
            self._warn_of_sex_chromosome(log)

    def _totals(self) -> tuple[int, float]:
        found = self._by_label.values()
        observed = sum(each.observed[self._diploid].sum() for each in found)
        return observed, sum(each.expected[self._diploid].sum() for each in found)

    def all_inbred(self) -> bool:
        observed, expected = self._totals()
        return expected >= _LEAST_EXPECTED and observed < _INBRED_SHARE * expected

    def _warn_of_sex_chromosome(self, log: Log) -> None:
        excesses = self._excesses()
        if len(excesses) < _LEAST_CHROMOSOMES:
            return
        label = max(excesses, key=excesses.__getitem__)
        share = excesses.pop(label)
        elsewhere = max(excesses.values())
        found = self._by_label[label]
        if share >= _LEAST_SHARE_OF_ONE_SEX and found.beyond_chance(self._diploid, elsewhere):
            people = counted(found.like_one_copy[self._diploid].sum(), "person", "people")
            log.warn(
                f"Chromosome {label} is read as an autosome, but {people} have no heterozygote on "
                f"it. If it is a sex chromosome, give --sex-chromosomes {label}."
            )


def warn_of_inbred_people(genotypes: Genotypes, source_freqs: np.ndarray, log: Log) -> None:
    """Name those who have fewer heterozygotes than any ancestry would give them.

    ``source_freqs`` [markers, populations] are the frequencies of one allele of each marker.
    """
    markers = genotypes.markers
    spread = list(_spread_over_autosomes(markers).values())
    if not spread:
        return
    places = np.concatenate(spread)
    calls = genotypes.calls[:, places]
    haploid = calls[..., 1].max(axis=1) < 0
    # Gametes of two ancestries differ at least as often as those of the less varied of the two.
    least_rates = (2 * source_freqs * (1 - source_freqs))[places].min(axis=1)
    found = heterozygosity(markers.take(places), calls, least_rates)
    # A fifth of what is expected is about as likely as none would be with half of the markers.
    with_half_the_markers = found._replace(chance_of_none=np.sqrt(found.chance_of_none))
    absent = (found.observed == 0) & found.beyond_anyones_chance
    scarce = found.lacking & with_half_the_markers.beyond_anyones_chance
    inbred = ~haploid & (absent | scarce)
    if inbred.any() and not Autosomes(markers, genotypes.calls, haploid).all_inbred():
        log.warn(
            f"Heterozygotes are all but absent in {some(genotypes.ids[inbred])}, whatever their "
            f"ancestry. {_WRITE_THEM_HAPLOID}"
        )
