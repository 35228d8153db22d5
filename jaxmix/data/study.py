"""Everything a fit needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import arrays
from jaxmix.data.checks import checked_against_freqs
from jaxmix.data.dense import DenseData
from jaxmix.data.errors import counted, some
from jaxmix.data.freqs import KIND_IN_WORDS, FreqPrior
from jaxmix.data.genotypes import Genotypes
from jaxmix.data.markers import Loci
from jaxmix.data.provenance import Provenance
from jaxmix.data.traits import Traits


@dataclass(frozen=True, eq=False)
class Study:
    """Genotypes, what is known of the allele frequencies, and traits: all that ``fit`` needs.

    Make one with ``read_study`` or ``Study.from_arrays``, which check the input, or take that of
    ``simulate_study``. Everything downstream trusts its arrays, so do not change them in place.

    Attributes:
        genotypes: the people's ``ids`` and ``sex``, the ``markers``, and the ``calls``.
        freqs: the ancestries, and their allele frequencies or a prior on them.
        traits: the ``outcomes`` and ``covariates``, in the order of the people.
        dense: None, unless the study was read with ``dense=True``. Then it says where all its SNPs
            are on disk, and each marker of ``genotypes`` is the middle SNP of a window.

    Example:
        >>> study
        Study of 200 people
          loci:        60 (60 markers) on 3 chromosomes
          ancestries:  AFR, EUR
          frequencies: Dirichlet prior
          outcomes:    case (binary)
          covariates:  x1
          warnings:    0
        >>> study.genotypes.calls.shape
        (200, 60, 2)
    """

    genotypes: Genotypes
    freqs: FreqPrior
    traits: Traits
    dense: DenseData | None = None

    def __repr__(self) -> str:
        markers = counted(len(self.genotypes.markers), "marker")
        frequencies = KIND_IN_WORDS[self.freqs.kind]
        if self.dense is not None:
            markers = "windows of SNPs"
            frequencies = "none; haplotypes are copied from the panel"
        chromosomes = counted(len(set(self.loci.chrom.tolist())), "chromosome")
        lines = [
            f"Study of {counted(len(self.ids), 'person', 'people')}",
            f"  loci:        {len(self.loci):,} ({markers}) on {chromosomes}",
            f"  ancestries:  {', '.join(self.populations)}",
            f"  frequencies: {frequencies}",
            f"  outcomes:    {self.traits.outcomes_in_words()}",
            f"  covariates:  {some(self.traits.covariate_names) or 'none'}",
            f"  warnings:    {len(self.provenance.warnings):,}",
        ]
        return "\n".join(lines)

    @classmethod
    def from_arrays(
        cls,
        genotypes: ArrayLike,
        *,
        chrom: ArrayLike,
        cm: ArrayLike,
        prior_freqs: ArrayLike | None = None,
        fixed_freqs: ArrayLike | None = None,
        historic_freqs: ArrayLike | None = None,
        eta_priors: ArrayLike | None = None,
        populations: int | Sequence[str] | None = None,
        outcome: ArrayLike | Mapping[str, ArrayLike] | None = None,
        covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
        all_affected: bool = False,
        ids: ArrayLike | None = None,
        sex: ArrayLike | None = None,
        marker_names: ArrayLike | None = None,
        n_alleles: ArrayLike | None = None,
        joined: ArrayLike | None = None,
        bp: ArrayLike | None = None,
        phased: bool = False,
    ) -> Study:
        """Make a checked study from arrays, which are copied.

        Give exactly one of ``prior_freqs``, ``fixed_freqs`` and ``historic_freqs``, or else a
        number of ``populations``. A table of frequencies is [loci, populations, alleles] if all
        loci have as many alleles, or [states, populations] with a row for each allele of each
        locus (for each haplotype of a compound locus, the last marker changing fastest).

        The markers are neither sorted nor thinned: give them in map order, and free of linkage
        disequilibrium within an ancestry. Where an argument has a value for each person or each
        marker, a single value stands for all.

        Args:
            genotypes: copies of allele 1, [people, markers], with 0 or 2 for a male on the X; or
                alleles numbered from 0, [people, markers, 2], with -2 as the second of a haploid
                call. A missing call is -1 or NaN.
            chrom: each marker's chromosome, with "X" for the X. A leading "chr" is removed.
            cm: each marker's position on its chromosome, in centimorgans.
            prior_freqs: positive Dirichlet parameters, such as a panel's counts plus 0.5.
            fixed_freqs: frequencies that are taken as known. For biallelic markers, that of
                allele 1 will do, [markers, populations].
            historic_freqs: the allele counts of unadmixed panels, from which the ancestors'
                frequencies may have drifted (the dispersion model).
            eta_priors: with ``historic_freqs``, the shape and rate of a Gamma prior on each
                population's dispersion parameter, [populations, 2]. By default the model's own.
            populations: their names, by default Pop1, Pop2, ...; or, with no frequencies, their
                number, from 1 to 12.
            outcome: an array with a row for each person, or a mapping or data frame from name to
                column. NaN is missing. An outcome of 0s and 1s is binary. By default there is none.
            covariates: numbers in the same forms, which need an ``outcome``. Whoever lacks one
                loses the outcomes but keeps the genotypes.
            all_affected: everyone is a case, in place of an ``outcome``. False by default.
            ids: a unique name for each person; by default p1, p2, ...
            sex: 1 for male, 2 for female, and 0 or NaN for unknown, which is the default. Where it
                is unknown it is inferred from the X, if there is one.
            marker_names: a unique name for each marker; by default m1, m2, ...
            n_alleles: each marker's number of alleles, from 2 to 127. By default, enough for the
                highest allele that is called.
            joined: True where a marker is in one compound locus with the marker before it. By
                default none is.
            bp: each marker's position in base pairs, which choosing by region needs. By default
                there is none.
            phased: the two copies of [people, markers, 2] are gametes. False by default.

        Returns:
            The study. Its ``provenance`` holds any warnings.

        Raises:
            InputError: if shapes disagree, a value is impossible, the markers are out of order, a
                male is heterozygous on the X, or the outcome cannot be regressed on the covariates.

        Example:
            >>> study = jaxmix.Study.from_arrays(
            ...     [[0, 1, 2], [2, np.nan, 1], [1, 1, 0]],
            ...     chrom=["1", "1", "2"],
            ...     cm=[0.0, 2.5, 0.0],
            ...     fixed_freqs=[[0.8, 0.2], [0.3, 0.9], [0.5, 0.1]],
            ...     populations=["AFR", "EUR"],
            ...     outcome={"diabetes": [1, 0, 1]},
            ... )
            >>> study.genotypes.calls[1].tolist()
            [[1, 1], [-1, -1], [0, 1]]
            >>> study.loci.morgans.tolist()
            [inf, 0.025, inf]
        """
        called = arrays.genotypes_from_arrays(
            genotypes,
            chrom=chrom,
            cm=cm,
            ids=ids,
            sex=sex,
            marker_names=marker_names,
            n_alleles=n_alleles,
            joined=joined,
            bp=bp,
            phased=phased,
        )
        tables: arrays.FreqTables = {
            "prior": prior_freqs,
            "fixed": fixed_freqs,
            "historic": historic_freqs,
        }
        freqs = arrays.freqs_from_arrays(called.markers, tables, eta_priors, populations)
        traits = arrays.traits_from_arrays(called.ids, outcome, covariates, all_affected)
        return cls(checked_against_freqs(called, freqs), freqs, traits)

    @property
    def ids(self) -> np.ndarray:
        """The people's names, as an array of strings in the order of the calls and traits.

        Example:
            >>> study.ids.shape
            (200,)
        """
        return self.genotypes.ids

    @property
    def loci(self) -> Loci:
        """The positions at which ancestry is modelled: markers, with joined ones counted as one.

        It has arrays of their ``names``, ``chrom`` and ``cm``, and of the distance in ``morgans``
        from the locus before, which is infinite where a chromosome starts.

        Example:
            >>> study.loci
            <Loci: 60 on 3 chromosomes>
            >>> int(np.isinf(study.loci.morgans).sum())
            3
        """
        return self.genotypes.markers.loci

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of the ancestries, in the order that every array and table of a fit follows.

        Example:
            >>> study.populations
            ('AFR', 'EUR')
        """
        return self.freqs.populations

    @property
    def provenance(self) -> Provenance:
        """The ``files``, ``warnings``, ``notes`` and ``dropped`` of genotypes and traits together.

        Reading prints no warnings, so look at them here. ``dropped_lines()`` gives a line to
        print for each reason for which markers or people were left out.

        Example:
            >>> study.provenance.warnings
            ()
        """
        return self.genotypes.provenance + self.traits.provenance

    def take_people(self, index: np.ndarray) -> Study:
        """Keep some of the people, with their genotypes and traits.

        The markers, frequencies and provenance stay as they are, and nothing is checked again.

        Args:
            index: the people's positions in ``ids``, each at most once and in any order; or a
                boolean mask over ``ids``.

        Returns:
            A new study of those people.

        Example:
            >>> study.take_people(np.arange(50)).genotypes
            <Genotypes: 50 people at 60 markers, unphased>
        """
        return replace(
            self,
            genotypes=self.genotypes.take_people(index),
            traits=self.traits.take_people(index),
            dense=None if self.dense is None else self.dense.take_people(index),
        )
