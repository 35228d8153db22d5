"""Finding a study's sex chromosomes, from what the user says or else from the labels and calls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.genotypes import one_allele
from jaxmix.data.heterozygosity import heterozygosity
from jaxmix.data.karyotype import (
    AUTOSOME_X,
    HUMAN,
    PLINK_CODES,
    Karyotype,
    has_higher_numbers,
    has_plink_codes,
    has_roman_ten,
)
from jaxmix.data.provenance import Log
from jaxmix.data.sites import natural_order
from jaxmix.io.source import GenotypeFile, chromosome
from jaxmix.io.vcf import Spans

_MARKERS_TO_TRY = 200  # of a chromosome, evenly spread
_PEOPLE_TO_TRY = 1000
# An autosome is well called and rich in heterozygotes. A Y or a mitochondrion is not both.
_LEAST_CALL_RATE = 0.75
_LEAST_SHARE_OF_EXPECTED = 0.5
_LEAST_HETEROZYGOTES = 10
_MOST_SHARE_SINGLE = 0.15  # of the people, for a chromosome not to be the X
_LEAST_SHARE_ON_23 = 0.25  # of the positions of an X, for it to be another file's chromosome 23
_HUMAN_AUTOSOMES = [str(number) for number in range(1, 23)]
_WHOLE_CHROMOSOME = (1, 2**31)

_OTHERWISE = "If that is wrong, name the sex chromosomes with --sex-chromosomes."


def parse_sex_chromosomes(given: str | Sequence[str] | None) -> list[str] | None:
    """The labels that the user gave, which "none" leaves empty; None if nothing was said."""
    if given is None:
        return None
    words = given if isinstance(given, list | tuple) else str(given).split(",")
    labels = [chromosome(str(word).strip()) for word in words]
    if [label.lower() for label in labels] == ["none"]:
        return []
    if not all(labels):
        raise InputError("--sex-chromosomes has an empty label; give none, or labels such as 27,28")
    return labels


def widened(spans: Spans, sex_labels: Sequence[str] | None) -> Spans:
    """A region may name the X as the results do, while the file's index knows its own label."""
    if sex_labels and "X" in spans:
        return {sex_labels[0]: spans["X"], **spans}
    if AUTOSOME_X in spans:
        return {"X": spans[AUTOSOME_X], **spans}
    if sex_labels is None and "23" in spans:  # these two show whether 23 is PLINK's code
        return {"24": _WHOLE_CHROMOSOME, "26": _WHOLE_CHROMOSOME, **spans}
    return spans


class _Evidence:
    """What the calls on chromosomes 23, 24 and 26 show."""

    def __init__(self, source: GenotypeFile) -> None:
        self.source = source
        self.people = np.arange(0, len(source.ids), math.ceil(len(source.ids) / _PEOPLE_TO_TRY))

    def _some_markers(self, label: str) -> np.ndarray:
        numbers = np.flatnonzero(self.source.markers.chrom == label)
        return numbers[:: max(math.ceil(len(numbers) / _MARKERS_TO_TRY), 1)]

    def is_autosome(self, label: str) -> bool | None:
        """None if the chromosome is absent, or its calls are too few to tell."""
        numbers = self._some_markers(label)
        if not len(numbers):
            return None
        calls = self.source.calls(numbers, self.people)
        found = heterozygosity(self.source.markers.take(numbers), calls)

        written_single = 2 * one_allele(calls).sum(axis=1) > found.n_called
        single = written_single | (found.like_one_copy & found.telling)
        if single.mean() > _MOST_SHARE_SINGLE:
            return False
        if found.expected.sum() * _LEAST_SHARE_OF_EXPECTED < _LEAST_HETEROZYGOTES:
            return None
        well_called = found.n_called.mean() >= _LEAST_CALL_RATE * len(numbers)
        varied = found.observed.sum() >= _LEAST_SHARE_OF_EXPECTED * found.expected.sum()
        return bool(well_called and varied)

    def _ordinary_is_outbred(self, labels: set[str]) -> bool | None:
        """Whether a chromosome that is surely an autosome looks like one. An inbred's does not."""
        ordinary = [label for label in _HUMAN_AUTOSOMES if label in labels]
        return self.is_autosome(ordinary[0]) if ordinary else None

    def shows_23_to_be_x(self, labels: set[str]) -> bool:
        return self.is_autosome("23") is False and self._ordinary_is_outbred(labels) is True

    def cannot_tell(self, labels: set[str]) -> bool:
        """Among haploids or inbred lines, a 24 that everyone has may be a Y or an autosome."""
        if "24" not in labels or self._ordinary_is_outbred(labels) is not False:
            return False
        calls = self.source.calls(self._some_markers("24"), self.people)
        return bool((calls[..., 0] >= 0).mean() >= _LEAST_CALL_RATE)

    def denies_plink_codes(self, labels: set[str]) -> bool:
        """A 23 that looks like an autosome is not enough alone, since everyone may be female."""
        witnesses = labels & {"24", "26"}
        if "X" in labels:
            witnesses |= labels & {"23"}
        if not witnesses:
            return False
        verdicts = {label: self.is_autosome(label) for label in ("23", "24", "26")}
        return False not in verdicts.values() and any(verdicts[label] for label in witnesses)


