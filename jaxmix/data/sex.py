"""Each person's sex, and calls on the X that agree with it. Calls are int8 [people, markers, 2]."""

from collections.abc import Callable

import numpy as np

from jaxmix.data.checks import Blame
from jaxmix.data.errors import counted, some
from jaxmix.data.genotypes import (
    FEMALE,
    HAPLOID,
    MALE,
    MISSING,
    UNKNOWN_SEX,
    heterozygous,
    one_allele,
)
from jaxmix.data.heterozygosity import (
    MAX_MALE_HETEROZYGOSITY,
    USUAL_ALLOWANCE,
    Heterozygosity,
    heterozygosity,
)
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log

# The ends of the human X that pair with the Y, in builds 36 to 38 together.
_PAR1_END = 2_781_479
_PAR2_START = 154_584_237

_MOST_SHARE_STRAY = 0.1  # of a person's calls
_FEW_HETEROZYGOTES = 2  # could be a male's miscalls, however few the markers
_MOST_SHARE_BY_CHANCE = 0.15  # of the people, who look male on an autosome with few markers
_IF_AN_AUTOSOME = "if this is no sex chromosome, give --sex-chromosomes none"

# Reads a file's markers on the X and their calls, with those that are not kept for the fit.
MoreOfTheX = Callable[[], tuple[Markers, np.ndarray]]


def pseudoautosomal(markers: Markers) -> np.ndarray:
    if markers.bp is None:
        return np.zeros(len(markers), bool)
    at_an_end = (markers.bp <= _PAR1_END) | (markers.bp >= _PAR2_START)
    return (markers.chrom == "X") & at_an_end


def are_stray(n_odd: np.ndarray, n_called: np.ndarray) -> np.ndarray:
    """Marks those whose calls with another number of alleles are few enough to be slips.

    A variant caller writes one allele under a deletion, for example.
    """
    lone = (n_odd == 1) & (n_called > 2)
    return lone | (n_odd <= _MOST_SHARE_STRAY * n_called)


def _has_lone_miscall(x_markers: Markers, found: Heterozygosity) -> np.ndarray:
    """Marks those who are allowed their one heterozygote, as nobody is without base pairs."""
    return found.lone_miscall & (x_markers.bp is not None)


def infer_sex(x_calls: np.ndarray, found: Heterozygosity) -> tuple[np.ndarray, np.ndarray]:
    """Each person's sex from the X, unknown for those with no calls; and marks of the doubtful.

    A male is written haploid, or has next to no heterozygotes. ``found`` is of these same calls.
    """
    n_single = one_allele(x_calls).sum(axis=1)
    mostly_haploid = 2 * n_single > found.n_called
    written_haploid = mostly_haploid | ((n_single > 0) & found.like_one_copy)

    homozygous = found.like_one_copy & ~written_haploid
    if mostly_haploid.any():
        # Where some males are haploid, the rest are females unless chance cannot explain them,
        # as when batches were merged.
        homozygous &= found.telling & found.beyond_chance(~written_haploid)
    sex = np.where(written_haploid | homozygous, MALE, FEMALE).astype(np.int8)
    sex[found.n_called == 0] = UNKNOWN_SEX

    doubtful_male = homozygous & ~found.telling
    nearly_male = found.like_one_copy if mostly_haploid.any() else found.lacking
    as_usual = found._replace(allowance=USUAL_ALLOWANCE)
    doubtful_female = (sex == FEMALE) & nearly_male & as_usual.beyond_anyones_chance
    return sex, doubtful_male | doubtful_female


def _open_to_other_evidence(
    x_markers: Markers, x_calls: np.ndarray, found: Heterozygosity, likely: np.ndarray
) -> np.ndarray:
    """Marks those whose calls on the X allow their ``likely`` sex."""
    n_single = one_allele(x_calls).sum(axis=1)
    could_be_male = (
        found.like_one_copy | _has_lone_miscall(x_markers, found) | (found.n_called == 0)
    )
    surely_homozygous = found.like_one_copy & found.beyond_anyones_chance
    could_be_female = are_stray(n_single, found.n_called) & ~surely_homozygous
    return np.select([likely == MALE, likely == FEMALE], [could_be_male, could_be_female], False)


