"""What a lack of heterozygotes shows: a single X, a sex chromosome that is not named, or inbreeding.

Calls are int8 [people, markers, 2].
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from jaxmix.data.errors import counted, some
from jaxmix.data.genotypes import FEMALE, MALE, Genotypes, split_calls
from jaxmix.data.karyotype import as_in_files
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log
from jaxmix.data.sites import runs

# Arrays call a few of a male's X genotypes heterozygous by error. Above this share he is no male.
MAX_MALE_HETEROZYGOSITY = 0.02

# Whoever has less than this share of the heterozygotes expected of two copies lacks them.
_LACKING_SHARE = 0.2
# A stretch of one ancestry has fewer heterozygotes than the study's allele frequencies promise. The
# *allowance* is the least share of them that two copies are counted on to have.
USUAL_ALLOWANCE = 0.75
LEAST_ALLOWANCE = 0.05
_ALLOWANCE_SDS = 2.5  # below the mean, of how that share varies
# Markers that lie close together do not speak independently, so a log probability is held to this.
_MOST_EVIDENCE_A_CM = 0.5
_TELLING_CHANCE = 0.05  # of one person's lack of heterozygotes
_FALSE_ALARM_CHANCE = 0.01  # in a study
_LEAST_PEOPLE = 5  # for their allele frequencies to say what to expect

_MARKERS_A_CHROMOSOME = 200  # about so many, evenly spread, are looked at
_MOST_CHROMOSOMES = 200  # are looked at; each unlinked marker has its own
_LEAST_SHARE_OF_ONE_SEX = 0.15  # of the people, to show a sex chromosome
_LEAST_CHROMOSOMES = 3  # for one to stand out from the rest
_INBRED_SHARE = 0.1  # of the heterozygotes expected in a whole study
_LEAST_EXPECTED = 100  # heterozygotes, for that share to mean anything
_LEAST_EXPECTED_IN_ONE_SEX = 15  # heterozygotes, for their absence to show a sex chromosome
_PEOPLE_A_BATCH = 1000
_PEOPLE_COMPARED = 100  # at most so many, evenly spread, are compared with each other
_CLOSEST_PAIRS = 0.1  # this share of all pairs is taken to be of one population

_WRITE_THEM_HAPLOID = (
    "The model takes a person's two gametes as independent, so its tests are then too bold. Write "
    "inbred lines haploid, with one allele a call."
)


class Heterozygosity(NamedTuple):
    """Each person's calls on one stretch of the genome."""

    n_called: np.ndarray
    observed: np.ndarray  # heterozygotes
    expected: np.ndarray  # of someone who has two copies
    variance: np.ndarray  # of that number, by chance alone
    most_evidence: float  # that a stretch of this length can give, as a log probability
    allowance: float

    @property
    def chance_of_none(self) -> np.ndarray:
        """For someone who has two copies."""
        # It is the product of 1 - allowance * rate over the markers, whose logarithm is minus the
        # sum of allowance * rate + (allowance * rate)^2 / 2 and smaller terms.
        squared_rates = self.expected - self.variance
        evidence = self.allowance * self.expected + self.allowance**2 * squared_rates / 2
        return np.exp(-np.minimum(evidence, self.most_evidence))

    @property
    def lacking(self) -> np.ndarray:
        """Marks those with far fewer heterozygotes than two copies would give."""
        return (self.n_called > 0) & (self.observed <= _LACKING_SHARE * self.expected)

    @property
    def like_one_copy(self) -> np.ndarray:
        """Marks those whose heterozygotes, if any, could all be miscalls."""
        few = (self.n_called > 0) & (self.observed <= MAX_MALE_HETEROZYGOSITY * self.n_called)
        if len(few) < _LEAST_PEOPLE:
            return few
        return few & self.lacking  # among rare variants, two copies give few heterozygotes too

    @property
    def lone_miscall(self) -> np.ndarray:
        """Marks those with one heterozygote where two copies would give many."""
        return (self.observed == 1) & self.lacking

    @property
    def telling(self) -> np.ndarray:
        """Marks those who have enough calls for a lack of heterozygotes to mean something."""
        return self.chance_of_none < _TELLING_CHANCE

    @property
    def beyond_anyones_chance(self) -> np.ndarray:
        """Marks those whose lack of heterozygotes would stand out even among all these people."""
        return self.chance_of_none < _FALSE_ALARM_CHANCE / len(self.chance_of_none)

    def beyond_chance(self, among: np.ndarray) -> bool:
        """Whether more of these people look like one copy than chance explains, if all have two."""
        count = (among & self.like_one_copy & self.telling).sum()
        if not count:
            return False
        mean = self.chance_of_none[among & self.telling].sum()
        # Of rare and independent events, k or more happen with a chance below mean^k / k!.
        log_chance = count * math.log(max(mean, 1e-300)) - math.lgamma(count + 1)
        return bool(log_chance < math.log(_FALSE_ALARM_CHANCE))


