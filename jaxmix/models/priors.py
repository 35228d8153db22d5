"""The priors that a user can set."""

from dataclasses import dataclass

from jaxmix.data import InputError
from jaxmix.data.arguments import number, numbers


@dataclass(frozen=True, kw_only=True)
class Priors:
    """A pair is the shape and rate of a Gamma distribution. The defaults are ADMIXMAP's.

    Attributes:
        alpha: Each Dirichlet parameter of admixture in the population.
        admixture: Fixes those Dirichlet parameters, one a population. For a study of one person they are all 1.
        tau: Arrivals a Morgan, about the number of generations since admixture.
        gamete_tau_shape: With a tau for each gamete, these are Gamma with this shape ...
        gamete_tau_rate: ... and a rate that has this prior.
        eta: Each population's dispersion parameter, unless the study brings its own priors.
        coefficient_precision: Of each regression coefficient, times its covariate's variance (1 for the intercept and
            admixture), over the variance of a quantitative outcome.
        residual_precision: Of a quantitative outcome, in units of that outcome's own precision.
        x_log_odds_sd: Of the log odds ratio of female to male founders, against the first population.
    """

    alpha: tuple[float, float] = (1.0, 1.0)
    admixture: tuple[float, ...] | None = None
    tau: tuple[float, float] = (3.0, 0.5)
    gamete_tau_shape: float = 6.0
    gamete_tau_rate: tuple[float, float] = (5.0, 4.0)
    eta: tuple[float, float] = (4.0, 0.04)
    coefficient_precision: float = 0.25
    residual_precision: tuple[float, float] = (0.01, 0.01)
    x_log_odds_sd: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            label = f"the prior {name}"
            if name in ("gamete_tau_shape", "coefficient_precision", "x_log_odds_sd"):
                value = number(label, value, 0)
            elif value is not None or name != "admixture":
                value = tuple(numbers(label, value, 0).tolist())
                if name != "admixture" and len(value) != 2:
                    raise InputError(f"{label} is {value}; give two numbers, a Gamma shape and rate")
            object.__setattr__(self, name, value)
