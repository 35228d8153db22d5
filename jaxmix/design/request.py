"""The arguments of ``power``, and the refusal of those that contradict each other or would do nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.arguments import index_of, number, numbers, one_of, whole_number
from jaxmix.design.panel import Population
from jaxmix.design.panel_plan import MarkerPanel, PanelSource, snp_freqs
from jaxmix.design.power import DESIGNS, LARGEST_EFFECT, METHODS

_USUAL_POWER = 0.9
_SMALLEST_EFFECT = 1e-4  # as a log ratio, or in residual standard deviations
_ROUNDING = 0.011  # shares that were rounded to two decimals may miss a sum of 1 by this


@dataclass(frozen=True, kw_only=True)
class PlanRequest:
    """What ``power`` was asked; its docstring explains each field."""

    admixture: float | Sequence[float]
    risk_ratio: float | None
    effect: float | None
    individuals: int | None
    power: float | None
    alpha: float
    design: str
    prevalence: float | None
    case_fraction: float
    residual_sd: float
    method: str
    risk_population: int | str
    concentration: float | None
    tau: float
    confidence: float
    info_fraction: float | None
    marker_freqs: Sequence[float] | None
    spacing_cm: float | None
    panel: PanelSource | None
    candidates: PanelSource | None
    add: int
    seed: int

    def settings(self) -> dict[str, Any]:
        """For run.json. The panel and the candidates are recorded among its inputs."""
        names = [field.name for field in fields(self) if field.name not in ("panel", "candidates")]
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    def checked(self) -> PlanRequest:
        """The same request with its numbers in range, and with a risk ratio turned into ``effect``."""
        one_of("design", self.design, DESIGNS)
        one_of("method", self.method, METHODS)
        self._check_question()
        self._check_design_options()
        self._check_marker_options()
        alpha = number("alpha", self.alpha, 0, 0.5)
        residual_sd = number("residual_sd", self.residual_sd, 0)
        return replace(
            self,
            alpha=alpha,
            confidence=number("confidence", self.confidence, 0.5, 1, "[)"),
            residual_sd=residual_sd,
            case_fraction=number("case_fraction", self.case_fraction, 0, 1),
            prevalence=None
            if self.prevalence is None
            else number("prevalence", self.prevalence, 0, 1),
            effect=self._checked_effect(residual_sd),
            individuals=None
            if self.individuals is None
            else whole_number("individuals", self.individuals, 1),
            power=None if self.power is None else number("power", self.power, alpha, 1),
            seed=whole_number("seed", self.seed, 0),
            add=whole_number("add", self.add, 0),
        )

    @property
    def target_power(self) -> float:
        return _USUAL_POWER if self.power is None else self.power

    def population(self, panel: MarkerPanel | None) -> Population:
        """The admixed population, whose ancestries are those of the panel if there is one."""
        shares = self._shares(panel)
        concentration = self.concentration
        return Population(
            admixture=shares,
            concentration=None
            if concentration is None
            else number("concentration", concentration, 0.1, ends="[)"),
            tau=number("tau", self.tau, 0),
            target=self._risk_index(panel, len(shares)),
        )

    def typical_marker(self, n_populations: int) -> np.ndarray | None:
        """The frequencies [alleles, populations] that ``marker_freqs`` stands for."""
        if self.marker_freqs is None:
            return None
        first_allele = numbers("marker_freqs", self.marker_freqs, 0, 1, "[]")
        if len(first_allele) != n_populations:
            raise InputError(
                f"marker_freqs has {len(first_allele)} values; give one allele's frequency in each of "
                f"{n_populations} populations"
            )
        return snp_freqs(first_allele)

    def _given(self, *names: str) -> int:
        """How many of these arguments were given."""
        return sum(getattr(self, name) is not None for name in names)

    def _check_question(self) -> None:
        has_effect = self._given("risk_ratio", "effect") > 0
        if has_effect and self._given("individuals", "power") == 2:
            raise InputError(
                "the effect, individuals and power are all given; leave out the one to calculate"
            )
        of_markers_alone = self.power is None and self._given("panel", "marker_freqs") > 0
        if not has_effect and self.individuals is None and not of_markers_alone:
            raise InputError(
                "give a risk_ratio or effect (for the sample size), individuals (for the detectable effect) or both"
            )

    def _check_design_options(self) -> None:
        if self.prevalence is not None and self.design == "quantitative":
            raise InputError("a quantitative trait has no prevalence; leave it out")
        if self.case_fraction != 0.5 and self.design != "case-control":
            raise InputError("case_fraction needs the design case-control")
        if self.residual_sd != 1 and self.design != "quantitative":
            raise InputError("residual_sd needs the design quantitative")

    def _check_marker_options(self) -> None:
        if self._given("info_fraction", "spacing_cm", "panel") > 1:
            raise InputError(
                "info_fraction, spacing_cm and panel each set the information that markers extract; give one"
            )
        if self.spacing_cm is not None and self.marker_freqs is None:
            raise InputError("spacing_cm needs marker_freqs, such as 0.8,0.2")
        if self.add == 0:
            if self.candidates is not None or self._given("panel", "marker_freqs") == 2:
                raise InputError(
                    "candidates, or marker_freqs beside a panel, need add: the number of markers to choose"
                )
        elif self.panel is None:
            raise InputError("add needs a panel to add to")
        elif self._given("candidates", "marker_freqs") != 1:
            raise InputError(
                "add needs either candidates to choose from or marker_freqs for markers that could go anywhere"
            )

    def _checked_effect(self, residual_sd: float) -> float | None:
        if self.risk_ratio is not None:
            if self.effect is not None:
                raise InputError("risk_ratio and effect (its log) say the same thing; give one")
            if self.design == "quantitative":
                raise InputError(
                    "a quantitative trait has no risk ratio; give effect, the difference in means"
                )
            effect = math.log(number("risk_ratio", self.risk_ratio, 0))
            as_given = f"a risk ratio of {self.risk_ratio:g}"
            larger = "a risk ratio further from 1, such as 2"
        elif self.effect is not None:
            effect = number("effect", self.effect)
            as_given = f"an effect of {effect:g}"
            larger = "an effect further from 0"
        else:
            return None
        if abs(effect) < _SMALLEST_EFFECT * residual_sd:
            raise InputError(
                f"{as_given} means that ancestry has no effect, which no study can detect; give {larger}"
            )
        if abs(effect) > LARGEST_EFFECT * residual_sd:
            raise InputError(f"{as_given} is too extreme to plan for; check its scale")
        return effect

    def _shares(self, panel: MarkerPanel | None) -> np.ndarray:
        shares = numbers("admixture", self.admixture, 0, 1)
        if len(shares) == 1:
            shares = np.array([shares[0], 1 - shares[0]])
        if abs(shares.sum() - 1) > _ROUNDING:
            raise InputError(
                f"the shares of admixture sum to {shares.sum():g}; give one share, or all, summing to 1"
            )
        if panel is not None and len(shares) != len(panel.populations):
            raise InputError(
                f"admixture describes {len(shares)} populations and the panel has {len(panel.populations)} "
                f"({', '.join(panel.populations)}); give a share for each, in that order"
            )
        return shares / shares.sum()

    def _risk_index(self, panel: MarkerPanel | None, n_populations: int) -> int:
        if panel is not None:
            return index_of("risk_population", self.risk_population, panel.populations)
        if isinstance(self.risk_population, str):
            raise InputError(
                "populations have names only in a panel; put the risk population first in admixture instead"
            )
        return whole_number("risk_population", self.risk_population, 0, n_populations - 1)