class XChromosome:
    """The X among a study's ``calls``, which are changed in place."""

    def __init__(
        self,
        ids: np.ndarray,
        markers: Markers,
        calls: np.ndarray,
        allowance: float,
        log: Log,
        blame: Blame,
    ) -> None:
        self.ids = ids
        self.markers = markers
        self.calls = calls
        self.allowance = allowance  # the least share of the expected heterozygotes in a female
        self.log = log
        self.blame = blame
        self.on_x = markers.chrom == "X"
        self.ends = pseudoautosomal(markers)
        self.core = self.on_x & ~self.ends
        if not self.core.any():  # then the ends are all that there is to go by
            self.core = self.on_x
        self.surely_male = np.zeros(len(ids), bool)  # by more of the X than is here

    def judge_sex(
        self,
        given: np.ndarray,
        likely: np.ndarray | None,
        haploid: np.ndarray,
        more_of_the_x: MoreOfTheX | None = None,
    ) -> np.ndarray:
        """The ``given`` sexes, with the unknown inferred. A ``haploid`` person's X tells nothing."""
        x_markers = self.markers.take(np.flatnonzero(self.core))
        x_calls = self.calls[:, self.core]
        found = heterozygosity(x_markers, x_calls, allowance=self.allowance)
        self._warn_of_homozygous_females(found, (given == FEMALE) & ~haploid)
        unknown = (given == UNKNOWN_SEX) & ~haploid
        inferred, doubtful = infer_sex(x_calls, found)
        surely_female = np.zeros(len(given), bool)
        if more_of_the_x is not None:
            nearly_male = (inferred == FEMALE) & (
                found.lacking | (found.observed <= _FEW_HETEROZYGOTES)
            )
            unclear = (doubtful & unknown) | (nearly_male & (given != FEMALE) & ~haploid)
            if unclear.any():  # only then, as it may take another pass over the file
                self.surely_male, surely_female = self._sure_sexes(*more_of_the_x(), unclear)
                inferred[self.surely_male] = MALE
                inferred[surely_female] = FEMALE
        if not unknown.any():
            return given

        is_sure = self.surely_male | surely_female
        doubtful &= ~is_sure
        evidence = "the X"
        if likely is not None:
            likely = np.where(unknown, likely, UNKNOWN_SEX)
            settled = _open_to_other_evidence(x_markers, x_calls, found, likely) & ~is_sure
            if (settled & (likely != inferred)).any():
                evidence = "the X and the table of traits"
            inferred = np.where(settled, likely, inferred)
            doubtful &= likely != inferred
            self._warn_of_other_sex((likely != UNKNOWN_SEX) & (likely != inferred))
        sex = np.where(unknown, inferred, given)
        n_male, n_female = ((unknown & (sex == code)).sum() for code in (MALE, FEMALE))
        message = (
            f"The sex of {unknown.sum():,} people is not given, so it was inferred from {evidence}: "
            f"{n_male:,} male, {n_female:,} female."
        )
        if (doubtful & unknown).any():
            names = some(self.ids[doubtful & unknown])
            message += f" The calls are too few or too odd to be sure of {names}; give --sex."
        if not (sex == MALE).any():
            message += f" Nobody has one copy; {_IF_AN_AUTOSOME}."
        elif (sex == MALE).mean() <= _MOST_SHARE_BY_CHANCE and doubtful[sex == MALE].all():
            message += f" So few may look male by chance; {_IF_AN_AUTOSOME}."
        self.log.warn(message)
        return sex

    def _sure_sexes(
        self, x_markers: Markers, x_calls: np.ndarray, among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Marks the males and the females, of those people whom these calls leave in no doubt."""
        found = heterozygosity(x_markers, x_calls, allowance=self.allowance)
        inferred, doubtful = infer_sex(x_calls, found)
        males = (inferred == MALE) & ~doubtful
        females = (inferred == FEMALE) & ~found.lacking & (found.observed > _FEW_HETEROZYGOTES)
        return among & males, among & females

    def _warn_of_other_sex(self, contradicted: np.ndarray) -> None:
        if contradicted.any():
            self.log.warn(
                f"The X shows another sex than the table of traits gives for "
                f"{some(self.ids[contradicted])}. The X is believed; check that no samples were "
                "swapped."
            )

    def _warn_of_homozygous_females(self, found: Heterozygosity, females: np.ndarray) -> None:
        if found.beyond_chance(females):
            names = some(self.ids[females & found.like_one_copy & found.telling])
            self.log.warn(
                f"Given as female, but with no heterozygote on the X, as if male: {names}. They "
                "are fitted with two copies; check their sex, and that no samples were swapped."
            )

    def conform(self, single: np.ndarray) -> np.ndarray:
        """Give these people one copy and the rest two. Marks the markers to keep."""
        keep = np.ones(len(self.markers), bool)
        if heterozygous(self.calls[:, self.ends & ~self.core][single]).any():
            keep = ~self.ends
            self.log.drop("marker", "pseudoautosomal", self.markers.names[self.ends])
        kept_x = np.flatnonzero(self.on_x & keep)
        x_markers = self.markers.take(kept_x)
        x_calls = self.calls[:, kept_x]

        self._clear_haploid_calls_of_females(x_markers, x_calls, ~single)
        self._clear_heterozygotes_of_males(x_markers, x_calls, single)
        x_calls[single, :, 1] = HAPLOID
        x_calls[~single] = np.maximum(x_calls[~single], MISSING)
        self.calls[:, kept_x] = x_calls
        return keep

    def _clear_haploid_calls_of_females(
        self, x_markers: Markers, x_calls: np.ndarray, females: np.ndarray
    ) -> None:
        impossible = one_allele(x_calls) & females[:, None]
        n_called = (x_calls[..., 0] >= 0).sum(axis=1)
        not_females = np.flatnonzero(~are_stray(impossible.sum(axis=1), n_called))
        if len(not_females):
            person = not_females[0]
            where = some(x_markers.names[impossible[person]], 3)
            cause = f"{self.ids[person]} is female but has one allele at {where} on the X"
            raise self.blame(f"{cause}; mend the sex, or make those calls missing", person)
        if impossible.any():
            self.log.warn(
                "Taken as missing, for having one allele on a female's X: "
                f"{counted(impossible.sum(), 'call')} of {some(self.ids[impossible.any(axis=1)])}."
            )
        x_calls[impossible] = MISSING

    def _clear_heterozygotes_of_males(
        self, x_markers: Markers, x_calls: np.ndarray, males: np.ndarray
    ) -> None:
        impossible = heterozygous(x_calls) & males[:, None]
        if not impossible.any():
            return
        found = heterozygosity(x_markers, x_calls)
        # A file with no base pairs is taken as a small checked panel, and is allowed no errors.
        error_rate = 0.0 if x_markers.bp is None else MAX_MALE_HETEROZYGOSITY
        too_many = impossible.sum(axis=1) > error_rate * found.n_called
        excused = self.surely_male | _has_lone_miscall(x_markers, found)
        not_males = np.flatnonzero(too_many & ~excused)
        if len(not_males):
            person = not_males[0]
            where = some(x_markers.names[impossible[person]], 3)
            cause = f"{self.ids[person]} is male but heterozygous on the X, at {where}"
            mend = "mend the sex, or make those calls missing"
            if 2 * len(not_males) > males.sum() > 1:
                cause += f", as are {len(not_males):,} of the {males.sum():,} males"
                if found.lacking[not_males].all():
                    mend = "they have far fewer than females would, so make those calls missing"
                else:
                    mend = f"check how the sexes are coded, or {_IF_AN_AUTOSOME}"
            raise self.blame(f"{cause}; {mend}", person)
        self.log.warn(
            f"{impossible.sum():,} heterozygous calls of males on the X are taken as missing."
        )
        x_calls[impossible] = MISSING
