"""Calls that cannot be what they seem, which are watched for as any genotype file is read.

Calls are int8 [markers, people, 2].
"""

from __future__ import annotations

import math

import numpy as np

from jaxmix.data import HAPLOID, MISSING
from jaxmix.data.errors import counted, some
from jaxmix.data.genotypes import split_calls
from jaxmix.data.provenance import Log

# What a reader puts in the place of an allele that it does not believe. ``CallWatch`` counts
# these among the people who are kept, and makes them missing.
NO_READS = -3
PLACEHOLDER = -4

_MARKERS_WATCHED = 2000  # at least so many, evenly spread, are searched for absent homozygotes
_ABSENT_SHARE = 0.05  # of the homozygotes expected
_LEAST_SHARE_MISSING = 0.1
_LEAST_EXPECTED_IN_ALL = 30  # homozygotes, for their absence to be no chance
_LEAST_EXPECTED_IN_ONE = 2  # for a person to be suspected
_LEAST_EVIDENCE = 10  # against chance, for all those suspected, as a log probability
_LEAST_OF_EACH_KIND = 10  # of the calls with ALT, for it to be odd that none is without

_VARIANTS_ONLY = (
    "That is what merging files of variants only gives, and it biases ancestry badly. Call the "
    "genotypes jointly; or, where every site was covered, merge with bcftools merge --missing-to-ref."
)


class CallWatch:
    """Is shown every block of one pass over a file, and then warns of what it saw."""

    def __init__(self, path: str, ids: np.ndarray, n_markers: int) -> None:
        self._path = path
        self._ids = ids
        self._step = max(n_markers // _MARKERS_WATCHED, 1)
        self._disbelieved = {code: np.zeros(len(ids), np.int64) for code in (NO_READS, PLACEHOLDER)}

        self._n_watched = 0
        # For each person, over the markers that are watched.
        self._missing = np.zeros(len(ids), np.int64)
        self._ref_homozygotes = np.zeros(len(ids), np.int64)
        self._expected_ref_homozygotes = np.zeros(len(ids))
        # Over everyone. PLINK may have made either allele REF, so these are of the rarer one.
        self._rarer_homozygotes = 0
        self._expected_rarer_homozygotes = 0.0
        # Over everyone, with the haploid calls.
        self._only_ref = 0
        self._only_alt = 0
        self._heterozygotes = 0

    def add(self, places: np.ndarray, calls: np.ndarray) -> None:
        """Make missing in place the calls that are not believed."""
        if calls.min() < HAPLOID:
            self._clear_disbelieved(calls)
        watched = calls if self._step == 1 else calls[places % self._step == 0]
        if len(watched):
            self._count_homozygotes(watched)

    def _clear_disbelieved(self, calls: np.ndarray) -> None:
        first, second = split_calls(calls)
        lowest = np.minimum(first, second)
        for code, counts in self._disbelieved.items():
            counts += (lowest == code).sum(axis=0)
        disbelieved = lowest < HAPLOID
        calls[disbelieved, 0] = MISSING
        calls[disbelieved & (second != HAPLOID), 1] = MISSING

    def _count_homozygotes(self, calls: np.ndarray) -> None:
        first, second = split_calls(calls)
        called = (first >= 0) & (second >= 0)
        ref_homozygous = (first == 0) & (second == 0)
        self._n_watched += len(calls)
        self._missing += (first < 0).sum(axis=0)
        self._ref_homozygotes += ref_homozygous.sum(axis=0)
        alike = (first == second) | (second == HAPLOID)
        self._only_ref += int(np.count_nonzero(alike & (first == 0)))
        self._only_alt += int(np.count_nonzero(alike & (first > 0)))
        self._heterozygotes += int(np.count_nonzero(called & ~alike))

        n_called = called.sum(axis=1)
        n_ref = ref_homozygous.sum(axis=1)
        n_other = ((first > 0) & (second > 0)).sum(axis=1)
        ref_freq = (n_called + n_ref - n_other) / np.maximum(2 * n_called, 1)
        self._expected_ref_homozygotes += np.square(ref_freq, dtype=np.float32) @ called
        self._rarer_homozygotes += np.minimum(n_ref, n_other).sum()
        # Two gametes are drawn without replacement, so that a lone heterozygote expects none.
        n_rarer = 2 * n_called * np.minimum(ref_freq, 1 - ref_freq)
        pairs = n_rarer * (n_rarer - 1) / np.maximum(4 * n_called - 2, 1)
        self._expected_rarer_homozygotes += pairs.sum()

    def warn(self, log: Log) -> None:
        causes = {
            NO_READS: "for resting on no reads (their DP, AD or PL is 0)",
            PLACEHOLDER: "for having an allele such as <NON_REF> or *, which names no sequence",
        }
        for code, counts in self._disbelieved.items():
            if counts.any():
                log.suspect(
                    f"{self._path}: taken as missing, {causes[code]}: "
                    f"{counted(counts.sum(), 'call')} of {some(self._ids[counts > 0])}."
                )
        if self._n_watched:
            self._warn_of_variants_only(log)

    def _warn_of_variants_only(self, log: Log) -> None:
        share_missing = self._missing / self._n_watched
        never_ref = self._only_ref == 0 and self._only_alt >= _LEAST_OF_EACH_KIND
        expected = self._expected_rarer_homozygotes
        too_few = (
            expected >= _LEAST_EXPECTED_IN_ALL
            and self._rarer_homozygotes <= _ABSENT_SHARE * expected
        )
        if share_missing.mean() >= _LEAST_SHARE_MISSING and (never_ref or too_few):
            log.suspect(
                f"{self._path}: next to no call is 0/0, homozygous for the reference allele, while "
                f"{share_missing.mean():.0%} are missing. {_VARIANTS_ONLY}"
            )
        elif len(self._ids) == 1 and never_ref and self._heterozygotes >= _LEAST_OF_EACH_KIND:
            log.suspect(
                f"{self._path}: no call of {self._ids[0]} is 0/0, homozygous for the reference "
                "allele. If the file lists variants only, that biases ancestry badly; call every "
                "site, whether it varies or not."
            )
        elif (absent := self._lack_ref_homozygotes(share_missing)).any():
            log.suspect(
                f"{self._path}: no call of {some(self._ids[absent])} is 0/0, homozygous for the "
                f"reference allele, while {share_missing[absent].mean():.0%} of theirs are "
                f"missing. {_VARIANTS_ONLY}"
            )

    def _lack_ref_homozygotes(self, share_missing: np.ndarray) -> np.ndarray:
        """Marks those who have missing calls in place of them, if chance cannot explain it."""
        has_some = self._ref_homozygotes > 0
        # Ancestry can also leave someone with none, but gives no more missing calls than others have.
        usual_missing = np.median(share_missing[has_some]) if has_some.any() else 0
        suspected = (
            ~has_some
            & (share_missing >= usual_missing + _LEAST_SHARE_MISSING)
            & (self._expected_ref_homozygotes >= _LEAST_EXPECTED_IN_ONE)
        )
        # Of many people, some may lack them by chance.
        log_n_groups = math.log(math.comb(len(self._ids), int(suspected.sum())))
        evidence = self._expected_ref_homozygotes[suspected].sum() - log_n_groups
        return suspected & (evidence >= _LEAST_EVIDENCE)