def find_karyotype(source: GenotypeFile, sex_labels: Sequence[str] | None, log: Log) -> Karyotype:
    """``source`` still has the file's own labels."""
    labels = set(source.markers.chrom.tolist())
    if source.markers.bp is None:
        return _of_table(source, sex_labels)
    if sex_labels is not None:
        return _as_given(sex_labels, labels, source.path, log)
    # A file of one chromosome, or the part of one that an index gives, still declares the rest.
    declared = source.declared_chromosomes
    if "X" in labels and has_roman_ten(labels | declared):
        log.warn(
            f"{source.path}: the chromosomes have Roman numerals, so X is read as the tenth "
            f"autosome, and is named {AUTOSOME_X}. {_OTHERWISE}"
        )
        return Karyotype.with_autosomes({"X"})

    codes = sorted(labels.intersection(PLINK_CODES))
    evidence = _Evidence(source)
    if has_higher_numbers(labels | declared):
        # Some arrays put unplaced markers under a number such as 99, which a species would reach
        # only through 27.
        if (labels | declared).isdisjoint({"X", "27"}) and evidence.shows_23_to_be_x(labels):
            log.warn(
                f"{source.path}: chromosomes {some(codes)} are read as PLINK's codes for the human "
                f"X, Y, XY and MT, though there are higher numbers, since many people have one "
                f"copy of 23. {_OTHERWISE}"
            )
            return Karyotype(PLINK_CODES)
    elif has_plink_codes(labels):
        if not evidence.denies_plink_codes(labels):
            if evidence.cannot_tell(labels):
                log.warn(
                    f"{source.path}: chromosomes {some(codes)} are read as PLINK's codes for the "
                    "human X, Y, XY and MT, which calls with no heterozygotes cannot confirm. If "
                    "they are autosomes, give --sex-chromosomes none."
                )
            return HUMAN
        log.warn(
            f"{source.path}: chromosomes {some(codes)} are read as autosomes, and not as PLINK's "
            f"codes for the human X, Y, XY and MT, since their calls are like an autosome's. "
            f"{_OTHERWISE}"
        )
    return Karyotype.with_autosomes(codes)


def _of_table(source: GenotypeFile, sex_labels: Sequence[str] | None) -> Karyotype:
    """An ADMIXMAP or STRUCTURE table has its chromosomes from a locus file or from a map."""
    if sex_labels is None:
        return HUMAN
    if source.mapped:
        raise InputError(
            "--sex-chromosomes is not for a table with a locus file, or with distances of its own; "
            "label the sex chromosome X in the locus file, and no other",
            source.path,
        )
    return Karyotype.as_given(sex_labels, ["X", *PLINK_CODES])


def _as_given(sex_labels: Sequence[str], labels: set[str], path: str, log: Log) -> Karyotype:
    if sex_labels and sex_labels[0] not in labels:
        log.warn(
            f"{path} has no marker on {sex_labels[0]}, which --sex-chromosomes gives first, for the "
            "X; its chromosomes are "
            f"{some(sorted(labels, key=natural_order), 40)}."
        )
    return Karyotype.as_given(sex_labels, labels)


def refuse_x_that_is_an_autosome(ours: Markers, theirs: Markers, path: str) -> None:
    """A study that ends at 23 passes for human, where a reference with more chromosomes does not."""
    if ours.bp is None or theirs.bp is None:
        return
    on_23 = theirs.chrom == "23"
    x_positions = ours.bp[ours.chrom == "X"]
    n_on_23 = np.isin(x_positions, theirs.bp[on_23]).sum()
    n_on_x = np.isin(x_positions, theirs.bp[theirs.chrom == "X"]).sum()
    if n_on_23 > max(n_on_x, _LEAST_SHARE_ON_23 * len(x_positions)):
        raise InputError(
            "chromosome 23 is an autosome here, but the study's was read as PLINK's code for the "
            "human X; name the sex chromosomes with --sex-chromosomes, or give it as none",
            path,
        )


def _relabelled_markers(markers: Markers, karyotype: Karyotype) -> Markers:
    chrom = karyotype.relabel(markers.chrom)
    names = markers.names.copy()
    assert markers.bp is not None
    for j in np.flatnonzero(chrom == "23"):
        if names[j] == f"X:{markers.bp[j]}":  # it has no ID, and 23 was expected to be the X
            names[j] = f"23:{markers.bp[j]}"
    return replace(markers, chrom=chrom, names=names)


def relabelled(source: GenotypeFile, karyotype: Karyotype, log: Log) -> GenotypeFile:
    """The file with its chromosomes, and its sexes, as jaxmix names them."""
    if source.markers.bp is not None:
        source = replace(source, markers=_relabelled_markers(source.markers, karyotype))
    if karyotype.single_in_females:
        log.warn(
            'The Z is fitted and named as the X, so from here on "male" stands for the sex that has '
            'one copy of it, the females, and "female" for the males.'
        )
    return replace(source, sex=karyotype.sex_codes(source.sex))