def _length_cm(markers: Markers) -> float:
    """For markers that are not yet on a map, whose cM are NaN or a bim file's 0, a Mb counts as one."""
    positions = markers.cm
    is_unmapped = np.isnan(positions).any() or not positions.any()
    if is_unmapped and markers.bp is not None:
        positions = markers.bp / 1e6
    stretches = runs(markers.chrom)
    # Each chromosome counts for something, since unlinked markers each have their own.
    return sum(np.ptp(positions[run]) + 1 / _MOST_EVIDENCE_A_CM for run in stretches)


def heterozygosity(
    markers: Markers,
    calls: np.ndarray,
    rates: np.ndarray | None = None,
    allowance: float = USUAL_ALLOWANCE,
) -> Heterozygosity:
    """``rates`` are the markers' chances of a heterozygote; by default, from these calls' alleles."""
    first, second = split_calls(np.ascontiguousarray(calls))
    called = first >= 0
    if rates is None:
        gametes = called.sum(axis=0) + (second >= 0).sum(axis=0)
        freq = ((first == 0).sum(axis=0) + (second == 0).sum(axis=0)) / np.maximum(gametes, 1)
        rates = 2 * freq * (1 - freq)
    observed = (called & (second >= 0) & (first != second)).sum(axis=1)

    moments = np.stack([rates, rates * (1 - rates)], axis=1).astype(np.float32)
    expected, variance = (called.astype(np.float32) @ moments).astype(float).T
    most_evidence = _MOST_EVIDENCE_A_CM * _length_cm(markers)
    return Heterozygosity(
        called.sum(axis=1), observed, expected, variance, most_evidence, allowance
    )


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
        self._calls = calls
        self._places = _spread_over_autosomes(markers)
        self._by_label = {}
        for label, places in self._places.items():
            self._by_label[label] = heterozygosity(markers.take(places), calls[:, places])

    def allowance(self, but: str | None = None) -> float:
        """From how the share of the expected heterozygotes varies among people and chromosomes."""
        found = [each for label, each in self._by_label.items() if label != but]
        if not found:
            return USUAL_ALLOWANCE
        observed, expected, variance = np.concatenate(
            [
                np.stack([each.observed, each.expected, each.variance])[:, self._diploid]
                for each in found
            ],
            axis=1,
        )
        if not expected.any():
            return USUAL_ALLOWANCE
        mean = observed.sum() / expected.sum()
        beyond_chance = np.square(observed - mean * expected).sum() - mean * variance.sum()
        spread = math.sqrt(max(beyond_chance, 0) / np.square(expected).sum())
        return float(np.clip(mean - _ALLOWANCE_SDS * spread, LEAST_ALLOWANCE, USUAL_ALLOWANCE))

    def warn(self, sex: np.ndarray, log: Log) -> None:
        """Of a study of inbred lines, or else of an autosome that looks like a sex chromosome."""
        if self.all_inbred():
            observed, expected = self._totals()
            log.warn(
                f"Heterozygotes are all but absent: {observed:,} in the calls that were examined, "
                f"where {expected:,.0f} are expected. {_WRITE_THEM_HAPLOID}"
            )
        else:
            self._warn_of_sex_chromosome(sex, log)

    def _totals(self) -> tuple[int, float]:
        found = self._by_label.values()
        observed = sum(each.observed[self._diploid].sum() for each in found)
        return observed, sum(each.expected[self._diploid].sum() for each in found)

    def all_inbred(self) -> bool:
        observed, expected = self._totals()
        if expected < _LEAST_EXPECTED or observed >= _INBRED_SHARE * expected:
            return False
        # Unadmixed people at fixed differences lack heterozygotes too, but a gamete of theirs is as
        # like their neighbours' as their own other one.
        n_called = sum(each.n_called[self._diploid].sum() for each in self._by_label.values())
        return bool(2 * observed / n_called < self._difference_of_close_people())

    def _difference_of_close_people(self) -> float:
        """The share of markers at which gametes of two people of one population differ."""
        people = np.flatnonzero(self._diploid)
        people = people[:: math.ceil(len(people) / _PEOPLE_COMPARED)]
        places = np.concatenate(list(self._places.values()))
        gametes = self._calls[people[:, None], places, 0]
        is_ref = (gametes == 0).astype(np.float32)
        is_other = (gametes > 0).astype(np.float32)
        n_different = is_ref @ is_other.T + is_other @ is_ref.T
        n_compared = (is_ref + is_other) @ (is_ref + is_other).T
        pairs = np.triu(n_compared > 0, 1)
        if not pairs.any():
            return 0.0
        return float(np.quantile(n_different[pairs] / n_compared[pairs], _CLOSEST_PAIRS))

    def _homozygous_in_one_sex(self, sex: np.ndarray) -> tuple[str, int] | None:
        """The one autosome, if any, that is so in only one stated sex; and that sex's number."""
        sexes = [self._diploid & (sex == code) for code in (MALE, FEMALE)]
        suspects = []
        for label, found in self._by_label.items():
            observed = np.array([found.observed[people].sum() for people in sexes])
            expected = np.array([found.expected[people].sum() for people in sexes])
            if expected.min() < _LEAST_EXPECTED_IN_ONE_SEX:
                continue
            shares = observed / expected
            if observed.min() == 0 and shares.max() >= USUAL_ALLOWANCE:
                suspects.append((label, int(sexes[shares.argmin()].sum())))
        return suspects[0] if len(suspects) == 1 else None

    def _warn_of_sex_chromosome(self, sex: np.ndarray, log: Log) -> None:
        if len(self._by_label) < _LEAST_CHROMOSOMES or not self._diploid.any():
            return
        suspect = self._homozygous_in_many() or self._homozygous_in_one_sex(sex)
        if suspect is not None:
            label, n_people = as_in_files(suspect[0]), suspect[1]
            people = counted(n_people, "person", "people")
            log.warn(
                f"Chromosome {label} is read as an autosome, but {people} have no heterozygote on "
                f"it. If it is a sex chromosome, give --sex-chromosomes {label}."
            )

    def _homozygous_in_many(self) -> tuple[str, int] | None:
        """The autosome, if any, that is so in more people than by chance; and their number."""
        counts = {
            label: (self._diploid & found.like_one_copy & found.telling).sum()
            for label, found in self._by_label.items()
        }
        label = max(counts, key=counts.__getitem__)
        if counts[label] < _LEAST_SHARE_OF_ONE_SEX * self._diploid.sum():
            return None
        found = self._by_label[label]._replace(allowance=self.allowance(but=label))
        return (label, counts[label]) if found.beyond_chance(self._diploid) else None


