"""A person's expected copies of each haplotype, given their calls and their gametes' ancestry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.hmm.patterns import table_codes
from jaxmix.hmm.recursions import TINY
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.gametes import Gametes
from jaxmix.scores.units import Unit, width_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Phases:
    """For a batch of compound loci, the ordered pairs of haplotypes that fit each pattern of calls."""

    pattern_of_person: Array  # [people, units]
    unit_of_locus: Array  # [loci]; meaningless for a locus outside the batch
    pattern: Array  # [pairs]
    rows: Array  # [pairs, 2]: of the frequency table; -1 where there is no call or no copy
    labels: Array  # [pairs, 2]: the classes; ``width`` where there is none
    n_patterns: int = static()
    width: int = static()

    @classmethod
    def of(cls, units: Sequence[Unit], study: Study, data: ModelData) -> Phases:
        genotypes = study.genotypes
        loci = study.loci
        width = width_of(units)
        unit_of_locus = np.zeros(len(loci), np.int32)
        label_of_row = np.full(loci.offsets[-1] + 1, width, np.int32)  # the last is row -1
        tabulated = []
        for number, unit in enumerate(units):
            locus = unit.locus
            unit_of_locus[locus] = number
            label_of_row[loci.offsets[locus] : loci.offsets[locus + 1]] = unit.label
            markers = loci.first_marker[locus] + np.arange(loci.n_markers[locus])
            n_alleles = genotypes.markers.n_alleles[markers]
            tabulated.append((locus, genotypes.calls[:, markers], n_alleles, loci.offsets[locus]))

        by_unit, patterns = table_codes(tabulated, genotypes.phased)
        return cls(
            pattern_of_person=data.by_person(np.stack(by_unit, axis=1)),
            unit_of_locus=data.whole(unit_of_locus),
            pattern=data.whole(patterns.pattern),
            rows=data.whole(patterns.rows),
            labels=data.whole(label_of_row[patterns.rows]),
            n_patterns=len(patterns.start) - 1,
            width=width,
        )

    def table(self, values: Values) -> Array:
        """E[copies of each class | pattern, ancestries]: [patterns, K, K, classes]."""
        freqs = jnp.exp(values.log_freqs).astype(jnp.float32)
        freqs = jnp.concatenate([freqs, jnp.ones_like(freqs[:1])])  # row -1

        # P(the pair (s, t) | its pattern, ancestries a and b) is proportional to p_a(s) p_b(t).
        first, second = freqs[self.rows.T]
        weights = jnp.maximum(first[:, :, None] * second[:, None], TINY)
        totals = jax.ops.segment_sum(
            weights, self.pattern, self.n_patterns, indices_are_sorted=True
        )
        chance = weights / totals[self.pattern]

        copies = jnp.zeros((self.n_patterns, self.width, *chance.shape[1:]), jnp.float32)
        for label in self.labels.T:
            copies = copies.at[self.pattern, label].add(chance, mode="drop")
        return jnp.moveaxis(copies, 1, -1)

    def mean_copies(self, table: Array, gametes: Gametes) -> Array:
        """Everyone's entry of ``table`` at one locus, for the ancestry drawn: [classes, people]."""
        pattern = self.pattern_of_person[:, self.unit_of_locus[gametes.locus]]
        first, second = gametes.ancestry
        return table[pattern, first, second].T
