"""The priors that a user can set."""

from dataclasses import dataclass
from typing import Any

from jaxmix.data import InputError
from jaxmix.data.arguments import number, numbers

_SINGLE_NUMBERS = ("gamete_tau_shape", "coefficient_precision", "x_log_odds_sd")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the model, for ``fit(study, priors=...)``. The defaults are ADMIXMAP's.

    Give each by keyword. A pair is the shape and rate of a Gamma distribution, whose mean is shape
    over rate. Every number must be finite and above 0.

    Attributes:
        alpha: The prior of each Dirichlet parameter of admixture in the population. Default (1, 1).
        admixture: Fixes those Dirichlet parameters, one a population. By default they are
            estimated, except in a study of one person, where they are all 1.
        tau: The prior of the arrivals a Morgan, which is about the number of generations since
            admixture. Default (3, 0.5). It is not used with ``gamete_tau=True``.
        gamete_tau_shape: With ``gamete_tau=True``, the shape of the Gamma distribution from which
            the taus are drawn. Default 6.
        gamete_tau_rate: The prior of that distribution's rate. Default (5, 4).
        eta: The prior of each population's dispersion parameter, unless the study brings its own.
            Default (4, 0.04).
        coefficient_precision: The precision of a regression coefficient's normal prior is this,
            times its covariate's variance (1 for the intercept and admixture), over the variance
            of a quantitative outcome. Default 0.25.
        residual_precision: The prior of a quantitative outcome's residual precision, in units of
            that outcome's own precision. Default (0.01, 0.01).
        x_log_odds_sd: The standard deviation of the normal prior of each population's log odds
            ratio of female to male founders, against the first population. Default 1.

    Raises:
        InputError: If a value is not a finite number above 0, or has the wrong length.

    Example:
        >>> priors = jaxmix.Priors(tau=(20, 2))  # about ten generations
        >>> priors.tau, priors.alpha
        ((20.0, 2.0), (1.0, 1.0))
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
            object.__setattr__(self, name, _checked(name, value))


def _checked(name: str, value: Any) -> float | tuple[float, ...] | None:
    """A field as plain floats, which can be hashed: the priors are part of the compiled program."""
    label = f"the prior {name}"
    if name in _SINGLE_NUMBERS:
        return number(label, value, 0)
    if name == "admixture" and value is None:
        return None
    values = tuple(numbers(label, value, 0).tolist())
    if name != "admixture" and len(values) != 2:
        raise InputError(f"{label} is {values}; give two numbers, a Gamma shape and rate")
    return values