def _in_batches(
    genotypes: Genotypes, places: np.ndarray, rates: np.ndarray
) -> tuple[Heterozygosity, np.ndarray]:
    """``heterozygosity`` at these markers, and who is haploid at all of them.

    People are taken a batch at a time, since counting needs several times the calls' memory.
    """
    markers = genotypes.markers.take(places)
    found = []
    haploid = []
    for start in range(0, len(genotypes), _PEOPLE_A_BATCH):
        calls = genotypes.calls[start : start + _PEOPLE_A_BATCH].take(places, axis=1)
        found.append(heterozygosity(markers, calls, rates))
        haploid.append(calls[..., 1].max(axis=1) < 0)
    by_person: dict[str, Any] = {
        name: np.concatenate([getattr(batch, name) for batch in found])
        for name in ("n_called", "observed", "expected", "variance")
    }
    return found[0]._replace(**by_person), np.concatenate(haploid)


def warn_of_inbred_people(genotypes: Genotypes, source_freqs: np.ndarray, log: Log) -> None:
    """Name those who have fewer heterozygotes than any ancestry would give them.

    ``source_freqs`` [markers, populations] are the frequencies of one allele of each marker.
    """
    markers = genotypes.markers
    spread = list(_spread_over_autosomes(markers).values())
    if not spread:
        return
    places = np.concatenate(spread)
    # Gametes of two ancestries differ at least as often as those of the less varied of the two.
    least_rates = (2 * source_freqs * (1 - source_freqs))[places].min(axis=1)
    found, haploid = _in_batches(genotypes, places, least_rates)
    # A fifth of what is expected is about as likely as none would be with half of the markers.
    with_half_the_markers = found._replace(allowance=found.allowance / 2)
    absent = (found.observed == 0) & found.beyond_anyones_chance
    scarce = found.lacking & with_half_the_markers.beyond_anyones_chance
    inbred = ~haploid & (absent | scarce)
    if inbred.any() and not Autosomes(markers, genotypes.calls, haploid).all_inbred():
        log.warn(
            f"Heterozygotes are all but absent in {some(genotypes.ids[inbred])}, whatever their "
            f"ancestry. {_WRITE_THEM_HAPLOID}"
        )
